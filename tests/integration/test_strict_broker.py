"""A broker that wants tokens and long sessions, and has the new group protocol turned off."""

import json
import sys

import pytest

from coca_stream import PointProducer, Subscriber
from coca_stream.errors import SettingsError
from coca_stream.kafka.connection import AccessError, Connection
from coca_stream.kafka.tokens import TokenSource
from coca_stream.local import Listener
from coca_stream.settings import ConnectionSettings
from tests.support import tokens
from tests.support.brokers import fast_kafka
from tests.support.processes import wait_until
from tests.support.service import Service

pytestmark = pytest.mark.slow

BEARER = {"security.protocol": "sasl_plaintext", "sasl.mechanism": "OAUTHBEARER"}
NEW_GROUPS = "-Xgroup.protocol=consumer"
RUN = ["run", "--k=10", "--capacity=50", "--until-idle=0"]
SUBSCRIBE = ["subscribe", "assignments", "--from-beginning", "--until-idle=0"]


@pytest.fixture(scope="module")
def broker():
    properties = {
        "group.min.session.timeout.ms": 15_000,
        "group.coordinator.rebalance.protocols": "classic",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.bearer.oauthbearer.sasl.jaas.config": (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;"
        ),
        "listener.name.bearer.oauthbearer.connections.max.reauth.ms": 3_600_000,  # so tokens do expire
    }
    with fast_kafka(properties=properties, listeners={"BEARER": Listener("SASL_PLAINTEXT")}) as broker:
        yield broker


@pytest.fixture(scope="module")
def service(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("strict")
    with Service(broker.bootstrap_servers, "strict", folder, session_timeout=15) as service:
        service.send(20)
        service.run()
        yield service


def printed(output):
    return [json.loads(line) for line in output.splitlines() if line.startswith("{")]


def test_a_subscribers_group_takes_the_session_that_the_broker_allows(service):
    assert len(printed(service.command(*SUBSCRIBE, "--group=mine").wait(0))) == 20
    assert printed(service.command(*SUBSCRIBE, "--group=mine").wait(0)) == []


@pytest.mark.parametrize(
    ("command", "setting"),
    [
        (RUN, "session_timeout"),
        ([*SUBSCRIBE, "--group=short", "-Xsession.timeout.ms=9000"], "session.timeout.ms"),
        ([*RUN, NEW_GROUPS], "group.protocol"),
        ([*SUBSCRIBE, "--group=new", NEW_GROUPS], "group.protocol"),
    ],
)
def test_a_group_setting_that_the_broker_refuses_is_named(service, command, setting):
    assert setting in service.command(*command).wait(2, seconds=60).splitlines()[-1]


def test_the_new_group_protocol_works_where_it_is_on(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path) as service:
        service.send(20)
        service.command(*RUN, NEW_GROUPS).wait(0)
        for count in (20, 0):
            output = service.command(*SUBSCRIBE, f"--group={name}-reader", NEW_GROUPS).wait(0)
            assert len(printed(output)) == count


def test_a_subscriber_says_that_an_open_transaction_hides_the_rest(service):
    writer = service.begin_transaction("other")
    writer.produce(service.topic("rejected"), b"open", partition=0)
    assert writer.flush(60) == 0
    said = service.command("subscribe", "rejected", "--from-beginning", "--until-idle=0").wait(0)
    writer.abort_transaction(60)
    assert "cannot be read past offset 0 until a transaction there ends" in said


def test_every_command_takes_its_tokens_from_a_named_function(broker, name, tmp_path):
    properties = BEARER | {"oauth_cb": "tests.support.tokens:issue", "debug": "all"}
    flags = [f"-X{key}={value}" for key, value in properties.items()]
    (tmp_path / "points.csv").write_text("x,y\n1,2\n3,4\n")
    with Service(broker.bootstrap_servers, name, tmp_path) as service:

        def start(*command):
            return service.command(*command, *flags, bootstrap_servers=broker.address("BEARER"))

        start("produce", tmp_path / "points.csv").wait(0)
        log = start(*RUN, "--session-timeout=15", "--log-level=debug").wait(0)
        assert "OAUTHBEARER" in log
        assert tokens.HEADER not in log
        others = [start(*each) for each in (SUBSCRIBE, ["status"], ["verify"], ["reset", "input", "--yes"])]
        outputs = [each.wait(0) for each in others]
        assert len(printed(outputs[0])) == 2


def test_a_callable_is_asked_for_a_new_token_before_the_last_expires(broker, service, name):
    expiries = []

    def short_lived(config):
        token, expiry = tokens.issue(config, 4)
        expiries.append(expiry)
        return token, expiry

    address, kafka = broker.address("BEARER"), BEARER | {"oauth_cb": short_lived}
    with PointProducer(address, name=name, kafka=kafka) as producer:
        first = len(expiries)
        wait_until(lambda: len(expiries) >= 2 * first + 1, "the first tokens to expire")
        producer.send("late", [1, 2])
    assert producer.delivered == 1
    options = {"name": service.name, "kafka": kafka, "from_beginning": True, "until_idle": 0}
    with Subscriber("assignments", address, **options) as events:
        assert len(list(events)) == 20


def test_the_failure_of_the_function_is_told(broker):
    def failing(_config):
        raise LookupError("no credentials")

    with pytest.raises(AccessError, match="oauth_cb failed with LookupError: no credentials"):
        PointProducer(broker.address("BEARER"), kafka=BEARER | {"oauth_cb": failing})


def test_a_client_without_sasl_is_told_of_it(broker):
    with pytest.raises(AccessError, match=r"speaks security\.protocol=sasl_plaintext, but ours is plaintext"):
        PointProducer(broker.address("BEARER"))


def test_an_expiry_in_milliseconds_is_refused():
    with pytest.raises(ValueError, match="in seconds"):
        TokenSource(tokens.in_milliseconds)(None)


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        (BEARER, "needs a source of tokens"),
        ({"oauth_cb": tokens.issue}, "sasl.mechanism=OAUTHBEARER"),
        (BEARER | {"oauth_cb": "a token"}, "should be module:function$"),
        (BEARER | {"oauth_cb": "absent:issue"}, "No module named 'absent'.*PYTHONPATH"),
        (BEARER | {"oauth_cb": "tests.support.tokens:HEADER"}, "not a function"),
    ],
)
def test_a_mistake_in_the_source_of_tokens_is_named(properties, cause):
    with pytest.raises(SettingsError, match=cause):
        Connection(ConnectionSettings(kafka=properties))


@pytest.mark.skipif(sys.platform != "linux", reason="only the wheels for Linux lack Kerberos")
def test_the_lack_of_kerberos_is_told(broker):
    with pytest.raises(SettingsError, match=r"has no Kerberos.*docs/security\.md"):
        PointProducer(broker.address("BEARER"), kafka=BEARER | {"sasl.mechanism": "GSSAPI"})
