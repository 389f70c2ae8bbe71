"""Exactly-once capacitated online clustering for Apache Kafka.

The names in `__all__` are the public interface, which docs/reference.md describes. The modules are internal.
"""

import importlib
from typing import TYPE_CHECKING

from coca_stream import _released

if TYPE_CHECKING:
    from coca_stream.client.producer import DeliveryError, PointProducer, Receipt
    from coca_stream.client.subscriber import Subscriber, UnreadableEvent
    from coca_stream.clustering.cap import cap
    from coca_stream.clustering.clusterer import Clusterer
    from coca_stream.errors import CocaError, InputError, SettingsError, StateError
    from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected

__version__ = "0.1.0"

__all__ = [
    "Assignment",
    "CenterOpened",
    "Change",
    "Clusterer",
    "CocaError",
    "DeliveryError",
    "InputError",
    "PointProducer",
    "Receipt",
    "Rejected",
    "SettingsError",
    "StateError",
    "Subscriber",
    "UnreadableEvent",
    "cap",
]

# Imported at first use, so that `Clusterer` loads no Kafka code and `--help` no compiler.
_HOMES = {
    "Assignment": "wire.events",
    "CenterOpened": "wire.events",
    "Change": "wire.events",
    "Clusterer": "clustering.clusterer",
    "CocaError": "errors",
    "DeliveryError": "client.producer",
    "InputError": "errors",
    "PointProducer": "client.producer",
    "Receipt": "client.producer",
    "Rejected": "wire.events",
    "SettingsError": "errors",
    "StateError": "errors",
    "Subscriber": "client.subscriber",
    "UnreadableEvent": "client.subscriber",
    "cap": "clustering.cap",
}

_released.install()


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
