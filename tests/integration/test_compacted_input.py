"""Compaction keeps one record for each key, and our producer keys by stream."""

import pytest

from coca_stream import PointProducer
from coca_stream.errors import CocaError
from tests.support.service import Service


@pytest.mark.parametrize("policy", ["compact", "compact,delete"])
def test_the_producer_refuses_it(kafka, name, tmp_path, policy):
    with Service(kafka.bootstrap_servers, name, tmp_path) as service:
        service.create("points", cleanup_policy=policy)
        with pytest.raises(CocaError, match=r"is compacted.*cleanup\.policy=delete"):
            PointProducer(kafka.bootstrap_servers, name=name)


def test_the_service_warns_and_goes_on(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path) as service:
        service.create("points", cleanup_policy="compact")
        service.send(5)
        assert "the input is compacted" in service.run().output
        assert len(list(service.events("assignments"))) == 5
