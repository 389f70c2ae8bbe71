"""A column of times."""

import io
from datetime import UTC, datetime

import fastavro
import pytest

from coca_stream.errors import InputError
from coca_stream.files.reader import PointReader
from coca_stream.files.table import ReadOptions
from tests.support.avro import record

T = 1_396_371_900_000  # 2014-04-01 17:05 UTC
DAY = 86_400_000


@pytest.fixture
def times(tmp_path):
    def times(*cells, form=None, content=None):
        path, times.notes = tmp_path / "points.csv", []
        path.write_bytes(content or ("when,x\n" + "".join(f'"{cell}",1\n' for cell in cells)).encode())
        options = ReadOptions(time_column="when", time_format=form)
        batches = list(PointReader(str(path), options, notify=times.notes.append))
        assert {len(row) for batch in batches for row in batch.rows()} == {1}  # a time is no coordinate
        return [time for batch in batches for time in batch.times.tolist()]

    return times


@pytest.mark.parametrize(
    ("cell", "form", "expected"),
    [
        ("2014-04-01T17:05", None, T),
        ("2014-04-01 17:05:07.1239Z", None, T + 7123),
        ("2014-04-01T19:05:00,5+02:00", None, T + 500),
        ("2014-04-01 12:05:00 -0500", None, T),
        ("2014-04-01 17:05:00+00", None, T),
        ("2014-04-01 17:05:00 UTC", None, T),
        ("20140401T170500Z", None, T),
        ("2014-04-01", None, T - T % DAY),
        ("2014/4/1 5:05\u202fPM", None, T),
        ("2014/4/1 12:00 AM", None, T - T % DAY),
        ("2014/4/1 12:00 PM", None, T - T % DAY + DAY // 2),
        ("01.04.2014 17:05", None, T),
        ("Tue, 01 Apr 2014 17:05:00 GMT", None, T),
        ("April 1, 2014 5:05 pm", None, T),
        ("4/1/2014 17:05", "mdy", T),
        ("1/4/2014 17:05", "dmy", T),
        ("1396371900", None, T),
        ("1396371900.25", None, T + 250),
        ("1396371900001", None, T + 1),
        ("1396371900001999", None, T + 1),
        ("1396371900001999999", None, T + 1),
        ("90", "s", 90_000),
        ("0", "ms", 0),
        ("201404011705", "%Y%m%d%H%M", T),
    ],
)
def test_a_form_of_time(times, cell, form, expected):
    assert times(cell, form=form) == [expected]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (
            ["4/1/2014 17:05"],
            "line 2, column 'when': .* day or the month first. Give --time-format dmy or mdy",
        ),
        (["4/4/2014", "4/5/2014"], "line 3.* day or the month first"),
        (["4/13/2014", "13/4/2014"], "line 3.* no date and time that exists in the order mdy"),
        (["90"], "could mean several times. Give --time-format"),
        (["41730.71"], "could mean several times"),
        (["2014040117"], "could mean several times"),
        (["201404011705"], "could mean several times"),
        (["1.39637E+12"], "has lost digits"),
        (["1396371900", "1396371900000"], "line 3.* count of ms since 1970, but the first is a count of s"),
        (["2014-04-01T17:05Z", "2014-04-01T17:06"], "line 3.* no zone.* but the first is a time with a zone"),
        (["2014-02-30"], "no date and time that exists"),
        (["2014-04-01 13:00 pm"], "no date and time that exists"),
        (["2014-04-01 17:05 EST"], "is no date and time. Write it as"),
        (["17:05"], "is no date and time"),
        (["1969-12-31"], "not from 1970 to 9999"),
        (["2014-04-01", ""], "line 3.* the time is missing"),
    ],
)
def test_a_time_that_is_unclear_is_refused(times, cells, cause):
    with pytest.raises(InputError, match=cause):
        times(*cells)


def test_a_later_row_shows_whether_the_day_is_first(times):
    assert times("1/4/2014 17:05", "13/4/2014 17:05") == [T, T + 12 * DAY]
    assert times("4/1/2014 17:05", "4/13/2014 17:05") == [T, T + 12 * DAY]


def test_the_user_is_told_what_was_assumed_and_of_times_that_run_back(times):
    assert times("2014-04-02T17:05", "2014-04-02T17:05", "2014-04-01T17:05") == [T + DAY, T + DAY, T]
    assert "no zone, taken as UTC: 2014-04-02 17:05:00 UTC" in times.notes[-2]
    assert "line 4 is before an earlier row's" in times.notes[-1]


def test_times_in_records(times):
    out, schema = io.BytesIO(), record(when={"type": "long", "logicalType": "timestamp-micros"}, x="double")
    fastavro.writer(out, schema, [{"when": datetime(2014, 4, 1, 17, 5, tzinfo=UTC), "x": 1.0}])
    assert times(content=out.getvalue()) == times(content=b'{"when": 1396371900, "x": 1}') == [T]
