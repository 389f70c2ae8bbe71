"""TLS, mutual TLS, SASL/SCRAM and ACLs, as docs/security.md describes them, for every command."""

import contextlib
import json
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import pytest
import trustme
from confluent_kafka import KafkaError, Producer
from confluent_kafka.admin import NewPartitions

from coca_stream import Clusterer, Subscriber
from coca_stream.kafka.connection import AccessError, Connection
from coca_stream.kafka.range_reader import Reader
from coca_stream.service.deployment import Deployment
from coca_stream.service.recovery.hanging import Healer, TransactionOpen
from coca_stream.settings import ConnectionSettings, FormatSettings, TopicSettings
from coca_stream.wire.events import EventDecoder
from tests.support.forked import coca_stream
from tests.support.manual import blocks
from tests.support.processes import wait_until
from tests.support.secured import (
    KEY_PASSWORD,
    LISTENERS,
    PASSWORD,
    Acl,
    SecuredKafka,
    documented_acls,
    write_identity,
)
from tests.support.serve import served
from tests.support.service import Service

ACLS = documented_acls()
WITH_CHANGES = documented_acls(1)
ROLES = ("points", "assignments", "centers", "rejected", "state")
CREATE = {Acl(f"topic `NAME.{role}`", "Create") for role in ROLES}
OPTIONS = {
    "run": ["--k=2", "--capacity=3", "--until-idle=0"],
    "produce": ["points.csv"],
    "subscribe": ["--from-beginning", "--until-idle=0"],
    "reset": ["--yes"],
    "release": ["an-id"],
    "serve": ["--port=0"],
}
PLACES = [[index % 5, index % 3] for index in range(10)]
ALL_LOGS = ["--log-level=debug", "-Xdebug=all"]
WRONG = "not-the-password"
NEVER = 3600  # a broker_timeout that a test cannot wait for


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with SecuredKafka(tmp_path_factory.mktemp("secured")) as broker:
        yield broker


def attempt(command, access, name, *flags, timeout=NEVER, places=PLACES):
    """However it ends, a command shows no traceback and no secret."""
    (access.folder / "points.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in places))
    place = [f"--bootstrap-servers={access.servers}", f"--name={name}", f"--broker-timeout={timeout}"]
    arguments = [*command.split(), *OPTIONS.get(command.split()[0], ()), "--config=coca.toml", *place, *flags]
    ended = coca_stream(*arguments, folder=access.folder, environment=access.environment)
    for text in ("Traceback", PASSWORD, KEY_PASSWORD, WRONG):
        assert text not in ended.stdout + ended.stderr
    return ended


def succeed(command, access, name, *flags):
    ended = attempt(command, access, name, *flags, timeout=60)
    assert ended.status == 0, ended.stderr[-3000:]
    return ended


def send_junk(broker, name):
    producer = Producer({"bootstrap.servers": broker.kafka.bootstrap_servers})
    producer.produce(f"{name}.points", b"junk")
    assert producer.flush(60) == 0


def deploy(broker, name):
    """A deployment with records in all five topics."""
    anybody = broker.user("TLS")
    succeed("produce", anybody, name)
    send_junk(broker, name)
    succeed("run", anybody, name)
    return name


@pytest.fixture(scope="module")
def deployed(broker):
    return deploy(broker, "deployed")


@pytest.mark.slow_except("SASL/SCRAM")
@pytest.mark.parametrize("way", LISTENERS)
def test_every_command_works_with_exactly_its_documented_acls(broker, name, way):
    users = {command: broker.user(way, acls, name) for command, acls in ACLS.items()}
    succeed("run", broker.user(way, ACLS["run"] | CREATE, name), name)  # which creates the topics

    def output(command, *flags):
        return succeed(command, users[command], name, *flags)

    send_junk(broker, name)
    output("produce")
    output("run")
    output("produce")
    log = output("run", *ALL_LOGS).stderr  # which restores, with events in every topic
    assert '"event": "librdkafka"' in log

    events = [json.loads(line) for line in output("subscribe assignments").stdout.splitlines()]
    centers = Clusterer(k=2, capacity=3).assign_many(PLACES).center.tolist()
    assert [event["center_id"] for event in events] == centers * 2
    assert "default" in output("status").stdout
    output("verify")
    assert "Done" in output("reset models").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "acl"), [(command, acl) for command in ACLS for acl in sorted(ACLS[command])], ids=str
)
def test_each_acl_is_needed_and_its_lack_is_told(broker, deployed, command, acl):
    lack_is_told(broker, deployed, command, ACLS[command], acl)


def lack_is_told(broker, deployed, command, acls, acl, *arguments):
    weaker = {replace(acl, operation="Describe")} - {acl}
    access = broker.user("SASL/SCRAM", acls - {acl} | weaker, deployed)
    ended = attempt(command, access, deployed, *arguments)
    assert ended.status != 0
    assert "not authorized" in ended.stderr
    [told] = [line for line in ended.stderr.splitlines() if "not authorized" in line]
    assert "docs/security.md" in told
    assert acl.resource.split()[0] in told
    assert acl.resource.split("`")[1].replace("NAME", deployed) in told


def test_releases_and_commands_need_exactly_their_documented_acls(broker, name):
    features = ["--releases", "--center-commands"]
    succeed("produce", broker.user("TLS"), name)
    succeed("run", broker.user("TLS"), name, *features)
    more = {Acl("topic `NAME.changes`", each) for each in ("Read", "Write", "DescribeConfigs")}
    service = broker.user("SASL/SCRAM", ACLS["run"] | more, name)
    users = {command: broker.user("SASL/SCRAM", acls, name) for command, acls in WITH_CHANGES.items()}
    center = ["0", "--by=id", "--wait=120"]

    succeed("release", users["release"], name)
    with ThreadPoolExecutor(1) as thread:
        pausing = thread.submit(succeed, "centers pause", users["centers pause"], name, *center)
        while not pausing.done():
            succeed("run", service, name, *features)
    assert "paused" in pausing.result().stdout
    for command in ("centers list", "subscribe changes"):
        assert "paused" in succeed(command, users[command], name).stdout

    for command, acls in WITH_CHANGES.items():
        for acl in acls:
            lack_is_told(broker, name, command, acls, acl, *center * (command == "centers pause"))


def test_serve_needs_only_to_read_the_events(broker, name, tmp_path, monkeypatch):
    succeed("produce", broker.user("TLS"), name)
    succeed("run", broker.user("TLS"), name, "--releases")
    reads = {role: Acl(f"topic `NAME.{role}`", "Read") for role in (*ROLES[1:], "changes")}

    def serve(*roles):
        access = broker.user("Mutual TLS", {reads[role] for role in roles}, name)
        monkeypatch.chdir(access.folder)
        kafka = tomllib.loads((access.folder / "coca.toml").read_text())["kafka"]
        deployment = SimpleNamespace(servers=access.servers, name=name, folder=access.folder)
        with served(deployment, {"kafka": kafka | {"ssl.key.password": KEY_PASSWORD}}) as api:
            stream = api.caught_up().ok("/api/stream")["stream"]
            return stream["points"], stream["metric"], list(api.notes())

    assert serve(*reads) == (len(PLACES), "euclidean", [])
    assert serve(*reads.keys() - {"state"}) == (len(PLACES), None, ["no_checkpoint"])
    succeed(
        "release",
        broker.user("TLS"),
        name,
        succeed("subscribe assignments", broker.user("TLS"), name).stdout.split('"')[3],
    )
    succeed("run", broker.user("TLS"), name, "--releases")
    assert serve(*reads.keys() - {"changes"})[2] == ["no_changes"]
    for role in "assignments", "rejected":
        lack_is_told(broker, name, "serve", set(reads.values()), reads[role], f"--index={tmp_path / role}")


def test_the_service_names_at_its_start_the_acls_that_it_would_need_only_later(broker, name):
    later = {Acl("topic `NAME.rejected`", "Write"), Acl("topic `NAME.centers`", "Read")}
    ended = attempt("run", broker.user("SASL/SCRAM", (ACLS["run"] | CREATE) - later, name), name)
    assert ended.status == 1
    assert f"Read on the topic {name}.centers, Write on the topic {name}.rejected" in ended.stderr


@pytest.mark.parametrize("command", ["run", "produce"])
def test_a_missing_topic_needs_create(broker, name, command):
    ended = attempt(command, broker.user("SASL/SCRAM", ACLS[command], name), name)
    assert ended.status == 1
    assert f"not authorized to create the topic {name}.points" in ended.stderr


def test_a_producer_that_is_refused_in_the_middle_of_a_long_file_says_so(broker, deployed):
    access = broker.user("SASL/SCRAM", {Acl("topic `NAME.points`", "Describe")}, deployed)
    ended = attempt("produce", access, deployed, places=PLACES * 50_000)
    assert ended.status == 1
    assert f"not authorized to write to {deployed}.points" in ended.stderr


def test_the_example_grants_what_the_table_lists_for_the_service():
    granted = set()
    [script] = blocks("security.md", "sh")
    for line in script.replace("\\\n", "").splitlines()[1:]:
        prefixed = ", prefixed" * ("--resource-pattern-type prefixed" in line)
        for kind, name in re.findall(r"--(topic|group|transactional-id) coca(\S*)", line):
            resource = f"{kind.replace('-', ' ')}{prefixed} `NAME{name}`"
            granted |= {Acl(resource, operation) for operation in re.findall(r"--operation (\w+)", line)}
    assert granted == ACLS["run"]


@pytest.mark.slow
def test_reset_topics_needs_the_rights_to_alter_them(broker, name):
    deploy(broker, name)
    broker.admin.create_partitions([NewPartitions(f"{name}.points", 2)])[f"{name}.points"].result(60)
    more = {
        Acl(f"topic `NAME.{role}`", operation)
        for role in ROLES[1:]
        for operation in ("DescribeConfigs", "AlterConfigs", "Alter")
    }
    allowed = broker.user("SASL/SCRAM", ACLS["reset models"] | more, name)
    ended = attempt("reset topics", broker.user("SASL/SCRAM", ACLS["reset models"], name), name)
    assert (ended.status, "not authorized" in ended.stderr) == (1, True)
    assert "grows from 1 to 2" in succeed("reset topics", allowed, name).stdout


def test_a_subscribers_group_needs_read(broker, deployed):
    command = "subscribe assignments"
    ended = attempt(command, broker.user("SASL/SCRAM", ACLS[command], deployed), deployed, "--group=mine")
    assert ended.status == 1
    assert "not authorized" in ended.stderr
    allowed = broker.user("SASL/SCRAM", ACLS[command] | {Acl("group `mine`", "Read")}, deployed)
    assert len(succeed(command, allowed, deployed, "--group=mine").stdout.splitlines()) >= len(PLACES)


@pytest.mark.slow
def test_a_service_outlasts_a_brokers_restart_but_stops_when_it_loses_its_rights(broker, name):
    deploy(broker, name)
    access = broker.user("SASL/SCRAM", ACLS["run"], name)
    servers = broker.kafka.bootstrap_servers
    with ThreadPoolExecutor(1) as thread, Subscriber("rejected", servers, name=name) as rejected:
        running = thread.submit(attempt, "run", access, name, f"--until-idle={NEVER}")
        try:
            send_junk(broker, name)
            assert rejected.poll(120)
            broker.kafka.kill()
            broker.kafka.start()
            send_junk(broker, name)
            assert rejected.poll(120)
        finally:
            broker.revoke(access)
        send_junk(broker, name)
    assert running.result().status == 1
    assert "not authorized" in running.result().stderr
    succeed("run", broker.user("SASL/SCRAM", ACLS["run"], name), name)
    assert len(succeed("subscribe rejected", broker.user("TLS"), name).stdout.splitlines()) == 4


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (KafkaError._AUTHENTICATION, "SaslAuthenticateRequest failed: Local: Broker handle destroyed"),
        (
            KafkaError._AUTHENTICATION,
            "SASL PLAIN mechanism handshake failed: Local: Broker transport failure",
        ),
        (KafkaError._AUTHENTICATION, "Failed to acquire SASL OAUTHBEARER token: HTTP 503"),
        (KafkaError._AUTHENTICATION, "handshake failed: Broker: Request not valid in current SASL state"),
        (KafkaError._SSL, "SSL handshake failed: SSL routines::unexpected eof while reading"),
    ],
)
def test_what_librdkafka_reports_as_a_refusal_may_be_a_passing_fault(broker, code, text):
    connection = Connection(ConnectionSettings(bootstrap_servers=broker.kafka.bootstrap_servers))
    connection.reach(60)
    assert not isinstance(connection.explain(KafkaError(code, text), "connect"), AccessError)
    assert isinstance(connection.explain(KafkaError(code, "invalid credentials"), "connect"), AccessError)


@pytest.mark.parametrize("key", ["sasl.password", "ssl.key.pem", "sasl.oauthbearer.client.secret"])
@pytest.mark.parametrize("code", [KafkaError._AUTHENTICATION, KafkaError._TRANSPORT, KafkaError._FAIL])
def test_a_secret_that_a_broker_or_librdkafka_quotes_is_hidden(key, code):
    connection = Connection(ConnectionSettings(kafka={key: PASSWORD}))
    message = str(connection.explain(KafkaError(code, f"{PASSWORD} is bad"), "connect"))
    assert "[hidden] is bad" in message
    assert PASSWORD not in message + repr(connection.settings)


def distrustful(broker):
    access = broker.user("TLS")
    trustme.CA().cert_pem.write_to_path(access.folder / "ca.pem")
    return access


def stranger(broker):
    access = broker.user("Mutual TLS")
    write_identity(access.folder, trustme.CA(), "stranger")
    return access


def at(broker, way, listener):
    return replace(broker.user(way), servers=broker.kafka.address(listener))


def by_another_name(broker):
    access = broker.user("TLS").but(broker_address_family="v4")
    return replace(access, servers=access.servers.replace("127.0.0.1", "localhost"))


@pytest.mark.parametrize("command", ACLS)
@pytest.mark.parametrize(
    ("access", "cause"),
    [
        (lambda broker: broker.user("SASL/SCRAM").but(sasl_password=WRONG), "authentication with Kafka"),
        (distrustful, "the TLS handshake with Kafka"),
        (stranger, "the TLS handshake with Kafka"),
    ],
    ids=["wrong password", "untrusted broker", "untrusted client"],
)
def test_every_command_stops_at_once_when_it_is_refused(broker, deployed, command, access, cause):
    ended = attempt(command, access(broker), deployed, *(ALL_LOGS if command == "run" else ["-Xdebug=all"]))
    assert ended.status != 0
    assert cause in ended.stderr


@pytest.mark.parametrize(
    ("access", "status", "cause"),
    [
        (lambda broker: broker.user("SASL/SCRAM").but(sasl_username="nobody"), 1, "authentication with"),
        (lambda broker: broker.user("SASL/SCRAM").but(sasl_mechanism="PLAIN"), 1, "SCRAM-SHA-512"),
        (lambda broker: at(broker, "SASL/SCRAM", "TLS"), 1, "authentication with"),
        (lambda broker: at(broker, "TLS", "MUTUAL"), 1, "the TLS handshake with"),
        (by_another_name, 1, "certificate verify failed"),
        (lambda broker: broker.user("Mutual TLS").but(ssl_key_password=WRONG), 2, "ssl.key.location"),
        (lambda broker: broker.user("TLS").but(ssl_ca_location="absent.pem"), 2, "ssl.ca.location"),
        (lambda broker: replace(broker.user("SASL/SCRAM"), environment={}), 2, "sasl.password"),
        (lambda broker: broker.user("TLS").but(sasl_pasword=WRONG), 2, "sasl.pasword"),
        (lambda broker: broker.user("TLS").but(sasl_jaas_config=f'x password="{WRONG}";'), 2, "JAAS"),
    ],
    ids=[
        "unknown user",
        "wrong mechanism",
        "no SASL there",
        "no client certificate",
        "wrong host name",
        "wrong key password",
        "no such file",
        "no password",
        "misspelt property",
        "Java's property",
    ],
)
def test_the_service_stops_at_once_on_any_mistake_in_its_credentials(broker, deployed, access, status, cause):
    ended = attempt("run", access(broker), deployed, *ALL_LOGS)
    last = json.loads(ended.stderr.splitlines()[-1])
    assert (ended.status, last["event"]) == (status, "stopping")
    assert cause in last["cause"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "protocol", "listener", "spoken"),
    [
        *((command, "plaintext", "SCRAM", "sasl_ssl") for command in ACLS),
        ("run", "plaintext", "TLS", "ssl"),
        ("run", "plaintext", "MUTUAL", "sasl_ssl or ssl"),
        ("run", "ssl", "SCRAM", "sasl_ssl"),
        ("run", "ssl", "PLAINTEXT", "plaintext"),
        ("run", "sasl_plaintext", "SCRAM", "sasl_ssl"),
    ],
)
def test_the_protocol_of_the_listener_is_named(broker, deployed, command, protocol, listener, spoken):
    access = at(broker, "SASL/SCRAM", listener).but(security_protocol=protocol)
    ended = attempt(command, access, deployed)
    assert ended.status != 0
    assert f"speaks security.protocol={spoken}, but ours is {protocol}" in ended.stderr


@pytest.mark.slow
def test_a_hanging_transaction_that_it_may_not_end_is_named(broker, name, tmp_path):
    with Service(broker.kafka.bootstrap_servers, name, tmp_path, partitions=2) as service:
        service.send(10)
        service.run()
        (end, _), (*_, last) = service.ends("assignments"), service.records("assignments")
        other = service.begin_transaction("writer-1")
        other.produce(last.topic(), last.value(), last.key(), 0)
        assert other.flush(60) == 0
    own = Acl("transactional id `NAME.writer-0`", "Write")
    access = broker.user(
        "SASL/SCRAM", {own, *(acl for acl in ACLS["run"] if "writer" not in acl.resource)}, name
    )
    kafka = tomllib.loads((access.folder / "coca.toml").read_text())["kafka"]
    kafka |= {"ssl": {"ca.location": str(access.folder / "ca.pem")}, "sasl.password": PASSWORD}
    connection = Connection(ConnectionSettings(bootstrap_servers=access.servers, name=name, kafka=kafka))
    healer = Healer(Deployment.open(connection, TopicSettings()), EventDecoder(FormatSettings()), timeout=1)
    with Reader(connection) as reader, Reader(connection, uncommitted=True) as raw:

        def clear():
            with contextlib.suppress(TransactionOpen):
                healer.clear(0, reader, raw, lambda: False)

        with pytest.raises(
            AccessError, match=rf"partition 0 of {name}.assignments from offset {end}.*writer-1"
        ):
            wait_until(clear, "the try of the other writer")
