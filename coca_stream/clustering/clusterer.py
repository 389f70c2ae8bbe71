"""One stream's clustering, in this process and with no Kafka."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coca_stream.clustering.engine import Engine, empty_decisions
from coca_stream.clustering.inputs import as_floats, as_points, as_weights, parse_settings
from coca_stream.clustering.problems import find_problem
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import CenterRows, Floats, Ints
from coca_stream.errors import InputError, SettingsError


class Placement(NamedTuple):
    """Where a point went. With no room at `max_centers`, the center is -1 and the distance NaN."""

    center: int
    opened: bool
    distance: float


class Placements(NamedTuple):
    """The same for many points."""

    center: Ints
    opened: NDArray[np.bool_]
    distance: Floats


class Summary(NamedTuple):
    """A stream's totals so far."""

    points: int = 0
    weight: int = 0
    centers: int = 0  # ever opened
    open_centers: int = 0  # with room
    capacity: int = 0  # of all centers ever opened
    distance_sum: float = 0.0
    cost_sum: float = 0.0


class Clusterer:
    """Hands each point to a center with room, at once and for good, exactly as the service would.

    Takes the clustering settings as keywords, or ready-made. `stream` names the stream whose random numbers
    are drawn. Centers are numbered in the order of opening, presets first. Bad input raises ValueError and
    changes nothing. A pickled or copied model goes on as the original would. It is not thread-safe.

    >>> model = Clusterer(k=10, capacity=100)
    >>> model.assign([1.0, 2.0])
    Placement(center=0, opened=True, distance=0.0)
    >>> model.assign_many([[5.0, 5.0], [1.0, 2.0]]).center
    array([1, 0])
    """

    def __init__(
        self, settings: ClusterSettings | None = None, /, *, stream: str = "default", **keywords: Any
    ) -> None:
        if not isinstance(stream, str):
            raise SettingsError("stream: should be a string")
        if settings is not None and not isinstance(settings, ClusterSettings):
            raise SettingsError("give the settings by name, as in Clusterer(k=10, capacity=100)")
        if settings is None or keywords:
            inherited = {name: getattr(settings, name) for name in ClusterSettings.model_fields if settings}
            settings = parse_settings(inherited | keywords)
        self._prepare(settings, stream, settings.fixed_dimensions)
        for preset in settings.centers:
            self._engine.open_preset(0, preset.coordinates, settings.capacity_of(preset))

    def __repr__(self) -> str:
        given = self._settings.model_dump(exclude_defaults=True, exclude={"centers", "cluster_probabilities"})
        return f"Clusterer({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def settings(self) -> ClusterSettings:
        return self._settings

    @property
    def dimensions(self) -> int | None:
        """None until the settings or the first point decide."""
        return self._dimensions

    @property
    def totals(self) -> Summary:
        totals = self._engine.totals()
        if self._dimensions is None:
            return Summary()
        return Summary(*(getattr(totals, name).item() for name in Summary._fields))

    def open_centers(self) -> tuple[Ints, Floats, Ints]:
        """The numbers, coordinates and room of the centers that have any. Full ones are not kept."""
        rows: CenterRows = self._engine.snapshot().centers
        coordinates = rows.coordinates.reshape(len(rows.center), self._dimensions or 0)
        with_room = rows.remaining > 0
        return rows.center[with_room], coordinates[with_room], rows.remaining[with_room]

    def assign(self, point: ArrayLike, weight: int = 1) -> Placement:
        values = as_floats(point, "coordinates")
        if type(weight) is not int or weight.bit_length() > 62:
            weight = int(as_weights([weight], 1)[0])
        if values.shape != (self._dimensions,):
            if values.ndim != 1:
                raise InputError(f"a point is a flat list of coordinates, not of shape {values.shape}")
            self._require_valid(values, weight)
            self._prepare(self._settings, self._stream, len(values))
        self._row[2][:], self._row[3][0] = values, weight
        if not self._engine.assign_one(self._row, out := self._out, self._problem):
            self._refuse(values, weight)
        return Placement(out.center.item(), out.opened.item() > 0, out.distance.item())

    def assign_many(self, points: ArrayLike, weights: ArrayLike | None = None) -> Placements:
        """The same as `assign` in a loop, but much faster. If any row is bad, none is assigned."""
        rows = as_points(points)
        loads = as_weights(weights, len(rows))
        if len(rows) == 0:
            return Placements(np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0))
        self._require_valid(rows[0], int(loads[0]), "row 0: ")
        before = self._dimensions
        if before is None:
            self._prepare(self._settings, self._stream, rows.shape[1])
        batch = np.zeros(len(rows), np.int32), np.arange(len(rows) + 1) * rows.shape[1], rows.ravel(), loads
        if len(bad := np.flatnonzero(self._engine.check(*batch))):
            if before is None:
                self._prepare(self._settings, self._stream, None)
            self._refuse(rows[bad[0]], int(loads[bad[0]]), f"row {bad[0]}: ")
        decided = self._engine.assign(*batch)
        return Placements(decided.center, decided.opened > 0, decided.distance)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "stream": self._stream,
            "dimensions": self._dimensions,
            "state": self._engine.snapshot(),
            "next_center": self._engine.next_center,
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._prepare(saved["settings"], saved["stream"], saved["dimensions"])
        self._engine.restore(saved["state"], saved["next_center"])

    def _prepare(self, settings: ClusterSettings, stream: str, dimensions: int | None) -> None:
        self._settings, self._stream, self._dimensions = settings, stream, dimensions
        self._engine = Engine()
        if dimensions is not None:
            self._engine.add_stream(stream, settings, dimensions)
            starts = np.array([0, dimensions])
            self._row = np.zeros(1, np.int32), starts, np.zeros(dimensions), np.ones(1, np.int64)
            self._out, self._problem = empty_decisions(1), np.zeros(1, np.uint8)

    def _require_valid(self, point: Floats, weight: int, where: str = "") -> None:
        if problem := find_problem(self._settings, self._dimensions, point, weight):
            raise InputError(where + problem[1])

    def _refuse(self, point: Floats, weight: int, where: str = "") -> NoReturn:
        self._require_valid(point, weight, where)
        raise AssertionError("the compiled check refused a point that the plain one accepts")
