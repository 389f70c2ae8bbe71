"""How the service runs. None of these settings changes a decision."""

from typing import Literal

from pydantic import Field

from coca_stream.clustering.settings import Real, SettingsModel, Whole
from coca_stream.settings.model import MAX_PARTITIONS


class TopicSettings(SettingsModel):
    """Topics that are created."""

    partitions: Whole = Field(
        default=1, ge=1, le=MAX_PARTITIONS, description="Partitions of the input topic, if it is missing."
    )
    replication_factor: Whole | None = Field(
        default=None, ge=1, le=32_767, description="Replicas; otherwise one on each broker, up to 3."
    )
    retention_ms: Whole = Field(
        default=-1,
        ge=-1,
        lt=2**63,
        description="How long assignments and rejections are kept; -1 is for ever.",
    )


class ServiceSettings(SettingsModel):
    """The service."""

    batch_size: Whole = Field(
        default=50_000, ge=1, le=500_000, description="The most records in a transaction."
    )
    transaction_timeout: Real = Field(
        default=10.0,
        ge=1,
        le=900,
        description="Seconds after which Kafka aborts a dead worker's transaction.",
    )
    session_timeout: Real = Field(
        default=6.0, ge=1, le=300, description="Seconds after which a dead worker's partitions move on."
    )
    http_port: Whole | None = Field(
        default=None, ge=0, le=65_535, description="Serve /healthz, /readyz and /metrics on this port."
    )
    http_host: str = Field(default="127.0.0.1", min_length=1, description="The address to serve them on.")
    stuck_after: Real = Field(
        default=120.0, gt=0, description="Seconds for which the poll loop may hang before /healthz fails."
    )
    stall_after: Real = Field(
        default=25.0, ge=1, le=86_400, description="Seconds for which a wait must last to count as a stall."
    )


class LogSettings(SettingsModel):
    """Logs."""

    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="The least level."
    )
    log_format: Literal["auto", "json", "text"] = Field(
        default="auto", description="auto is text in a terminal, and JSON elsewhere."
    )
