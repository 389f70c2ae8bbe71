"""Refuses brokers that lack what we need of them, where they tell. Vendors' version numbers would not."""

import re

from confluent_kafka import KafkaError

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.connection import Connection

_VERSIONS = re.compile(r"ApiKey \S+ \((\d+)\) Versions \d+\.\.(\d+)")
_TXN_OFFSET_COMMIT, _CONSUMER_GROUP_HEARTBEAT = 28, 68
_NO_NEW_GROUPS = (
    "kafka: group.protocol=consumer needs Kafka 4.0 or later, with that protocol on; leave it out"
)


def require_fencing(connection: Connection) -> None:
    """From version 3 a transaction's offsets carry the group's generation, which fences an evicted worker."""
    if _lacks(connection, _TXN_OFFSET_COMMIT, 3):
        raise CocaError(
            f"the brokers at {connection.settings.bootstrap_servers} cannot fence a transaction by its "
            "group's generation (TxnOffsetCommit version 3), on which exactly-once depends. The service "
            "needs Kafka 2.5 or later"
        )


def uses_new_groups(connection: Connection) -> bool:
    """Whether the user chose KIP-848, under which a session's timing is the broker's to set."""
    return connection.given("group.protocol") == "consumer"


def require_group_protocol(connection: Connection) -> None:
    """librdkafka would wait in silence for a coordinator that speaks it."""
    if uses_new_groups(connection) and _lacks(connection, _CONSUMER_GROUP_HEARTBEAT, 1):
        raise SettingsError(_NO_NEW_GROUPS)


def check_group_error(connection: Connection, error: KafkaError) -> None:
    """A broker lists the new protocol even where it is turned off, and refuses it only now."""
    refused = error.code() == KafkaError.UNSUPPORTED_VERSION or "version not supported" in error.str()
    if refused and uses_new_groups(connection):
        raise SettingsError(_NO_NEW_GROUPS)


def _lacks(connection: Connection, request: int, version: int) -> bool:
    # librdkafka gives the brokers' versions of each request in its log alone.
    listed = [(int(key), int(most)) for key, most in _VERSIONS.findall(connection.debug_log("feature"))]
    return bool(listed) and min((most for key, most in listed if key == request), default=-1) < version
