"""`coca-stream serve`."""

import gc
import os
from pathlib import Path
from typing import Any

import click

from coca_stream.cli.console import say
from coca_stream.cli.interrupts import Interrupted, interruptible
from coca_stream.cli.options import with_settings
from coca_stream.errors import SettingsError
from coca_stream.settings import ConnectionSettings, FormatSettings, Sources
from coca_stream.web.options import KEEP, TOKEN_VARIABLE, Options, require_extra

_UNUSED = FormatSettings.model_fields.keys() - {"output_framing"}
_FILE = click.Path(path_type=Path)


@click.command("serve", short_help="Serve a live map, and an API that finds any point.")
@click.option(
    "--port",
    type=click.IntRange(0, 65_535),
    default=8080,
    show_default=True,
    metavar="N",
    help="0 takes a free one.",
)
@click.option(
    "--host",
    default=Options.host,
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen. Any but loopback needs a token or --behind-proxy.",
)
@click.option(
    "--token-file", type=_FILE, metavar="FILE", help=f"A token that clients must give; or {TOKEN_VARIABLE}."
)
@click.option("--behind-proxy", is_flag=True, help="A proxy lets only your users in, so no token is needed.")
@click.option(
    "--allowed-host",
    "allowed_hosts",
    multiple=True,
    metavar="NAME",
    help="A name that clients use; repeatable.",
)
@click.option("--index", type=_FILE, metavar="FILE", help="The index; by default in ~/.cache/coca-stream.")
@click.option(
    "--keep",
    type=click.IntRange(1, 10**9),
    default=KEEP,
    show_default=True,
    metavar="N",
    help="How many of the newest events the index keeps.",
)
@click.option("--tiles", metavar="URL", help="A tile server for the map, with {z}, {x} and {y}.")
@click.option("--tiles-credit", metavar="TEXT", help="The line that its terms want on the map.")
@with_settings(ConnectionSettings, FormatSettings, without=_UNUSED)
def command(settings: Sources, token_file: Path | None, **given: Any) -> None:
    """Serve a live map of the centers, and a JSON API that finds any point.

    It only reads, and keeps an index of the committed events. It runs until Ctrl-C or SIGTERM.
    """
    options = Options(token=_token(token_file), **given)
    connection, formats = settings.build(ConnectionSettings), settings.build(FormatSettings)
    require_extra()
    try:
        with interruptible():
            from coca_stream.web.server import serving

            gc.freeze()  # or each full collection would stop all requests while it walks the libraries
            with serving(options, connection, formats, say) as server:
                say(f"Serving {server.url}")
                say(f"The index is {server.index}")
                server.wait()
    except Interrupted:
        say("Stopped.")


def _token(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get(TOKEN_VARIABLE, "").strip() or None
    try:
        with file.open("rb") as opened:
            return opened.read(2000).decode("latin-1").strip()
    except OSError as error:
        raise SettingsError(f"token-file: cannot read {file}: {error.strerror}") from None
