"""A signal stops a command in the same way wherever it strikes. Each program here signals itself."""

import signal
import sys
import textwrap

import pytest

from tests.support.user import call

PROGRAM = """
import ctypes, os, signal, sys, time
import click
from coca_stream.cli.interrupts import interruptible
from coca_stream.cli.main import main

def strike(*_):
    signal.raise_signal({number})

def tidy():
    time.sleep(0.2)
    print("tidied")

signal.signal(signal.SIGINT, signal.{inherited})

@click.command()
@interruptible()
def command():
    try:
{work}
        time.sleep({linger})
        print("went on")
    finally:
        {tidying}

main.get_command = lambda *_: command
main(["any"])
"""

PLACES = {
    "plain code": "strike()",
    "a class definition": "class Field:\n    __set_name__ = strike\nclass Record:\n    field = Field()",
    "a finaliser": "class Litter:\n    __del__ = strike\nLitter()",
    "a callback from C": "ctypes.CFUNCTYPE(None)(strike)()",
    "a bare except": "try:\n    strike()\nexcept BaseException:\n    pass",
    "a wrapper": "try:\n    strike()\nexcept BaseException:\n    raise OSError from None",
    "a handler of another error": "try:\n    int('x')\nexcept ValueError:\n    strike()",
}


def run(work, number=signal.SIGTERM, *, status=None, cwd=None, **parts):
    parts = {"inherited": "default_int_handler", "linger": 30, "tidying": "tidy()"} | parts
    program = PROGRAM.format(work=textwrap.indent(work, " " * 8), number=int(number), **parts)
    done = call(sys.executable, "-c", program, status=128 + number if status is None else status, cwd=cwd)
    assert done.stderr == ""
    return done.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("place", PLACES)
def test_it_tidies_up_and_ends_quietly(place, number):
    assert run(PLACES[place], number) == "tidied\n"


def test_an_import_is_finished_first(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import __main__, time\n__main__.strike()\ntime.sleep(0.2)\nprint('whole')"
    )
    assert run("import slow", cwd=tmp_path) == "whole\ntidied\n"


def test_a_dropped_signal_counts_even_if_the_work_ends_before_it_is_raised_again():
    assert run(PLACES["a bare except"] + "\nreturn", tidying="pass") == ""


def test_a_second_signal_cuts_the_tidying_short():
    assert run("strike()", tidying="strike(); tidy()") == ""


def test_a_background_job_goes_on_ignoring_ctrl_c():
    assert run("strike()", signal.SIGINT, status=0, inherited="SIG_IGN", linger=0.2) == "went on\ntidied\n"
