import numpy as np
import pytest
from matplotlib.figure import Figure

from coca_stream.files.points import Points
from coca_stream.offline.centers import CenterState
from coca_stream.offline.plots.cluster_plot import draw_panel, view_of
from coca_stream.offline.plots.scene import Panel, Sample, Scene
from coca_stream.offline.replay import Replay
from coca_stream.settings import ModelSettings


def sample_of(*batches):
    sample = Sample(len(batches[0][0]))
    for batch in batches:
        sample.add(np.array(batch, float), np.arange(len(batch)) + sample.seen)
    return sample


def test_a_sample_is_bounded_even_and_in_order():
    sample = sample_of(*np.arange(200_000).reshape(10, -1, 1))
    assert (sample.seen, len(sample.centers)) == (200_000, 20_000)
    assert sample.coordinates.ravel().tolist() == sorted(sample.centers.tolist())
    assert np.bincount(sample.centers // 50_000) == pytest.approx([5000] * 4, rel=0.05)


@pytest.mark.parametrize(
    ("longitudes", "drawn"),
    [
        ((179, -179), (179, 181)),
        ((1, -1), (1, -1)),
        ((1, 359), (1, -1)),
        ((100, 150, -160, -70), (100, 150, 200, 290)),
        ((-170, -100, -30, 40, 110, 175), (-170, -100, -30, 40, 110, 175)),
    ],
)
def test_a_map_has_east_to_the_right_and_keeps_neighbours_together(longitudes, drawn):
    sample = sample_of([[60, longitude] for longitude in longitudes])
    view = view_of(Panel(sample, sample), ["lat", "lon"])
    assert view.place(sample).tolist() == [[longitude, 60] for longitude in drawn]
    assert view.aspect == pytest.approx(2)


def test_a_world_map_ends_at_the_poles_and_the_date_line_and_no_line_crosses_it():
    places = np.array([[-89, -179.0], *([8 * n - 40, 30 * n - 150] for n in range(11)), [89, 179]])
    centers = Sample.of(places[1:], np.arange(12))
    panel = Panel(Sample.of(places, np.array([11, *range(12)])), centers)
    axes = Figure().add_subplot()
    draw_panel(axes, panel, view_of(panel, ["lat", "lon"]))
    axes.figure.draw_without_rendering()
    assert (axes.get_xlim(), axes.get_ylim()) == ((-180, 180), (-90, 90))
    assert [it.get_text() for it in axes.get_xticklabels()][:4] == ["180°", "120°W", "60°W", "0°"]
    lines = [line[:, 0].tolist() for line in axes.collections[0].get_segments()]
    assert [line for line in lines if line[0] != line[1]] == [[-179, -181], [181, 179]]


@pytest.mark.parametrize("size", [1, 3, 8])
def test_centers_are_shown_as_they_were_at_the_peak(size):
    settings = ModelSettings(k=9, capacity=2, algorithm="paced", hold_for="10s", max_distance=1)
    seconds, places = [0, 20, 21, 22, 25, 40, 60, 61], [0, 50, 50, 90, 50, 70, 70, 70]
    replay, scene = Replay(settings), Scene([], settings=settings)
    for start in range(0, 8, size):
        rows = np.arange(8)[start : start + size]
        ids, ones = list(map(str, rows)), np.ones(len(rows), np.int64)
        coordinates, times = np.array(places, float)[rows], 1000 * np.array(seconds)[rows]
        points = Points(ids, ["a"] * len(rows), np.arange(len(rows) + 1), coordinates, ones, rows, times)
        scene.add(points, replay.decide(points), replay.clock)
    panel = scene.panels["a"]
    assert (panel.time, panel.points.seen, panel.closed.coordinates.tolist()) == (25_000, 4, [[0]])
    assert panel.centers.coordinates.tolist() == [[50], [90], [50]]
    assert panel.states.tolist() == [CenterState.FULL, CenterState.OPEN, CenterState.OPEN]


def test_a_wide_map_of_one_parallel_has_height():
    sample = sample_of([[50, -120], [50, 0], [50, 120]])
    panel, axes = Panel(sample, sample), Figure().add_subplot()
    draw_panel(axes, panel, view_of(panel, ["lat", "lon"]))
    assert np.ptp(axes.get_ylim()) > 80
