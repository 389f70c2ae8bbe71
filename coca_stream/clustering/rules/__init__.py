"""The opening rules, and the kernel through which the engine reaches them. base.py has the interface."""

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules import coca, coch, csca, lib, lib_h, paced
from coca_stream.clustering.rules.base import Rule
from coca_stream.clustering.rules.paced import rent, traffic
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

RULES: dict[str, Rule] = {
    "coca": coca.RULE,
    "csca": csca.RULE,
    "coch": coch.RULE,
    "lib": lib.RULE,
    "lib-h": lib_h.RULE,
    "paced": paced.RULE,
}
COCA, CSCA, COCH, LIB, LIB_H, PACED = range(len(RULES))
LAST_BY_PAPER = LIB_H


def rule_code(algorithm: str) -> int:
    return list(RULES).index(algorithm)


@kernel(**INLINE)
def decide(
    stream: Struct,
    memory: Floats,
    point: Floats,
    nearest: Floats,
    center: Struct,
    weight: int,
    cost: float,
    chance: float,
    choice: int,
) -> bool:
    """Ask the stream's rule.

    Shapes: memory (memory_size,); point (axes,); nearest (axes,).
    """
    if stream.rule == PACED:
        return paced.decide(stream, memory, point, nearest, center, weight, cost, chance, choice)
    return decide_by_paper(stream, memory, cost, chance, choice)


@kernel(**INLINE)
def decide_by_paper(stream: Struct, memory: Floats, cost: float, chance: float, choice: int) -> bool:
    """The same for the rules up to LAST_BY_PAPER, which are all that the short form of the loop knows.

    Shapes: memory (memory_size,).
    """
    if stream.rule == COCA:
        return coca.decide(stream, memory, cost, chance, choice)
    if stream.rule == CSCA:
        return csca.decide(stream, memory, cost, chance, choice)
    if stream.rule == COCH:
        return coch.decide(stream, memory, cost, chance, choice)
    if stream.rule == LIB:
        return lib.decide(stream, memory, cost, chance, choice)
    return lib_h.decide(stream, memory, cost, chance, choice)


@kernel(**INLINE)
def closes_empty(stream: Struct) -> bool:
    """Whether the rule closes a center of its own once the last point has left it."""
    return bool(stream.rule == PACED)


@kernel(**INLINE)
def retires(stream: Struct, memory: Floats, center: Struct, life: Struct) -> bool:
    """Whether the rule retires a center of its own, which some of its weight has just left.

    Shapes: memory (memory_size,).
    """
    return bool(stream.rule == PACED and rent.retires(stream, memory, center, life))


@kernel(**INLINE)
def tally_after(stream: Struct, memory: Floats, tally: float, opened: bool) -> float:
    """The tally of the center that takes a point, from that of the nearest one with room.

    Shapes: memory (memory_size,).
    """
    if stream.rule == PACED:
        return traffic.tally_after(stream, memory, tally, opened)
    return 0.0 if opened else tally
