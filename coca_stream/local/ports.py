"""Ports on loopback."""

import random
import socket

from coca_stream.errors import CocaError

HOST = "127.0.0.1"

# Below the range of outgoing connections, one of which could take the port of a broker that is down.
_CANDIDATES = range(15_000, 32_000)
_handed_out: set[int] = set()


def require_free(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or error
            raise CocaError(
                f"Cannot listen on {HOST}:{port}: {cause}. Stop what uses the port, or choose another."
            ) from error


def free_port() -> int:
    """A port that nothing listens on, and that this process has not been given before."""
    for port in random.SystemRandom().sample(_CANDIDATES, 200):
        if port in _handed_out:
            continue
        try:
            require_free(port)
        except CocaError:
            continue
        _handed_out.add(port)
        return port
    raise CocaError(f"Found no free port on {HOST}.")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((HOST, port)) == 0
