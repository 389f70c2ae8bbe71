"""The main job as a user does it, with commands alone."""

import json
import subprocess

import numpy as np

from coca_stream import Clusterer


def call(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == status, f"{command} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
    return done


def generated(count, axes):
    random = np.random.default_rng(7)
    return random.normal(10 * random.random((8, axes))[random.integers(8, size=count)]).round(4)


def write_parts(points, folder, parts):
    """CSV files that hold the points between them. A point's id is its position."""
    header = ",".join(["id", *(f"x{axis}" for axis in range(points.shape[1]))])
    lines = [",".join(map(repr, [number, *point])) for number, point in enumerate(points.tolist())]
    paths = []
    for part, numbers in enumerate(np.array_split(np.arange(len(points)), parts)):
        paths.append(folder / f"part-{part}.csv")
        paths[-1].write_text("\n".join([header, *(lines[number] for number in numbers), ""]))
    return paths


def check_events(coca, points, **settings):
    """What `subscribe` prints must be what `Clusterer` decides. Gives the number of centers."""

    def events(topic):
        printed = coca("subscribe", topic, "--from-beginning", "--until-idle", 0).stdout
        return [json.loads(line) for line in printed.splitlines()]

    expected = Clusterer(**settings).assign_many(points)
    assignments, centers = events("assignments"), events("centers")
    np.testing.assert_array_equal([int(event["point_id"]) for event in assignments], np.arange(len(points)))
    for field, values in zip(("center_id", "opened", "distance"), expected, strict=True):
        np.testing.assert_array_equal([event[field] for event in assignments], values, field)
    np.testing.assert_array_equal([event["center_id"] for event in centers], expected.center[expected.opened])
    np.testing.assert_array_equal([event["coordinates"] for event in centers], points[expected.opened])
    assert np.bincount(expected.center).max() <= settings["capacity"]
    return len(centers)
