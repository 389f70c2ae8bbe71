"""No child process is awaited for good."""

import multiprocessing
import signal

import pytest
from click.testing import CliRunner

from coca_stream.cli import compile as compiling
from coca_stream.errors import CocaError
from coca_stream.local.demo import commands


def test_compile_takes_over_from_a_second_process_that_hangs(monkeypatch):
    monkeypatch.setattr(compiling, "_compile_wire", signal.pause)
    monkeypatch.setattr(compiling, "HELPER_SECONDS", 0.1)
    before = set(multiprocessing.active_children())
    result = CliRunner().invoke(compiling.command, catch_exceptions=False)
    assert result.stderr.endswith("this one takes over.\nThe kernels are compiled.\n")
    assert set(multiprocessing.active_children()) <= before


def test_the_demo_names_a_command_that_does_not_end(monkeypatch):
    monkeypatch.setattr(commands, "FINISH_SECONDS", 0.01)
    with commands.Commands() as started:
        command = started.start("compile")
        with pytest.raises(CocaError, match="`coca-stream compile` did not end within"):
            command.finish()
    assert command.process.poll() is not None
