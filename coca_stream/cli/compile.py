"""`coca-stream compile`."""

import click


@click.command("compile", short_help="Compile the kernels now, rather than at the first run.")
def command() -> None:
    """Compile the kernels and keep them, as an image's build should. Later starts only load them."""
    from coca_stream.service.warm_up import warm_up

    warm_up()
    click.echo("The kernels are compiled.", err=True)
