"""What `serve` must answer, worked out from the topics in the plainest way."""

from collections import Counter, defaultdict

_RELATIONS = ["before", "outcome", "after"]


class Truth:
    """`events(role, partition)` gives dicts. Each stream must be in one partition."""

    def __init__(self, events, roles, partitions):
        self.centers, self.points, self.rejected = {}, {}, defaultdict(Counter)
        for partition in range(partitions):
            for event in events("centers", partition):
                self.centers[event["center_id"]] = event | {"load": 0, "flags": set(), "held": set()}
            ordered = [
                (
                    each["source_offset"],
                    _RELATIONS.index(each.get("relation", "outcome")),
                    each.get("sequence", 0),
                    role,
                    each,
                )
                for role in roles
                if role != "centers"
                for each in events(role, partition)
            ]
            for *_, role, event in sorted(ordered, key=lambda each: each[:3]):
                getattr(self, f"_{role}")(event, (event["stream"], event["point_id"]))

    @classmethod
    def of(cls, service):
        return cls(service.events, service.event_roles, service.partitions)

    def _assignments(self, event, key):
        if not event["repeat"]:
            center = self.centers[event["center_id"]]
            center["load"] += event["weight"]
            center["held"].add(event["point_id"])
            self.points[key] = {"status": "held", "reason": None}
            self.points[key] |= {name: event[name] for name in ("center_id", "distance", "weight")}

    def _changes(self, event, key):
        center = self.centers[event["center_id"]]
        center["capacity"] = event["capacity"]
        center["load"] -= event["weight"]
        center["flags"] = (
            center["flags"] - {"paused"} if event["kind"] == "resumed" else center["flags"] | {event["kind"]}
        )
        if event["point_id"] is not None:
            center["held"].remove(event["point_id"])
            self.points[key]["status"] = event["kind"]

    def _rejected(self, event, key):
        self.rejected[event["stream"]][event["reason"]] += 1
        if None in key:
            return
        point, of_release = self.points.get(key), ("not_held", "releases_off")
        if point is None:
            self.points[key] = {"status": "rejected", "reason": event["reason"], "center_id": None}
        elif point["status"] != "held" and (
            event["reason"] not in of_release or point["reason"] in of_release
        ):
            point |= {"status": "rejected", "reason": event["reason"]}

    def check_points(self, api, every=1):
        for (stream, id), wanted in list(self.points.items())[::every]:
            answer = api.ok("/api/point", stream=stream, id=id)
            assert {name: answer[name] for name in wanted} == wanted, (stream, id, answer)

    def check_centers(self, api, min_weight=1, members=True):
        for stream in {center["stream"] for center in self.centers.values()}:
            listed = api.pages("/api/centers", "centers", stream=stream, limit=50)
            closed = api.pages("/api/centers", "centers", stream=stream, state="closed")
            own = {id: center for id, center in self.centers.items() if center["stream"] == stream}
            assert sorted(each["center_id"] for each in listed + closed) == sorted(own)
            for center in listed + closed:
                true = own[center["center_id"]]
                room = true["capacity"] - true["load"]
                flagged = [flag for flag in ("closed", "retired", "paused") if flag in true["flags"]]
                state = flagged[0] if flagged else "open" if room >= min_weight else "full"
                wanted = {name: true[name] for name in ("name", "coordinates", "capacity", "load")}
                wanted |= {"state": state, "room": room * (state == "open"), "exact": True}
                assert {name: center[name] for name in wanted} == wanted
                if members:
                    held = api.pages("/api/center/points", "points", center_id=center["center_id"])
                    assert sorted(each["id"] for each in held) == sorted(true["held"])
            totals = api.ok("/api/stream", stream=stream)["stream"]
            wanted = {name: sum(each[name] for each in listed) for name in ("capacity", "load", "room")}
            wanted |= {"centers": len(listed), "full": sum(each["state"] == "full" for each in listed)}
            wanted |= {"held": sum(len(each["held"]) for each in own.values())}
            wanted |= {"rejected": self.rejected[stream], "exact": True}
            assert {name: totals[name] for name in wanted} == wanted

    def check(self, api, every=1, **options):
        self.check_points(api, every)
        self.check_centers(api, **options)
