"""How the demo looks."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from coca_stream.local.demo import town

if TYPE_CHECKING:
    from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected

    Event = Assignment | CenterOpened | Change | Rejected

_MAP_COLUMNS = 72
_CELL_STYLES = ("", "dim", "cyan", "bold magenta")  # by town's kinds of cell
_NEXT = (
    ("coca-stream broker", "a local Kafka"),
    ("coca-stream run --algorithm paced --k 10 --capacity 50", "the service"),
    ("coca-stream produce points.csv", "your own points"),
    ("coca-stream subscribe assignments --from-beginning", "the decisions"),
)


@dataclass
class Step:
    done: str = ""


class Screen:
    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False)
        if not self._console.is_terminal:
            self._console.width = 110
        self._started = time.monotonic()
        plain = self._console.options.ascii_only
        self._tick, self._arrow, self._spinner = ("*", "->", "line") if plain else ("✓", "→", "dots")
        self._cells = " .o#" if plain else " ·○●"

    def introduce(self, points: int, capacity: int) -> None:
        self._console.print("coca-stream demo", style="bold")
        self._console.print(
            f"{points:,} orders come in from a town. Each goes to a nearby center at once, and never moves.\n"
            f"Centers open as needed, and each holds {capacity:,} at most. An order that leaves makes room.\n"
        )

    def note(self, text: str) -> None:
        self._console.print(f"  {text}", style="dim")

    @contextmanager
    def step(self, doing: str) -> Iterator[Step]:
        """A spinner, which gives way to the step's `done` and its time."""
        started, step = time.monotonic(), Step()
        with self._console.status(Text(doing), spinner=self._spinner):
            yield step
        took = f"  {time.monotonic() - started:.1f} s"
        self._console.print(Text.assemble((f"{self._tick} ", "green"), (step.done, "bold"), (took, "dim")))

    def list_events(self, events: Iterable["Event"]) -> None:
        self._indent(_grid(map(self._describe, events), "cyan"))

    def quote(self, text: str) -> None:
        self._indent(Text(text.rstrip()))

    def summarise(
        self,
        points: NDArray[np.float64],
        centers: Sequence["CenterOpened"],
        assignments: Sequence["Assignment"],
        rejected: int,
    ) -> None:
        new = [event for event in assignments if not event.repeat]
        full = {event.center_id for event in new if event.remaining == 0}
        columns = max(min(_MAP_COLUMNS, self._console.width - 8), 10)
        cells = town.draw(points, [(each.coordinates, each.center_id in full) for each in centers], columns)
        picture = Text("\n").join(Text.assemble(*map(self._cell, row)) for row in cells)
        legend = Text.assemble(
            *(self._cell(town.ORDERS), " orders  "),
            *(self._cell(town.CENTER), " center with room  "),
            *(self._cell(town.FULL_CENTER), " full center"),
        )
        distances = [event.distance for event in new]
        used = len(new) / sum(center.capacity for center in centers)
        totals = [
            ("orders", f"{len(new):,} assigned, {len(assignments) - len(new)} repeat, {rejected} rejected"),
            ("centers", f"{len(centers):,} opened, {len(full):,} full, {used:.0%} of their capacity in use"),
            ("distance", f"{np.mean(distances):.2f} km on average, {max(distances):.2f} km at most"),
        ]
        self._console.print(
            Padding(Panel.fit(picture, subtitle=legend, border_style="dim"), (0, 0, 1, 2), expand=False)
        )
        self._indent(_grid(totals, "bold"))

    def invite(self, address: str, order: str, minutes_a_second: int) -> None:
        rows = [
            ("open", address),
            ("search for", order),
            ("watch", f"the rush at lunch: a second is {minutes_a_second} minutes of the town's day"),
            ("Ctrl-C", "stops everything"),
        ]
        self._indent(_grid(rows, "bold"))

    def conclude(self) -> None:
        took = time.monotonic() - self._started
        self._console.print(
            f"Done in {took:.0f} s, and everything is stopped. To go on, a terminal for each:"
        )
        self._indent(_grid(((command, f"# {what}") for command, what in _NEXT), "bold"))

    def _indent(self, content: RenderableType) -> None:
        self._console.print(Padding(content, (0, 0, 0, 2), expand=False))
        self._console.print()

    def _cell(self, kind: int) -> tuple[str, str]:
        return self._cells[kind], _CELL_STYLES[kind]

    def _describe(self, event: "Event") -> tuple[str, str]:
        from coca_stream.wire.events import CenterOpened, Change, Rejected

        if isinstance(event, Rejected):
            return "coca.rejected", f"{event.point_id}: {event.message} ({event.reason})"
        if isinstance(event, Change):
            leaves = f"{event.point_id:11} leaves center {event.center_id}"
            return "coca.changes", f"{leaves}, {event.kind}: room for {event.remaining:,}"
        if isinstance(event, CenterOpened):
            place = ", ".join(f"{value:.2f}" for value in event.coordinates)
            return "coca.centers", f"center {event.center_id} opens at ({place}), for {event.point_id}"
        if event.repeat:
            outcome = "a repeat: the same answer, and no capacity taken"
        else:
            outcome = f"room for {event.remaining:,} more" if event.remaining else "which is now full"
        joins = f"{event.point_id:11} {self._arrow} center {event.center_id}"
        return "coca.assignments", f"{joins}, {event.distance:.2f} km away, {outcome}"


def _grid(rows: Iterable[tuple[str, str]], first_style: str) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style=first_style, no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid
