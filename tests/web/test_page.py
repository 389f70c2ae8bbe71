"""The page's files and policy. tests/extended/test_page.py runs the page in a browser."""

import re
import subprocess
import sys

import pytest
from starlette.applications import Starlette
from starlette.testclient import TestClient

from coca_stream.errors import CocaError, SettingsError
from coca_stream.web import page

TILES = "https://tiles.example.com:8443/{z}/{x}/{y}.png?key=secret"
SOURCES = {file.name: file.read_text(encoding="utf-8") for file in page.STATIC.iterdir()}


@pytest.fixture(scope="module")
def client():
    return TestClient(Starlette(routes=page.routes(TILES, "© The <makers>")))


def test_each_file_that_the_page_names_is_served_and_none_is_unused(client):
    text = "".join(SOURCES.values())
    named = {*re.findall(r'"(?:static|\.)/([\w.]+)"', text)}
    assert named == {*SOURCES, "plotly.min.js", "settings.json"} - {"index.html"}
    kinds = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml", "json": "application/json"}
    for name in named:
        answer = client.get(f"/static/{name}")
        assert answer.headers["content-type"].startswith(kinds[name.rpartition(".")[2]]), name
    assert client.get("/static/settings.json").json() == {"tiles": TILES, "credit": "© The <makers>"}
    assert client.get("/static/..%2Fpage.py").status_code == 404


def test_the_library_travels_packed_and_once(client):
    first = client.get("/static/plotly.min.js")
    assert "plotly.js v" in first.text[:100]
    assert int(first.headers["content-length"]) < len(first.content) / 2
    again = client.get("/static/plotly.min.js", headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")
    assert client.get("/", headers={"If-None-Match": first.headers["etag"]}).status_code == 200
    plain = client.get("/", headers={"Accept-Encoding": "identity"})
    assert ("content-encoding" in plain.headers, plain.text) == (False, SOURCES["index.html"])


def test_plotly_is_not_imported():
    script = (
        "import sys; from coca_stream.web import page; page.routes(None); sys.exit('plotly' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_without_plotly_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(page, "find_spec", lambda _: None)
    with pytest.raises(CocaError, match=r"\[web\]"):
        page.routes(None)


def test_no_script_turns_text_into_markup():
    assert not re.findall(
        r"innerHTML|outerHTML|insertAdjacentHTML|document\.write", "".join(SOURCES.values())
    )


def test_the_policy_admits_the_tile_servers_images_and_nothing_else_from_outside():
    alone = page.content_security_policy(None)
    assert alone.startswith("default-src 'none';")
    assert not re.findall(r"unsafe|http|\*", alone)
    wider = alone.replace("img-src 'self' data:", "img-src 'self' data: https://tiles.example.com:8443")
    assert page.content_security_policy(TILES) == wider != alone


@pytest.mark.parametrize(
    "template",
    [
        "tiles.example.com/{z}/{x}/{y}.png",
        "https://tiles.example.com/{z}/{x}.png?key=secret",
        "https://{s}.example.com/{z}/{x}/{y}.png",
        "https://tiles.example.com/{z}/{x}/{y}{r}.png",
        "https://*.example.com/{z}/{x}/{y}.png",
        "https://example.com; script-src */{z}/{x}/{y}",
        "https://user:secret@example.com/{z}/{x}/{y}",
        "https://example.com/{z}/{x}/{y}\r\nSet-Cookie: a=b",
        "javascript://example.com/{z}/{x}/{y}",
    ],
)
def test_a_bad_tile_template_is_refused_and_not_repeated(template):
    page.check_tiles(TILES)
    with pytest.raises(SettingsError, match=r"^tiles: ") as raised:
        page.check_tiles(template)
    assert "secret" not in str(raised.value)
