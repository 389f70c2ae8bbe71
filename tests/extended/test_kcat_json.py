"""The manual's kcat examples in JSON, with the real service. Needs kcat."""

import json
import shlex

from tests.support.manual import aimed, blocks, shell
from tests.support.service import Service


def test_kcat_writes_and_reads_json(kafka, name, tmp_path):
    run, write, read = (
        aimed(each, kafka.bootstrap_servers, name) for each in blocks("clients.md", "sh", "kcat")
    )
    with Service(kafka.bootstrap_servers, name, tmp_path) as service:
        service.command(*shlex.split(run)[1:], partitions=1).wait_for("partition ready")
        shell(write, tmp_path)
        service.drain()
        service.await_markers()
    found = {
        role: list(
            map(json.loads, shell(read.replace(".assignments", f".{role}"), tmp_path).stdout.splitlines())
        )
        for role in ("assignments", "changes", "rejected")
    }
    assigned = [(each["point_id"], each["stream"], each["weight"]) for each in found["assignments"]]
    assert assigned == [("kcat-1", "Zürich", 1), ("kcat-2", "Zürich", 2)]
    assert (found["changes"][0]["kind"], found["changes"][0]["point_id"]) == ("released", "kcat-1")
    assert found["rejected"] == []
