"""Compiles the kernels for points and events, or loads them from the cache."""

import numpy as np

from coca_stream.settings.formats import FormatSettings
from coca_stream.wire.batch import Texts
from coca_stream.wire.events import EventEncoder, Prefixes
from coca_stream.wire.points import PointDecoder, PointEncoder


def warm_up() -> None:
    """Each kernel has one signature, so one point reaches them all."""
    names, one = Texts.of(["a"]), np.ones(1)
    PointDecoder(FormatSettings()).decode(PointEncoder(b"").encode(names, names, [0, 1], one, one))
    events = EventEncoder(Prefixes())
    events.assignments(names, names, one, one, one, one, one, one, 0, one)
    events.centers(one, names, names, [0], one, one, one, one, 0, one)


def warm_up_changes() -> None:
    """The one kernel that only a deployment with changes needs."""
    names, one = Texts.of(["a"]), np.ones(1)
    EventEncoder(Prefixes()).changes(one, names, one, names, one, one, one, 0, one, one, 0)


def warm_up_json() -> None:
    """The one kernel that only an input in JSON needs."""
    PointDecoder(FormatSettings(input_framing="json")).decode([b"{}"])
