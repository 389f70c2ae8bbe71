"""How records are framed, and which fields of another writer's schema make a point."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from coca_stream.clustering.settings import MAX_DIMENSIONS, SettingsModel

FieldName = Annotated[str, Field(min_length=1)]  # in any letter case, such as `stops[0].lat`
_KEY = "@key"


class FormatSettings(SettingsModel):
    """Records."""

    input_framing: Literal["auto", "raw", "single-object", "confluent", "container", "json"] = Field(
        default="auto", description="The framing of points; auto recognises each Avro record's own."
    )
    output_framing: Literal["auto", "raw", "single-object", "confluent", "json"] = Field(
        default="auto", description="The framing of what is written; auto is confluent with a registry."
    )
    writer_schema: tuple[Path, ...] = Field(
        default=(), description="A schema file that points may be written with; repeatable."
    )
    id_field: FieldName | None = Field(
        default=None, description="Another writer's field for the id, or several; @key is the record's key."
    )
    key_framing: Literal["auto", "text", "json", "avro", "binary"] = Field(
        default="auto", description="How a key with the id is written; binary is an integer or a UUID."
    )
    coordinate_fields: tuple[FieldName, ...] = Field(
        default=(),
        max_length=MAX_DIMENSIONS,
        description="Another writer's fields for the coordinates: numbers, arrays, items, or a geometry.",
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
    def id_fields(self) -> tuple[str, ...]:
        return _names(self.id_field or "id")

    @property
    def reads_keys(self) -> bool:
        return any(name_in_key(name) is not None for name in (*self.id_fields, self.stream_field or ""))

    @property
    def release_mark(self) -> tuple[str, tuple[str, ...]] | None:
        """The field and the values of `release_when`."""
        return _mark(self.release_when) if self.release_when else None

    @field_validator("id_field", mode="before")
    @classmethod
    def _names_fields(cls, given: Any) -> Any:
        text = ",".join(map(str, given)) if isinstance(given, list | tuple) else given
        if isinstance(text, str) and text and not all(_names(text)):
            raise ValueError("must be a field, or several with commas between them")
        return text

    @field_validator("release_when")
    @classmethod
    def _names_field_and_values(cls, text: str | None) -> str | None:
        if text:
            name, values = _mark(text)
            if not name or not all(values) or name[-1] in "!<>" or values[0][0] == "=":
                raise ValueError("must be FIELD=VALUE, or several values with commas between them")
        return text


def name_in_key(name: str) -> str | None:
    """What follows `@key.`; empty for `@key` alone, and None for a field of the value."""
    first, _, rest = name.partition(".")
    return rest if first.lower() == _KEY else None


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _mark(text: str) -> tuple[str, tuple[str, ...]]:
    name, _, values = text.partition("=")
    return name.strip(), tuple(value.strip() for value in values.split(","))
