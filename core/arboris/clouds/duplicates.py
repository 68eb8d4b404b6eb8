"""Points that a cloud holds more than once."""

import numpy as np

from arboris.arrays import Floats, Ints

#: Points are the same if they agree to a micrometre, which is more than another file's offsets move them.
_STEP = 1e-6
_BLOCK = 1 << 16
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)


def find_duplicates(xyz: Floats) -> tuple[Ints, Ints]:
    """The points that repeat an earlier one, and for each the first point at its place.

    >>> [rows.tolist() for rows in find_duplicates(np.array([[0.0, 0, 1], [2, 0, 1], [0, 0, 1], [0, 0, 1]]))]
    [[2, 3], [0, 0]]
    """
    # One sort of plain numbers, a hash above each point's index, finds the few points worth comparing.
    bits = np.uint64(max(len(xyz) - 1, 1).bit_length())
    keys = np.arange(len(xyz), dtype=np.uint64)
    for start in range(0, len(xyz), _BLOCK):
        mixed = _places(xyz[start : start + _BLOCK]).view(np.uint64) * _MIXERS
        mixed ^= mixed >> np.uint64(29)
        keys[start : start + _BLOCK] |= (mixed[:, 0] + mixed[:, 1] + mixed[:, 2]) * _MIXERS[0] >> bits << bits
    keys.sort()
    pairs = np.flatnonzero((keys[1:] ^ keys[:-1]) >> bits == 0)
    suspects = np.sort((keys[np.union1d(pairs, pairs + 1)] % (np.uint64(1) << bits)).astype(np.int64))
    places = _places(xyz[suspects])
    order = np.lexsort(places.T)
    suspects, places = suspects[order], places[order]
    repeats = np.r_[False, (places[1:] == places[:-1]).all(axis=1)][: len(suspects)]
    first = suspects[~repeats][np.cumsum(~repeats) - 1]
    return suspects[repeats], first[repeats]


def _places(xyz: Floats) -> Ints:
    return np.rint(xyz / _STEP).astype(np.int64)
