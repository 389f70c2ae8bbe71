"""Starting, killing and stopping local brokers."""

import contextlib
import logging
import os
import subprocess
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

from coca_stream.errors import CocaError
from coca_stream.local import config, runtime
from coca_stream.local.config import CONTROLLER, MAIN, Listener
from coca_stream.local.guard import Guard, scratch_path
from coca_stream.local.java import find_java
from coca_stream.local.ports import HOST, free_port, is_listening, require_free

QUICK_JVM = ("-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
"""Starts soon and stays small."""
SERVER_JVM = ("-Xms1g", "-Xmx1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20")
"""Close to what Kafka's own start script uses; for benchmarks."""

START_SECONDS = 180
STOP_SECONDS = 20


class LocalKafka:
    """A cluster of real Kafka brokers on loopback, for the length of a `with` block.

    Brokers are numbered from 0, which is their id in Kafka too. Each is also a controller, so three
    survive the loss of any one. None outlives this process, however it ends.

    Args:
        port: the first broker's port; the next has one more. By default, free ones.
        directory: where the data stays, to be used again. By default, a temporary folder.
        properties: broker properties, over those chosen here.
        listeners: more listeners by name, beside the plain one.
        jvm_options: `QUICK_JVM`, `SERVER_JVM` or your own.
        notify: is told of the one slow step, the first download.
        class_path: Java's class path, to add plug-ins or run another Kafka. By default, the fetched jars.
    """

    def __init__(
        self,
        brokers: int = 1,
        port: int | None = None,
        directory: Path | None = None,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, Listener] | None = None,
        jvm_options: Sequence[str] = QUICK_JVM,
        notify: Callable[[str], None] = lambda _: None,
        class_path: Sequence[Path] = (),
    ) -> None:
        if brokers < 1:
            raise ValueError(f"brokers must be at least 1, not {brokers}")
        self.brokers = brokers
        self._kept = directory
        self._properties = config.cluster_properties(brokers) | dict(properties or {})
        self._listeners = {MAIN: Listener(port=port), CONTROLLER: Listener(), **(listeners or {})}
        self._jvm_options = jvm_options
        self._notify = notify
        self._class_path = class_path
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._ports = [
            {
                name: free_port() if listener.port is None else listener.port + node
                for name, listener in self._listeners.items()
            }
            for node in range(brokers)
        ]

    def __enter__(self) -> Self:
        runtime.require_extra()
        self._runtime = find_java()
        nodes = range(self.brokers)
        self._require_ports(nodes)
        self._class_path = self._class_path or [runtime.find_jars(self._notify) / "*"]
        with contextlib.ExitStack() as stack:
            self.directory = self._open_directory(stack)
            self._guard = Guard(None if self._kept else self.directory)
            stack.callback(self._guard.close)
            self._format()
            self._launch(nodes)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            if self._kept:
                self._shut_down(self._processes.values())

    @property
    def bootstrap_servers(self) -> str:
        return self.address(MAIN)

    def address(self, listener: str) -> str:
        """The bootstrap servers of a listener."""
        return ",".join(f"{HOST}:{ports[listener]}" for ports in self._ports)

    def pid(self, broker: int = 0) -> int:
        return self._processes[broker].pid

    def log(self, broker: int = 0) -> Path:
        """The file with a broker's warnings and errors."""
        return self._folder(broker) / "kafka.log"

    def kill(self, broker: int = 0) -> None:
        """SIGKILL a broker. Its data stays."""
        self._processes[broker].kill()
        self._processes[broker].wait()

    def start(self, *brokers: int) -> None:
        """Start killed brokers again (by default, all) on the same ports, and wait until they serve."""
        wanted = brokers or range(self.brokers)
        dead = [node for node in wanted if self._processes[node].poll() is not None]
        self._require_ports(dead)
        self._launch(dead)

    def check(self, broker: int = 0) -> None:
        """Raise, with its last words, if a broker has ended."""
        status = self._processes[broker].poll()
        if status is not None:
            raise self._failure(broker, f"ended with status {status}")

    def _folder(self, node: int) -> Path:
        return self.directory / f"broker-{node}"

    def _require_ports(self, nodes: Iterable[int]) -> None:
        for node in nodes:
            for port in self._ports[node].values():
                require_free(port)

    def _open_directory(self, stack: contextlib.ExitStack) -> Path:
        import filelock

        if self._kept is None:
            return scratch_path("coca-kafka")
        directory = Path(self._kept).resolve()
        if "," in str(directory):
            raise CocaError(f"Kafka cannot keep its data under a path with a comma: {directory}")
        try:
            directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(directory / "lock", blocking=False, thread_local=False))
        except filelock.Timeout as error:
            raise CocaError(f"Another local Kafka is using {directory}.") from error
        except OSError as error:
            raise CocaError(f"Cannot keep Kafka's data in {directory}: {error.strerror}.") from error
        return directory

    def _format(self) -> None:
        """Write each node's properties, and prepare the storage of those that have none."""
        id_file = self.directory / "cluster-id"
        if not id_file.exists():
            id_file.write_text(uuid.uuid4().hex[:21] + "A")  # 16 bytes in base 64
        formatting = {}
        for node in range(self.brokers):
            folder = self._folder(node)
            folder.mkdir(exist_ok=True)
            own = config.node_properties(node, self._listeners, self._ports, folder / "data")
            (folder / "server.properties").write_text(config.render(own | self._properties))
            if not (folder / "data" / "meta.properties").exists():
                tool = ["kafka.tools.StorageTool", "format", "--cluster-id", id_file.read_text(), "--config"]
                formatting[node] = self._java(node, QUICK_JVM, tool)
        for node, process in formatting.items():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(START_SECONDS)
            if process.returncode != 0:
                raise self._failure(node, "could not prepare its storage")

    def _java(self, node: int, options: Sequence[str], program: Sequence[str]) -> subprocess.Popen[bytes]:
        folder = self._folder(node)
        command: list[str | Path] = [
            self._runtime,
            *options,
            # With these two a killed broker leaves no files outside its folder.
            "-XX:-UsePerfData",
            f"-Djava.io.tmpdir={folder}",
            "-Djava.net.preferIPv4Stack=true",
            "-Dlog4j2.level=WARN",
            *("-cp", os.pathsep.join(map(str, self._class_path))),
            *program,
            folder / "server.properties",
        ]
        return self._guard.spawn(command, self.log(node))

    def _launch(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            self._processes[node] = self._java(node, self._jvm_options, ["kafka.Kafka"])
        deadline = time.monotonic() + START_SECONDS
        for node in nodes:
            while not _serves(self._ports[node][MAIN], nodes):
                for each in nodes:
                    self.check(each)
                if time.monotonic() > deadline:
                    raise self._failure(node, f"did not start within {START_SECONDS} seconds")
                time.sleep(0.1)

    @staticmethod
    def _shut_down(processes: Iterable[subprocess.Popen[bytes]]) -> None:
        """Let brokers close their logs, which spares the next start a recovery."""
        running = list(processes)
        for process in running:
            process.terminate()
        deadline = time.monotonic() + STOP_SECONDS
        for process in running:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))

    def _failure(self, node: int, what: str) -> CocaError:
        lines = self.log(node).read_text(errors="replace").splitlines()
        said = [line for line in lines if line.strip() and not line.startswith("\t")][-6:]
        return CocaError("\n".join([f"The local Kafka broker {node} {what}.", *said]))


def _serves(port: int, nodes: Iterable[int]) -> bool:
    """Whether the broker on a port answers, and knows these brokers to be up."""
    from confluent_kafka import KafkaException
    from confluent_kafka.admin import AdminClient

    if not is_listening(port):
        return False
    silent = logging.Logger("silent", logging.CRITICAL + 1)
    admin = AdminClient({"bootstrap.servers": f"{HOST}:{port}", "log_level": 0}, logger=silent)
    try:
        return set(nodes) <= set(admin.list_topics(timeout=2).brokers)
    except KafkaException:
        return False
