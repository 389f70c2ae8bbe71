"""A client of `coca-stream serve` that holds every answer against the OpenAPI description.

with served(service) as api:      # in this process
    api.caught_up()
    api.ok("/api/point", id="p1")

process, api = start_serve(service)   # a real process, which the service ends
"""

import contextlib
import http.client
import json
import re
import time
from functools import cache
from urllib.parse import urlencode, urlsplit

import jsonschema

from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.web.openapi import description
from coca_stream.web.options import Options
from coca_stream.web.server import serving
from tests.support.processes import PATIENCE, wait_until


@cache
def _validator(path, status):
    described = description()
    (media,) = described["paths"][path]["get"]["responses"][str(status)]["content"].values()
    return jsonschema.Draft202012Validator(media["schema"] | {"components": described["components"]})


class Api:
    def __init__(self, url, headers=None):
        self.url, self.headers = url, headers or {}
        self.port = urlsplit(url).port

    def request(self, target, method="GET", **headers):
        """The response, not yet read."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        connection.request(method, target, headers={"Connection": "close"} | self.headers | headers)
        return connection.getresponse()

    def get(self, path, raw=None, **parameters):
        """The status and the answer. `raw` is a query string as it is to be sent."""
        with self.request(f"{path}?{raw or urlencode(parameters)}") as response:
            answer = json.loads(response.read())
        _validator(path, response.status).validate(answer)
        return response.status, answer

    def ok(self, path, **parameters):
        status, answer = self.get(path, **parameters)
        assert status == 200, answer
        return answer

    def pages(self, path, key, **parameters):
        """The items of all pages."""
        items, more = [], {}
        while True:
            answer = self.ok(path, **parameters | more)
            items += answer[key]
            if answer["next"] is None:
                return items
            more = {"after": answer["next"]}

    def feed(self, **parameters):
        """The messages of the live feed."""
        with self.request(f"/api/live?{urlencode(parameters)}") as response:
            assert (response.status, response.headers.get_content_type()) == (200, "text/event-stream")
            for line in response:
                if line.strip():
                    _validator("/api/live", 200).validate(message := json.loads(line.removeprefix(b"data: ")))
                    yield message

    def index(self):
        return self.get("/api/status")[1]["index"]

    def notes(self):
        return {note["code"]: note["message"] for note in self.index()["notes"]}

    def state(self, *wanted):
        """Wait for one of these states."""
        wait_until(lambda: self.index()["state"] in wanted, f"the index to be {wanted}")

    def caught_up(self):
        """Wait until it has all that is committed now."""
        began = time.monotonic()

        def has_it():
            since, index = time.monotonic() - began, self.index()
            return index["state"] == "live" and index["seconds_behind"] < since

        wait_until(has_it, "the index to catch up")
        return self


@contextlib.contextmanager
def served(service, connection=None, formats=None, **options):
    """`options` are those of `Options`. The index is the same for each call with one service."""
    where = {"bootstrap_servers": service.servers, "name": service.name} | (connection or {})
    given = Options(**{"port": 0, "index": service.folder / "index.sqlite"} | options)
    with serving(given, ConnectionSettings(**where), FormatSettings(**formats or {})) as server:
        yield Api(server.url, {"Authorization": f"Bearer {given.token}"} if given.token else None)


def start_serve(service, *arguments, **flags):
    process = service.command(
        "serve", *arguments, **{"port": 0, "index": service.folder / "index.sqlite"} | flags
    )

    def announced():
        status, found = process.status, re.search(r"Serving (http\S+)\n", process.output)
        assert found or status is None, f"it ended with {status}:\n{process.output}"
        return found

    return process, Api(wait_until(announced, "serve to listen")[1])
