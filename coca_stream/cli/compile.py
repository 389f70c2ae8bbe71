"""`coca-stream compile`."""

import click


@click.command("compile", short_help="Compile the kernels now, rather than at the first run.")
def command() -> None:
    """Compile the kernels and keep them, as an image's build should. Later starts only load them."""
    from concurrent.futures import ProcessPoolExecutor

    from coca_stream.clustering.warm_up import warm_up as warm_up_engine
    from coca_stream.service.warm_up import warm_up
    from coca_stream.wire.warm_up import warm_up as warm_up_wire

    # The two share no kernel, and numba compiles on one core in each process.
    with ProcessPoolExecutor(1) as other:
        wire = other.submit(warm_up_wire)
        warm_up_engine()
        wire.result()
    warm_up()
    click.echo("The kernels are compiled.", err=True)
