"""A loopback proxy in front of the brokers, which can hold a client at any step of Kafka's protocol."""

import contextlib
import enum
import socket
import struct
import threading
import weakref

from coca_stream.local import Listener, free_port
from coca_stream.local.ports import is_listening
from tests.support.processes import PATIENCE


class Api(enum.IntEnum):
    PRODUCE = 0
    FETCH = 1
    LIST_OFFSETS = 2
    OFFSET_FETCH = 9
    JOIN_GROUP = 11
    HEARTBEAT = 12
    INIT_PRODUCER_ID = 22
    ADD_PARTITIONS_TO_TXN = 24
    ADD_OFFSETS_TO_TXN = 25
    END_TXN = 26
    TXN_OFFSET_COMMIT = 28


# Either may be the first request of a transaction.
OPENING = {Api.ADD_PARTITIONS_TO_TXN, Api.ADD_OFFSETS_TO_TXN}


class Trap:
    """Holds the next request of a kind, or of a set of kinds, with the bytes `holding`; or its answer."""

    def __init__(self, api, what, holding):
        self.apis, self.what, self.holding = api if isinstance(api, set) else {api}, what, holding
        self.request = self._link = None
        self._sprung, self._released = threading.Event(), threading.Event()

    def sprung(self, seconds):
        return self._sprung.wait(seconds)

    def wait(self):
        assert self.sprung(PATIENCE), f"no {self.what} of {self.apis} came"

    def release(self):
        self._released.set()

    def cut(self):
        """Break the connection, and lose what was held."""
        self._link.close()
        self.release()

    def replay(self):
        """Give the broker the request after all, as if it had been long on its way."""
        with socket.create_connection(self._link.address) as connection:
            connection.sendall(self.request)
            next(_frames(connection))

    def _hold(self, link):
        self._link = link
        self._sprung.set()
        self._released.wait()


def proxied_listener(brokers=1):
    """The `listeners` of a `LocalKafka` that is to have a proxy: it advertises a run of free ports."""
    while True:
        port = free_port()
        if not any(is_listening(port + node) for node in range(brokers)):
            return {"PROXIED": Listener(advertised_port=port)}


class Proxy:
    """Stands before each broker of a `LocalKafka` that was given these `listeners`."""

    def __init__(self, kafka, listeners):
        self._servers, self._traps, self._armed, self._links = [], [], [], weakref.WeakSet()
        self._lock = threading.Lock()
        for node, broker in enumerate(kafka.address("PROXIED").split(",")):
            host, _, port = broker.rpartition(":")
            self._servers.append(socket.create_server((host, listeners["PROXIED"].advertised_port + node)))
            arguments = self._servers[-1], (host, int(port))
            threading.Thread(target=self._accept, args=arguments, daemon=True).start()
        self.address = ",".join("{}:{}".format(*server.getsockname()) for server in self._servers)

    def trap(self, api, what="request", holding=b""):
        self._traps.append(trap := Trap(api, what, holding))
        self._armed.append(trap)
        return trap

    def cut_all(self):
        with self._lock:
            for link in self._links:
                link.close()

    def close(self):
        for server in self._servers:
            server.shutdown(socket.SHUT_RDWR)
            server.close()
        self.cut_all()
        for trap in self._traps:
            trap.release()

    def _accept(self, server, broker):
        with contextlib.suppress(OSError):
            while True:
                client, _ = server.accept()
                try:
                    with self._lock:
                        self._links.add(_Link(client, broker, self._spring))
                except OSError:  # the broker is down
                    client.close()

    def _spring(self, request):
        (api,) = struct.unpack_from(">h", request, 4)
        with self._lock:
            for trap in self._armed:
                if api in trap.apis and trap.holding in request and not trap._released.is_set():
                    self._armed.remove(trap)
                    trap.request = request
                    return trap
        return None


class _Link:
    def __init__(self, client, address, spring):
        broker = socket.create_connection(address)
        self.address, self._sockets, self._spring = address, (client, broker), spring
        self._awaited = {}  # traps, by the correlation id of the answer that they hold
        for each in self._sockets:
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for source, target, inspect in ((client, broker, self._request), (broker, client, self._answer)):
            threading.Thread(target=self._pass_on, args=(source, target, inspect), daemon=True).start()

    def close(self):
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _pass_on(self, source, target, inspect):
        with source, contextlib.suppress(OSError):
            for frame in _frames(source):
                inspect(frame)
                target.sendall(frame)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def _request(self, frame):
        if (trap := self._spring(frame)) and trap.what == "request":
            trap._hold(self)
        elif trap:
            self._awaited[frame[8:12]] = trap

    def _answer(self, frame):
        if trap := self._awaited.pop(frame[4:8], None):
            trap._hold(self)


def _frames(connection):
    with connection.makefile("rb") as stream:
        while len(size := stream.read(4)) == 4:
            yield size + stream.read(int.from_bytes(size))
