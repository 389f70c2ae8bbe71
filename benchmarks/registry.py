"""A real schema registry on loopback: Apicurio, in memory. It needs `mvn` once, and `java` (17)."""

import contextlib
import http.client
import shutil
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path

import filelock
import platformdirs

from coca_stream.local import free_port

VERSION = "2.3.1.Final"
_ARTIFACT = f"io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
_API = "/apis/ccompat/v6"


def _tool(name):
    if path := shutil.which(name):
        return path
    raise RuntimeError(f"the schema registry needs {name} on the PATH")


def find_jar():
    """The registry's jar in the user's cache. The folder appears by one rename, so it is whole or absent."""
    cache = platformdirs.user_cache_path("coca-stream", ensure_exists=True)
    folder = cache / f"apicurio-{VERSION}"
    with filelock.FileLock(cache / f"{folder.name}.lock"):
        if not folder.is_dir():
            with tempfile.TemporaryDirectory(dir=cache) as staging:
                options = [f"-Dartifact={_ARTIFACT}", f"-DoutputDirectory={staging}"]
                subprocess.run(
                    [_tool("mvn"), "-q", "-B", "dependency:copy", *options], cwd=staging, check=True
                )
                with tarfile.open(next(Path(staging).glob("*.tar.gz"))) as archive:
                    archive.extractall(Path(staging, "app"), filter="data")
                Path(staging, "app").rename(folder)
    return next(folder.glob("*-runner.jar"))


class LocalRegistry:
    """A context manager. `.url` is the root of its Confluent-compatible API."""

    def __enter__(self):
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}{_API}"
        jvm = ["-Xmx384m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        listen = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={self._port}"]
        command = [_tool("java"), *jvm, *listen, "-jar", find_jar()]
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            log = stack.enter_context((folder / "log").open("wb"))
            process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
            stack.callback(process.wait)
            stack.callback(process.kill)
            deadline = time.monotonic() + 120
            while not self._answers():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"the registry did not start:\n{(folder / 'log').read_text()[-3000:]}")
                time.sleep(0.2)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _answers(self):
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", self._port, timeout=10)
        ) as connection:
            try:
                connection.request("GET", f"{_API}/subjects")
                return connection.getresponse().status == 200
            except OSError:
                return False
