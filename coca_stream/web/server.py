"""Runs the three parts of `serve`, each in a thread: the watch, the follower and the web server."""

import contextlib
import logging
import os
import socket
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import uvicorn

from coca_stream.errors import CocaError
from coca_stream.kafka.connection import Connection
from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.web.app import make_app
from coca_stream.web.connections import Protocol
from coca_stream.web.desk import Desk
from coca_stream.web.index.file import IndexFile
from coca_stream.web.index.follower import Follower
from coca_stream.web.index.standing import Standing
from coca_stream.web.index.watch import Watch, names_of
from coca_stream.web.options import Options
from coca_stream.web.page import check_tiles

_SWITCH_SECONDS = 0.0002  # a look-up gives up the GIL a few dozen times, and waits so long to get it back


@dataclass(frozen=True)
class Serving:
    url: str
    index: Path
    _end: Future[None]

    def wait(self) -> None:
        """For ever, or until a part fails: then it raises what that did."""
        while True:
            with contextlib.suppress(TimeoutError):
                return self._end.result(1)  # in turns, so that a signal is seen on any system


@contextlib.contextmanager
def serving(
    options: Options,
    settings: ConnectionSettings,
    formats: FormatSettings | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> Iterator[Serving]:
    """Serve for the length of the block. Raises `CocaError`."""
    if options.tiles is not None:
        check_tiles(options.tiles)
    connection = Connection(settings)
    connection.admin  # noqa: B018 - a bad property is told now, and the threads share one client
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(options.host, options.port))
        file = IndexFile(options.index or _default_index(connection, stack, say))
        stack.callback(file.close)
        standing = Standing(names_of(connection), say)
        watch = Watch(connection, standing.surveyed)
        follower = Follower(connection, formats or FormatSettings(), file, standing, options.keep)
        desk = stack.enter_context(contextlib.closing(Desk(file, standing, watch.hurry)))
        server = uvicorn.Server(_config(make_app(desk, options, settings.name, lambda: connection.closing)))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)

        end: Future[None] = Future()
        for name, part in {
            "watch": watch.run,
            "follower": follower.run,
            "web": lambda: server.run([listener]),
        }.items():
            thread = threading.Thread(target=_run, args=(part, end), name=name, daemon=True)
            thread.start()
            stack.callback(thread.join, 15)
        try:
            host, port = listener.getsockname()[:2]
            yield Serving(f"http://{f'[{host}]' if ':' in host else host}:{port}/", file.path, end)
        finally:
            connection.closing = server.should_exit = True
            watch.hurry()
            standing.on_change()


def _run(part: Callable[[], None], end: Future[None]) -> None:
    try:
        part()
    except BaseException as failure:
        if not end.done():
            end.set_exception(failure)


def _config(app: object) -> uvicorn.Config:
    # What it logs otherwise is of clients' faults, and of the requests that a shutdown cuts short.
    logging.getLogger("uvicorn.error").addFilter(_is_our_fault)
    return uvicorn.Config(
        app,  # type: ignore[arg-type]
        http=Protocol,
        ws="none",
        loop="asyncio",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
        h11_max_incomplete_event_size=64 << 10,
    )


def _is_our_fault(record: logging.LogRecord) -> bool:
    return bool(record.exc_info and isinstance(record.exc_info[1], Exception))


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CocaError(f"cannot listen on port {port} of {host}: {cause}. See --port and --host") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a body waits 40 ms after its headers
    return listener


def _default_index(connection: Connection, stack: contextlib.ExitStack, say: Callable[[str], None]) -> Path:
    settings = connection.settings
    deployment = zlib.crc32(repr((settings.bootstrap_servers, names_of(connection))).encode())
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coca-stream"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        try:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="coca-stream-")))
        except OSError:
            raise CocaError("there is no folder for the index that can be written; give --index") from None
        say("warning: The cache folder cannot be written, so the index ends with this run. Give --index.")
    return folder / f"{settings.name[:100]}-{deployment:08x}.sqlite"
