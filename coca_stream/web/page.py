"""The page's files, and the policy under which a browser runs them. They hold no data."""

import base64
import gzip
import hashlib
import json
import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from coca_stream.errors import CocaError, SettingsError
from coca_stream.extras import how_to_get

STATIC = Path(__file__).with_name("static")

_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
# The origin goes into a header, so it may hold nothing that would end or widen a directive.
_TILES = re.compile(r"(https?://[a-z0-9-]+(?:\.[a-z0-9-]+)*(?::[0-9]{1,5})?)/\S*", re.ASCII | re.IGNORECASE)
_PLACES = {"{z}", "{x}", "{y}"}


def check_tiles(template: str) -> None:
    # The template is not quoted back: many hold a key.
    if not _TILES.fullmatch(template) or set(re.findall(r"\{[^{}]*\}", template)) != _PLACES:
        raise SettingsError(
            "tiles: give an http or https address with one host by name or IPv4 number, and with {z}, {x} "
            "and {y} as its only placeholders, such as https://tiles.example.com/{z}/{x}/{y}.png"
        )


def content_security_policy(tiles: str | None) -> str:
    server = _TILES.fullmatch(tiles or "")
    # Plotly adds an empty <style>, and fills it through the object model.
    empty = base64.b64encode(hashlib.sha256(b"").digest()).decode()
    directives = (
        "default-src 'none'",
        "script-src 'self'",
        f"style-src 'self' 'sha256-{empty}'",
        f"img-src 'self' data: {server[1] if server else ''}".rstrip(),
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
    )
    return "; ".join(directives)


def routes(tiles: str | None, credit: str | None = None) -> list[BaseRoute]:
    """`credit` is the line that the tile server's terms want on the map."""
    settings = json.dumps({"tiles": tiles, "credit": credit}).encode()
    return [
        _route("/", STATIC / "index.html"),
        *(_route(f"/static/{file.name}", file) for file in STATIC.iterdir() if file.suffix in _TYPES),
        _route("/static/plotly.min.js", _plotly()),
        _route("/static/settings.json", Path("settings.json"), lambda _: settings),
    ]


def _plotly() -> Path:
    """The script that plotly's package ships, found without importing the package."""
    package = find_spec("plotly")
    script = (
        Path(package.origin).with_name("package_data") / "plotly.min.js"
        if package and package.origin
        else None
    )
    if script is None or not script.is_file():
        raise CocaError(f"The page needs plotly. {how_to_get('web')}")
    return script


def _route(path: str, file: Path, read: Callable[[Path], bytes] = Path.read_bytes) -> Route:
    @cache
    def packed() -> tuple[bytes, str]:
        content = read(file)
        return gzip.compress(content, 6, mtime=0), f'W/"{hashlib.sha256(content).hexdigest()[:32]}"'

    # Not async: Starlette then runs it in a thread, so packing the library holds up no look-up.
    def answer(request: Request) -> Response:
        body, tag = packed()
        # A browser keeps the file, but asks each time, so an upgrade never mixes old and new.
        headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if tag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            headers["Content-Encoding"] = "gzip"
        else:
            body = gzip.decompress(body)
        return Response(body, media_type=_TYPES[file.suffix], headers=headers)

    return Route(path, answer)
