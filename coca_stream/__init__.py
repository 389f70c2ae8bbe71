"""Exactly-once capacitated online clustering for Apache Kafka."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coca_stream.client.producer import PointProducer
    from coca_stream.client.subscriber import Subscriber
    from coca_stream.clustering.cap import cap
    from coca_stream.clustering.clusterer import Clusterer
    from coca_stream.errors import CocaError
    from coca_stream.wire.events import Assignment, CenterOpened, Rejected

__all__ = [
    "Assignment",
    "CenterOpened",
    "Clusterer",
    "CocaError",
    "PointProducer",
    "Rejected",
    "Subscriber",
    "cap",
]

# Imported at first use, so that `Clusterer` loads no Kafka code and `--help` no compiler.
_HOMES = {
    "Assignment": "wire.events",
    "CenterOpened": "wire.events",
    "Clusterer": "clustering.clusterer",
    "CocaError": "errors",
    "PointProducer": "client.producer",
    "Rejected": "wire.events",
    "Subscriber": "client.subscriber",
    "cap": "clustering.cap",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
