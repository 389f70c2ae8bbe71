"""Runs queries in threads, and decides what it means when the index does not have something."""

import asyncio
import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, get_args

from coca_stream.web.answers import Answer
from coca_stream.web.asks import Ask, Unanswered
from coca_stream.web.index.file import IndexFile, Outdated
from coca_stream.web.index.standing import Standing
from coca_stream.web.queries.view import Absent, View

Query = Callable[[View, Any], Answer]
Lane = Literal["look-up", "feed", "other"]  # each has its own threads, so that none waits behind a map

_PATIENCE_SECONDS = 2.0
_MOST_WAITING = 200


class Desk:
    """`hurry` makes the watch look at Kafka now."""

    def __init__(self, file: IndexFile, standing: Standing, hurry: Callable[[], None]) -> None:
        self._file, self.standing, self._hurry = file, standing, hurry
        self._threads = {lane: ThreadPoolExecutor(2, lane) for lane in get_args(Lane)}
        self._waiting = dict.fromkeys(self._threads, 0)
        self._sleepers: set[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = set()
        self._began, self._awaiting = time.monotonic(), 0
        standing.on_change = self._wake

    def close(self) -> None:
        for threads in self._threads.values():
            threads.shutdown(cancel_futures=True)

    async def answer(self, query: Query, ask: Ask, lane: Lane) -> Answer:
        """Raises `Unanswered`. Nothing is unknown until the index has all that was committed by now."""
        asked_at = time.monotonic()
        # A stored index may be of another cluster, which Kafka's first answer tells.
        await self.until(lambda: self.standing.checked, self._began + _PATIENCE_SECONDS - asked_at)
        with contextlib.suppress(Absent):
            return await self._run(query, ask, lane)

        def is_current() -> bool:
            return (self.standing.current_at or 0) >= asked_at

        if self.standing.may_soon_be_current():
            with self._hurrying():
                await self.until(is_current, _PATIENCE_SECONDS)
        was_current = is_current()
        try:
            return await self._run(query, ask, lane)
        except Absent as absent:
            raise self._explained(absent, was_current and is_current()) from None

    async def until(self, condition: Callable[[], bool], seconds: float) -> None:
        """Wait, for at most so long, until a change in the standing makes it true."""
        self._sleepers.add(sleeper := (asyncio.get_running_loop(), asyncio.Event()))
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not condition():
                        await sleeper[1].wait()
                        sleeper[1].clear()
        finally:
            self._sleepers.remove(sleeper)

    @contextlib.contextmanager
    def _hurrying(self) -> Iterator[None]:
        self._awaiting += 1
        self.standing.awaited.set()
        self._hurry()
        try:
            yield
        finally:
            self._awaiting -= 1
            if not self._awaiting:
                self.standing.awaited.clear()

    def _wake(self) -> None:
        for loop, event in self._sleepers.copy():
            with contextlib.suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(event.set)

    def _explained(self, absent: Absent, current: bool) -> Unanswered:
        index = self.standing.index()
        why = " ".join(note.message for note in index.notes)
        if not current or index.state == "waiting":
            why = why or "The index is behind Kafka."
            return Unanswered(503, "not_yet_known", f"Cannot tell yet of {absent}. {why}{absent.hint}")
        if gaps := " ".join(self.standing.gaps().values()):
            message = f"Nothing is kept of {absent}, but it may have existed. {gaps}{absent.hint}"
            return Unanswered(410, "past_missing", message)
        return Unanswered(404, absent.code, f"No committed event names {absent}.{absent.hint}")

    async def _run(self, query: Query, ask: Ask, lane: Lane) -> Answer:
        if self._waiting[lane] >= _MOST_WAITING:
            raise Unanswered(503, "busy", "Too many requests are waiting.")
        self._waiting[lane] += 1
        try:
            return await asyncio.wrap_future(self._threads[lane].submit(self._look, query, ask))
        finally:
            self._waiting[lane] -= 1

    def _look(self, query: Query, ask: Ask) -> Answer:
        # The standing is taken first, so that it never claims more than the snapshot has.
        progress, index = self.standing.progress, self.standing.index()
        try:
            with self._file.reading() as db:
                return query(View(db, progress, index), ask)
        except (sqlite3.Error, Outdated) as error:
            raise Unanswered(503, "no_index", f"The index cannot be read just now: {error}.") from None
