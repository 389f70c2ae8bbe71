"""A loopback proxy in front of a broker, which can hold a client at any step of Kafka's protocol."""

import contextlib
import enum
import socket
import struct
import threading

from tests.support.processes import PATIENCE


class Api(enum.IntEnum):
    PRODUCE = 0
    FETCH = 1
    LIST_OFFSETS = 2
    OFFSET_FETCH = 9
    INIT_PRODUCER_ID = 22
    ADD_PARTITIONS_TO_TXN = 24
    ADD_OFFSETS_TO_TXN = 25
    END_TXN = 26
    TXN_OFFSET_COMMIT = 28


class Trap:
    """Holds the next request of one kind that has the bytes `holding`: either the request, or its answer."""

    def __init__(self, api, what, holding):
        self.api, self.what, self.holding = api, what, holding
        self.request = self._link = None
        self._sprung, self._released = threading.Event(), threading.Event()

    def wait(self):
        assert self._sprung.wait(PATIENCE), f"no {self.what} of {self.api.name} came"

    def release(self):
        self._released.set()

    def cut(self):
        """Break the connection, and lose what was held."""
        self._link.close()
        self.release()

    def _hold(self, link):
        self._link = link
        self._sprung.set()
        self._released.wait()


class Proxy:
    """Listens on `port`, which the broker must advertise for its listener at `broker`."""

    def __init__(self, port, broker):
        host, _, broker_port = broker.rpartition(":")
        self.address, self._broker = f"{host}:{port}", (host, int(broker_port))
        self._server = socket.create_server((host, port))
        self._traps, self._armed, self._links, self._lock = [], [], [], threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def trap(self, api, what="request", holding=b""):
        self._traps.append(trap := Trap(api, what, holding))
        self._armed.append(trap)
        return trap

    def replay(self, request):
        """Give the broker a request that was long on its way, and wait for the answer."""
        with socket.create_connection(self._broker) as connection:
            connection.sendall(request)
            next(_frames(connection))

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        for link in self._links:
            link.close()
        for trap in self._traps:
            trap.release()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._server.accept()
                self._links.append(_Link(client, socket.create_connection(self._broker), self._spring))

    def _spring(self, request):
        (api,) = struct.unpack_from(">h", request, 4)
        with self._lock:
            for trap in self._armed:
                if trap.api == api and trap.holding in request and not trap._released.is_set():
                    self._armed.remove(trap)
                    trap.request = request
                    return trap
        return None


class _Link:
    def __init__(self, client, broker, spring):
        self._sockets, self._spring = (client, broker), spring
        self._awaited = {}  # traps, by the correlation id of the answer that they hold
        for source, target, inspect in ((client, broker, self._request), (broker, client, self._answer)):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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
