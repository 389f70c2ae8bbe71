"""The settings that shape one stream's decisions, and their limits."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_DIMENSIONS = 4096
MAX_MAGNITUDE = 1e100
MAX_K = 100_000
MAX_CAPACITY = 2**53
MAX_NAME_BYTES = 1024

Algorithm = Literal["coca", "csca", "coch", "lib", "lib-h", "paced"]
Objective = Literal["kmeans", "kmedian"]
Metric = Literal["euclidean", "manhattan", "minkowski", "haversine"]


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean)]


class SettingsModel(BaseModel):
    """A group of settings: immutable, with no unknown key, and with no value quoted in an error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        defer_build=True,
    )


class Preset(SettingsModel):
    """A center that exists before the first point."""

    id: str = Field(min_length=1)
    coordinates: tuple[Annotated[Real, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)], ...] = Field(
        min_length=1, max_length=MAX_DIMENSIONS
    )
    capacity: Whole | None = Field(default=None, ge=1, le=MAX_CAPACITY)


class ClusterSettings(SettingsModel):
    """How one stream is clustered."""

    k: Whole = Field(ge=1, le=MAX_K, description="The number of clusters to aim at.")
    capacity: Whole = Field(ge=1, le=MAX_CAPACITY, description="The most weight that one center holds.")
    algorithm: Algorithm = Field(default="coca", description="The rule that decides when a center opens.")
    alpha: Real = Field(default=1.0, ge=1, le=MAX_K, description="The paper's α: how uneven clusters may be.")
    expected_points: Whole | None = Field(
        default=None, ge=1, le=2**53, description="The paper's n: the stream's length, where it is known."
    )
    cost_lower_bound: Real | None = Field(
        default=None, gt=0, description="The paper's w*: a lower bound on the best total cost."
    )
    cluster_probabilities: tuple[Annotated[Real, Field(ge=1e-9, le=1)], ...] | None = Field(
        default=None, description="coca: the k clusters' shares of the points, where they are not equal."
    )
    dimensions: Whole | None = Field(
        default=None,
        ge=1,
        le=MAX_DIMENSIONS,
        description="Coordinates in a point; otherwise a stream's first point decides.",
    )
    fill: Real = Field(
        default=0.9, gt=0, le=1, description="paced: the share of capacity that it aims to use."
    )
    objective: Objective = Field(default="kmeans", description="The cost: distance squared, or distance.")
    metric: Metric = Field(
        default="euclidean", description="haversine takes latitude, longitude and gives km."
    )
    p: Real | None = Field(
        default=None, gt=0, description="minkowski: the exponent, which may be fractional."
    )
    centers: tuple[Preset, ...] = Field(
        default=(), description="Existing centers, each with id, coordinates and perhaps its own capacity."
    )
    max_centers: Whole | None = Field(
        default=None, ge=1, le=2**53, description="A hard limit on the centers of each stream."
    )
    min_weight: Whole = Field(
        default=1, ge=1, description="The lightest point; a center with less room than this is full."
    )
    seed: Whole = Field(default=0, ge=-(2**63), lt=2**64, description="Seeds the random numbers.")
    releases: bool = Field(default=False, description="Points can be released, which gives their room back.")
    max_distance: Real | None = Field(
        default=None, gt=0, description="No point joins a center farther away than this."
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle may be older than some of the settings."""
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            if name not in vars(self):
                vars(self)[name] = field.get_default(call_default_factory=True)

    @property
    def fixed_dimensions(self) -> int | None:
        """The number of coordinates, where the settings alone decide it."""
        if self.dimensions is not None:
            return self.dimensions
        if self.metric == "haversine":
            return 2
        return len(self.centers[0].coordinates) if self.centers else None

    def capacity_of(self, preset: Preset) -> int:
        return preset.capacity or self.capacity

    @model_validator(mode="after")
    def _check_rule(self) -> Self:
        if self.algorithm == "csca":
            for name in ("expected_points", "cost_lower_bound"):
                if getattr(self, name) is None:
                    raise ValueError(f"{name}: csca needs it; coca is the same rule with an estimate")
        if (shares := self.cluster_probabilities) is not None:
            if len(shares) != self.k:
                raise ValueError(f"cluster_probabilities: has {len(shares)} shares, but k is {self.k}")
            if not math.isclose(total := math.fsum(shares), 1, abs_tol=0.02):
                raise ValueError(f"cluster_probabilities: the shares add up to {total:g}, not to 1")
        if self.min_weight > self.capacity:
            raise ValueError(f"min_weight: {self.min_weight} is more than capacity, {self.capacity}")
        return self

    @model_validator(mode="after")
    def _check_metric(self) -> Self:
        if self.metric == "minkowski" and self.p is None:
            raise ValueError("p: the minkowski metric needs it")
        if self.metric != "minkowski" and self.p is not None:
            raise ValueError(f"p: applies to the minkowski metric alone, and metric is {self.metric}")
        if self.metric == "haversine" and self.dimensions not in (None, 2):
            raise ValueError("dimensions: haversine takes 2, a latitude and a longitude")
        return self

    @model_validator(mode="after")
    def _check_centers(self) -> Self:
        if self.max_centers is not None and len(self.centers) > self.max_centers:
            raise ValueError(
                f"max_centers: {self.max_centers} is less than the {len(self.centers)} centers given"
            )
        seen = set()
        for preset in self.centers:
            if fault := "is given twice" if preset.id in seen else self._fault_in(preset):
                raise ValueError(f"centers: {preset.id[:80]!r} {fault}")
            seen.add(preset.id)
        return self

    def _fault_in(self, preset: Preset) -> str | None:
        if len(preset.id.encode()) > MAX_NAME_BYTES:
            return f"has an id of more than {MAX_NAME_BYTES} bytes"
        if len(preset.coordinates) != self.fixed_dimensions:
            return f"has {len(preset.coordinates)} coordinates, not {self.fixed_dimensions}"
        if self.metric == "haversine" and abs(preset.coordinates[0]) > 90:
            return "has a latitude past 90; latitude and longitude may be swapped"
        if self.capacity_of(preset) < self.min_weight:
            return f"has a capacity below min_weight, {self.min_weight}"
        return None
