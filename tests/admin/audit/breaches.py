"""Ways to falsify the events of a `Mix`, each with a violation that must then be reported."""

BREACHES = {}


def breach(kind):
    def register(falsify):
        BREACHES[falsify.__name__] = falsify, kind
        return falsify

    return register


def change(events, kind):
    """The last such change."""
    return [each for each in events.changes if each["kind"] == kind][-1]


def renumber(events):
    for sequence, each in enumerate(events.changes):
        each["sequence"] = sequence


def join_after(events, kind):
    """The first point to join any center after such a change joins that one."""
    changed = next(each for each in events.changes if each["kind"] == kind)
    later = (each for each in events.assignments if each["source_offset"] > changed["source_offset"])
    next(each for each in later if not each["opened"] and not each["repeat"])["center_id"] = changed[
        "center_id"
    ]


@breach("missing_outcome")
def lose_a_release(events):
    events.changes.remove(change(events, "released"))
    renumber(events)


@breach("second_outcome")
def release_twice(events):
    events.changes.insert(events.changes.index(released := change(events, "released")), dict(released))
    renumber(events)


@breach("second_outcome")
def apply_a_rejected_command(events):
    source = change(events, "resized")["source_offset"]
    events.rejected.append(events.rejected[0] | {"source_offset": source})
    events.rejected.sort(key=lambda each: each["source_offset"])


@breach("stray_outcome")
def change_beyond_the_checkpoint(events):
    events.changes.append(change(events, "released") | {"source_offset": 10**6})


@breach("input_mismatch")
def release_another_point(events):
    change(events, "released")["point_id"] = "another"


@breach("input_mismatch")
def resize_to_another_capacity(events):
    change(events, "resized")["capacity"] += 1


@breach("center_unavailable")
def join_a_paused_center(events):
    join_after(events, "paused")


@breach("center_unavailable")
def join_a_retired_center(events):
    join_after(events, "retired")


@breach("center_unavailable")
def join_a_closed_center(events):
    join_after(events, "closed")


@breach("wrong_return")
def expire_twice(events):
    events.changes.insert(events.changes.index(expired := change(events, "expired")), dict(expired))
    renumber(events)


@breach("wrong_return")
def return_more_weight(events):
    change(events, "released")["weight"] += 1


@breach("wrong_return")
def return_to_another_center(events):
    released = change(events, "released")
    others = (each for each in reversed(events.changes) if each["kind"] == "expired")
    released["center_id"] = next(each for each in others if each["center_id"] != released["center_id"])[
        "center_id"
    ]


@breach("wrong_remaining")
def claim_more_room_after_an_expiry(events):
    change(events, "expired")["remaining"] += 1


@breach("early_expiry")
def expire_a_record_early(events):
    source = change(events, "expired")["source_offset"]
    first = next(each for each in events.changes if each["source_offset"] == source)
    events.changes.remove(first)
    first["source_offset"] -= 1
    events.changes.append(first)
    events.changes.sort(key=lambda each: (each["source_offset"], each["relation"] != "before"))
    renumber(events)


@breach("missed_expiry")
def lose_an_expiry(events):
    events.changes.remove(change(events, "expired"))
    renumber(events)


@breach("wrong_change")
def close_a_center_that_holds_a_point(events):
    retired = next(
        each
        for each in events.changes
        if each["kind"] == "retired" and 0 < each["remaining"] < each["capacity"]
    )
    closed = retired | {"kind": "closed", "relation": "after", "remaining": 0}
    events.changes.insert(events.changes.index(retired) + 1, closed)
    renumber(events)


@breach("missing_outcome")
def lose_a_closing(events):
    events.changes.remove(change(events, "closed"))
    renumber(events)


@breach("wrong_change")
def change_a_capacity_with_no_command(events):
    change(events, "expired")["capacity"] += 1


@breach("wrong_sequence")
def skip_a_number(events):
    for each in events.changes[50:]:
        each["sequence"] += 1


@breach("opened_twice")
def add_a_center_under_a_used_id(events):
    added = change(events, "added")
    added["center_id"] = next(
        each["center_id"] for each in reversed(events.assignments) if each["center_id"] < added["center_id"]
    )


@breach("too_far")
def join_from_afar(events):
    next(each for each in events.assignments if not each["opened"] and not each["repeat"])["distance"] = 31.0


@breach("bad_event")
def misplace_an_expiry(events):
    change(events, "expired")["relation"] = "outcome"
