"""The real data sets as arrays. docs/data.md says where they come from."""

import numpy as np

from coca_stream.clustering.distances import EARTH_RADIUS

FILES = {
    "adult": ("paper/adult.csv", None),
    "bank": ("paper/bank.csv", None),
    "diabetes": ("paper/diabetes.csv", None),
    "uber": ("geo/uber.csv", (1, 2)),
    "walmart": ("geo/walmart.csv", (2, 3)),
    "optdigits": ("highdim/optdigits.csv", range(64)),
}
GEOGRAPHIC = ("uber", "walmart")  # latitude and longitude


def read_points(folder, name):
    path, columns = FILES[name]
    return np.loadtxt(folder / path, delimiter=",", skiprows=1, usecols=columns)


def euclidean(name, points):
    """Places on Earth as kilometres in space, and other points as they are.

    A mean then makes sense. A chord of 1,000 km is 0.1% shorter than the way along the surface.
    """
    if name not in GEOGRAPHIC:
        return points
    lat, lon = np.radians(points).T
    return EARTH_RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
