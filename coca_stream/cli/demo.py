"""`coca-stream demo`."""

import click

from coca_stream.cli.interrupts import interruptible
from coca_stream.settings import ModelSettings
from coca_stream.settings.sources import validate


@click.command(
    short_help="See it work, on a local Kafka with generated points.", context_settings={"show_default": True}
)
@click.option("--points", type=click.IntRange(100, 1_000_000), default=10_000, metavar="N", help="How many.")
@click.option("--k", type=int, default=10, metavar="N", help="The number of clusters to aim at.")
@click.option("--capacity", type=int, default=50, metavar="N", help="The most points that one center holds.")
@click.option(
    "--algorithm", type=click.Choice(["coca", "paced"]), default="coca", help="The rule that opens centers."
)
@click.option("--serve", is_flag=True, help="End on the live page, with a day of orders, until Ctrl-C.")
@interruptible()
def command(points: int, serve: bool, **model: object) -> None:
    """Start a real Kafka and the service, send points, kill it on the way, let points leave, and audit.

    It needs neither Docker nor Java, and leaves nothing running.
    """
    from coca_stream.local.runtime import require_extra

    settings = validate(ModelSettings, model)
    require_extra()
    if serve:
        from coca_stream.web import options

        options.require_extra()

    from coca_stream.local.demo.tour import tour

    tour(settings, points, live=serve)
