"""Ways to falsify the events of `mixed_input`, each with the violation that must be reported for it."""

PLANTS = {}


def plant(kind, *, alone=True):
    """If `alone`, the audit must report nothing else, and that once."""

    def register(function):
        PLANTS[function.__name__] = function, kind, alone
        return function

    return register


def join(events, **wanted):
    """An assignment from the middle, of a point that was sent once, to a center that keeps some room."""
    repeated = {each["point_id"] for each in events.assignments if each["repeat"]}
    return middle(
        each
        for each in events.assignments
        if not each["opened"] and each["point_id"] not in repeated and each["remaining"] > 3
        if wanted.items() <= each.items()
    )


def repeat(events):
    return middle(each for each in events.assignments if each["repeat"])


def middle(items):
    items = list(items)
    return items[len(items) // 2]


def insert_in_order(topic, event):
    topic.append(event)
    topic.sort(key=lambda each: each["source_offset"])


@plant("missing_outcome", alone=False)
def lose_an_assignment(events):
    events.assignments.remove(join(events))


@plant("missing_outcome", alone=False)
def lose_the_last_assignment(events):
    events.assignments.pop()


@plant("missing_outcome")
def lose_a_rejection(events):
    events.rejected.pop(0)


@plant("second_outcome")
def double_an_assignment(events):
    insert_in_order(events.assignments, join(events))


@plant("second_outcome")
def append_an_old_assignment(events):
    events.assignments.append(join(events))


@plant("second_outcome")
def double_a_rejection(events):
    events.rejected.append(events.rejected[0])


@plant("second_outcome", alone=False)
def reject_an_assigned_point(events):
    insert_in_order(events.rejected, events.rejected[0] | {"source_offset": join(events)["source_offset"]})


@plant("stray_outcome")
def assign_a_point_that_never_came(events):
    events.assignments.insert(10, join(events) | {"source_offset": 10**9})


@plant("stray_outcome")
def reject_a_record_that_never_came(events):
    events.rejected.append(events.rejected[0] | {"source_offset": 10**9})


@plant("input_mismatch")
def change_an_id(events):
    join(events)["point_id"] += "x"


@plant("input_mismatch", alone=False)
def change_a_weight(events):
    join(events, weight=2)["weight"] = 1


@plant("input_mismatch")
def quote_other_bytes(events):
    events.rejected[0]["value"] = b"other"


@plant("bad_event")
def add_a_record_that_is_no_event(events):
    events.assignments.insert(5, join(events) | {"record_value": b"{}"})


@plant("bad_event")
def add_a_tombstone_for_a_center(events):
    events.centers.append(events.centers[0] | {"record_value": None})


@plant("bad_event")
def name_another_partition(events):
    join(events)["source_partition"] += 1


@plant("bad_event")
def key_an_assignment_wrongly(events):
    join(events)["record_key"] = b"other"


@plant("bad_event")
def key_a_center_wrongly(events):
    middle(events.centers)["record_key"] = b"other"


@plant("bad_event", alone=False)
def call_a_center_a_preset(events):
    middle(events.centers)["reason"] = "preset"


@plant("opened_twice")
def announce_a_center_again_elsewhere(events):
    events.centers.append(events.centers[1] | {"coordinates": [0.0, 0.0]})


@plant("opened_twice", alone=False)
def open_a_center_again(events):
    join(events)["opened"] = True


@plant("missing_center")
def lose_a_centers_event(events):
    events.centers.remove(middle(events.centers))


@plant("missing_center", alone=False)
def join_a_center_that_never_opened(events):
    join(events)["center_id"] += 10**6


@plant("missing_center")
def hide_an_opening(events):
    middle(each for each in events.assignments if each["opened"])["opened"] = False


@plant("stray_center")
def announce_a_center_that_no_point_opened(events):
    events.centers.append(events.centers[-1] | {"center_id": events.centers[-1]["center_id"] + 1})


@plant("center_mismatch", alone=False)
def move_a_center(events):
    middle(events.centers)["coordinates"][0] += 1e-9


@plant("center_mismatch")
def credit_another_point_with_a_center(events):
    middle(events.centers)["point_id"] = "other"


@plant("center_mismatch", alone=False)
def give_a_center_to_another_stream(events):
    middle(events.centers)["stream"] = "third"


@plant("over_capacity", alone=False)
def join_a_full_center(events):
    full = next(each for each in events.assignments if each["remaining"] == 0)
    late = [each for each in events.assignments if not each["repeat"] and not each["opened"]][-1]
    late |= {"center_id": full["center_id"], "remaining": 0}


@plant("over_capacity", alone=False)
def lower_a_capacity(events):
    full = next(each["center_id"] for each in events.assignments if each["remaining"] == 0)
    next(each for each in events.centers if each["center_id"] == full)["capacity"] -= 1


@plant("wrong_remaining")
def claim_more_room(events):
    join(events)["remaining"] += 1


@plant("wrong_remaining")
def claim_no_room(events):
    join(events)["remaining"] = 0


@plant("wrong_remaining")
def claim_room_in_a_repeat(events):
    middle(each for each in events.assignments if each["repeat"] and not each["remaining"])["remaining"] = 1


@plant("wrong_distance")
def stretch_a_distance(events):
    join(events)["distance"] *= 1 + 1e-6


@plant("wrong_distance")
def make_a_distance_nan(events):
    join(events)["distance"] = float("nan")


@plant("wrong_repeat", alone=False)
def repeat_with_another_center(events):
    repeat(events)["center_id"] += 1


@plant("wrong_repeat")
def repeat_with_another_distance(events):
    repeat(events)["distance"] += 1e-12


@plant("wrong_repeat")
def repeat_with_weight(events):
    repeat(events)["weight"] = 1


@plant("wrong_repeat", alone=False)
def call_a_new_point_a_repeat(events):
    join(events).update(repeat=True, weight=0)


@plant("missed_repeat", alone=False)
def take_a_repeat_as_new(events):
    repeat(events).update(repeat=False, weight=1)
