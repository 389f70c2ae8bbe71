"""`coca-stream run`."""

import sys

import click

from coca_stream.cli.options import with_settings
from coca_stream.errors import CocaError
from coca_stream.settings import GROUPS, LogSettings, ModelSettings, Sources


@click.command("run", short_help="Run the service.")
@click.option(
    "--until-idle",
    type=click.FloatRange(min=0),
    envvar="COCA_UNTIL_IDLE",
    metavar="SECONDS",
    help="Exit once caught up, when nothing has come for this long.",
)
@with_settings(*GROUPS)
def command(settings: Sources, until_idle: float | None) -> None:
    """Run the service: read points, decide, and publish the events. SIGTERM finishes the batch and exits."""
    import structlog

    from coca_stream.service.monitoring.logs import configure_logs, warn_of_settings
    from coca_stream.service.signals import on_stop

    on_stop(None)
    for group in GROUPS:  # a mistake is told before the slow imports
        settings.build(group)
    configure_logs(settings.build(LogSettings))
    for note in settings.notes:
        structlog.get_logger().info("read a file of sites", note=note)
    warn_of_settings(settings.build(ModelSettings))

    from coca_stream.service.run import run

    try:
        run(settings, until_idle)
    except CocaError as error:
        structlog.get_logger().error("stopping", cause=str(error))
        sys.exit(error.exit_status)
