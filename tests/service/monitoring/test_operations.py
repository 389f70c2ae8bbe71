"""The alerts, the dashboard and docs/operations.md are in step with the code."""

import ast
import re

import pytest

from coca_stream.admin.audit.findings import Gap, Violation
from coca_stream.service import refusals
from coca_stream.service.monitoring.metrics import REASONS, Metrics
from coca_stream.service.monitoring.stalls import Cause
from tests.support.manual import ROOT
from tests.support.monitoring import alerts, dashboard_queries

PAGE = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
SERVICE = [
    ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "coca_stream/service").rglob("*.py")
]
PROCESS = {"process_resident_memory_bytes", "process_cpu_seconds_total"}  # prometheus-client's, on Linux


def rows(heading):
    """The first cell of each row of a section's tables that starts with code."""
    section = re.split(r"\n#+ ", re.split(rf"\n#+ {heading}\n", PAGE)[1])[0]
    return re.findall(r"^\| `([^`]+)`", section, re.MULTILINE)


@pytest.fixture(scope="module")
def families():
    metrics = Metrics()
    for gauge in vars(metrics).values():
        if "partition" in (labels := getattr(gauge, "_labelnames", ())):
            gauge.labels(*labels)
    return [family for family in metrics.registry.collect() if family.name.startswith("coca_")]


def names_in(query):
    return set(re.findall(r"\b(?:coca|process)_\w+", query))


def test_queries_name_only_series_labels_and_reasons_that_exist(families):
    labels = {sample.name: set(sample.labels) for family in families for sample in family.samples}
    labels |= {name: set() for name in PROCESS}
    for query in [*alerts().values(), *dashboard_queries()]:
        assert set() < names_in(query) <= labels.keys(), query
        known = {"job", "namespace"}.union(*(labels[name] for name in names_in(query)))
        grouped = re.findall(r"\b(?:by|without|on|ignoring) \(([^)]*)\)", query)
        assert {*re.findall(r"\w+", " ".join(grouped)), *re.findall(r'(\w+)[=!~]+"', query)} <= known, query
        for reasons in re.findall(r'reason[=!~]+"([^"]*)"', query):
            assert set(reasons.split("|")) <= REASONS, query


def test_the_dashboard_shows_every_metric(families):
    shown = names_in(" ".join(dashboard_queries()))
    assert [f.name for f in families if shown.isdisjoint(sample.name for sample in f.samples)] == []


def test_the_page_lists_each_metric_alert_and_finding(families):
    names = [family.name + ("_total" if family.type == "counter" else "") for family in families]
    assert sorted(rows("Metrics")) == sorted(names)
    assert rows("Alerts") == list(alerts())
    assert rows("Stalls") == list(Cause)
    assert rows("Violations") == list(Violation)
    assert rows("What it cannot check") == list(Gap)


def test_the_page_explains_each_warning():
    logged = {
        ast.unparse(call.args[0]).removeprefix("f")[1:-1].replace("{PROPERTY}", "fetch.wait.max.ms")
        for tree in SERVICE
        for call in ast.walk(tree)
        if isinstance(call, ast.Call) and ast.unparse(call.func) in ("log.warning", "log.error")
    }
    listed = rows("Warnings")
    assert [event for event in logged if not event.startswith(tuple(listed))] == []
    assert [start for start in listed if not any(event.startswith(start) for event in logged)] == []


def test_the_page_quotes_each_refusal():
    tree = ast.parse((ROOT / refusals.__file__).read_text(encoding="utf-8"))
    texts = {
        function.name: " ".join(
            str(node.value) for node in ast.walk(function) if isinstance(node, ast.Constant)
        )
        for function in tree.body
        if isinstance(function, ast.FunctionDef) and not function.name.startswith("_")
    }
    quotes = rows("Refusals")
    assert [name for name, text in texts.items() if not any(quote in text for quote in quotes)] == []
    assert [quote for quote in quotes if not any(quote in text for text in texts.values())] == []
