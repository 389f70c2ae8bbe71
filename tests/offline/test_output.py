import csv
import io

import numpy as np
import pytest

from coca_stream.offline.output import DecisionWriter


def written(text):
    file = io.StringIO(newline="")
    DecisionWriter(file).write([text], [text], np.array([3]), np.array([True]), np.array([0.1 + 0.2]))
    return file.getvalue()


def rows(text, delimiter=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))


@pytest.mark.parametrize(
    "text", ["007", "-5", "a-b", "a=b", "me@example.org", 'say "hi", twice', "a\nb", "a\rb"]
)
def test_harmless_text_comes_back_as_it_was(text):
    assert rows(written(text)) == [
        ["point_id", "stream", "center_id", "opened", "distance"],
        [text, text, "3", "true", "0.30000000000000004"],
    ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\t=1", "\r=1", "\tx", "\uff1d1"])
def test_a_formula_is_marked_as_text(text):
    assert all(cell.startswith("'") for cell in rows(written(text))[1][:2])


@pytest.mark.parametrize("delimiter", ";\t")
def test_no_formula_appears_where_the_spreadsheet_splits_at_another_delimiter(delimiter):
    cells = [cell for row in rows(written(f"a{delimiter}=1+1{delimiter}"), delimiter) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell.startswith("=") for cell in cells)
