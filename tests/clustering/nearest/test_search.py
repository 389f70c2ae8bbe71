"""Streams with enough centers for deep trees, packing and matrix products, against brute force."""

import numpy as np
import pytest

from coca_stream.clustering.engine import Engine
from coca_stream.clustering.lanes import (
    LANES,
    at_most,
    first_lane,
    infinite_below,
    larger,
    least,
    load,
    most,
    smaller,
    spread,
    store,
)
from coca_stream.clustering.layout import HEIGHT, TOP, VISIT_SPAN
from coca_stream.clustering.nearest import shortlist
from coca_stream.clustering.nearest.packing import select, spatial_order
from coca_stream.clustering.nearest.prefetch import COLD_HEAP
from coca_stream.clustering.state import starts_of
from coca_stream.compiled import kernel
from tests.clustering.cases import (
    METRICS,
    SHAPES,
    Case,
    assert_same,
    audit,
    draw_points,
    joined,
    settings_for,
)


def crowded(shape, count, dimensions, k=500, metric="euclidean", **given):
    """Hundreds of centers at a time, which fill and are replaced."""
    random = np.random.default_rng(3)
    settings = settings_for("lib", k=k, capacity=12, metric=metric, **given)
    return Case(settings, draw_points(shape, random, count, dimensions, metric), random.integers(1, 6, count))


def pages_read(engine):
    return engine._pool.streams["visits"][0] / VISIT_SPAN


@pytest.fixture
def products(monkeypatch):
    """The number of rows in each matrix product that is taken."""
    taken, key_bounds = [], shortlist.key_bounds
    monkeypatch.setattr(
        shortlist, "key_bounds", lambda *args: (taken.append(len(args[0])), key_bounds(*args))
    )
    return taken


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("metric", METRICS[:3], ids=str)
def test_the_tree_is_exact(shape, metric):
    case = crowded(shape, 2000, 4, **metric)
    audit(case, case.run()[1])


@pytest.mark.parametrize("shape", ["normal", "grid"])
@pytest.mark.parametrize("metric", METRICS[3:], ids=str)
def test_the_tree_is_exact_under_minkowski(shape, metric):
    case = crowded(shape, 450, 4, k=300, **metric)
    audit(case, case.run()[1])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_matrix_product_changes_no_decision(shape, monkeypatch, products):
    case = crowded(shape, 2500, 40)
    case.points[::97] = case.points[5]
    monkeypatch.setattr(shortlist, "gains", lambda streams: streams["size"] > 0)
    _, listed = case.run()
    assert sum(products) > 2000
    monkeypatch.setattr(shortlist, "gains", lambda streams: streams["size"] < 0)
    assert_same(listed, case.run()[1])


def test_the_product_is_chosen_only_where_the_tree_cannot_prune(products):
    case = crowded("sorted", 3000, 64, k=2000)
    case.run()
    assert not products
    case = crowded("normal", 1200, 64, k=300)
    audit(case, case.run()[1])
    assert sum(products) > 600


def test_wide_and_narrow_streams_share_a_batch(products, monkeypatch):
    monkeypatch.setattr(shortlist, "_MAX_BOUNDS", 60_000)  # so that runs of rows are cut short too
    streams = [crowded("normal", 1500, 32), crowded("normal", 1500, 2), crowded("grid", 1500, 48)]
    engine = Engine()
    for case in streams:
        case.add_to(engine)
    points = [case.points[row] for row in range(1500) for case in streams]
    batch = starts_of(np.array([len(point) for point in points])), np.concatenate(points)
    found = engine.assign(np.tile([0, 1, 2], 1500), *batch, np.repeat(streams[0].weights * 0 + 2, 3))
    assert products
    for slot, case in enumerate(streams):
        case.weights[:] = 2
        alone = case.add_to(Engine())
        expected = joined([alone.assign(*case.batch(row, row + 20)) for row in range(0, 1500, 20)])
        assert np.array_equal(found.distance[slot::3], expected.distance)
        assert np.array_equal(found.remaining[slot::3], expected.remaining)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dimensions", [12, 4096])
def test_bounds_from_a_product_never_exceed_the_key(shape, dimensions):
    points = draw_points(shape, np.random.default_rng(4), 32, dimensions, "euclidean")
    points[3], points[4], points[20] = points[17], np.nextafter(points[18], 0), 1e100
    bounds = np.empty((16, 32))
    shortlist.key_bounds(points[16:], points[:16], bounds)
    keys = np.cumsum((points[16:, None] - points) ** 2, axis=2)[:, :, -1]
    assert (bounds <= keys).all()
    if shape in ("normal", "offset"):
        assert np.mean(bounds > 0.99 * keys) > 0.8


@pytest.mark.parametrize("shape", ["normal", "sorted", "heavy", "any scale"])
def test_a_search_reads_little_of_a_large_tree(shape):
    points = draw_points(shape, np.random.default_rng(5), 40_000, 2, "euclidean")
    engine, _ = Case(settings_for("lib", k=30_000, capacity=1000), points).run()
    pool = engine._pool
    assert pool.streams["size"][0] > 20_000
    assert pool.heap[pool.streams["root"][0] + HEIGHT] <= 4
    assert pages_read(engine) < 30


def test_looking_ahead_in_a_large_heap_changes_no_decision():
    # Sixteen rows are the fewest that look ahead, so batches of fifteen are the plain search.
    random = np.random.default_rng(9)
    kinds = [(2, "euclidean"), (2, "haversine"), (6, "manhattan"), (40, "euclidean")]
    streams = random.choice([-1, *range(400)], 40_000, p=[0.04, *[0.1] * 4, *[0.56 / 396] * 396])
    starts = starts_of(np.array([dimensions for dimensions, _ in kinds])[streams % 4])
    coordinates, weights = random.normal(size=starts[-1]), random.integers(1, 4, len(streams))
    found = []
    for size in (len(streams), LANES - 1):
        engine, parts = Engine(), []
        for slot in range(400):
            dimensions, metric = kinds[slot % 4]
            engine.add_stream(str(slot), settings_for("lib", k=50, capacity=12, metric=metric), dimensions)
        for first in range(0, len(streams), size):
            rows, bounds = slice(first, first + size), starts[first : first + size + 1]
            parts.append(engine.assign(streams[rows], bounds, coordinates, weights[rows]))
        assert engine._pool.heap[TOP] > 1.5 * COLD_HEAP
        found.append(joined(parts))
    assert_same(*found)


def test_thousands_of_equal_centers_neither_stall_nor_lose_their_order():
    # Each heavy point leaves a center with room for one light point, but none for the next heavy one.
    points, weights = np.repeat([[1.0, 1.0], [2.0, 5.0]], 5000, axis=0), np.repeat([2, 1], 5000)
    case = Case(settings_for("coca", k=2, capacity=3, max_centers=5000), points, weights)
    engine, centers = case.add_to(Engine()), []
    for first in range(0, 10_000, 500):
        centers += engine.assign(*case.batch(first, first + 500)).center.tolist()
        assert pages_read(engine) < 10
    assert centers == [*range(5000)] * 2


@pytest.mark.parametrize("shape", ["normal", "grid", "sorted"])
def test_select_partitions_around_a_rank(shape):
    points = SHAPES[shape](np.random.default_rng(6), (101, 2))
    for rank in (0, 37, 100):
        order = np.arange(101)
        select(points, 1, order, rank)
        values = points[order, 1]
        assert sorted(order) == list(range(101))
        assert values[: rank + 1].max() == values[rank] == values[rank:].min()


def test_runs_of_a_spatial_order_do_not_overlap():
    points = np.random.default_rng(7).random((1000, 2))
    order = spatial_order(points, 2, 10, 5)
    assert sorted(order) == list(range(1000))
    for size in (10, 50):
        cells = points[order].reshape(-1, size, 2)
        low, high = cells.min(axis=1), cells.max(axis=1)
        assert np.array_equal(
            ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2), np.eye(len(cells))
        )


@kernel
def _every_operation(values, out):
    a, b = load(values, 1), load(values, 1 + LANES)
    store(out, 0, a * b + a - spread(2.0))
    store(out, LANES, larger(a, b) - smaller(a, b))
    store(out, 2 * LANES, infinite_below(a, b, spread(0.0)))
    return least(a), most(a), at_most(a, b), first_lane(at_most(a, b))


def test_lanes_compute_what_numpy_does():
    values, out = np.random.default_rng(8).normal(size=1 + 2 * LANES), np.empty(3 * LANES)
    a, b = values[1:].reshape(2, LANES)
    lanes = np.flatnonzero(a <= b)
    assert _every_operation(values, out) == (a.min(), a.max(), (2**lanes).sum(), lanes[0])
    assert np.array_equal(out, np.concatenate([a * b + a - 2, abs(a - b), np.where(b < 0, np.inf, a)]))
