"""`coca-stream broker`: a local Apache Kafka in the foreground."""

import contextlib
import time
from pathlib import Path

import click

from coca_stream.cli.interrupts import interruptible


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), default=9092, show_default=True, metavar="PORT")
@click.option(
    "--directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the topics in this folder. Without it they are deleted when the broker stops.",
)
def command(port: int, directory: Path | None) -> None:
    """Run a real Apache Kafka on this machine, for trying things out.

    It listens on 127.0.0.1 alone, and needs neither Docker nor Java.
    """
    from coca_stream.cli.terminal import printable_lines
    from coca_stream.local import KAFKA_VERSION, LocalKafka

    def say(text: str) -> None:
        click.echo(printable_lines(text), err=True)

    with (
        contextlib.suppress(KeyboardInterrupt),
        interruptible(),
        LocalKafka(port=port, directory=directory, notify=say) as kafka,
    ):
        say(f"Apache Kafka {KAFKA_VERSION} is ready at {kafka.bootstrap_servers}. Ctrl-C stops it.")
        say(f"Its topics stay in {kafka.directory}." if directory else "Its topics go when it stops.")
        while True:
            kafka.check()
            time.sleep(0.5)
