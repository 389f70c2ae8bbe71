"""The cache of jars. The download itself is real in every test that starts a broker on a new machine."""

import hashlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import platformdirs
import pytest

from coca_stream.errors import CocaError
from coca_stream.local import LocalKafka, runtime


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda _: tmp_path / "cache")
    return tmp_path / "cache"


def download_of(*names, failure=None, calls=None):
    def download(repository):
        if calls is not None:
            calls.append(repository)
        repository.mkdir()
        for name in names:
            (repository / name).write_text(name)
            time.sleep(0.05)
        if failure:
            raise failure
        return [repository / name for name in names]

    return download


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_concurrent_fetches_download_once_and_all_see_every_jar(cache, monkeypatch):
    calls = []
    monkeypatch.setattr(runtime, "download", download_of("a.jar", "b.jar", calls=calls))
    with ThreadPoolExecutor(4) as pool:
        seen = list(pool.map(lambda _: names_in(runtime.find_jars()), range(4)))
    assert seen == [["a.jar", "b.jar"]] * 4
    assert len(calls) == 1


def test_an_interrupted_fetch_leaves_nothing_that_the_next_trusts(cache, monkeypatch):
    monkeypatch.setattr(runtime, "download", download_of("half.jar", failure=KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        runtime.find_jars()
    monkeypatch.setattr(runtime, "download", download_of("a.jar"))
    assert names_in(runtime.find_jars()) == ["a.jar"]
    assert not list(cache.rglob("half.jar"))


def test_cached_jars_need_no_network_and_no_notice(cache, monkeypatch):
    notices = []
    monkeypatch.setattr(runtime, "download", download_of("a.jar"))
    first = runtime.find_jars(notices.append)
    monkeypatch.setattr(runtime, "download", download_of(failure=ConnectionError("no route")))
    assert runtime.find_jars(notices.append) == first
    assert len(notices) == 1


def test_a_failed_fetch_names_its_cause(cache, monkeypatch):
    monkeypatch.setattr(runtime, "download", download_of(failure=ConnectionError("no route")))
    with pytest.raises(CocaError, match=r"Could not fetch Apache Kafka .* no route"):
        runtime.find_jars()


@pytest.mark.parametrize(("status", "cause"), [(404, "not found"), (200, "wrong checksum")])
def test_a_mirror_is_asked_but_not_trusted_and_its_password_is_not_shown(cache, monkeypatch, status, cause):
    asked = []

    class Mirror(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(hashlib.sha1(b"other").hexdigest().encode() if "sha1" in self.path else b"other")

    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as mirror:
        threading.Thread(target=mirror.serve_forever, args=(0.05,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv(runtime.MIRROR, f"http://me:hunter2@127.0.0.1:{mirror.server_port}/maven/")
        with pytest.raises(CocaError, match=f"(?s){cause}.*{runtime.MIRROR}") as raised:
            runtime.find_jars()
        mirror.shutdown()
    assert {path.split("/")[1] for path in asked} == {"maven"}
    assert "hunter2" not in str(raised.value)
    assert not list(cache.glob("*/*.jar"))


def test_the_listed_jars_are_of_the_named_version():
    versions = {name.split(":")[2] for name in runtime.listed_jars() if name.startswith("org.apache.kafka:")}
    assert versions == {runtime.KAFKA_VERSION}


def test_a_missing_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(runtime, "find_spec", lambda name: None if name == "jgo" else name)
    with pytest.raises(CocaError, match=r"missing: jgo.* pip install .*\[local\]"), LocalKafka():
        pass
