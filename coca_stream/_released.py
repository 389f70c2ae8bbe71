"""Keeps every module and name of an earlier release importable. Nothing in the project uses these paths.

An old module is the very module that took its place, so pickles, `isinstance` and patches keep working.
"""

import functools
import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_ROOT = "coca_stream."

# Old and new, below the package. "MODULE" also stands for the modules in it. In "MODULE:NAME" and
# "MODULE:CLASS.NAME", the module is the present one. A field maps to a field, and a method to a function.
MOVED = {
    "cli.reading": "cli.file_options",
    "client.audit": "admin.audit",
    "client.observer": "admin.observer",
    "client.points": "client.checks",
    "client.status": "admin.status",
    "clustering.look_ahead": "clustering.nearest.prefetch",
    "clustering.metrics": "clustering.distances",
    "clustering.packing": "clustering.nearest.packing",
    "clustering.search": "clustering.nearest.search",
    "clustering.shortlist": "clustering.nearest.shortlist",
    "clustering.steps": "clustering.assign",
    "clustering.tree": "clustering.nearest.tree",
    "files.cluster_plot": "offline.plots.cluster_plot",
    "files.figures": "offline.plots.figures",
    "files.layout": "files.sniffing",
    "files.output": "offline.output",
    "files.plan_plot": "offline.plots.plan_plot",
    "files.planning": "offline.planning",
    "files.replay": "offline.replay",
    "files.report": "offline.report",
    "files.scene": "offline.plots.scene",
    "service.connection": "kafka.connection",
    "service.decider": "partition.decider",
    "service.health": "service.monitoring.health",
    "service.id_index": "partition.id_index",
    "service.logs": "service.monitoring.logs",
    "service.memory": "service.gc_tuning",
    "service.metrics": "service.monitoring.metrics",
    "service.monitor": "service.monitoring.monitor",
    "service.placement": "partition.routing",
    "service.processor": "partition.processor",
    "service.reading": "kafka.range_reader",
    "service.registry": "kafka.schema_sources",
    "service.registry_client": "kafka.registry_client",
    "service.remembered": "partition.remembered_ids",
    "service.reset": "admin.reset",
    "service.rights": "kafka.acls",
    "service.sizing": "service.batch_size",
    "service.state": "partition.checkpoint",
    "service.streams": "partition.streams",
    "service.texts": "partition.texts",
    "service.topics": "kafka.topics",
    "service.warm_up": "partition.warm_up",
    "wire.columns": "wire.kernels.bounds",
    "wire.primitives": "wire.kernels.primitives",
    "wire.reading": "wire.kernels.decode",
    "wire.steps": "wire.kernels.program",
    "wire.writing": "wire.kernels.encode",
    "admin.audit.cursors:spread": "clustering.state:runs_of",
    "clustering.assign:drop_full": "clustering.centers:drop_full",
    "clustering.assign:insert_rows": "clustering.centers:insert_rows",
    "clustering.layout:Record": "clustering.layout:Struct",
    "clustering.layout:Records": "clustering.layout:Structs",
    "clustering.pool:Pool.load_streams": "clustering.saving:_load_streams",
    "clustering.pool:Pool.snapshot": "clustering.saving:snapshot",
    "clustering.pool:Pool.take_changes": "clustering.saving:take_changes",
    "files.points:Converter": "files.converter:Converter",
    "files.records:is_json": "files.json_lines:is_json",
    "files.records:read_avro": "files.avro:read_avro",
    "files.records:read_json_lines": "files.json_lines:read_json_lines",
    "files.text:mend": "files.text:fix_encoding",
    "local.runtime:find_java": "local.java:find_java",
    "offline.replay:Summary": "offline.replay:ReplayTotals",
    "partition.decider:Outcomes.refusals": "rejections",
    "partition.routing:Placement": "partition.routing:Routing",
    "wire.batch:Longs": "clustering.state:Ints",
    "wire.batch:PointBatch.refusals": "rejections",
    "wire.batch:Refusal": "wire.batch:Rejection",
    "wire.batch:Scalar": "clustering.state:Scalar",
    "wire.batch:plain": "clustering.state:plain",
    "wire.catalog:WriterSchema.point": "_released:_point_of_cursor",
    "wire.checkpoint:Records": "wire.checkpoint:ValuesByKey",
    "wire.mapping:FieldMapping.point": "_released:_point_of_datum",
}
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_ROOT):
            return None
        inner = name.removeprefix(_ROOT)
        package, _, last = inner.rpartition(".")
        if new := MOVED.get(inner) or (package in MOVED and f"{MOVED[package]}.{last}"):
            return ModuleSpec(name, _Alias(_ROOT + new))
        spec = PathFinder.find_spec(name, path) if inner in _WITH_OLD_NAMES else None
        if spec and spec.loader:
            spec.loader = _WithOldNames(spec.loader)
        return spec


class _Alias(Loader):
    def __init__(self, new: str) -> None:
        self._new = new

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._new)


class _WithOldNames(Loader):
    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        own = module.__name__.removeprefix(_ROOT) + ":"
        names = {old.removeprefix(own): new for old, new in MOVED.items() if old.startswith(own)}
        for name, new in names.items():
            kind, _, member = name.partition(".")
            if member and ":" in new:
                setattr(getattr(module, kind), member, _Method(new))
            elif member:
                _keep_field(getattr(module, kind), member, new)

        def look_up(name: str) -> object:
            if name not in names:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return _find(names[name])

        vars(module)["__getattr__"] = look_up


def _find(path: str) -> Any:
    home, _, name = path.partition(":")
    return getattr(importlib.import_module(_ROOT + home), name)


class _Method:
    """Looked up late, as the function's module may import the class."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __get__(self, instance: object, owner: type) -> Any:
        return _find(self._path).__get__(instance, owner)


def _point_of_datum(mapping: Any, datum: object) -> object:
    """A Debezium delete was always a rejection."""
    content = mapping.content(datum)
    return getattr(content, "otherwise", None) or content


def _point_of_cursor(schema: Any, cursor: object) -> object:
    return _point_of_datum(schema.mapping, schema.reader.read(cursor))


def _keep_field(kind: Any, old: str, new: str) -> None:
    make = kind.__init__

    @functools.wraps(make)
    def init(self: object, *values: object, **named: object) -> None:
        make(self, *values, **{new if key == old else key: value for key, value in named.items()})

    kind.__init__ = init
    setattr(kind, old, property(lambda self: getattr(self, new)))


def install() -> None:
    sys.meta_path.insert(0, _Finder())
