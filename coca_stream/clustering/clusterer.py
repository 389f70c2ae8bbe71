"""One stream's clustering, in this process and with no Kafka."""

import math
import warnings
from typing import Any, NoReturn, Unpack

import numpy as np
from numpy.typing import ArrayLike

from coca_stream.clustering.advice import preset_warning
from coca_stream.clustering.commands import check_new_center
from coca_stream.clustering.engine import Engine, empty_decisions
from coca_stream.clustering.frames import is_a
from coca_stream.clustering.inputs import as_floats, as_points, as_weights, as_whole, parse_settings
from coca_stream.clustering.keywords import ClusterKeywords
from coca_stream.clustering.problems import find_problem
from coca_stream.clustering.results import Placement, Placements, Summary
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import CenterRows, Floats, Ints
from coca_stream.compiled import announce_compiling
from coca_stream.errors import InputError, SettingsError


class Clusterer:
    """Hands each point to a center with room, at once and never to move it, exactly as the service would.

    Centers are numbered in the order of opening, presets first. Bad input raises ValueError and changes
    nothing. A pickled or copied model goes on as the original would. It is not thread-safe. After an install,
    the first calls compile code for this machine, which takes some seconds and is kept for later runs.

    Args:
        settings: Ready-made settings, such as another model's. Keywords override them.
        stream: The name of the stream whose random numbers are drawn.
        center_commands: Allows `add_center` and the other commands on centers, as `releases` does too.
        k: The number of clusters to aim at, which is no limit. Required, unless `settings` is given.
        capacity: The most weight that one center holds. Required likewise.
        algorithm: The rule that decides when a center opens: "coca" (the default), "csca", "coch", "lib",
            "lib-h", or "paced" for a stream with no end.
        alpha: The paper's α: how uneven clusters may be. At least 1, the default.
        expected_points: The paper's n: the stream's length, where it is known. "csca" needs it.
        cost_lower_bound: The paper's w*: a lower bound on the best total cost. "csca" needs it.
        cluster_probabilities: For "coca", the k clusters' shares of the points, where they are not equal.
        dimensions: The number of coordinates in a point. Otherwise the presets or the first point decide.
        fill: For "paced", the share of capacity that it aims to use; 0.9 by default.
        objective: A point's cost: its distance squared under "kmeans" (the default), or its distance under
            "kmedian".
        metric: "euclidean" (the default), "manhattan", "minkowski", or "haversine", which takes a latitude
            and a longitude in degrees and gives km.
        p: The exponent of "minkowski", which may be fractional.
        centers: Presets: centers that exist before the first point. Each is a dict with an "id", its
            "coordinates" and perhaps a "capacity" of its own.
        max_centers: A hard limit on the number of centers, presets included. There is none by default.
            Closed centers do not count, and `add_center` may go past it.
        min_weight: The lightest point; 1 by default. A center with less room than this is full.
        seed: Seeds the random numbers; 0 by default.
        releases: Whether points can leave, by `release`. Full centers then stay in memory.
        max_distance: No point joins a center farther away, in the metric's unit. It opens one if it may, and
            else gets none. There is no limit by default.

    Raises:
        SettingsError: A setting is unknown, missing or bad. It is a ValueError.

    >>> model = Clusterer(k=10, capacity=100)
    >>> model.assign([1.0, 2.0])
    Placement(center=0, opened=True, distance=0.0)
    >>> model.assign_many([[5.0, 5.0], [1.0, 2.0]]).center
    array([1, 0])
    """

    def __init__(
        self,
        settings: ClusterSettings | None = None,
        /,
        *,
        stream: str = "default",
        center_commands: bool = False,
        **keywords: Unpack[ClusterKeywords],
    ) -> None:
        if not isinstance(stream, str):
            raise SettingsError("stream: should be a string")
        if not isinstance(center_commands, bool):
            raise SettingsError("center_commands: should be True or False")
        if settings is not None and not isinstance(settings, ClusterSettings):
            raise SettingsError("give the settings by name, as in Clusterer(k=10, capacity=100)")
        if settings is None or keywords:
            inherited = {name: getattr(settings, name) for name in ClusterSettings.model_fields if settings}
            settings = parse_settings({**inherited, **keywords})
        if warning := preset_warning(settings):
            warnings.warn(warning, stacklevel=2)
        self._center_commands = center_commands
        self._prepare(settings, stream, settings.fixed_dimensions)
        for preset in settings.centers:
            self._engine.open_preset(0, preset.coordinates, settings.capacity_of(preset))

    def __repr__(self) -> str:
        given = self._settings.model_dump(exclude_defaults=True, exclude={"centers", "cluster_probabilities"})
        return f"Clusterer({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    @property
    def settings(self) -> ClusterSettings:
        """The settings in force, defaults included. They cannot be changed.

        >>> Clusterer(k=10, capacity=100).settings.algorithm
        'coca'
        """
        return self._settings

    @property
    def dimensions(self) -> int | None:
        """The number of coordinates in a point. None until the settings or the first point decide.

        >>> Clusterer(k=10, capacity=100, metric="haversine").dimensions
        2
        """
        return self._dimensions

    @property
    def totals(self) -> Summary:
        """The counts and sums so far.

        >>> model = Clusterer(k=10, capacity=100)
        >>> _ = model.assign([1.0, 2.0], weight=30)
        >>> model.totals.weight / model.totals.capacity
        0.3
        """
        totals = self._engine.totals()
        if self._dimensions is None:
            return Summary()
        return Summary(*(getattr(totals, name).item() for name in Summary._fields))

    @property
    def live_centers(self) -> int:
        """How many centers are not closed. Full, paused and retired ones count.

        >>> model = Clusterer(k=10, capacity=1)
        >>> _ = model.assign_many([[0, 0], [3, 4]])
        >>> model.live_centers, model.totals.open_centers
        (2, 0)
        """
        return int(self._engine.totals().live_centers.sum())

    @property
    def held_weight(self) -> int:
        """The weight that was assigned, and has not been released.

        >>> model = Clusterer(k=10, capacity=5, releases=True)
        >>> _ = model.release(model.assign([0, 0], weight=3).center)
        >>> model.held_weight
        2
        """
        return int(self._engine.totals().held.sum())

    def open_centers(self) -> tuple[Ints, Floats, Ints]:
        """The centers that can take a point, in the order of opening: not full, paused or retired ones.

        Returns:
            Their numbers, their coordinates with a row for each, and the weight that each can still take.

        >>> model = Clusterer(k=10, capacity=5)
        >>> _ = model.assign_many([[0, 0], [3, 4]], weights=[5, 2])
        >>> model.open_centers()
        (array([1]), array([[3., 4.]]), array([3]))
        """
        rows: CenterRows = self._engine.centers()
        coordinates = rows.coordinates.reshape(len(rows.center), self._dimensions or 0)
        with_room = rows.remaining > 0
        return rows.center[with_room], coordinates[with_room], rows.remaining[with_room]

    def assign(self, point: ArrayLike, weight: int = 1) -> Placement:
        """Hand one point to the nearest center with room, or open a center on it, as the rule decides.

        Args:
            point: Its coordinates: finite numbers, as many for every point. It may be a row of a frame.
            weight: How much of a center's capacity it takes: a whole number, from `min_weight` up to the
                largest capacity.

        Returns:
            Its center, whether it opened that, and its distance. The center is -1 if none could take it.

        Raises:
            InputError: The point or its weight is bad. It is a ValueError.

        >>> depot = {"id": "depot", "coordinates": [0, 0]}
        >>> model = Clusterer(k=1, capacity=10, centers=[depot], max_centers=1)
        >>> model.assign([3, 4], weight=2)
        Placement(center=0, opened=False, distance=5.0)
        """
        values = as_floats(point, "coordinates")
        if values.ndim == 2:
            values = _only_row(point, values)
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
        center = out.center.item()
        return Placement(center, out.opened.item() > 0, out.distance.item() if center >= 0 else math.nan)

    def assign_many(self, points: ArrayLike, weights: ArrayLike | None = None) -> Placements:
        """The same as `assign` in a loop, but much faster.

        Args:
            points: A table with a row for each point, such as an array, a list of lists, or a pandas or
                Polars frame, whose columns count in their order.
            weights: A whole number for each point, such as a frame's column. Each is 1 by default.

        Returns:
            Arrays of the points' centers, of whether they opened them, and of their distances.

        Raises:
            InputError: A row is bad, and so none was assigned. It is a ValueError.

        >>> Clusterer(k=10, capacity=3).assign_many([[0, 0], [0, 0], [0, 0]], weights=[2, 1, 1]).center
        array([0, 0, 1])
        """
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
        if self._settings.max_distance is not None:
            decided.distance[decided.center < 0] = math.nan
        return Placements(decided.center, decided.opened > 0, decided.distance)

    def release(self, center: int, weight: int = 1) -> bool:
        """Give a point's weight back to its center. It needs `releases=True`.

        The model knows no point by an id, so it is up to the caller to release each only once.

        Args:
            center: The number of the point's center.
            weight: The point's weight.

        Returns:
            Whether the center has closed: it is empty, and was retired or is one that "paced" opened.

        Raises:
            InputError: There is no such center, or it holds less than that. It is a ValueError.

        >>> model = Clusterer(k=1, capacity=1, max_centers=1, releases=True)
        >>> model.assign_many([[0, 0], [3, 4]]).center
        array([ 0, -1])
        >>> model.release(0)
        False
        >>> model.assign([3, 4])
        Placement(center=0, opened=False, distance=5.0)
        """
        if not self._settings.releases:
            raise InputError("no point can be released, as the model was made without releases=True")
        return self._engine.release(0, self._known(center), as_whole(weight, "a weight")).closed

    def add_center(self, coordinates: ArrayLike, capacity: int | None = None) -> int:
        """Open an empty center, whatever `max_centers` is. No rule ever retires it.

        Like every command on centers, it needs `center_commands=True` or `releases=True`.

        Args:
            coordinates: Its place, in the form of a point.
            capacity: The most weight that it holds; by default the model's `capacity`.

        Returns:
            Its number.

        Raises:
            InputError: The place or the capacity is bad. It is a ValueError.

        >>> model = Clusterer(k=1, capacity=10, max_centers=1, center_commands=True)
        >>> model.add_center([0, 0], capacity=50)
        0
        >>> model.assign([3, 4], weight=20)
        Placement(center=0, opened=False, distance=5.0)
        """
        self._require_commands()
        place = _only_row(coordinates, as_floats(coordinates, "coordinates"))
        if place.ndim != 1:
            raise InputError(f"a center has a flat list of coordinates, not one of shape {place.shape}")
        capacity = None if capacity is None else as_whole(capacity, "a capacity")
        if self._dimensions is None:
            check_new_center(self._settings, None, place, capacity)
            self._prepare(self._settings, self._stream, len(place))
        return self._engine.add_center(0, place, capacity).center

    def resize_center(self, center: int, capacity: int) -> None:
        """Change a center's capacity. One below its load evicts nobody.

        Args:
            center: Its number.
            capacity: The most weight that it holds from now on; at least `min_weight`.

        Raises:
            InputError: There is no such center, it is retired, or the capacity is bad. It is a ValueError.

        >>> model = Clusterer(k=1, capacity=1, max_centers=1, center_commands=True)
        >>> model.resize_center(model.assign([0, 0]).center, 2)
        >>> model.assign_many([[3, 4], [6, 8]]).center
        array([ 0, -1])
        """
        self._engine.resize(0, self._known(center), as_whole(capacity, "a capacity"))

    def pause_center(self, center: int) -> None:
        """Have a center take no new points until it is resumed. Those that it holds stay.

        Args:
            center: Its number.

        Raises:
            InputError: There is no such center, or it is paused or retired. It is a ValueError.

        >>> model = Clusterer(k=1, capacity=10, center_commands=True)
        >>> model.pause_center(model.add_center([0, 0]))
        >>> model.assign([0, 0]).center
        1
        """
        self._engine.pause(0, self._known(center))

    def resume_center(self, center: int) -> None:
        """Have a paused center take points again.

        Args:
            center: Its number.

        Raises:
            InputError: There is no such center, it is not paused, or it is retired. It is a ValueError.

        >>> model = Clusterer(k=1, capacity=10, center_commands=True)
        >>> model.pause_center(model.add_center([0, 0]))
        >>> model.resume_center(0)
        >>> model.assign([0, 0]).center
        0
        """
        self._engine.resume(0, self._known(center))

    def retire_center(self, center: int) -> bool:
        """Have a center take no new points ever again, and close when its last point has left.

        Args:
            center: Its number, which no other center will get.

        Returns:
            Whether it was empty, and so has closed at once.

        Raises:
            InputError: There is no such center, or it is retired already. It is a ValueError.

        >>> model = Clusterer(k=1, capacity=10, releases=True)
        >>> model.retire_center(model.assign([0, 0]).center)
        False
        >>> model.release(0), model.live_centers
        (True, 0)
        """
        return self._engine.retire(0, self._known(center)).closed

    def __getstate__(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "stream": self._stream,
            "center_commands": self._center_commands,
            "dimensions": self._dimensions,
            "state": self._engine.snapshot(),
            "next_center": self._engine.next_center,
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._center_commands = saved.get("center_commands", False)
        self._prepare(saved["settings"], saved["stream"], saved["dimensions"])
        self._engine.restore(saved["state"], saved["next_center"])

    def _prepare(self, settings: ClusterSettings, stream: str, dimensions: int | None) -> None:
        self._settings, self._stream, self._dimensions = settings, stream, dimensions
        self._engine = Engine(keep_full=self._center_commands)
        announce_compiling()
        if dimensions is not None:
            self._engine.add_stream(stream, settings, dimensions)
            starts = np.array([0, dimensions])
            self._row = np.zeros(1, np.int32), starts, np.zeros(dimensions), np.ones(1, np.int64)
            self._out, self._problem = empty_decisions(1), np.zeros(1, np.uint8)

    def _require_commands(self) -> None:
        if not self._center_commands and not self._settings.releases:
            raise InputError(
                "a command on centers needs a model made with center_commands=True or releases=True"
            )

    def _known(self, center: int) -> int:
        self._require_commands()
        number = as_whole(center, "a center's number")
        if not 0 <= number < self._engine.next_center:
            raise InputError(f"there is no center {number}")
        return number

    def _require_valid(self, point: Floats, weight: int, where: str = "") -> None:
        largest = 0 if self._dimensions is None else self._engine.max_weight(0)
        if problem := find_problem(self._settings, self._dimensions, point, weight, largest):
            raise InputError(where + problem[1])

    def _refuse(self, point: Floats, weight: int, where: str = "") -> NoReturn:
        self._require_valid(point, weight, where)
        raise AssertionError("the compiled check refused a point that the plain one accepts")


def _only_row(given: object, values: Floats) -> Floats:
    """Polars gives a frame's row as a frame."""
    return values[0] if is_a(given, "DataFrame") and len(values) == 1 else values
