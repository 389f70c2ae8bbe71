"""Older releases of Apache Kafka. They need Maven and Java 17, so only tests/extended may use them."""

import os
import subprocess

from coca_stream.local import QUICK_JVM, free_port
from coca_stream.local.config import cluster_properties, render
from coca_stream.local.guard import Guard
from tests.support.brokers import wait_until_serving

POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>test</groupId> <artifactId>old-kafka</artifactId> <version>1</version>
  <dependencies><dependency>
    <groupId>org.apache.kafka</groupId> <artifactId>kafka_2.13</artifactId> <version>{}</version>
  </dependency></dependencies>
</project>"""


def jars_of(version, folder):
    """A folder with that release's jars."""
    (folder / "pom.xml").write_text(POM.format(version))
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
    quick = {"MAVEN_OPTS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    command = ["mvn", "-q", "-B", goal, "-DoutputDirectory=jars"]
    subprocess.run(command, cwd=folder, env=os.environ | quick, check=True, timeout=600)
    return folder / "jars"


class OldKafka:
    """One broker and its ZooKeeper. `start` may be called again, with other properties and the same data."""

    def __init__(self, class_path, folder):
        self._class_path, self._folder = class_path, folder
        self._keeper, self._broker = f"127.0.0.1:{free_port()}", None
        self.bootstrap_servers = f"127.0.0.1:{free_port()}"

    def __enter__(self):
        self._guard = Guard()
        host, port = self._keeper.split(":")
        own = {"clientPortAddress": host, "clientPort": port, "dataDir": self._folder / "zookeeper"}
        self._java("org.apache.zookeeper.server.ZooKeeperServerMain", own | {"admin.enableServer": False})
        return self

    def __exit__(self, *_):
        self._guard.close()

    def start(self, properties=None):
        if self._broker:
            self._broker.terminate()
            self._broker.wait(60)
        own = {
            "broker.id": 0,
            "zookeeper.connect": self._keeper,
            "zookeeper.connection.timeout.ms": 60_000,
            "listeners": f"PLAINTEXT://{self.bootstrap_servers}",
            "log.dirs": self._folder / "data",
        }
        self._broker = self._java("kafka.Kafka", cluster_properties(1) | own | (properties or {}))
        wait_until_serving(self.bootstrap_servers, 120)

    def _java(self, program, properties):
        file = self._folder / f"{program}.properties"
        file.write_text(render(properties))
        class_path = os.pathsep.join(map(str, self._class_path))
        return self._guard.spawn(
            ["java", *QUICK_JVM, "-cp", class_path, program, file], file.with_suffix(".log")
        )
