"""Even samples of a scan, for the questions that do not need every point."""

import numpy as np

from arboris.arrays import Floats, Ints

#: Enough to judge a file's place, height and rounding by.
_SAMPLE_POINTS = 8000


def sample_of(xyz: Floats, size: int = _SAMPLE_POINTS) -> Floats:
    return xyz[spread_rows(len(xyz), size)]


def spread_rows(count: int, size: int) -> Ints:
    """Rows from all through a file, at no fixed stride, which could fall in step with a scanner's lines."""
    if count <= size:
        return np.arange(count)
    ends = np.arange(size + 1) * count // size
    return ends[:-1] + (np.arange(size) * (5**0.5 - 1) / 2 % 1 * np.diff(ends)).astype(np.int64)
