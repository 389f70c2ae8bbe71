"""Each reason for which the service will not go on: what it found, and the remedy."""

from collections.abc import Iterable

from coca_stream.errors import StateError
from coca_stream.kafka.topics import Misfit
from coca_stream.wire.checkpoint import NewerFormat, UnreadableState


def _remedy(what: str, effect: str) -> str:
    return f"To {effect}, stop all workers and run `coca-stream reset {what}`; it first says what that costs."


def _lost_models(found: str, partition: int | None) -> StateError:
    what = "models" if partition is None else f"models --partition {partition}"
    remedy = _remedy(what, "go on with empty models")
    check = "Check state_topic, or restore the state topic if you have a copy."
    return StateError(f"{found}. {check} {remedy}")


def missing_state(topic: str, partition: int, evidence: str) -> StateError:
    found = f"{topic} holds no checkpoint for partition {partition}, but {evidence}"
    alone = f"If the other partitions still have theirs, add `--partition {partition}`."
    return StateError(f"{_lost_models(found, None)} {alone}")


def stale_state(topic: str, partition: int, next_offset: int, published: int) -> StateError:
    return _lost_models(
        f"the checkpoint of partition {partition} in {topic} stands at input offset {next_offset}, "
        f"but an outcome for offset {published} is already published",
        partition,
    )


def replay_differs(topic: str, partition: int, source: int | None) -> StateError:
    event = "a preset" if source is None else f"input offset {source}"
    return StateError(
        f"a broker lost the commit of partition {partition}'s last checkpoint, and deciding its input again "
        f"does not give the event that {topic} has for {event}. Start the service with the settings that it "
        "had then, which loses nothing, and change them afterwards. "
        + _remedy(f"models --partition {partition}", "go on with empty models instead")
    )


def unreadable_state(topic: str, partition: int, fault: UnreadableState) -> StateError:
    found = f"the checkpoint of partition {partition} in {topic} cannot be used: {fault}"
    if isinstance(fault, NewerFormat):
        remedy = _remedy("models", "stay on this one, with empty models")
        return StateError(f"{found}. Run the newer release of coca-stream. {remedy}")
    return _lost_models(found, partition)


def input_recreated(topic: str, state: str) -> StateError:
    return StateError(
        f"{topic} is not the topic that the checkpoint in {state} was made from: it was deleted and created "
        "again, points_topic has changed, or state_topic is another deployment's, which is no case for a "
        f"reset. {_remedy('input', 'keep the models and read the input from its start')}"
    )


def input_gone(topic: str, partition: int, next_offset: int, held: range) -> StateError:
    found = (
        f"offsets {next_offset} to {held.start - 1} were deleted before they got an outcome"
        if next_offset < held.start
        else f"the checkpoint stands at offset {next_offset}, but the partition ends at {held.stop}"
    )
    remedy = _remedy("input", "keep the models and go on with the records that are there")
    return StateError(f"partition {partition} of {topic} has lost records: {found}. {remedy}")


def partitions_added(topic: str, before: int, now: int) -> StateError:
    return StateError(
        f"{topic} has {now} partitions, but the checkpoints were made with {before}. Streams would move to "
        "partitions that have no model for them and remember none of their ids. "
        + _remedy("topics", "accept that")
    )


def too_few_partitions(topic: str, has: int, points: str, needs: int) -> StateError:
    return StateError(
        f"{topic} has {has} partitions and needs {needs}, as many as {points}. If partitions were added to "
        f"{points}, streams move to partitions that have no model for them and remember none of their ids. "
        f"{_remedy('topics', 'add the partitions')}"
    )


def unfit_topics(misfits: Iterable[Misfit]) -> StateError:
    found = "; ".join(map(str, misfits))
    return StateError(f"{found}, or records could be lost. {_remedy('topics', 'change that')}")
