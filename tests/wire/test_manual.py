"""docs/topics.md says what the code does."""

import re
import tomllib
from decimal import Decimal

import pytest

from coca_stream.clustering.problems import Problem
from coca_stream.clustering.settings import MAX_DIMENSIONS, MAX_NAME_BYTES
from coca_stream.service.monitoring.metrics import REASONS
from coca_stream.settings import FormatSettings, ModelSettings, Sources
from coca_stream.wire.avro_types import MAX_DEPTH, MAX_SCHEMA_BYTES
from coca_stream.wire.container import MAX_INFLATED_BYTES
from coca_stream.wire.datum import MAX_VALUES
from coca_stream.wire.events import MAX_QUOTED_KEY, MAX_QUOTED_VALUE
from coca_stream.wire.json_values import MAX_JSON_BYTES
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.reasons import Reason
from coca_stream.wire.schemas import load_schema
from tests.support.avro import DEBEZIUM, change, container, outcomes, point
from tests.support.manual import ROOT, blocks
from tests.support.offline import OfflinePartition, points

PAGE = (ROOT / "docs" / "topics.md").read_text(encoding="utf-8")


def rows(heading):
    table = re.search(rf"^#+ {heading}\n.*?^\|---.*?\n(.*?)\n\n", PAGE, re.M | re.S)[1]
    return [[cell.strip(" `") for cell in line[1:-1].split("|")] for line in table.splitlines()]


def in_words(schema):
    if isinstance(schema, list):
        return " or ".join(schema)
    return schema if isinstance(schema, str) else f"array of {schema['items']}"


@pytest.mark.parametrize("name", ["point", "assignment", "center_opened", "rejected"])
def test_the_fields_of_each_record(name):
    schema = load_schema(name)
    fields = [[field["name"], in_words(field["type"])] for field in schema["fields"]]
    assert [row[:2] for row in rows(schema["name"])] == fields


def test_the_reasons():
    partitions = [OfflinePartition(number=n, of=2, k=1, capacity=1, max_centers=1) for n in range(2)]
    partitions.append(OfflinePartition(k=1, capacity=1, max_streams=1))
    for partition in partitions:
        partition.feed(points([[1.0]]) + points([[1.0]], stream="another"))
    of_placement = {event.reason for partition in partitions for event in partition.rejected}
    reasons = {*Reason, *(problem.reason for problem in Problem), *of_placement}
    assert {row[0] for row in rows("Reasons for a rejection")} == REASONS >= reasons


def test_the_framings():
    choices = FormatSettings.model_fields["input_framing"].annotation.__args__
    assert ("auto", *(row[0] for row in rows("Framings"))) == choices


def test_the_limits():
    model = ModelSettings(k=1, capacity=1)
    stated = [int(n[0].replace(",", "")) for _, text in rows("Limits") if (n := re.match(r"[\d,]+", text))]
    assert stated == [
        *(MAX_DIMENSIONS, MAX_NAME_BYTES, model.max_streams, model.remembered_ids, model.max_held),
        *(MAX_SCHEMA_BYTES, MAX_DEPTH, MAX_VALUES, MAX_INFLATED_BYTES, MAX_JSON_BYTES),
        *(MAX_QUOTED_KEY, MAX_QUOTED_VALUE),
    ]


def test_the_settings_for_debezium():
    [example] = blocks("writers.md", "toml", "Debezium")
    formats = Sources.gather(flags=tomllib.loads(example)).build(FormatSettings)
    row = {"order_id": 5, "lat": Decimal(1), "lon": Decimal(2)}
    values = [container([each], DEBEZIUM) for each in (change("c", after=row), change("d", before=row))]
    assert outcomes(PointDecoder(formats).decode([*values, None])) == [point("5"), "deleted", "tombstone"]
