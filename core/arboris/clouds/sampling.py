"""Even samples of a scan, for the questions that do not need every point."""

import numpy as np

from arboris.arrays import EVEN_STEPS, Floats, Ints

#: Enough to judge a file's place, height and rounding by.
_SAMPLE_POINTS = 8000
#: So many points at a time stay in the processor's cache.
_IN_CACHE = 16_384


def sample_of(xyz: Floats, size: int = _SAMPLE_POINTS) -> Floats:
    return xyz[spread_rows(len(xyz), size)]


def sample_of_cells(xyz: Floats, side: float, share: float) -> Floats:
    """The middles of about this share of the cells that the points fill.

    A cell is picked by its place alone, so it is picked in every part of a scan that has points in it, or in none.
    """
    picked = [np.empty((0, 3))]
    for start in range(0, len(xyz), _IN_CACHE):
        cells = np.floor(xyz[start : start + _IN_CACHE] / side)
        lot = cells[:, 0] * EVEN_STEPS[0] + cells[:, 1] * EVEN_STEPS[1] + cells[:, 2] * EVEN_STEPS[2]
        picked.append(cells[lot - np.floor(lot) < share])
    return (np.unique(np.concatenate(picked), axis=0) + 0.5) * side


def spread_rows(count: int, size: int) -> Ints:
    """Rows from all through a file, at no fixed stride, which could fall in step with a scanner's lines."""
    if count <= size:
        return np.arange(count)
    ends = np.arange(size + 1) * count // size
    return ends[:-1] + (np.arange(size) * (5**0.5 - 1) / 2 % 1 * np.diff(ends)).astype(np.int64)
