"""What an operator does to a deployment under test: ask it questions, and damage it."""

import json
import urllib.error
import urllib.request

from confluent_kafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import PATIENCE, wait_until
from tests.support.service import results

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def ask(service, command, *arguments, status=0, **settings):
    """The JSON that `status` or `verify` prints."""
    output = service.command(command, "--json", *arguments, **settings).wait(status)
    return json.loads(output.splitlines()[-1])


def remove_records(service, role, before, partition=0):
    """As retention would."""
    results(service.admin.delete_records([TopicPartition(service.topic(role), partition, before)]))


def replace_topic(service, role, **config):
    service.delete(role)
    wait_until(lambda: not service.exists(role), "the topic to go")
    service.create(role, **config)


class Probes:
    """A worker's HTTP port."""

    def __init__(self, port):
        self.port = port

    def get(self, path, method="GET"):
        """The status and the body."""
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", method=method)
        try:
            with _DIRECT.open(request, timeout=PATIENCE) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def wait_for(self, path, status, body=""):
        wait_until(lambda: (got := self.get(path))[0] == status and body in got[1], f"{status} from {path}")

    def metrics(self):
        """By name, or by name and label values."""
        return {
            (sample.name, *sample.labels.values()) if sample.labels else sample.name: sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
        }
