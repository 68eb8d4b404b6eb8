"""The squares of a level grid, each known by one number."""

import numpy as np

from arboris.arrays import Floats, Ints


def square_keys(xyz: Floats, side: float) -> Ints:
    """The square of each point. Squares that follow one another to the north have keys that do."""
    keys = np.floor(xyz[:, 0] / side).astype(np.int64)
    keys <<= 32
    keys += np.floor(xyz[:, 1] / side).astype(np.int64)
    return keys


def square_corners(keys: Ints, side: float) -> Floats:
    """The south-west corner of each square.

    >>> square_corners(square_keys(np.array([[7.0, -1], [-1, 12]]), 5), 5).tolist()
    [[5.0, -5.0], [-5.0, 10.0]]
    """
    column = (keys + (1 << 31)) >> 32
    return np.column_stack([column, keys - (column << 32)]) * float(side)
