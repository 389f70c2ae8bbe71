"""What `run` says before it needs a broker."""

import subprocess
import sys

import pytest
from click.testing import CliRunner

from coca_stream.cli.main import COMMANDS, main

SECRET = "hunter2-not-for-logs"


def run(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, timeout=120, check=False
    )


@pytest.mark.parametrize(
    ("arguments", "toml", "message"),
    [
        ([], "k = 2", "capacity: is required; give --capacity, COCA_CAPACITY or a key"),
        (["--k=ten"], "capacity = 5", "k: should be a valid integer"),
        (["--k=2", "--capcity=5"], "", "--capacity"),
        (["--k=2"], "capcity = 5", "capcity: is no setting; did you mean capacity?"),
        (["--k=2", "--capacity=5", "--algorithm=best"], "", "algorithm: should be 'coca', 'csca'"),
        (["--k=2", "--capacity=5", "--algorithm=csca"], "", "expected_points: csca needs it"),
        (
            ["--k=2", "--capacity=5"],
            "[streams.a]\nfil = 1",
            "streams.a.fil: is no setting; did you mean fill?",
        ),
        (["--k=2", "--capacity=5", "--centers=[{"], "", "centers: is not valid JSON"),
        (["--k=2", "--capacity=5", "--name=a b"], "", "name: "),
        (["--k=2", "--capacity=5", "--state-topic=coca.points"], "", "state_topic: coca.points is also"),
        (["--k=2", "--capacity=5", "-X", SECRET], "", "kafka: a property is written as KEY=VALUE"),
        (["--k=2", "--capacity=5", "-X", f"acks={SECRET}"], "", "kafka: acks cannot be changed"),
        (["--k=2", "--capacity=5"], f'kafka = "{SECRET}"', "kafka: "),
        (["--k=2", "--capacity=5"], f"[kafka]\nsasl.password = {SECRET}", "is not valid TOML"),
        (["--k=2", "--capacity=5"], f'schema_registry_url = ["{SECRET}"]', "schema_registry_url: "),
    ],
)
def test_a_bad_setting_exits_with_2_and_names_itself(tmp_path, arguments, toml, message):
    (tmp_path / "coca.toml").write_text(toml)
    result = run("-m", "coca_stream", "run", f"--config={tmp_path / 'coca.toml'}", *arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert SECRET not in result.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    result = CliRunner().invoke(main, [command, "--help"])
    assert result.exit_code == 0
    assert result.output.startswith(f"Usage: main {command}")


def test_help_loads_nothing_heavy():
    result = run("-X", "importtime", "-m", "coca_stream", "--help")
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "click" in loaded
    assert not loaded & {"numpy", "numba", "confluent_kafka", "fastavro", "matplotlib"}
