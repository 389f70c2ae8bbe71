"""Carries out a command on a center: finds the center that it names, or says why it cannot apply."""

from coca_stream.clustering.commands import Changed, check_new_center
from coca_stream.errors import InputError
from coca_stream.partition.reasons import PartitionReason
from coca_stream.partition.routing import CENTER_BITS
from coca_stream.partition.state import COMMANDS_OFF, PartitionState
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.events import ChangeKind
from coca_stream.wire.reasons import quoted


class Rejects(InputError):
    """The partition's counterpart of the engine's `Refused`."""

    def __init__(self, reason: PartitionReason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def carry_out(state: PartitionState, command: CenterCommand) -> tuple[ChangeKind, Changed]:
    """For a command with no `fault`. Raises `Rejects` or `Refused`, and has then changed nothing."""
    if not state.settings.center_commands:
        raise Rejects(PartitionReason.COMMANDS_OFF, COMMANDS_OFF)
    if command.action == "add":
        return ChangeKind.ADDED, _add(state, command)
    engine, found = state.engine, _find(state, command)
    if command.action == "resize":
        return ChangeKind.RESIZED, engine.resize(*found, command.capacity or 0)
    if command.action == "pause":
        return ChangeKind.PAUSED, engine.pause(*found)
    if command.action == "resume":
        return ChangeKind.RESUMED, engine.resume(*found)
    return ChangeKind.RETIRED, engine.retire(*found)


def _add(state: PartitionState, command: CenterCommand) -> Changed:
    stream, name, place = command.stream, command.name or "", command.coordinates or ()
    if state.is_away(stream):  # pinned or not, as a name is known only in its partition
        raise Rejects(
            PartitionReason.WRONG_PARTITION, f"centers are added in partition {state.home(stream)} alone"
        )
    slot = state.streams.slots.get(stream)
    if slot is None:
        check_new_center(state.settings.for_stream(stream), None, place, command.capacity)
        if message := state.no_more_streams():
            raise Rejects(PartitionReason.TOO_MANY_STREAMS, message)
        slot = state.add_stream(stream, len(place))
    elif (center := state.names.center(slot, name)) is not None:
        raise Rejects(
            PartitionReason.NAME_IN_USE, f"center {center} has the name {quoted(name)} until it closes"
        )
    changed = state.engine.add_center(slot, place, command.capacity)
    state.names.add(slot, name, changed.center)
    return changed


def _find(state: PartitionState, command: CenterCommand) -> tuple[int, int]:
    """The stream's slot, and the center's id."""
    stream, center, here = command.stream, command.center_id, state.placement
    slot = state.streams.slots.get(stream)
    if center is None:
        center = None if slot is None else state.names.center(slot, command.name or "")
        if center is None and state.is_away(stream):
            message = f"this stream's named centers are in partition {state.home(stream)}"
            raise Rejects(PartitionReason.WRONG_PARTITION, message)
    elif here and (owner := center >> CENTER_BITS) != here.partition and 0 <= owner < here.partitions:
        raise Rejects(PartitionReason.WRONG_PARTITION, f"center {center} belongs to partition {owner}")
    if slot is None:
        raise Rejects(PartitionReason.UNKNOWN_CENTER, "this stream has no centers yet")
    if center is None:
        causes = "it never had, or the center has closed, or it was full before releases or commands were on"
        raise Rejects(
            PartitionReason.UNKNOWN_CENTER, f"this stream has no center {quoted(command.name)}: {causes}"
        )
    return slot, center
