"""The routes."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable

import msgspec
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from coca_stream.web import answers, asks, page
from coca_stream.web.asks import Unanswered
from coca_stream.web.desk import Desk, Query
from coca_stream.web.guard import Guard
from coca_stream.web.openapi import ENDPOINTS, LIVE, description
from coca_stream.web.options import Options
from coca_stream.web.queries import centers, chart, events, points, streams

MOST_FEEDS = 100
_FEED_SECONDS, _HEARTBEAT_SECONDS = 0.2, 1.5


QUERIES: dict[str, Query] = {
    "point": points.point,
    "streams": streams.streams,
    "stream": streams.stream,
    "centers": centers.centers,
    "map": chart.chart,
    "center": centers.center,
    "members": points.members,
    "history": streams.history,
    "events": events.recent,
}


def make_app(desk: Desk, options: Options, deployment: str, stopping: Callable[[], bool]) -> ASGIApp:
    queries = QUERIES | {"overview": lambda view, _: streams.overview(view, deployment, options.keep)}

    def route(name: str) -> Route:
        async def answer(request: Request) -> Response:
            ask = asks.parse(ENDPOINTS[name].ask, request.scope["query_string"])
            return _json(
                await desk.answer(queries[name], ask, "look-up" if name in ("point", "center") else "other")
            )

        return Route(ENDPOINTS[name].path, answer)

    def problem(error: Unanswered, with_index: bool = True) -> Response:
        index = desk.standing.index() if with_index else None
        response = _json(answers.Problem(error.code, str(error), index), error.status)
        response.headers.update({"Retry-After": "1"} if error.status == 503 else {})
        return response

    async def unanswered(_: Request, error: Exception) -> Response:
        no_path = Unanswered(404, "no_such_path", "There is no such path. /api/openapi.json lists them.")
        return problem(error if isinstance(error, Unanswered) else no_path)

    async def health(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readiness(_: Request) -> Response:
        state = desk.standing.index().state
        return PlainTextResponse(f"{state}\n", 200 if state == "live" else 503)

    async def describe(_: Request) -> Response:
        return _json(described)

    described = description()
    app = Starlette(
        routes=[
            *map(route, ENDPOINTS),
            Route(LIVE.path, _Feeds(desk, stopping).open),
            Route("/api/openapi.json", describe),
            Route("/healthz", health),
            Route("/readyz", readiness),
            *page.routes(options.tiles, options.tiles_credit),
        ],
        exception_handlers={Unanswered: unanswered, 404: unanswered},
    )
    app.router.redirect_slashes = False
    return Guard(app, options, problem)


def _json(answer: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(answer), status, media_type="application/json")


class _Feeds:
    """Nothing is queued for a client. Each asks the index for the newest events when it can take more."""

    def __init__(self, desk: Desk, stopping: Callable[[], bool]) -> None:
        self._desk, self._stopping = desk, stopping
        self._open = 0

    async def open(self, request: Request) -> Response:
        ask = asks.parse(asks.OfEvents, request.scope["query_string"])
        if self._open >= MOST_FEEDS:
            raise Unanswered(503, "busy", f"{MOST_FEEDS} feeds are open, which is the most.")
        messages = self._messages(ask) if request.method == "GET" else iter(())
        return StreamingResponse(
            messages, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
        )

    async def _messages(self, ask: asks.OfEvents) -> AsyncIterator[bytes]:
        standing, told, told_at = self._desk.standing, "", 0.0
        self._open += 1
        try:
            while not self._stopping():
                commits = standing.commits
                try:
                    answer = await self._desk.answer(events.recent, ask, "feed")
                except Unanswered:
                    answer = answers.Events([], False, ask.after, index=standing.index())
                assert isinstance(answer, answers.Events)
                ask = msgspec.structs.replace(ask, after=answer.last)
                if answer.events or answer.index.state != told or time.monotonic() > told_at + 1:
                    told, told_at = answer.index.state, time.monotonic()
                    yield b"data: %s\n\n" % msgspec.json.encode(answer)
                await asyncio.sleep(_FEED_SECONDS)
                await self._desk.until(
                    lambda seen=commits: standing.commits != seen or self._stopping(),  # type: ignore[misc]
                    told_at + _HEARTBEAT_SECONDS - time.monotonic(),
                )
        finally:
            self._open -= 1
