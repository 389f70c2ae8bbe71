"""Remakes the README's picture from generated data: python -m benchmarks.picture"""

import tempfile
from pathlib import Path

import numpy as np

from coca_stream.files.reader import PointReader
from coca_stream.offline.plots.cluster_plot import draw_panel, view_of
from coca_stream.offline.plots.figures import figure
from coca_stream.offline.plots.scene import Scene
from coca_stream.offline.replay import Replay
from coca_stream.settings import ModelSettings

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "clusters.png"
CAPACITY = 30


def orders(count: int) -> np.ndarray:
    """Places in km: a city, four towns, a road and some scattered farms, in random order."""
    random = np.random.default_rng(1)
    towns = np.array([[12, 9], [4, 14], [27, 14], [23, 4], [4, 4]])
    spreads = np.array([2.4, 1.1, 1.4, 1.3, 0.9])
    town = random.choice(5, count, p=[0.46, 0.12, 0.18, 0.15, 0.09])
    places = towns[town] + spreads[town, None] * random.normal(size=(count, 2))
    kind, along = random.random(count), random.random((count, 1))
    road = towns[0] + along * (towns[2] - towns[0]) + 0.35 * random.normal(size=(count, 2))
    places[kind < 0.08] = road[kind < 0.08]
    places[kind > 0.97] = random.uniform([1, 1], [30, 17], (count, 2))[kind > 0.97]
    return places


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, figure(PICTURE, 9, 5.4) as page:
        path = Path(folder, "orders.csv")
        np.savetxt(path, orders(1500), delimiter=",", header="x,y", comments="")
        replay, scene = Replay(ModelSettings(algorithm="paced", k=25, capacity=CAPACITY)), Scene([])
        for points in PointReader(str(path)):
            scene.add(points, replay.decide(points))
        panel, summary = scene.panels["default"], replay.summary()
        axes = page.add_subplot()
        draw_panel(axes, panel, view_of(panel, ["km", "km"]))
        axes.set_axis_off()
        axes.set_title(
            f"{summary.points:,} points, each assigned as it arrived, to {summary.centers} centers (◇) "
            f"that are full (◆) at {CAPACITY}",
            loc="center",
        )
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
