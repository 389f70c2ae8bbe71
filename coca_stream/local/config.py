"""The `server.properties` of a local broker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from coca_stream.local.ports import HOST

MAIN = "PLAINTEXT"
CONTROLLER = "CONTROLLER"


@dataclass(frozen=True)
class Listener:
    """One more way into each broker. A port that is given is the first broker's; the next has one more."""

    protocol: str = "PLAINTEXT"
    port: int | None = None
    advertised_port: int | None = None
    """Where clients are told to connect, if that is a proxy in front of the broker."""


def cluster_properties(brokers: int) -> dict[str, object]:
    """Properties for a small cluster that starts quickly; one of three or more survives losing a broker."""
    replicas = min(brokers, 3)
    in_sync = max(replicas - 1, 1)
    return {
        "default.replication.factor": replicas,
        "offsets.topic.replication.factor": replicas,
        "transaction.state.log.replication.factor": replicas,
        "min.insync.replicas": in_sync,
        "transaction.state.log.min.isr": in_sync,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 32 << 20,
        # A new broker waits for a heartbeat's answer before it serves.
        "broker.heartbeat.interval.ms": 500,
    }


def node_properties(
    node: int, listeners: Mapping[str, Listener], ports: Sequence[Mapping[str, int]], data: Path
) -> dict[str, object]:
    """Who a node is and where it listens. `ports` has every node's port for each listener."""
    own = ports[node]
    advertised = {
        name: own[name] if listener.advertised_port is None else listener.advertised_port + node
        for name, listener in listeners.items()
    }
    return {
        "node.id": node,
        "process.roles": "broker,controller",
        "log.dirs": data,
        "listeners": ",".join(f"{name}://{HOST}:{port}" for name, port in own.items()),
        "advertised.listeners": ",".join(f"{name}://{HOST}:{port}" for name, port in advertised.items()),
        "listener.security.protocol.map": ",".join(
            f"{name}:{listener.protocol}" for name, listener in listeners.items()
        ),
        "inter.broker.listener.name": MAIN,
        "controller.listener.names": CONTROLLER,
        "controller.quorum.voters": ",".join(
            f"{voter}@{HOST}:{theirs[CONTROLLER]}" for voter, theirs in enumerate(ports)
        ),
    }


def render(properties: Mapping[str, object]) -> str:
    """Java's properties format, in ASCII."""
    return "".join(f"{key}={_escape(value)}\n" for key, value in properties.items())


def _escape(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    encoded = text.encode("utf-16-be")
    units = (int.from_bytes(encoded[at : at + 2]) for at in range(0, len(encoded), 2))
    return "".join(
        chr(unit) if 32 <= unit < 127 and unit != ord("\\") else f"\\u{unit:04x}" for unit in units
    )
