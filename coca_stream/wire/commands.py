"""A command on a center, and what each action needs."""

from dataclasses import dataclass

from coca_stream.wire.reasons import quoted

ACTIONS = ("add", "resize", "pause", "resume", "retire")


@dataclass(frozen=True, slots=True)
class CenterCommand:
    """An operator's change to one center. schemas/center_command.avsc describes the fields."""

    action: str
    stream: str = "default"
    center_id: int | None = None
    name: str | None = None
    coordinates: tuple[float, ...] | None = None
    capacity: int | None = None

    def fault(self) -> str | None:
        """Why the fields make no command. Whether it can apply is for its partition to say."""
        action = self.action
        if action not in ACTIONS:
            return f"the action {quoted(action)} is none of {', '.join(ACTIONS)}"
        if action == "add":
            if self.center_id is not None:
                return "add takes no center_id, as the service gives the center one"
            return None if self.name and self.coordinates else "add needs a name and coordinates"
        if (self.center_id is None) == (self.name is None):
            return f"{action} needs either a center_id or a name"
        if self.coordinates:
            return f"{action} takes no coordinates, as a center never moves"
        if (self.capacity is None) == (action == "resize"):
            return "resize needs a capacity" if action == "resize" else f"{action} takes no capacity"
        return None
