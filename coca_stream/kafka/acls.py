"""Finds the ACLs that are missing, before the day on which they are needed."""

from collections.abc import Iterable, Mapping

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AclOperation

from coca_stream.kafka.connection import ACL_PAGE, AccessError, Connection

READ, WRITE, DESCRIBE_CONFIGS = AclOperation.READ, AclOperation.WRITE, AclOperation.DESCRIBE_CONFIGS


def require_rights(connection: Connection, needs: Mapping[str, Iterable[AclOperation]], doing: str) -> None:
    """Raise `AccessError` unless the broker grants, on each topic, the operations that it needs."""
    futures = connection.admin.describe_topics(
        TopicCollection(list(needs)), include_authorized_operations=True, request_timeout=connection.timeout
    )
    missing = []
    for topic, operations in needs.items():
        granted = connection.result(futures[topic], f"describe the topic {topic}").authorized_operations or ()
        if AclOperation.DESCRIBE in granted:  # which we have just used: without it, the broker does not tell
            names = (each.name.title().replace("_", "") for each in operations if each not in granted)
            missing += [f"{name} on the topic {topic}" for name in names]
    if missing:
        raise AccessError(f"not authorized to {doing}: it needs {', '.join(missing)}. {ACL_PAGE}")
