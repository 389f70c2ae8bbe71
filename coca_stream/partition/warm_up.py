"""Compiles the kernels, or loads them from the cache, so that no batch has to wait for that."""

import numpy as np

from coca_stream.clustering.warm_up import warm_up as warm_up_engine
from coca_stream.clustering.warm_up import warm_up_lifecycle
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.processor import Input, Processor
from coca_stream.partition.routing import Routing
from coca_stream.settings import FormatSettings, ModelSettings
from coca_stream.wire.batch import Texts
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import EventEncoder, Prefixes
from coca_stream.wire.points import PointDecoder, PointEncoder
from coca_stream.wire.warm_up import warm_up as warm_up_wire
from coca_stream.wire.warm_up import warm_up_changes


def warm_up(*, changes: bool = False) -> None:
    """Take three points, one of which finds no room, through every step that the service has.

    The kernels for releases, expiries and commands are left out, but for a service that has `changes`.
    """
    warm_up_wire()
    warm_up_engine()
    ones = np.ones(3, np.int64)
    values = PointEncoder(b"").encode(Texts.of("abc"), Texts.of("sss"), np.arange(4), np.arange(3.0), ones)
    points = PointDecoder(FormatSettings()).decode(values, [None] * 3)
    settings, here = ModelSettings(k=1, capacity=2, max_centers=1), Routing(0, 1, lambda *_: 0)
    head, encoder = Head(0, 1, "", 0, 0, 0), EventEncoder(Prefixes())
    given = Input(points, ones.cumsum(), lambda _: (None, None), 4)
    Processor(Saved.empty(head), settings, here, encoder).process(given)
    if changes:
        warm_up_changes()
        warm_up_lifecycle()
        settings = ModelSettings(k=1, capacity=2, releases=True)
        state = Processor(Saved.empty(head), settings, here, encoder).process(given).state
        records = {key: value for key, value in zip(state.keys, state.values, strict=True) if key and value}
        Saved.read(records).decider(settings)
