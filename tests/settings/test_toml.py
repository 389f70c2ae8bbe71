"""A settings file gives the same settings however it was saved, or a message that says how to fix it."""

import pytest

from coca_stream.errors import SettingsError
from coca_stream.settings.toml import read_toml

CLEAN = '# Dépôts\nk = 10\nmax_centers = 40\n\n[streams."São\xa0Paulo"]\nmetric = "haversine"\n'
EXPECTED = {"k": 10, "max_centers": 40, "streams": {"São\xa0Paulo": {"metric": "haversine"}}}

SAVED_AS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "a code page in a comment": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "other spellings": CLEAN.replace("max_centers", "Max-Centers").replace("metric", "METRIC"),
    "spaces from a web page": CLEAN.replace(" = ", "\xa0=\u202f").replace("\nk", "\n\u200bk"),
    "two files joined": CLEAN.replace("[streams", "\ufeff[streams"),
}


@pytest.fixture
def settings_in(tmp_path):
    def read(content):
        (tmp_path / "coca.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_toml(tmp_path / "coca.toml")

    return read


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_settings(settings_in, way):
    assert settings_in(SAVED_AS[way]) == EXPECTED


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_a_text_keeps_its_odd_spaces(settings_in, quotes):
    assert settings_in(f"# it's\nname\xa0= {quotes}a\xa0#\u3000b{quotes}\n") == {"name": "a\xa0#\u3000b"}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("name = hunter2", "A text needs quotes"),
        ("bootstrap_servers = 10.0.0.1:9092", "A text needs quotes"),
        ("name = \u201chunter2\u201d", "Quotes must be plain ones"),
        ("fill = 0,85", "Write a number as 0.85"),
        ('name = "C:\\certs\\hunter2"', "needs single quotes"),
        ("name: hunter2", "name = value"),
        ("debug = True", "in lower case"),
        ("k = 3", "given twice"),
    ],
)
def test_a_slip_gets_advice_and_is_not_quoted(settings_in, line, advice):
    with pytest.raises(SettingsError, match=f"line 2.*{advice}") as caught:
        settings_in(f"k = 1\n{line}\n")
    assert "hunter2" not in str(caught.value)


def test_a_code_page_in_a_value_is_never_guessed(settings_in):
    with pytest.raises(SettingsError, match=r"line 2 of .* is not UTF-8"):
        settings_in('k = 1  # Dépôts\n[streams."Zürich"]\n'.encode("cp1252"))
