"""How records are framed, and which fields of another writer's schema make a point."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from coca_stream.clustering.settings import MAX_DIMENSIONS, SettingsModel

FieldName = Annotated[str, Field(min_length=1)]  # in any letter case; a dot leads into a nested record


class FormatSettings(SettingsModel):
    """Avro."""

    input_framing: Literal["auto", "raw", "single-object", "confluent", "container"] = Field(
        default="auto", description="The framing of points; auto recognises each record's own."
    )
    output_framing: Literal["auto", "raw", "single-object", "confluent"] = Field(
        default="auto", description="The framing of what is written; auto is confluent with a registry."
    )
    writer_schema: tuple[Path, ...] = Field(
        default=(), description="A schema file that points may be written with; repeatable."
    )
    id_field: FieldName | None = Field(default=None, description="Another writer's field for the id.")
    coordinate_fields: tuple[FieldName, ...] = Field(
        default=(),
        max_length=MAX_DIMENSIONS,
        description="Another writer's fields for the coordinates: numbers, or arrays of them.",
    )
    stream_field: str | None = Field(
        default=None, description="Another writer's field for the stream; empty for none."
    )
    weight_field: str | None = Field(
        default=None, description="Another writer's field for the weight; empty for none."
    )
    release_when: str | None = Field(
        default=None,
        max_length=1000,
        description="Another writer's rows that are releases, such as status=delivered,cancelled.",
    )

    @property
    def release_mark(self) -> tuple[str, tuple[str, ...]] | None:
        """The field and the values of `release_when`."""
        return _mark(self.release_when) if self.release_when else None

    @field_validator("release_when")
    @classmethod
    def _names_field_and_values(cls, text: str | None) -> str | None:
        if text:
            name, values = _mark(text)
            if not name or not all(values) or name[-1] in "!<>" or values[0][0] == "=":
                raise ValueError("must be FIELD=VALUE, or several values with commas between them")
        return text


def _mark(text: str) -> tuple[str, tuple[str, ...]]:
    name, _, values = text.partition("=")
    return name.strip(), tuple(value.strip() for value in values.split(","))
