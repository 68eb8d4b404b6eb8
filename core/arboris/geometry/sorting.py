"""Sorting whole numbers digit by digit (a radix sort).

The keys of grid cells have few digits, so this takes a quarter of the time of numpy's quickest sort on an AMD EPYC.
"""

import numpy as np

from arboris.arrays import Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import kernel

#: With more bits in a digit, the places that are being written to would not all stay in the processor's cache.
_DIGIT_BITS = 11


def sort_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The keys (int64) in rising order, and that order. Equal keys keep theirs.

    >>> [part.tolist() for part in sort_keys(np.array([7, 2, 7, 0]))]
    [[0, 2, 7, 7], [3, 1, 0, 2]]
    """
    key_bits, index_bits = int(keys.max(initial=0)).bit_length(), len(keys).bit_length()
    if key_bits + index_bits > 63 or keys.min(initial=0) < 0:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    return _radix_sort(keys, key_bits, index_bits)


@kernel
def _radix_sort(keys: Ints, key_bits: int, index_bits: int) -> tuple[Ints, Ints]:
    """Each key carries its index in its last bits, so that only one array is moved about."""
    digits = key_bits // _DIGIT_BITS + 1
    bits = key_bits // digits + 1
    mask = (1 << bits) - 1
    source, target = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        source[i] = keys[i] << index_bits | i
    for digit in range(digits):
        shift, place = index_bits + digit * bits, np.zeros(mask + 2, np.int64)
        for i in range(len(keys)):
            place[unsigned((source[i] >> shift & mask) + 1)] += 1
        for value in range(mask):
            place[value + 1] += place[value]
        for i in range(len(keys)):
            entry = source[i]
            bucket = unsigned(entry >> shift & mask)
            at = place[bucket]
            target[unsigned(at)], place[bucket] = entry, at + 1
        source, target = target, source
    for i in range(len(keys)):
        source[i], target[i] = source[i] >> index_bits, source[i] & (1 << index_bits) - 1
    return source, target
