"""Why a point cannot be assigned, in the user's words."""

import math
from collections.abc import Iterable
from enum import IntEnum

from coca_stream.clustering.settings import MAX_DIMENSIONS, MAX_MAGNITUDE, ClusterSettings


class Problem(IntEnum):
    """The lower-case names are the stable reasons of a rejection."""

    WRONG_DIMENSIONS = 1
    BAD_COORDINATES = 2
    BAD_WEIGHT = 3
    NO_CAPACITY = 4  # found by assigning, never by checking
    TOO_FAR = 5  # likewise

    @property
    def reason(self) -> str:
        return self.name.lower()


def max_weight(settings: ClusterSettings) -> int:
    return max([settings.capacity, *map(settings.capacity_of, settings.centers)])


def find_problem(
    settings: ClusterSettings, dimensions: int | None, point: Iterable[float], weight: int, largest: int = 0
) -> tuple[Problem, str] | None:
    """The first thing that is wrong with a point. `dimensions` is None until the stream has one.

    `largest` is the greatest capacity that a command has given to a center.
    """
    values = [float(value) for value in point]
    if not 1 <= len(values) <= MAX_DIMENSIONS:
        return (
            Problem.BAD_COORDINATES,
            f"a point has 1 to {MAX_DIMENSIONS:,} coordinates, not {len(values):,}",
        )
    expected = dimensions or settings.fixed_dimensions
    if expected not in (None, len(values)):
        return (
            Problem.WRONG_DIMENSIONS,
            f"this stream's points have {expected} coordinates, not {len(values)}",
        )
    for number, value in enumerate(values, 1):
        if not math.isfinite(value):
            return Problem.BAD_COORDINATES, f"coordinate {number} is {value}, but must be finite"
        if abs(value) > MAX_MAGNITUDE:
            return Problem.BAD_COORDINATES, f"coordinate {number} is {value}, past ±{MAX_MAGNITUDE:g}"
    if settings.metric == "haversine" and abs(values[0]) > 90:
        message = f"the latitude is {values[0]}, past ±90; latitude and longitude may be swapped"
        return Problem.BAD_COORDINATES, message
    if weight < settings.min_weight:
        return Problem.BAD_WEIGHT, f"the weight is {weight}, but min_weight is {settings.min_weight}"
    if weight > settings.capacity and weight > (limit := max(largest, max_weight(settings))):
        return Problem.BAD_WEIGHT, f"the weight is {weight}, but no center's capacity is more than {limit}"
    return None


def no_capacity_message(settings: ClusterSettings, weight: int) -> str:
    return f"no center has room for a weight of {weight}, and {_why_none_opens(settings, weight)}"


def unplaced(settings: ClusterSettings, weight: int, distance: float) -> tuple[Problem, str]:
    """Why a valid point got no center, from the distance in its decision."""
    if math.isnan(distance):
        return Problem.NO_CAPACITY, no_capacity_message(settings, weight)
    found = (
        f"the nearest center with room is {distance:g} away, past {settings.max_distance:g} (max_distance)"
    )
    return Problem.TOO_FAR, f"{found}, and {_why_none_opens(settings, weight)}"


def _why_none_opens(settings: ClusterSettings, weight: int) -> str:
    if weight > settings.capacity:
        return f"a new center would hold only {settings.capacity} (capacity)"
    return f"the stream has reached its limit of {settings.max_centers} centers (max_centers)"
