"""The demo's points: orders in a made-up town, and a map of it in characters."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

WIDTH, HEIGHT = 36.0, 14.0  # km

# x, y, spread and share of the orders.
_DISTRICTS = np.array(
    [
        (18.0, 7.5, 1.7, 0.34),
        (5.5, 9.5, 1.2, 0.18),
        (29.5, 4.5, 1.3, 0.20),
        (9.5, 3.5, 0.9, 0.12),
        (26.0, 11.0, 0.8, 0.10),
        (32.5, 11.0, 0.6, 0.06),
    ]
)

EMPTY, ORDERS, CENTER, FULL_CENTER = range(4)


def orders(count: int) -> NDArray[np.float64]:
    """Where each order comes from, to ten metres. The same in every run."""
    random = np.random.default_rng(0)
    district = _DISTRICTS[random.choice(len(_DISTRICTS), count, p=_DISTRICTS[:, 3])]
    return np.round(random.normal(district[:, :2], district[:, 2:3]), 2)


def draw(
    points: NDArray[np.float64], centers: Iterable[tuple[tuple[float, ...], bool]], columns: int
) -> NDArray[np.int8]:
    """What is in each cell, from the top row down. A center comes with whether it is full."""
    rows = max(round(columns * HEIGHT / WIDTH / 2), 1)  # a character is twice as high as it is wide
    cells = np.full((rows, columns), EMPTY, np.int8)

    def mark(places: NDArray[np.float64], kind: int) -> None:
        x, y = np.floor(places.reshape(-1, 2) / (WIDTH, HEIGHT) * (columns, rows)).astype(int).T
        inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        cells[y[inside], x[inside]] = kind

    listed = list(centers)
    mark(points, ORDERS)
    mark(np.array([place for place, full in listed if not full]), CENTER)
    mark(np.array([place for place, full in listed if full]), FULL_CENTER)
    return cells[::-1]
