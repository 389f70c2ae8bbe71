"""How records are framed, and which fields of another writer's schema make a point."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from coca_stream.clustering.settings import SettingsModel


class FormatSettings(SettingsModel):
    """Avro."""

    input_framing: Literal["auto", "raw", "single-object", "confluent", "container"] = Field(
        default="auto", description="The framing of points; auto recognises each record's own."
    )
    output_framing: Literal["auto", "raw", "single-object", "confluent"] = Field(
        default="auto", description="The framing of what is written; auto is confluent with a registry."
    )
    writer_schema: tuple[Path, ...] = Field(
        default=(), description="A schema file that points may be written with."
    )
    id_field: str | None = Field(default=None, description="The field that holds a point's id.")
    coordinate_fields: tuple[str, ...] = Field(
        default=(), description="The fields that hold its coordinates."
    )
    stream_field: str | None = Field(default=None, description="The field that holds its stream.")
    weight_field: str | None = Field(default=None, description="The field that holds its weight.")
