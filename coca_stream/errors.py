"""Errors whose message is meant for the user. A command prints one and exits, with no traceback."""


class CocaError(Exception):
    """Something that the user or the operator can fix."""

    exit_status = 1


class SettingsError(CocaError, ValueError):
    """A setting is unknown, missing or bad. The message names it."""

    exit_status = 2


class InputError(CocaError, ValueError):
    """A point, or a file of points, cannot be used."""


class StateError(CocaError):
    """The stored state cannot be trusted. The message says what was found, and the remedy."""

    exit_status = 3
