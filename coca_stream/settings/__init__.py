"""Every setting, in groups, and how they are read from flags, the environment and a TOML file."""

from coca_stream.settings.connection import ConnectionSettings
from coca_stream.settings.formats import FormatSettings
from coca_stream.settings.model import ModelSettings, StreamSettings
from coca_stream.settings.service import LogSettings, ServiceSettings, TopicSettings
from coca_stream.settings.sources import GROUPS, Sources, validate

__all__ = [
    "GROUPS",
    "ConnectionSettings",
    "FormatSettings",
    "LogSettings",
    "ModelSettings",
    "ServiceSettings",
    "Sources",
    "StreamSettings",
    "TopicSettings",
    "validate",
]
