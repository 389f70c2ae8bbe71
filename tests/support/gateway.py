"""A loopback HTTP server before a schema registry: it checks a password, and can be taken down."""

import base64
import contextlib
import http.client
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from coca_stream.local import free_port


def forward_to(url):
    """An `answer` that passes each request on to the registry at `url`."""
    target = urlsplit(url)

    def answer(method, path, body):
        with contextlib.closing(http.client.HTTPConnection(target.netloc, timeout=30)) as connection:
            headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
            connection.request(method, target.path + path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()

    return answer


class Gateway:
    """`answer(method, path, body)` gives a status, and bytes or JSON. `user_info` may change at any time."""

    def __init__(self, answer, user_info=None):
        self.answer, self.user_info = answer, user_info
        self.requests = []
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self._server = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", self._port), _Handler)
        self._server.gateway = self
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway = self.server.gateway
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        gateway.requests.append((self.command, urlsplit(self.path).path))
        expected = gateway.user_info and "Basic " + base64.b64encode(gateway.user_info.encode()).decode()
        if expected and self.headers.get("Authorization") != expected:
            status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            status, answer = gateway.answer(self.command, self.path, body)
        data = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        with contextlib.suppress(ConnectionError):  # the client may have given up
            self.send_response(status)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
