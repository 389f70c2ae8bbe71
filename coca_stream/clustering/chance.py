"""Random numbers that depend only on a key and a position (SplitMix64; Steele, Lea and Flood, 2014)."""

import hashlib

import numpy as np

from coca_stream.clustering.layout import INLINE
from coca_stream.compiled import kernel


def stream_key(seed: int, name: str) -> int:
    text = f"{seed}:{name}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


@kernel(**INLINE)
def chance_at(key: int, position: int) -> float:
    """A number that is uniform in [0, 1)."""
    bits = np.uint64(key) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53
