"""The API over HTTP, on one deployment that a real service has written."""

import base64
import contextlib
import json
import signal
import socket
import uuid
from urllib.parse import quote

import openapi_spec_validator
import pytest
from click.testing import CliRunner

from coca_stream.cli.main import main
from coca_stream.errors import SettingsError
from coca_stream.web import app, connections, options
from coca_stream.web.guard import Guard
from coca_stream.web.openapi import ENDPOINTS
from coca_stream.web.options import Options
from tests.support.manual import blocks, shell
from tests.support.offline import point, release
from tests.support.processes import PATIENCE, wait_until
from tests.support.serve import Api, served, start_serve
from tests.support.service import Service

IDS = [
    "a/b/../c",
    "<script>alert(1)</script>",
    "x' OR 1=1 --",
    "a b+c&d=%41#",
    "é\U0001f600",
    "a\0b",
    "null",
    "\r\nX: y",
    "z" * 1024,
]
STREAMS = ["", "null", '"/><svg/onload=1>\n']
TOKEN = "a-token-of-some-length"


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    name = f"api-{uuid.uuid4().hex[:8]}"
    city = {
        "metric": "haversine",
        "centers": [{"id": "<b>depot</b>", "coordinates": [40.7, -74.0]}],
        "max_centers": 1,
    }
    with Service(
        kafka.bootstrap_servers,
        name,
        folder,
        partitions=2,
        releases=True,
        streams={"city": city | {"partition": 0}},
    ) as service:
        values = [point(id, [n, 0], stream) for n, id in enumerate(IDS) for stream in ("default", *STREAMS)]
        values += [
            point("4711", [40.71, -74.01], "city"),
            point("lost", [100, 0], "city"),
            point("spread", [0, 0]),
        ]
        service.write([(0, "key", value) for value in [*values, release("spread")]])
        service.write([(1, "key", point("spread", [0, 0])), (0, "key", release("spread"))])
        service.run()
        yield service


@pytest.fixture(scope="module")
def api(service):
    with served(service, allowed_hosts=("Maps.Example",)) as api:
        yield api.caught_up()


def test_the_description_is_openapi_and_every_path_answers_as_it_says(api):
    with api.request("/api/openapi.json") as response:
        described = json.load(response)
    openapi_spec_validator.validate(described)
    needed = {"id": "null", "center_id": 0}
    for endpoint in ENDPOINTS.values():
        parameters = described["paths"][endpoint.path]["get"]["parameters"]
        answer = api.ok(
            endpoint.path, **{each["name"]: needed[each["name"]] for each in parameters if each["required"]}
        )
        assert answer["index"] | {"seconds_behind": 0} == {
            "state": "live",
            "behind": 0,
            "seconds_behind": 0,
            "complete": True,
            "notes": [],
        }
    assert [api.request(path).status for path in ("/healthz", "/readyz", "/", "/api/point/")] == [
        200,
        200,
        200,
        404,
    ]


def test_a_look_up_names_the_center_and_its_place(api):
    found, lost = (api.ok("/api/point", stream="city", id=id) for id in ("4711", "lost"))
    center = found["center"]
    assert (found["status"], found["exact"], found["center_id"]) == ("held", True, center["center_id"])
    assert (center["name"], center["coordinates"], center["x"], center["y"]) == (
        "<b>depot</b>",
        [40.7, -74.0],
        -74.0,
        40.7,
    )
    assert (lost["status"], lost["reason"], lost["center_id"]) == ("rejected", "bad_coordinates", None)
    metrics = {each["name"]: each["metric"] for each in api.pages("/api/streams", "streams", limit=1)}
    assert metrics == dict.fromkeys(["default", *STREAMS], "euclidean") | {"city": "haversine"}


def test_any_id_and_any_stream_can_be_asked_for(api):
    for stream in STREAMS:
        for id in IDS:
            answer = api.ok("/api/point", stream=stream, id=id)
            assert (answer["id"], answer["center"]["stream"], answer["events"][0]["point_id"]) == (
                id,
                stream,
                id,
            )


def test_an_id_in_two_partitions_is_held_while_either_holds_it(api):
    answer = api.ok("/api/point", id="spread")
    assert (answer["status"], answer["center_id"] >> 40) == ("held", 1)


def test_what_does_not_exist_is_a_404(api):
    answers = [
        api.get("/api/point", id="a"),
        api.get("/api/map", stream="x"),
        api.get("/api/center", center_id=999),
    ]
    assert [(status, each["error"]) for status, each in answers] == [
        (404, f"unknown_{each}") for each in ("point", "stream", "center")
    ]
    assert "in the stream 'city'" in api.get("/api/point", id="4711")[1]["message"]


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("point?stream=a", "id: is missing"),
        ("point?id=", "id: "),
        ("point?id=a&id=b", "id: is given twice"),
        ("point?id=%ff", "id: is not UTF-8"),
        ("point?id=%ed%a0%80", "id: is not UTF-8"),
        ("point?id=" + "x" * 3000, "id: "),
        ("point?id=a&%ff%00=1", "is no parameter"),
        ("center?center_id=" + "9" * 5000, "center_id: "),
        ("center?center_id=9223372036854775808", "center_id: "),
        *(
            (f"centers?limit={quote(each)}", "limit: ")
            for each in ("0", "-1", "1001", "NaN", "1e2", "1\0", "", "\u0661")
        ),
        *(
            (f"map?box={each}", "box: ")
            for each in ("", "1,2,3", "nan,0,1,1", "0,0,1e999,1", "1,0,0,1", "a,b,c,d")
        ),
        *((f"centers?order=fill&after={each}", "after: ") for each in ("1", "x", "1-" + "9" * 30)),
        ("center/points?center_id=0&after=x", "after: "),
        ("centers?order=null", "order: "),
        ("history?seconds=0", "seconds: "),
        ("live?after=-1", "after: "),
    ],
    ids=lambda each: each[:40],
)
def test_a_bad_parameter_is_named(api, target, cause):
    path, query = target.split("?")
    status, answer = api.get(f"/api/{path}", raw=query)
    assert (status, answer["error"]) == (400, "bad_parameter")
    assert cause in answer["message"]
    assert len(answer["message"]) < 300


def test_only_our_own_names_pass_as_host(api):
    ours = ["localhost", "LOCALHOST:1", "127.0.0.1", "[::1]:80", "maps.example:443"]
    others = [
        "evil.example",
        "localhost.evil.example",
        "127.0.0.1.evil.example",
        "localhost@evil",
        "192.0.2.1",
        "",
    ]
    for path in "/", "/api/status", "/healthz":
        assert {api.request(path, Host=host).status for host in ours} == {200}
        assert {api.request(path, Host=host).status for host in others} == {400}


def test_it_only_reads_and_every_answer_has_the_protective_headers(api):
    asked = [
        ("/", "GET"),
        ("/api/status", "HEAD"),
        ("/api/live", "HEAD"),
        ("/nothing", "GET"),
        ("/api/status", "POST"),
    ]
    responses = [api.request(*each, Origin="https://evil.example") for each in asked]
    assert [each.status for each in responses] == [200, 200, 200, 404, 405]
    for response in responses:
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert response.headers["X-Content-Type-Options"] == "nosniff"
        assert "Access-Control-Allow-Origin" not in response.headers


def test_another_address_needs_a_token_or_a_proxy():
    """Nothing listens here."""
    for host in "0.0.0.0", "::", "", "192.0.2.1", "maps.example":
        with pytest.raises(SettingsError, match="--behind-proxy"):
            Options(0, host)
        Options(0, host, token=TOKEN)
    guard = Guard(None, Options(0, "0.0.0.0", behind_proxy=True), lambda *_: None)
    assert [guard._allows(host) for host in ("192.0.2.1:80", "localhost", "evil.example")] == [
        True,
        True,
        False,
    ]


def test_a_token_guards_all_but_the_probes_and_is_never_shown(service, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    process, api = start_serve(
        service, "-Xdebug=all", token_file=tmp_path / "token", index=tmp_path / "index"
    )
    basic = [f"Basic {base64.b64encode(f'me:{each}'.encode()).decode()}" for each in (TOKEN, "wrong")]
    for path in "/", "/api/status", "/api/live", "/api/openapi.json":
        for given in "", TOKEN, f"Bearer {TOKEN}x", "Bearer \xff", "Basic \xff", basic[1]:
            response = api.request(path, Authorization=given)
            assert (response.status, response.headers["WWW-Authenticate"][:5]) == (401, "Basic")
        assert {
            api.request(path, "HEAD", Authorization=each).status for each in (f"Bearer {TOKEN}", basic[0])
        } == {200}
    assert api.get("/api/status")[1]["index"] is None
    assert api.request("/healthz").status == 200

    feed = Api(api.url, {"Authorization": basic[0]}).feed()
    next(feed)
    with socket.create_connection(("127.0.0.1", api.port)) as silent:
        silent.sendall(b"GET / HT")
        process.signal(signal.SIGTERM)  # neither of them delays the end
        assert TOKEN not in process.wait()


def test_silent_clients_and_many_feeds_hold_up_nobody(api, monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 10)
    monkeypatch.setattr(app, "MOST_FEEDS", 3)
    with contextlib.ExitStack() as stack:
        feeds = [stack.enter_context(contextlib.closing(api.feed())) for _ in range(3)]
        assert all(map(next, feeds))
        silent = [
            stack.enter_context(socket.create_connection(("127.0.0.1", api.port), PATIENCE))
            for _ in range(20)
        ]
        assert api.ok("/api/point", id="null")
        assert api.get("/api/live")[1]["error"] == "busy"
        assert silent[0].recv(1) == b""
        assert next(feeds[0])["events"] == []  # a heartbeat
    wait_until(lambda: api.request("/api/live", "HEAD").status == 200, "the feeds to be free")


def test_a_client_that_stops_reading_is_dropped(api, monkeypatch):
    monkeypatch.setattr(connections, "STALL_SECONDS", 0.01)
    request = b"GET /static/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", api.port))
        stalled.sendall(3 * request)
        with pytest.raises(ConnectionError):
            wait_until(lambda: not stalled.send(b"\r\n"), "a reset")


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["--port={port}"], 1, "cannot listen on port"),
        (["--index={index}"], 1, "another `serve` uses"),
        (["--index={other}"], 2, "is not an index"),
        (["--index={other}/below"], 2, "cannot use"),
        (["--index={folder}"], 2, "is not an index"),
        (["--token-file={other}"], 2, "16 to 1,024"),
        (["--token-file={other}-missing"], 2, "token-file: cannot read"),
        (["--allowed-host=*"], 2, "allowed-host"),
        (["--tiles=javascript:1"], 2, "tiles"),
    ],
    ids=str,
)
def test_a_bad_start_is_told_and_destroys_nothing(api, service, tmp_path, flags, status, cause):
    (other := tmp_path / "notes").write_text("my own notes")
    known = {"port": api.port, "index": service.folder / "index.sqlite", "other": other, "folder": tmp_path}
    where = ["--port=0", f"--bootstrap-servers={service.servers}", f"--index={tmp_path / 'new'}"]
    result = CliRunner().invoke(main, ["serve", *where, *(flag.format(**known) for flag in flags)])
    assert (result.exit_code, cause in result.stderr) == (status, True), result.stderr
    assert (list(tmp_path.iterdir()), other.read_text()) == ([other], "my own notes")
    assert api.ok("/api/point", id="null")


def test_without_the_extra_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(options, "find_spec", lambda _: None)
    result = CliRunner().invoke(main, ["serve"])
    assert (result.exit_code, "pip install" in result.stderr, "[web]" in result.stderr) == (1, True, True)


def test_the_index_has_a_place_by_default_that_only_its_owner_reads(service, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with served(service, index=None) as api:
        api.caught_up()
    (index,) = tmp_path.glob(f"coca-stream/{service.name}-*.sqlite")
    assert index.stat().st_mode & 0o077 == 0


def test_the_manuals_example(api, tmp_path):
    (example,), (shown,) = (blocks("api.md", language, "A look-up") for language in ("python", "json"))
    (tmp_path / "example.py").write_text(example.replace("localhost:8080", f"127.0.0.1:{api.port}"))
    assert shell("python example.py", tmp_path, no_proxy="*").stdout == "held <b>depot</b>\n"
    answer, shown = api.ok("/api/point", stream="city", id="4711"), json.loads(shown)
    assert [list(each) for each in (shown, shown["center"], shown["index"])] == [
        list(each) for each in (answer, answer["center"], answer["index"])
    ]
