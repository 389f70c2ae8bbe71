"""The two large limits, at their full default sizes."""

import numpy as np

from coca_stream.partition.decider import Decider
from coca_stream.settings import FormatSettings, ModelSettings
from coca_stream.wire.batch import Texts
from coca_stream.wire.points import PointDecoder, PointEncoder


def decide(decider, ids, streams):
    count = len(ids)
    texts = Texts.of(map(str, ids)), Texts.of(map(str, streams))
    values = PointEncoder(b"").encode(*texts, np.arange(count + 1), np.zeros(count), np.ones(count, int))
    return decider.decide(PointDecoder(FormatSettings(input_framing="raw")).decode(values))


def test_a_million_ids_are_remembered_and_no_more():
    decider = Decider(ModelSettings(k=1, capacity=1000))
    for first in range(0, 1_000_000, 100_000):
        assert not decide(decider, range(first, first + 100_000), ["s"] * 100_000).repeat.any()
    again = decide(decider, [0, "new", 1, 0], "ssss")
    assert again.repeat.tolist() == [True, False, True, False]
    assert again.center.tolist() == [0, 1000, 0, 1000]


def test_100000_streams_are_taken_and_no_more():
    outcomes = decide(Decider(ModelSettings(k=1, capacity=2)), ["id"] * 100_001, range(100_001))
    assert {row: rejection.reason for row, rejection in outcomes.rejections.items()} == {
        100_000: "too_many_streams"
    }
    assert outcomes.center[:-1].tolist() == list(range(100_000))
