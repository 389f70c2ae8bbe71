"""Makes a killed broker lose a transaction's marker, as Kafka now and then does by itself."""

import struct

OFFSETS = "__consumer_offsets"
_BATCH = struct.Struct(">qi9xh")  # its first offset, the length of what follows that, and its attributes
_CONTROL = 32


def offsets_partition(group, partitions):
    """Where Kafka keeps a group's offsets: by Java's hash of its name."""
    code = 0
    for character in group:
        code = (31 * code + ord(character)) % 2**32
    return abs(code - 2**32 * (code >= 2**31)) % partitions


def lose_last_marker(kafka, topic, partition=0):
    """Cut a partition's log at its last marker."""
    folder = kafka.directory / "broker-0" / "data" / f"{topic}-{partition}"
    for segment in sorted(folder.glob("*.log"), reverse=True):
        data, position, marker = segment.read_bytes(), 0, None
        while position + _BATCH.size <= len(data):
            _, length, attributes = _BATCH.unpack_from(data, position)
            marker = position if attributes & _CONTROL else marker
            position += 12 + length
        if marker is not None:
            segment.write_bytes(data[:marker])
            for snapshot in folder.glob("*.snapshot"):
                snapshot.unlink()
            return
        segment.unlink()
    raise AssertionError(f"{folder} holds no marker")
