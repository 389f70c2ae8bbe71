"""A broker with TLS, mutual TLS, SASL/SCRAM and an authorizer, and the users that it lets in."""

import contextlib
import re
import time
import tomllib
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path

import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AdminClient,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization

from coca_stream.local.config import Listener
from tests.support.brokers import fast_kafka

PAGE = (Path(__file__).parents[2] / "docs" / "security.md").read_text(encoding="utf-8")
PASSWORD, KEY_PASSWORD = "correct-horse-battery", "staple-of-the-key"
LISTENERS = {"TLS": "TLS", "Mutual TLS": "MUTUAL", "SASL/SCRAM": "SCRAM"}  # by the page's headings


@dataclass(frozen=True, order=True)
class Acl:
    resource: str  # as the page writes it
    operation: str

    def __str__(self):
        return f"{self.operation} on {self.resource}".replace("`", "")

    def binding(self, user, name):
        kind, prefixed, pattern = re.fullmatch(r"([a-z ]+?)(, prefixed)? `(.+)`", self.resource).groups()
        operation = re.sub("(?<=[a-z])(?=[A-Z])", "_", self.operation)
        what = kind.replace(" ", "_"), pattern.replace("NAME", name), "prefixed" if prefixed else "literal"
        return AclBinding(*what, f"User:{user}", "*", operation, "allow")


def documented_acls(number=0):
    """By command, the ACLs in one of the page's tables."""
    table = re.findall(r"^\| resource \|.*?\n\n", PAGE, re.M | re.S)[number].strip().splitlines()
    heading, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in table)
    return {
        command.strip("`"): {Acl(row[0], each) for row in rows for each in re.findall(r"\w+", row[column])}
        for column, command in enumerate(heading[1:], 1)
    }


@dataclass(frozen=True)
class Access:
    """How a command connects: with the files in `folder`, among them the page's settings as coca.toml."""

    servers: str
    folder: Path
    environment: dict = field(default_factory=dict)

    def but(self, **properties):
        changes = {f"COCA_KAFKA_{key.upper()}": value for key, value in properties.items()}
        return replace(self, environment=self.environment | changes)


class SecuredKafka:
    def __init__(self, folder):
        self._folder = folder
        self.authority = trustme.CA()

    def __enter__(self):
        broker = self.authority.issue_cert("127.0.0.1")
        (self._folder / "broker.pem").write_bytes(key_of(broker) + broker.cert_chain_pems[0].bytes())
        self.authority.cert_pem.write_to_path(self._folder / "ca.pem")
        properties = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",  # the plain listener, and TLS with no client certificate
            "auto.create.topics.enable": False,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self._folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self._folder / "ca.pem",
            "ssl.principal.mapping.rules": "RULE:.*CN=([^,]+).*/$1/,DEFAULT",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
        }
        listeners = {"TLS": Listener("SSL"), "MUTUAL": Listener("SSL"), "SCRAM": Listener("SASL_SSL")}
        with contextlib.ExitStack() as stack:
            self.kafka = stack.enter_context(fast_kafka(properties=properties, listeners=listeners))
            self.admin = AdminClient({"bootstrap.servers": self.kafka.bootstrap_servers})
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        del self.admin
        self._stack.close()

    def user(self, way, acls=(), name=""):
        """A new user with just these ACLs on the deployment `name`, who connects as the page says."""
        user = f"user-{uuid.uuid4().hex[:8]}"
        folder = self._folder / user
        folder.mkdir()
        settings = re.search(rf"^## {way}\n\n```toml\n(.*?)```", PAGE, re.M | re.S)[1]
        (folder / "coca.toml").write_text(settings.replace('"coca"', f'"{user}"'))
        self.authority.cert_pem.write_to_path(folder / "ca.pem")
        access = Access(self.kafka.address(LISTENERS[way]), folder)
        if way == "Mutual TLS":
            write_identity(folder, self.authority, user)
            access = access.but(ssl_key_password=KEY_PASSWORD)
        elif way == "SASL/SCRAM":
            mechanism = tomllib.loads(settings)["kafka"]["sasl"]["mechanism"].replace("-", "_")
            info = ScramCredentialInfo(ScramMechanism[mechanism], 4096)
            upsertion = UserScramCredentialUpsertion(user, info, PASSWORD.encode())
            self.admin.alter_user_scram_credentials([upsertion])[user].result(60)
            access = access.but(sasl_password=PASSWORD)
        # Once the broker shows this last change, it knows the password too.
        bindings = [acl.binding(user, name) for acl in {*acls, Acl("topic `unused`", "Describe")}]
        for future in self.admin.create_acls(bindings).values():
            future.result(60)
        self._await_acls(user, len(bindings))
        return access

    def revoke(self, access):
        for future in self.admin.delete_acls([_acls_of(access.folder.name)]).values():
            future.result(60)

    def _await_acls(self, user, count):
        deadline = time.monotonic() + 60
        while len(self.admin.describe_acls(_acls_of(user)).result(60)) < count:
            assert time.monotonic() < deadline
            time.sleep(0.01)


def _acls_of(user):
    return AclBindingFilter("any", None, "any", f"User:{user}", None, "any", "any")


def key_of(identity, password=None):
    """In PKCS #8, the only form that Kafka reads."""
    key = serialization.load_pem_private_key(identity.private_key_pem.bytes(), None)
    protection = serialization.NoEncryption()
    if password:
        protection = serialization.BestAvailableEncryption(password.encode())
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, protection)


def write_identity(folder, authority, user):
    identity = authority.issue_cert(f"{user}.test", common_name=user)
    identity.cert_chain_pems[0].write_to_path(folder / "client.pem")
    (folder / "client.key").write_bytes(key_of(identity, KEY_PASSWORD))
