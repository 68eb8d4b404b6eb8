"""Places at which to look for a stem: where points pile up in plan, through most of a slab."""

from collections.abc import Sequence

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.kernel import kernel
from arboris.geometry.voxels import group_rows, voxelize

_CELL = 0.15
_LAYERS = 8
#: Only squares of this size that hold points get a grid.
_TILE = 40.0
_LEAST_LAYERS = 5
#: In standard deviations of evenly scattered points. Lax: the section that is fitted there decides.
_LEAST_EXCESS = 1.8


def find_seeds(xyz: Floats, height: Floats, weight: Floats, floors: Sequence[float], depth: float) -> Floats:
    """Rows of x, y and height above the ground, the most promising first, in slabs of the given floors and depth."""
    low = np.flatnonzero(height < max(floors) + depth)
    tiles = voxelize(xyz.take(low, axis=0) * [1, 1, 0], _TILE, anchored=True)
    found: list[Floats] = [np.empty((0, 4))]
    for tile in (low[rows] for rows in group_rows(tiles.of_point, len(tiles.count))):
        heights = height[tile]
        for floor in floors:
            slab = tile[(heights >= floor) & (heights < floor + depth)]
            if len(slab) >= _LEAST_LAYERS:
                peaks = _peaks(xyz.take(slab, axis=0), (height[slab] - floor) / depth, weight[slab])
                peaks[:, 2] = floor + depth / 2
                found.append(peaks)
    seeds = np.concatenate(found)
    return seeds[np.argsort(-seeds[:, 3], kind="stable"), :3]


@kernel
def _peaks(xyz: Floats, rise: Floats, weight: Floats) -> Floats:
    """Rows of x, y, nothing and excess, for squares of 3 cells that stand out of the square of 7 about them."""
    x0 = y0 = np.inf
    for p in range(len(xyz)):
        x0, y0 = min(x0, xyz[p, 0] - 4 * _CELL), min(y0, xyz[p, 1] - 4 * _CELL)
    x0, y0 = np.floor(x0 / _CELL) * _CELL, np.floor(y0 / _CELL) * _CELL
    size = int(_TILE / _CELL) + 11
    sums, layers = np.zeros((size, size, 3)), np.zeros((size, size), np.int64)
    for p in range(len(xyz)):
        i, j = int((xyz[p, 0] - x0) / _CELL), int((xyz[p, 1] - y0) / _CELL)
        sums[i, j, 0] += weight[p]
        sums[i, j, 1] += weight[p] * xyz[p, 0]
        sums[i, j, 2] += weight[p] * xyz[p, 1]
        layers[i, j] |= 1 << int(rise[p] * _LAYERS)
    excess = np.zeros((size, size))
    for i in range(3, size - 3):
        for j in range(3, size - 3):
            if layers[i, j]:
                core, around, filled = 0.0, 0.0, 0
                for a in range(-3, 4):
                    for b in range(-3, 4):
                        if abs(a) < 2 and abs(b) < 2:
                            core += sums[i + a, j + b, 0]
                            filled |= layers[i + a, j + b]
                        else:
                            around += sums[i + a, j + b, 0] * (9 / 40)
                count = 0
                for layer in range(_LAYERS):
                    count += (filled >> layer) & 1
                if count >= _LEAST_LAYERS:
                    excess[i, j] = (core - around) / np.sqrt(core + around) + 1e-6 * sums[i, j, 0]
    peaks, found = np.zeros((len(xyz), 4)), 0
    for i in range(3, size - 3):
        for j in range(3, size - 3):
            if excess[i, j] >= _LEAST_EXCESS:
                highest, total, x, y = 0.0, 0.0, 0.0, 0.0
                for a in range(i - 1, i + 2):
                    for b in range(j - 1, j + 2):
                        highest = max(highest, excess[a, b])
                        total, x, y = total + sums[a, b, 0], x + sums[a, b, 1], y + sums[a, b, 2]
                if excess[i, j] >= highest:
                    peaks[found, 0], peaks[found, 1], peaks[found, 3] = x / total, y / total, highest
                    found += 1
    return peaks[:found]
