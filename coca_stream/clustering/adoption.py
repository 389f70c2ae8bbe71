"""Give a life to centers that were saved before their stream kept its full ones.

Such a center was saved with its room alone. Its capacity is taken from the settings, and the rest of that
is its load, which stays for good. The room is always right. The capacity and the load are wrong for a center
that the rule opened under another `capacity`, which shows if it is resized.
"""

from collections import defaultdict

import numpy as np

from coca_stream.clustering.settings import ClusterSettings, Preset
from coca_stream.clustering.state import BY_RULE, KEPT, LIFE, CenterRows, Ints, LifeRows


def find_presets(settings: ClusterSettings, centers: CenterRows, stream: int) -> dict[str, int]:
    """The row of each preset that is still in the state, found by its coordinates."""
    if not settings.centers:
        return {}
    presets: dict[tuple[float, ...], list[Preset]] = defaultdict(list)
    for preset in settings.centers:
        presets[preset.coordinates].append(preset)
    rows: dict[tuple[float, ...], list[int]] = defaultdict(list)
    own = np.flatnonzero(centers.stream == stream)
    firsts = [place[0] for place in presets]
    for row in own[np.isin(centers.coordinates[centers.starts[own]], firsts)].tolist():
        rows[tuple(centers.coordinates[centers.starts[row] : centers.starts[row + 1]].tolist())].append(row)
    found = {}
    for place, here in presets.items():
        # Ties go to the oldest center, so of several presets in one place the first ones fill and leave.
        gone = max(0, len(here) - len(rows[place]))
        found.update({preset.id: row for preset, row in zip(here[gone:], rows[place], strict=False)})
    return found


def infer_lives(settings: ClusterSettings, centers: CenterRows, stream: int, rows: Ints) -> LifeRows:
    """For the stream's centers, which are those `rows`, in rising order."""
    lives, room = np.zeros(len(rows), LIFE), centers.remaining[rows]
    # The point that opened a center is in it.
    lives["capacity"] = np.maximum(settings.capacity, room + settings.min_weight)
    lives["flags"] = KEPT | BY_RULE
    presets = find_presets(settings, centers, stream)
    for preset in settings.centers:
        if preset.id in presets:
            at = np.searchsorted(rows, presets[preset.id])
            lives["capacity"][at], lives["flags"][at] = max(settings.capacity_of(preset), room[at]), KEPT
    lives["load"] = lives["staying"] = lives["capacity"] - room
    return lives
