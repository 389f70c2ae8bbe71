"""Schema files, and how each answer of a registry is taken. tests/extended has a real registry."""

import json
import logging
import threading
import uuid
from urllib.parse import parse_qs, quote, urlsplit

import pytest

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.schema_sources import SchemaUnavailable, open_formats
from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.wire.batch import Texts
from tests.support.avro import POINT, array, bare, confluent, outcomes, point, record, single_object
from tests.support.gateway import Gateway

GUID = uuid.UUID(int=5)
PASSWORD = "s3cr/t,p@ss:word"
FLOATS = record(id="string", coordinates=array("float"))
NO_WAIT = {"not.found.wait.sec": "0"}
NO_SUCH_PAGE = 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
NO_SUCH_SCHEMA = 404, {"error_code": 40403, "message": "Schema not found"}


def found(schema, *references, **more):
    listed = [{"name": subject, "subject": subject, "version": 1} for subject in references]
    return 200, {"schema": json.dumps(schema), "references": listed, **more}


@pytest.fixture
def registry():
    """A server whose `.pages` are its answers, by path. A list gives its answers in turn."""

    def answer(_method, path, _body):
        page = gateway.pages.get(urlsplit(path).path, NO_SUCH_PAGE)
        return page.pop(0) if isinstance(page, list) else page

    with Gateway(answer) as gateway:
        gateway.pages = {"/subjects": (200, []), "/schemas/ids/1": found(POINT)}
        yield gateway


def formats(url=None, properties=None, **settings):
    connection = ConnectionSettings(schema_registry_url=url, schema_registry=NO_WAIT | (properties or {}))
    return open_formats(connection, FormatSettings(**settings))


def read(url, *values, properties=None):
    return outcomes(formats(url, properties).point_decoder().decode(values or [confluent(1, point())]))


def encoded(source):
    return source.point_encoder().encode(Texts.of("a"), Texts.of(["default"]), [0, 2], [1, 2], [1])[0]


def test_ids_and_guids_are_looked_up_once(registry):
    registry.pages[f"/schemas/guids/{GUID}"] = found(FLOATS)
    values = [confluent(1, point()), b"\x01" + GUID.bytes + bare(point(), FLOATS)] * 3
    assert read(registry.url, *values) == [point()] * 6
    assert len(registry.requests) == 2


@pytest.mark.parametrize(
    "found_by", [["coca.points-value"], None], ids=["in a context", "under another subject"]
)
def test_an_id_is_asked_for_with_the_inputs_subject_and_then_without(found_by):
    def answer(_method, path, _body):
        return found(POINT) if parse_qs(urlsplit(path).query).get("subject") == found_by else NO_SUCH_SCHEMA

    with Gateway(answer) as registry:
        assert read(registry.url) == [point()]


def test_references_are_followed_once_each(registry):
    registry.pages |= {
        "/schemas/ids/1": found(record(id="string", coordinates="X", other="Other"), "X", "Other"),
        "/subjects/X/versions/1": found(record("X", scale="int", value="bytes")),
        "/subjects/Other/versions/1": found(record("Other", x=["null", "X"]), "X", "Other"),
    }
    assert read(registry.url, b"\0\0\0\0\1" + b"\x02a" + b"\x02\x02\x0f" + b"\x00") == [point("a", [1.5])]


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (NO_SUCH_SCHEMA, "unknown_schema"),
        (NO_SUCH_PAGE, "unknown_schema"),  # as for a GUID, from a registry that knows none
        ((200, {"schema": "message A {}", "schemaType": "PROTOBUF"}), "bad_schema"),
        ((200, {"schema": "{"}), "bad_schema"),
        (found(POINT, "gone"), "bad_schema"),
    ],
)
def test_an_answer_that_is_the_records_fault(registry, answer, reason):
    registry.pages["/schemas/ids/1"] = answer
    assert read(registry.url) == [reason]


@pytest.mark.parametrize(
    "answer",
    [
        *[(status, {"error_code": status, "message": "no"}) for status in (301, 401, 403, 429, 500, 503)],
        (502, b"<html>Bad Gateway</html>"),
        (200, b"<html>Sign in</html>"),
        (200, b""),
        (200, {}),
    ],
)
def test_an_answer_that_is_not_the_records_fault(registry, answer):
    registry.pages["/schemas/ids/1"] = answer
    with pytest.raises(SchemaUnavailable, match=registry.url):
        read(registry.url)


def test_a_wrong_address_rejects_nothing(registry):
    with pytest.raises(SchemaUnavailable, match="root of its API"):
        read(registry.url + "/elsewhere")


def test_a_gateways_404_just_before_the_registry_is_back_rejects_nothing(registry):
    registry.pages["/schemas/ids/1"] = [(404, b"no backend"), found(POINT)]
    assert read(registry.url) == [point()]


def test_a_registry_that_is_down_or_silent_is_not_waited_for(registry):
    released = threading.Event()
    registry.answer = lambda *_: released.wait(60) and NO_SUCH_PAGE
    with pytest.raises(SchemaUnavailable, match=r"Timeout.*raise schema_registry.s timeout"):
        read(registry.url, properties={"timeout": "0.1"})
    released.set()
    assert len(registry.requests) == 1
    registry.stop()
    with pytest.raises(SchemaUnavailable, match="ConnectError"):
        read(registry.url)


@pytest.mark.parametrize("place", ["property", "address", "address, escaped"])
def test_credentials_are_sent_and_never_shown(registry, place, caplog):
    caplog.set_level(logging.DEBUG)
    user_info = f"ann:{quote(PASSWORD, safe='') if 'escaped' in place else PASSWORD}"
    url = registry.url if place == "property" else registry.url.replace("//", f"//{user_info}@")
    properties = {"basic.auth.user.info": user_info} if place == "property" else {}
    registry.user_info = f"ann:{PASSWORD}"
    assert read(url, properties=properties) == [point()]

    registry.pages["/schemas/ids/1"] = 500, {"message": f"could not check {PASSWORD}"}
    with pytest.raises(SchemaUnavailable, match="could not check") as echoed:
        read(url, properties=properties)
    registry.user_info = "ann:changed"
    with pytest.raises(SchemaUnavailable, match="refuses us") as refused:
        read(url, properties=properties)
    assert "s3cr" not in f"{echoed.value} {refused.value} {caplog.text}"


@pytest.mark.parametrize(
    ("url", "properties", "cause"),
    [
        ("ann:s3cr@127.0.0.1:1", {}, "schema_registry_url: should be http"),
        ("mock://x", {}, "schema_registry_url: should be http"),
        ("http://ann:s3cr@127.0.0.1:1", {"basic.auth.user.info": "a:s3cr"}, "is set too"),
        ("http://127.0.0.1:1", {"basic.auth.user.info": "s3cr"}, "must be in the form"),
        ("http://127.0.0.1:1", {"timeout": "soon"}, "timeout should be a number"),
        ("http://127.0.0.1:1", {"pasword": "s3cr"}, "pasword"),
        ("http://127.0.0.1:1", {"ssl.ca.location": "no-such-file.pem"}, "certificate"),
        ("http://127.0.0.1:1", {"basic.auth.credentials.source": "s3cr"}, "should be USER_INFO, URL or"),
        ("http://127.0.0.1:1", {"basic.auth.credentials.source": "SASL_INHERIT"}, "needs Kafka's sasl"),
        ("http://127.0.0.1:1", {"schema.registry.ssl.truststore.password": "s3cr"}, "PEM files"),
        ("http://127.0.0.1:1", {"timeout": "1", "schema.registry.timeout": "2"}, "are one property"),
        ("http://127.0.0.1:1", {"auto.register.schemas": "never"}, "true or false"),
        (None, {"schema.registry.url": "http://ann:s3cr@127.0.0.1:1"}, "is the setting schema_registry_url"),
    ],
)
def test_a_bad_registry_setting_is_named(url, properties, cause):
    with pytest.raises(SettingsError, match=cause) as error:
        formats(url, properties)
    assert "s3cr" not in str(error.value)


@pytest.mark.parametrize("source", ["USER_INFO", "URL", "SASL_INHERIT"])
@pytest.mark.parametrize("prefix", ["", "schema.registry."])
def test_the_properties_of_confluents_examples(registry, source, prefix):
    registry.user_info = "ann:s3cr"
    url = registry.url.replace("//", "//ann:s3cr@") if source == "URL" else registry.url
    table = {"url": url, "basic.auth.credentials.source": source, "http.read.timeout.ms": 60_000}
    table |= {"basic.auth.user.info": "ann:s3cr"} if source == "USER_INFO" else {}
    connection = ConnectionSettings(
        schema_registry_url=url,
        schema_registry={prefix + key: value for key, value in table.items()} | {"use.latest.version": True},
        kafka={"sasl.username": "ann", "sasl.password": "s3cr" if source == "SASL_INHERIT" else "other"},
    )
    decoder = open_formats(connection, FormatSettings()).point_decoder()
    assert outcomes(decoder.decode([confluent(1, point())])) == [point()]


def test_javas_proxy_properties(registry):
    proxy = {"proxy.host": "127.0.0.1", "proxy.port": urlsplit(registry.url).port}
    with Gateway(lambda *_: NO_SUCH_SCHEMA) as behind:
        assert read(behind.url, properties=proxy) == [point()]


def test_a_failure_names_its_remedy(registry):
    with pytest.raises(SchemaUnavailable, match="should start with http://"):
        read(registry.url.replace("http", "https"))
    registry.pages["/schemas/ids/1"] = 308, b""
    with pytest.raises(SchemaUnavailable, match="it redirects"):
        read(registry.url)
    registry.user_info = "ann:s3cr"
    token = {"credentials.source": "STATIC_TOKEN", "token": "s3cr", "logical.cluster": "lsrc-1"}
    with pytest.raises(SchemaUnavailable, match=r"refuses us.*bearer\.auth"):
        read(registry.url, properties={f"bearer.auth.{key}": value for key, value in token.items()})


def test_nothing_is_registered_where_that_is_turned_off(registry):
    registry.pages["/subjects/coca.points-value/versions"] = 200, {"id": 8}
    with pytest.raises(SettingsError, match=r"coca\.points-value lacks schemas/point\.avsc"):
        encoded(formats(registry.url, {"auto.register.schemas": False}))
    assert ("POST", "/subjects/coca.points-value/versions") not in registry.requests


def test_our_schema_is_registered_only_where_it_is_new(registry):
    registry.pages["/subjects/coca.points-value"] = 404, {"error_code": 40401, "message": "no subject"}
    registry.pages["/subjects/coca.points-value/versions"] = 200, {"id": 8}
    assert encoded(formats(registry.url)) == confluent(8, point())

    registry.pages["/subjects/coca.points-value/versions"] = (
        409,
        {"error_code": 409, "message": "incompatible"},
    )
    with pytest.raises(CocaError, match=r"coca\.points-value.*incompatible") as error:
        encoded(formats(registry.url))
    assert not isinstance(error.value, SchemaUnavailable)

    registry.pages["/subjects/coca.points-value"] = found(POINT, id=9, version=1)
    assert encoded(formats(registry.url)) == confluent(9, point())


def test_the_output_framing(registry):
    assert encoded(formats()) == single_object(point())
    assert encoded(formats(registry.url, output_framing="single-object")) == single_object(point())
    assert encoded(formats(registry.url, output_framing="raw")) == bare(point())
    assert registry.requests == []
    with pytest.raises(SettingsError, match="confluent needs schema_registry_url"):
        formats(output_framing="confluent")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_schema_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "row.avsc"
    path.write_text(json.dumps(FLOATS | {"doc": "é"}, indent=2, ensure_ascii=False), encoding, newline="\r\n")
    values = [bare(point(), FLOATS), single_object(point(), FLOATS), bare(point())]
    assert outcomes(formats(writer_schema=[path]).point_decoder().decode(values)) == [point()] * 3


def test_a_schema_may_have_comments_and_a_doc_in_a_code_page(tmp_path, registry):
    text = json.dumps(FLOATS | {"doc": 'café \\" /* // '}, indent=2, ensure_ascii=False)
    text = '/* a "licence\n */' + text.replace(",\n", ', // why "\n') + "// the end"
    path = tmp_path / "row.avsc"
    path.write_text(text, "cp1252")
    batch = formats(writer_schema=[path]).point_decoder().decode([single_object(point(), FLOATS)])
    registry.pages["/schemas/ids/1"] = 200, {"schema": text}
    assert outcomes(batch) == read(registry.url, confluent(1, point(), FLOATS)) == [point()]


def test_a_registrys_answer_saved_as_a_file_gives_the_id(tmp_path):
    path = tmp_path / "row.json"
    path.write_text(json.dumps(found(FLOATS, id=4, subject="rows-value", version=1)[1]))
    batch = (
        formats(writer_schema=[path]).point_decoder().decode([confluent(n, point(), FLOATS) for n in (4, 5)])
    )
    assert outcomes(batch) == [point(), "unknown_schema"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot read"),
        (b"record Row {}", "is not JSON"),
        (b"\xff\xff\xff\xff", "is not JSON"),
        (b"[" * 100_000, "is not JSON"),
        (b" " * 2**20 + b"{}", "longer than"),
        (b"{}", "no valid 'type'"),
        (
            json.dumps(
                record(id={"type": "enum", "name": "E", "symbols": ["?"]}, coordinates="int")
            ).encode(),
            "",
        ),
    ],
    ids=["missing", "IDL", "binary", "deep", "long", "no schema", "bad symbol"],
)
def test_a_bad_schema_file_is_named(tmp_path, content, cause):
    path = tmp_path / "row.avsc"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(SettingsError, match=r"^writer_schema: .*row\.avsc") as error:
        formats(writer_schema=[path])
    assert cause in str(error.value)
