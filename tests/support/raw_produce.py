"""One Produce request (version 3) for partition 0 of a one-broker cluster, written byte by byte."""

import socket
import struct
import time

from tests.support.avro import long, sized  # Kafka's records use Avro's numbers


def produce_raw(address, topic, value, headers):
    pairs = b"".join(sized(name) + sized(data) for name, data in headers)
    record = sized(b"\0" + long(0) + long(0) + long(-1) + sized(value) + long(len(headers)) + pairs)
    now = round(1000 * time.time())
    checked = struct.pack(">hiqqqhii", 0, 0, now, now, -1, -1, -1, 1) + record
    batch = bytes(8) + _with_length(struct.pack(">ibI", -1, 2, _crc32c(checked)) + checked)
    name = struct.pack(">h", len(topic)) + topic.encode()
    # The API and its version, a request id, no client or transaction, all acks, a timeout, one topic.
    request = struct.pack(">hhihhhii", 0, 3, 1, -1, -1, -1, 60_000, 1) + name + struct.pack(">ii", 1, 0)
    host, _, port = address.rpartition(":")
    with socket.create_connection((host, int(port)), 60) as broker, broker.makefile("rb") as answers:
        broker.sendall(_with_length(request + _with_length(batch)))
        answer = answers.read(int.from_bytes(answers.read(4)))
    (error,) = struct.unpack_from(">h", answer, 16 + len(name))
    assert error == 0


def _with_length(data):
    return len(data).to_bytes(4) + data


def _crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF
