"""`serve` beside a real service."""

from tests.support import mix
from tests.support.serve import served
from tests.support.serve_oracle import Truth
from tests.support.service import Service


def test_every_answer_agrees_with_the_topics(kafka, name, tmp_path):
    with (
        Service(kafka.bootstrap_servers, name, tmp_path, partitions=2, **mix.LIFECYCLE) as service,
        served(service) as api,
    ):
        api.state("waiting")
        service.send_mix(600, streams=3)
        service.run()
        api.caught_up()
        Truth.of(service).check(api)
