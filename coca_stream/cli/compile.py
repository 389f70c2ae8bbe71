"""`coca-stream compile`."""

import signal

import click

HELPER_SECONDS = 120  # that the second process may go on for after this one has done its part


@click.command("compile", short_help="Compile the kernels now, rather than at the first run.")
def command() -> None:
    """Compile the kernels and keep them, as an image's build should. Later starts only load them."""
    from multiprocessing import Process

    from coca_stream.clustering.warm_up import warm_up as warm_up_engine
    from coca_stream.partition.warm_up import warm_up
    from coca_stream.wire.warm_up import warm_up_json

    # The two share no kernel, and numba compiles on one core in each process.
    other = Process(target=_compile_wire, daemon=True)
    other.start()
    warm_up_engine()
    other.join(HELPER_SECONDS)
    if other.is_alive():
        click.echo(
            f"The second process still compiles after {HELPER_SECONDS} s; this one takes over.", err=True
        )
        other.kill()
        other.join()
    # This takes in both parts, so it makes up for a failure of the other process, or raises it.
    warm_up(changes=True)
    warm_up_json()
    click.echo("The kernels are compiled.", err=True)


def _compile_wire() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    from coca_stream.wire.warm_up import warm_up

    warm_up()
