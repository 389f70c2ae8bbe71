"""References and contexts, denials that may not last, and the check of the mapping."""

import pytest

from coca_stream.errors import SettingsError
from coca_stream.kafka.schema_sources import open_formats
from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.wire import denials, points
from coca_stream.wire.reasons import DecodingPaused, SchemaUnavailable
from tests.support.avro import POINT, bare, confluent, outcomes, point, record
from tests.support.confluent_registry import ConfluentRegistry
from tests.support.gateway import Gateway

LAT_LON, LON_LAT = record("Place", lat="double", lon="double"), record("Place", lon="double", lat="double")
ROW = record(id="string", at="Place")
DATUM = bare({"id": "a", "at": {"lat": 40, "lon": -73}}, record(id="string", at=LAT_LON))
IN_PLACE = [point("a", [40, -73])]
ORDER = record(order_id="long", coordinates="double")


class Clock:
    """Time that passes only while the decoder sleeps."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (denials, points):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def gateway(clock):
    with Gateway(ConfluentRegistry(clock.monotonic)) as gateway:
        yield gateway


@pytest.fixture
def registry(gateway):
    return gateway.answer


def formats(gateway, **settings):
    return open_formats(ConnectionSettings(schema_registry_url=gateway.url), FormatSettings(**settings))


def place(gateway, prefix=b"\0\0\0\0\1"):
    decoder = formats(gateway, coordinate_fields=["at.lat", "at.lon"]).point_decoder()
    return outcomes(decoder.decode([prefix + DATUM]))


@pytest.mark.parametrize("named_by", ["id", "guid"])
def test_a_reference_is_in_its_parents_context(gateway, registry, named_by):
    registry.add("place", 2, LON_LAT)
    registry.add(":.eu:place", 2, LAT_LON)
    guid = registry.add(":.eu:coca.points-value", 1, ROW, ("Place", "place", 1))
    assert place(gateway, b"\1" + guid.bytes if named_by == "guid" else b"\0\0\0\0\1") == IN_PLACE


def test_a_reference_that_names_a_context_passes_it_on_to_its_own(gateway, registry):
    for context, schema in [("", LON_LAT), (":.eu:", LON_LAT), (":.shared:", LAT_LON)]:
        registry.add(f"{context}place", 2, schema)
    registry.add(":.shared:area", 3, record("Area", corner="Place"), ("Place", "place", 1))
    registry.add(":.eu:coca.points-value", 1, ROW, ("Area", ":.shared:area", 1))
    assert place(gateway) == IN_PLACE


def test_the_default_context_never_stands_in_for_a_missing_reference(gateway, registry):
    registry.add("place", 2, LON_LAT)
    registry.add(":.eu:coca.points-value", 1, ROW, ("Place", "place", 1))
    assert place(gateway) == ["bad_schema"]


def test_of_two_versions_of_a_reference_the_first_stands(gateway, registry):
    registry.add("place", 2, LAT_LON)
    registry.add("place", 3, LON_LAT)
    registry.add("area", 4, record("Area", corner="Place"), ("Place", "place", 1))
    registry.add("rows", 1, ROW, ("Area", "area", 1), ("Place", "place", 2))
    assert place(gateway) == IN_PLACE


@pytest.mark.parametrize("late", ["rows", "place"])
@pytest.mark.parametrize("lag", [0.3, 4.5])
def test_a_followers_lag_rejects_nothing_and_is_waited_for_no_longer(gateway, registry, clock, late, lag):
    registry.add("place", 2, LAT_LON, lag=lag * (late == "place"))
    registry.add("rows", 1, ROW, ("Place", "place", 1), lag=lag * (late == "rows"))
    assert place(gateway) == IN_PLACE
    assert lag <= clock.now <= lag + 0.25


def test_junk_ids_share_one_wait_and_later_ones_wait_less(gateway, registry, clock):
    decoder = formats(gateway).point_decoder()

    def waited(ids, expected="unknown_schema"):
        began = clock.now
        assert outcomes(decoder.decode([confluent(each, point()) for each in ids])) == [expected] * len(ids)
        return clock.now - began

    assert waited([100, 101, 102, 100]) == 5
    assert waited([100, 101]) == 0
    assert waited([103, 104]) == 0.5
    registry.add("new", 1, POINT, lag=0.3)
    assert waited([1], point()) < 0.5
    clock.sleep(55)
    assert waited([105]) == 0.5
    clock.sleep(6)  # short waits do not put off the next full one
    registry.add("newer", 100, POINT, lag=4)
    assert waited([100], point()) == 4


@pytest.mark.parametrize("limit", [2, -1], ids=["in whole rounds", "a record at a time"])
def test_with_a_time_limit_the_wait_is_spent_in_short_calls(gateway, registry, clock, limit):
    registry.add("new", 1, POINT, lag=1)
    decoder, batch = formats(gateway).point_decoder(), None
    values = [confluent(1, point()), confluent(9, point()), b"junk", confluent(1, point("b"))]
    for _ in range(200):
        began = clock.now
        try:
            batch = decoder.decode(values, time_limit=limit)
            break
        except DecodingPaused:
            assert clock.now - began <= 0.25
    assert outcomes(batch) == [point(), "unknown_schema", "malformed", point("b")]
    assert clock.now == 5


def test_a_mapping_is_refused_only_if_it_fits_no_version(gateway, registry):
    registry.add(":.eu:coca.points-value", 1, ORDER)
    with pytest.raises(SettingsError, match=r"coca\.points-value.*set id_field to one of 'order_id'"):
        formats(gateway).doubt_mapping(lambda: False)
    formats(gateway).doubt_mapping(lambda: True)
    formats(gateway, input_framing="container").doubt_mapping(lambda: False)
    registry.add(":.eu:coca.points-value", 2, record(other="int"))
    source = formats(gateway, id_field="order_id")
    source.doubt_mapping(lambda: False)
    assert outcomes(source.point_decoder().decode([b"\0\0\0\0\2\0"])) == ["bad_schema"]


@pytest.mark.parametrize("status", [403, 503])
def test_a_subject_that_cannot_be_read_holds_up_a_bad_schema_only_if_that_may_pass(gateway, registry, status):
    registry.add("coca.points-value", 1, ORDER)
    gateway.answer = lambda *asked: (status, {}) if asked[1].startswith("/subjects") else registry(*asked)
    source, values = formats(gateway), [confluent(1, {"order_id": 1, "coordinates": 2}, ORDER)]
    source.doubt_mapping(lambda: False)
    if status == 403:
        assert outcomes(source.point_decoder().decode(values)) == ["bad_schema"]
    else:
        with pytest.raises(SchemaUnavailable, match="503"):
            source.point_decoder().decode(values)
