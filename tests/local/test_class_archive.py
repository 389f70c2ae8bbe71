"""The archive of Kafka's classes, with a real Java."""

import contextlib
import shutil
import subprocess

import pytest

from coca_stream.local.guard import Guard
from coca_stream.local.java import find_java
from coca_stream.local.runtime import find_jars
from tests.support.class_archive import ClassArchive

pytestmark = pytest.mark.slow

PROGRAM = "org.apache.kafka.common.protocol.Errors"  # prints a table


@pytest.fixture
def jars(tmp_path):
    (folder := tmp_path / "jars").mkdir()
    for pattern in ("kafka-clients-*", "slf4j-api-*"):
        shutil.copy(next(find_jars().glob(pattern)), folder)
    return folder


def start(jars):
    """Where the program's class came from, in a start like a broker's."""
    archive, listing = ClassArchive(find_java(), jars), jars.with_name("classes.lst")
    with contextlib.closing(Guard()) as guard:
        archive.build(guard)
    command = [find_java(), *archive.options(listing), "-Xlog:class+load", "-cp", jars / "*", PROGRAM]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    archive.keep(listing)
    return output.partition(f" {PROGRAM} source: ")[2].partition("\n")[0]


def test_the_second_start_maps_the_classes_and_a_damaged_archive_does_no_harm(jars):
    assert start(jars).endswith(".jar")
    assert start(jars) == "shared objects file"
    (archive,) = jars.parent.glob("*/classes.jsa")
    whole = archive.read_bytes()
    archive.unlink()  # it is read-only
    archive.write_bytes(whole[:10_000] + bytes(len(whole) - 10_000))
    assert start(jars).endswith(".jar")


def test_a_build_that_fails_is_no_error_and_is_not_repeated(jars):
    (listing := jars.with_name("classes.lst")).write_text("java/lang/Object nonsense: 1\n")
    ClassArchive(find_java(), jars).keep(listing)
    assert start(jars).endswith(".jar")
    (log,) = jars.parent.glob("*/failed.log")
    failed_at = log.stat().st_mtime_ns
    assert start(jars).endswith(".jar")
    assert log.stat().st_mtime_ns == failed_at
