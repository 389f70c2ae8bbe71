"""Events in JSON say what those in Avro say, to any JSON reader."""

import base64
import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coca_stream.errors import InputError
from coca_stream.settings import FormatSettings
from coca_stream.wire.batch import Texts
from coca_stream.wire.events import (
    MAX_QUOTED_VALUE,
    Assignment,
    CenterOpened,
    EventDecoder,
    EventEncoder,
    Prefixes,
    Rejected,
)
from coca_stream.wire.json_events import JsonEventEncoder, read_events
from coca_stream.wire.schemas import load_schema, single_object_prefix
from tests.support.oracle import decode

AVRO, JSON, EVENTS = (
    EventEncoder(Prefixes.single_object(), single_object_prefix(load_schema("change"))),
    JsonEventEncoder(),
    EventDecoder(FormatSettings()),
)
ROWS = st.tuples(
    st.text(max_size=6), st.integers(0, 2**63 - 1), st.floats(allow_nan=False, allow_infinity=False)
)


def agree(schema, read, avro, text):
    assert avro[0] == text[0]
    for one, other in zip(avro[1], text[1], strict=True):
        assert repr(json.loads(other.decode())) == repr(decode(schema, one))  # the order, and -0.0, too
        assert repr(read(other)) == repr(read(one))


@given(st.lists(ROWS, max_size=4))
def test_a_batch_has_the_same_keys_and_events_in_both(rows):
    names, longs, doubles = ([row[at] for row in rows] for at in range(3))
    texts, small, flags = Texts.of(names), [n % 3 for n in longs], [n % 2 for n in longs]
    others, spans = Texts.of(names[::-1]), (range(len(rows)), [len(rows)] * len(rows))
    for schema, method, read, arguments in (
        (
            "assignment",
            "assignments",
            EVENTS.assignment,
            (texts, others, longs, flags, doubles, small, longs[::-1], small, 7, flags),
        ),
        (
            "center_opened",
            "centers",
            EVENTS.center,
            (longs, texts, others, *spans, doubles, flags, small, 7, small),
        ),
        (
            "change",
            "changes",
            EVENTS.change,
            (small, texts, longs, others, flags, small, longs, 7, flags, small, 5),
        ),
    ):
        agree(schema, read, *(getattr(each, method)(*arguments) for each in (AVRO, JSON)))


def test_a_preset():
    event = CenterOpened(0, "Zürich", "depot", None, (0.1, 1e100), 9, "preset", 0, None)
    agree(
        "center_opened", EVENTS.center, *(list(zip(each.center(event), strict=True)) for each in (AVRO, JSON))
    )


@pytest.mark.parametrize(
    "value", [None, b"", b"\xff{", b"\0" * 2**20], ids=["null", "empty", "binary", "long"]
)
def test_a_rejection_quotes_its_record_in_base64(value):
    event = Rejected("malformed", "why \ud800", None, "s", b"k", value, False, 1, 2)
    key, written = JSON.rejected(event)
    quoted = json.loads(written)["value"]
    assert (key, quoted and base64.b64decode(quoted)) == (
        b"k",
        value[:MAX_QUOTED_VALUE] or "" if value is not None else None,
    )
    assert EVENTS.rejected(written) == EVENTS.rejected(AVRO.rejected(event)[1])
    assert len(written) < 500_000


GOOD = JSON.assignments(Texts.of("a"), Texts.of("s"), [1], [1], [0.5], [1], [1], [0], 0, [3])[1][0]
BAD = {
    "cut": GOOD[:-1],
    "two": GOOD + GOOD,
    "lacking": b"{}",
    "not-utf8": GOOD.replace(b'"a"', b'"\xff"'),
    "boolean": GOOD.replace(b":3}", b":true}"),
    "huge": GOOD.replace(b":3}", b":9223372036854775808}"),
    "deep": b'{"x":' + b"[" * 100_000,
}


@pytest.mark.parametrize("name", BAD)
def test_what_is_no_event(name):
    with pytest.raises(InputError, match="no Assignment event"):
        EVENTS.assignment(BAD[name])
    assert read_events(Assignment, [GOOD, BAD[name]]) is None
    assert [each.source_offset for each in read_events(Assignment, [GOOD, GOOD])] == [3, 3]


def test_avro_alone_does_not_import_the_json_library():
    code = "import sys, coca_stream.service.run; sys.exit('msgspec' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
