"""Stops a deployment whose field settings would reject all of its input, before it has rejected any."""

from collections.abc import Callable

from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.range_reader import Reader
from coca_stream.kafka.schema_sources import Formats
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.service.deployment import Deployment
from coca_stream.wire.checkpoint import UnreadableState
from coca_stream.wire.reasons import SchemaUnavailable

ReadSaved = Callable[[Connection, Reader, int], Saved | None]


def check_mapping(formats: Formats, saved: Saved, deployment: Deployment, read_saved: ReadSaved) -> None:
    """For each partition that is restored as `saved`. Raises `SettingsError`.

    Once any partition has accepted a point, a writer's bad schema must not stop the service.
    """

    def any_has_points() -> bool:
        connection, partitions = deployment.connection, range(deployment.input.partitions)
        try:
            with Reader(connection) as reader:
                return any(_has_points(read_saved(connection, reader, each)) for each in partitions)
        except UnreadableState:  # its owner says so
            return True
        except KafkaUnavailable as failure:
            raise SchemaUnavailable(
                f"the input's subject fits no point, and the checkpoints cannot be read to see whether "
                f"it ever did: {failure}"
            ) from None

    if _has_points(saved):
        formats.trust_mapping()
    else:
        formats.doubt_mapping(any_has_points)


def _has_points(saved: Saved | None) -> bool:
    return bool(saved and saved.models and saved.models.points.any())
