"""The API's paths, and its OpenAPI description, made from the classes that parse and answer."""

from typing import Any, NamedTuple

import msgspec

from coca_stream import __version__
from coca_stream.web import answers, asks


class Endpoint(NamedTuple):
    path: str
    ask: type[asks.Ask]
    answer: type[answers.Answer]
    summary: str
    may_be_absent: bool = True


LIVE = Endpoint(
    "/api/live",
    asks.OfEvents,
    answers.Events,
    "Server-sent events. The data of each is an Events, with no more than `limit` and perhaps with none.",
    False,
)
ENDPOINTS = {
    "point": Endpoint("/api/point", asks.OfPoint, answers.Point, "Where a point went."),
    "streams": Endpoint("/api/streams", asks.OfStreams, answers.Streams, "The streams, by name.", False),
    "stream": Endpoint("/api/stream", asks.OfStream, answers.OneStream, "A stream's totals."),
    "centers": Endpoint("/api/centers", asks.OfCenters, answers.Centers, "A stream's centers."),
    "map": Endpoint("/api/map", asks.OfMap, answers.Map, "A stream's centers, for drawing."),
    "center": Endpoint("/api/center", asks.OfCenter, answers.OneCenter, "One center."),
    "members": Endpoint("/api/center/points", asks.OfMembers, answers.Members, "A center's points."),
    "history": Endpoint("/api/history", asks.OfHistory, answers.History, "A stream over time."),
    "events": Endpoint("/api/events", asks.OfEvents, answers.Events, "Recent events.", False),
    "overview": Endpoint("/api/status", asks.Ask, answers.Overview, "The deployment and the index.", False),
}
_PROBLEMS = {
    "400": "A bad parameter, or a Host header that is not allowed.",
    "401": "The token is missing or wrong.",
    "503": "It cannot tell yet, or has too many clients. Ask again.",
}
_ABSENT = {
    "404": "There is none: the index has all that was committed before the request.",
    "410": "It is not in the index, but some of the past is missing.",
}
_REFERENCE = "#/components/schemas/{name}"


def description() -> dict[str, Any]:
    endpoints = {**ENDPOINTS, "live": LIVE}
    kinds = [answers.Problem, *(each.answer for each in endpoints.values())]
    _, schemas = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    paths = {each.path: {"get": _operation(name, each)} for name, each in endpoints.items()}
    for path, summary, statuses in (
        ("/api/openapi.json", "This description.", {"200": "OpenAPI 3.1."}),
        ("/healthz", "Whether it runs.", {"200": "It does."}),
        ("/readyz", "Whether it is live.", {"200": "It is.", "503": "It is not; the text is its state."}),
    ):
        responses = {status: {"description": words} for status, words in statuses.items()}
        paths[path] = {"get": {"summary": summary, "responses": responses}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "coca-stream serve", "version": __version__},
        "paths": paths,
        "security": [{}, {"bearer": []}, {"basic": []}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {name: {"type": "http", "scheme": name} for name in ("bearer", "basic")},
        },
    }


def _operation(name: str, endpoint: Endpoint) -> dict[str, Any]:
    def response(words: str, kind: type, media: str = "application/json") -> dict[str, Any]:
        schema = {"$ref": _REFERENCE.format(name=kind.__name__)}
        return {"description": words, "content": {media: {"schema": schema}}}

    (asked,) = msgspec.json.schema_components([endpoint.ask])[1].values()
    problems = _PROBLEMS | (_ABSENT if endpoint.may_be_absent else {})
    media = "text/event-stream" if endpoint is LIVE else "application/json"
    return {
        "operationId": name,
        "summary": endpoint.summary,
        "parameters": [
            {"name": parameter, "in": "query", "required": parameter in asked["required"], "schema": schema}
            for parameter, schema in asked["properties"].items()
        ],
        "responses": {"200": response("The answer.", endpoint.answer, media)}
        | {status: response(problems[status], answers.Problem) for status in sorted(problems)},
    }
