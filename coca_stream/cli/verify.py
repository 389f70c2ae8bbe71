"""`coca-stream verify`."""

import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from coca_stream.cli.console import counted, data_output, progress
from coca_stream.cli.options import with_settings
from coca_stream.cli.terminal import printable
from coca_stream.settings import ConnectionSettings, FormatSettings, ServiceSettings, Sources

if TYPE_CHECKING:
    from coca_stream.admin.audit.findings import Findings

_COUNTS = ("records", "assignments", "rejections", "centers", "changes", "undecided")


@click.command("verify", short_help="Audit the topics against the guarantees.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@with_settings(
    ConnectionSettings,
    FormatSettings,
    ServiceSettings,
    without=ServiceSettings.model_fields.keys() - {"stall_after"},
)
def command(settings: Sources, as_json: bool) -> None:
    """Audit all that is decided so far against the guarantees.

    The exit status is 1 on a violation, and otherwise 4 if a topic could not be read to its end.

    It only reads, so the service may run meanwhile. The clustering settings come from the state topic. For
    an input in JSON or of other writers, give the format settings that the service has.
    """
    from coca_stream.admin.audit.live import audit
    from coca_stream.kafka.connection import Connection
    from coca_stream.kafka.schema_sources import open_formats
    from coca_stream.service.monitoring.stalls import STALLED_EXIT_STATUS

    connection = Connection(settings.build(ConnectionSettings))
    formats = open_formats(connection.settings, settings.build(FormatSettings))
    patience = settings.build(ServiceSettings).stall_after
    with progress("verifying") as advance:
        report = as_report(connection.settings.name, audit(connection, formats, advance, patience))
    with data_output() as output:
        lines = [json.dumps(report)] if as_json else map(printable, as_lines(report))
        output.writelines(line + "\n" for line in lines)
    if not report["ok"]:
        sys.exit(1 if report["violations"] else STALLED_EXIT_STATUS)


def as_report(name: str, partitions: "list[Findings]") -> dict[str, Any]:
    from coca_stream.admin.audit.findings import MEANINGS

    def entry(findings: "Findings", kind: Any, count: int) -> dict[str, Any]:
        return {"kind": kind, "partition": findings.partition, "count": count, "meaning": MEANINGS[kind]}

    return {
        "name": name,
        "ok": not any(each.violations or each.unread for each in partitions),
        "partitions": len(partitions),
        **{what: sum(each.checked[what] for each in partitions) for what in _COUNTS},
        "violations": [
            entry(each, kind, count) | {"examples": each.examples[kind]}
            for each in partitions
            for kind, count in each.violations.items()
        ],
        "unchecked": [entry(each, gap, count) for each in partitions for gap, count in each.gaps.items()],
        "unread": [
            {"partition": each.partition, **vars(part)} for each in partitions for part in each.unread
        ],
    }


def as_lines(report: dict[str, Any]) -> Iterator[str]:
    yield (
        f"{report['name']}: read {counted(report['records'], 'input record')}, "
        f"{counted(report['assignments'], 'assignment')}, {counted(report['rejections'], 'rejection')} and "
        f"{counted(report['centers'], 'center')} in {counted(report['partitions'], 'partition')}."
    )
    if report.get("changes"):
        yield f"Also read {counted(report['changes'], 'change')}."
    if report["undecided"]:
        yield f"Not yet decided: {counted(report['undecided'], 'input offset')}."
    for gap in report["unchecked"]:
        yield "Not checked in partition {partition}: {meaning} ({count:,}).".format_map(gap)
    for part in report.get("unread", ()):
        yield (
            "NOT READ: partition {partition} of {topic}, from offset {offset} to {end}. "
            "A transaction is open there; see docs/transactions.md."
        ).format_map(part)
    for each in report["violations"]:
        yield "VIOLATION {kind} in partition {partition}: {meaning} ({count:,}).".format_map(each)
        yield from (f"    {example}" for example in each["examples"])
    kinds = {each["kind"] for each in report["violations"] + report["unchecked"]}
    if kinds & {"input_mismatch", "input_unreadable"}:
        yield "Give verify the service's format settings, if it has any, such as --input-framing json."
    if report["ok"]:
        yield "No violations" + (" in what could be checked." if report["unchecked"] else ".")
    elif not report["violations"]:
        yield "Incomplete: no violations in what could be read."
    else:
        yield f"Found {counted(sum(each['count'] for each in report['violations']), 'violation')}."
