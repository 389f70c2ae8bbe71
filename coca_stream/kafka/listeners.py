"""Finds the `security.protocol` that the bootstrap servers speak.

A listener of another protocol just hangs up, as a broker that is restarting does, so librdkafka cannot tell
them apart. We send one SaslHandshake that names no mechanism, in the clear or within TLS. It holds no
credentials, and the answer only ever chooses an error message, so the certificate need not be checked.
"""

import re
import socket
import ssl
import struct
import threading
import time
from contextlib import suppress

from confluent_kafka import KafkaError

_SECONDS = 3.0
_AGAIN_SECONDS = 10.0
_CORRELATION = 0x636F6361
_BODY = struct.pack(">hhihh", 17, 1, _CORRELATION, -1, 0)  # key, version, correlation, client id, mechanism
_REQUEST = struct.pack(">i", len(_BODY)) + _BODY
_ANSWER = struct.Struct(">iih")  # size, correlation, error
_ADDRESS = re.compile(r"(?:\w+://)?(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?")
_WITHOUT_TLS = frozenset({"plaintext", "sasl_plaintext"})
_WITH_TLS = frozenset({"ssl", "sasl_ssl"})


class Probe:
    """Asks in the background, once a client has gone unanswered for `delay` seconds."""

    def __init__(self, servers: str, expected: str, delay: float) -> None:
        self.spoken: frozenset[str] = frozenset()  # as of the last time
        self._servers, self._expected, self._delay = servers, expected, delay
        self._due: float | None = None
        self._thread: threading.Thread | None = None

    def still_unanswered(self) -> None:
        now = time.monotonic()
        self._due = self._due or now + self._delay
        if now >= self._due and not (self._thread and self._thread.is_alive()):
            self._due = now + _AGAIN_SECONDS
            thread = threading.Thread(target=self._run, name="probe", daemon=True)
            thread.start()
            self._thread = thread

    def finish(self) -> None:
        """Wait a little for an answer that is under way."""
        if self._thread:
            self._thread.join(1)

    def _run(self) -> None:
        self.spoken = _spoken(self._servers, self._expected)


def _spoken(servers: str, expected: str) -> frozenset[str]:
    """The protocols that the servers may be speaking. Empty if none answers."""
    found: frozenset[str] = frozenset()
    for server in re.split(r"[,\s]+", servers):
        if (address := _ADDRESS.fullmatch(server)) and expected not in found:
            place = address[1] or address[2], int(address[3] or 9092)
            tls = expected in _WITH_TLS
            with suppress(OSError, OverflowError, UnicodeError):
                found |= _ask(place, tls) or _ask(place, not tls)
    return found


def _ask(place: tuple[str, int], tls: bool) -> frozenset[str]:
    """Raises `OSError` where nothing listens."""
    with socket.create_connection(place, _SECONDS) as plain:
        if not tls:
            return _narrowed(_WITHOUT_TLS, plain) or frozenset()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        with suppress(OSError), context.wrap_socket(plain, server_hostname=place[0]) as secured:
            return _narrowed(_WITH_TLS, secured) or _WITH_TLS  # it may want a certificate first
    return frozenset()


def _narrowed(protocols: frozenset[str], stream: socket.socket) -> frozenset[str] | None:
    """Those of `protocols` that fit Kafka's answer, if it gives one."""
    try:
        stream.sendall(_REQUEST)
        with stream.makefile("rb") as answer:
            _, correlation, error = _ANSWER.unpack(answer.read(_ANSWER.size))
    except (OSError, struct.error):
        return None
    if correlation != _CORRELATION:
        return None
    sasl = {KafkaError.UNSUPPORTED_SASL_MECHANISM: True, KafkaError.ILLEGAL_SASL_STATE: False}.get(error)
    return frozenset(each for each in protocols if sasl in (None, each.startswith("sasl")))
