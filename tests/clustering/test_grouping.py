"""Deciding a batch stream by stream changes no decision and no saved byte."""

import math
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.clustering import engine as engine_module
from coca_stream.clustering import grouping
from coca_stream.clustering.engine import Engine
from coca_stream.clustering.rules import RULES
from tests.clustering.cases import Case, assert_same, cases, interleaved, settings_for


def assert_alike(streams, size, cold_heap):
    """Returns how many runs of rows were grouped."""
    plain, grouped = Engine(2**52), Engine(2**52)
    for slot, case in enumerate(streams):
        case.name = f"stream {slot}"
        case.add_to(plain)
        case.add_to(grouped)
    with mock.patch.object(grouping, "by_stream", wraps=grouping.by_stream) as by_stream:
        for number, batch in enumerate(interleaved(streams, size)):
            with mock.patch.object(engine_module, "COLD_HEAP", math.inf):
                expected = plain.assign(*batch)
            with mock.patch.object(engine_module, "COLD_HEAP", cold_heap):
                assert_same(grouped.assign(*batch), expected)
            if number % 2:
                assert_same(grouped.take_changes(), plain.take_changes())
    assert_same(grouped.snapshot(), plain.snapshot())
    return by_stream.call_count


@settings(max_examples=40)
@given(
    streams=st.lists(st.sampled_from(list(RULES)).flatmap(cases), min_size=2, max_size=5),
    size=st.sampled_from([70, 1, 1000]),
)
def test_under_any_rules_and_settings(streams, size):
    assert assert_alike(streams, size, cold_heap=0)


def test_with_ties_in_large_trees_and_a_batch_of_several_runs():
    random, own = np.random.default_rng(0), settings_for("paced", k=600, capacity=12)
    streams = [Case(own, random.integers(0, 40, (5000, 2))) for _ in range(40)]
    assert assert_alike(streams, grouping.MAX_ROWS + 30_000, engine_module.COLD_HEAP) >= 3
