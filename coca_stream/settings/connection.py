"""Where a deployment is: its brokers, its topics, its registry, and the credentials for them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from coca_stream.clustering.settings import Real, SettingsModel

TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]+$", max_length=230)]

# The librdkafka properties on which the guarantees rest, with the one value that may be restated, if any.
_RESERVED: dict[str, tuple[str, ...]] = {
    "acks": ("all", "-1"),
    "request.required.acks": ("all", "-1"),
    "enable.idempotence": ("true",),
    "isolation.level": ("read_committed",),
    "enable.auto.commit": ("false",),
    "auto.commit.enable": ("false",),
    "enable.auto.offset.store": ("false",),
    "allow.auto.create.topics": ("false",),
    "partitioner": ("murmur2", "murmur2_random"),
    "partition.assignment.strategy": ("cooperative-sticky",),
    "auto.offset.reset": (),
    "enable.partition.eof": (),
    "transactional.id": (),
    "group.id": (),
    "on_delivery": (),
    "test.mock.num.brokers": (),
}


class Topics(NamedTuple):
    points: str
    assignments: str
    centers: str
    rejected: str
    state: str


def dotted(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """TOML reads `sasl.username = …` as a nested table; librdkafka wants the dotted name."""
    for key, value in table.items():
        name = prefix + str(key).strip().lower()
        name = "oauth_cb" if name == "oauth.cb" else name  # as a variable gives it
        if isinstance(value, Mapping):
            yield from dotted(value, f"{name}.")
        elif callable(value):
            yield name, value
        else:
            yield name, str(value).lower() if isinstance(value, bool) else str(value)


class ConnectionSettings(SettingsModel):
    """Kafka and the schema registry."""

    bootstrap_servers: str = Field(
        default="localhost:9092", min_length=1, description="Brokers, as host:port, separated by commas."
    )
    name: TopicName = Field(default="coca", description="The consumer group, and the prefix of the topics.")
    points_topic: TopicName | None = Field(default=None, description="The input, if not NAME.points.")
    assignments_topic: TopicName | None = Field(default=None, description="If not NAME.assignments.")
    centers_topic: TopicName | None = Field(default=None, description="If not NAME.centers.")
    rejected_topic: TopicName | None = Field(default=None, description="If not NAME.rejected.")
    changes_topic: TopicName | None = Field(default=None, description="If not NAME.changes.")
    state_topic: TopicName | None = Field(default=None, description="If not NAME.state.")
    kafka: dict[str, SecretStr | Callable[..., Any]] = Field(
        default_factory=dict, description="A librdkafka property, such as those for TLS and SASL."
    )
    broker_timeout: Real = Field(
        default=10.0, gt=0, le=86_400, description="Seconds to wait for a broker; `run` waits for ever."
    )
    schema_registry_url: SecretStr | None = Field(default=None, description="A schema registry's address.")
    schema_registry: dict[str, SecretStr] = Field(
        default_factory=dict,
        description="A property of confluent-kafka's registry client, such as basic.auth.user.info.",
    )

    @property
    def topics(self) -> Topics:
        return Topics(*(getattr(self, f"{role}_topic") or f"{self.name}.{role}" for role in Topics._fields))

    @property
    def changes(self) -> str:
        """The topic of changes. It is none of `topics`, as only some deployments have it."""
        return self.changes_topic or f"{self.name}.changes"

    @field_validator("kafka", "schema_registry", mode="before")
    @classmethod
    def _dotted(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        plain = {k: v.get_secret_value() if isinstance(v, SecretStr) else v for k, v in table.items()}
        return dict(dotted(plain))

    @field_validator("kafka")
    @classmethod
    def _keep_exactly_once(cls, table: dict[str, Any]) -> dict[str, Any]:
        for key, value in table.items():
            if key in ("bootstrap.servers", "metadata.broker.list"):
                raise ValueError(f"{key} is the setting bootstrap_servers")
            allowed = _RESERVED.get(key.removeprefix("topic."))
            if allowed is not None and (callable(value) or value.get_secret_value().lower() not in allowed):
                raise ValueError(f"{key} cannot be changed, as exactly-once depends on it")
        return table

    @model_validator(mode="after")
    def _distinct_topics(self) -> Self:
        for role, topic in self.topics._asdict().items():
            if self.topics.count(topic) > 1 and getattr(self, f"{role}_topic"):
                raise ValueError(f"{role}_topic: {topic} is also the name of another of the five topics")
        if self.changes_topic in self.topics:
            raise ValueError(f"changes_topic: {self.changes_topic} is also the name of another topic")
        return self
