"""/healthz, /readyz and /metrics."""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

import structlog
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from coca_stream.errors import SettingsError

log = structlog.get_logger()

_STOP_GRACE = 5.0


class Vitals:
    """What the loop, the probes and the signal handler tell each other."""

    def __init__(self, stuck_after: float) -> None:
        self.waiting_for: str | None = "Kafka"  # None when ready
        self.details = ""  # more lines for a /readyz that fails
        self._stuck_after = stuck_after
        self._beat = time.monotonic()
        self._stop_asked: float | None = None

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self._beat > self._stuck_after

    @property
    def stopping(self) -> bool:
        return self._stop_asked is not None

    def beat(self) -> None:
        self._beat = time.monotonic()

    def stop(self) -> None:
        self._stop_asked = self._stop_asked or time.monotonic()

    def keep_waiting(self) -> bool:
        """For a call that waits on Kafka, which is not being stuck.

        After a stop, it has a few seconds more.
        """
        self.beat()
        self.waiting_for = "Kafka"
        return self._stop_asked is None or time.monotonic() - self._stop_asked < _STOP_GRACE

    @contextlib.contextmanager
    def excused(self, waiting_for: str) -> Iterator[None]:
        """Stay alive through a step that cannot beat."""
        self.waiting_for, self._beat = waiting_for, float("inf")
        try:
            yield
        finally:
            self.beat()


@contextlib.contextmanager
def serve(host: str, port: int, vitals: Vitals, metrics: CollectorRegistry) -> Iterator[int]:
    """Serve in the background. Gives the port, which the system picks where `port` is 0."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            match self.path.partition("?")[0]:
                case "/metrics":
                    self._send(HTTPStatus.OK, generate_latest(metrics), CONTENT_TYPE_PLAIN_0_0_4)
                case "/healthz" | "/readyz" if vitals.stuck:
                    self._send(HTTPStatus.SERVICE_UNAVAILABLE, b"the loop is stuck\n")
                case "/readyz" if waiting_for := vitals.waiting_for:
                    self._send(
                        HTTPStatus.SERVICE_UNAVAILABLE,
                        f"waiting for {waiting_for}\n{vitals.details}".encode(),
                    )
                case "/healthz" | "/readyz":
                    self._send(HTTPStatus.OK, b"ok\n")
                case _:
                    self._send(HTTPStatus.NOT_FOUND, b"try /healthz, /readyz or /metrics\n")

        def do_HEAD(self) -> None:
            self.do_GET()

        def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A line for each probe would drown the log."""

    class Server(ThreadingTCPServer):
        """Not `HTTPServer`, which looks its own name up in the DNS before it listens."""

        allow_reuse_address = daemon_threads = True
        request_queue_size = 64
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: object) -> None:
            log.debug("an HTTP request failed", exc_info=True)

    try:
        server = Server((host, port), Handler)
    except (OSError, TypeError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "that is no host's name"
        raise SettingsError(f"http_port: cannot listen on port {port} of http_host {host}: {cause}") from None
    port = server.server_address[1]
    with server:
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        log.info("serving /healthz, /readyz and /metrics", host=host, port=port)
        try:
            yield port
        finally:
            server.shutdown()
