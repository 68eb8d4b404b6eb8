"""Thinning points to one for each cube of a grid."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import kernel
from arboris.geometry.sorting import sort_keys

#: Moves the grid off the round values that files store, so that rounding never decides a point's cell.
_GRID_PHASE = 0.3819660113


@dataclass(frozen=True)
class Voxels:
    """The occupied cells, in an order that does not depend on the order of the points."""

    #: Mean of each cell's points.
    centre: Floats
    count: Ints
    #: Each point's cell.
    of_point: Ints


def voxelize(xyz: Floats, size: float, anchored: bool = False) -> Voxels:
    """Group points by cubes of the given edge.

    The grid begins at the points' own lowest corner, so a tree has the same cells wherever it stands. An `anchored`
    grid begins at local zero instead, so every part of a scan has the same cells as the whole.

    >>> voxelize(np.array([[0.0, 0, 0], [0.2, 0, 0], [5, 0, 0]]), 1.0).count
    array([2, 1])
    """
    return Voxels(*_gather(xyz, *sort_keys(_cell_keys(xyz, size, anchored))))


@kernel
def bounds(xyz: Floats) -> tuple[Floats, Floats]:
    """Lowest and highest corner; several times quicker than numpy's reductions along the long axis."""
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for i in range(len(xyz)):
        x0, y0, z0 = min(x0, xyz[i, 0]), min(y0, xyz[i, 1]), min(z0, xyz[i, 2])
        x1, y1, z1 = max(x1, xyz[i, 0]), max(y1, xyz[i, 1]), max(z1, xyz[i, 2])
    low, high = np.empty(3), np.empty(3)
    low[0], low[1], low[2], high[0], high[1], high[2] = x0, y0, z0, x1, y1, z1
    return low, high


@kernel
def _cell_keys(xyz: Floats, size: float, anchored: bool) -> Ints:
    low, high = bounds(xyz)
    keys = np.empty(len(xyz), np.int64)
    if anchored:
        for d in range(3):
            low[d] = np.floor(low[d] / size) * size
    x0, y0, z0 = low[0], low[1], low[2]
    rows, layers = int((high[1] - y0) / size) + 2, int((high[2] - z0) / size) + 2
    for i in range(len(xyz)):
        x, y, z = (xyz[i, 0] - x0) / size, (xyz[i, 1] - y0) / size, (xyz[i, 2] - z0) / size
        keys[i] = (int(x + _GRID_PHASE) * rows + int(y + _GRID_PHASE)) * layers + int(z + _GRID_PHASE)
    return keys


@kernel
def _gather(xyz: Floats, keys: Ints, order: Ints) -> tuple[Floats, Ints, Ints]:
    of_point = np.empty(len(xyz), np.int64)
    cells = 0
    for j in range(len(order)):
        cells += (j == 0) | (keys[j] != keys[j - 1])
        of_point[unsigned(order[j])] = cells - 1
    centre, count = group_means(xyz, of_point, cells)
    return centre, count, of_point


@kernel
def group_means(xyz: Floats, group: Ints, groups: int) -> tuple[Floats, Ints]:
    """Mean position and size of each group. Points of a negative group count for none."""
    centre, count = np.zeros((groups, 3)), np.zeros(groups, np.int64)
    for i in range(len(xyz)):
        if group[i] >= 0:
            own = unsigned(group[i])
            count[own] += 1
            for d in range(3):
                centre[own, d] += xyz[i, d]
    for g in range(groups):
        for d in range(3):
            centre[g, d] /= max(count[g], 1)
    return centre, count


@kernel
def pick_by_distance(xyz: Floats, group: Ints, place: Floats, farthest: bool) -> Ints:
    """Each group's point that is nearest to that group's place, or else `farthest` from it."""
    chosen, best = np.zeros(len(place), np.int32), np.full(len(place), np.inf)
    for i in range(len(xyz)):
        squared = 0.0
        for d in range(3):
            squared += (xyz[i, d] - place[group[i], d]) ** 2
        rank = -squared if farthest else squared
        if rank <= best[group[i]]:
            chosen[group[i]], best[group[i]] = i, rank
    return chosen


def group_rows(group: Ints, groups: int) -> list[Ints]:
    """The rows of each group, rising. Negative groups are left out.

    >>> [rows.tolist() for rows in group_rows(np.array([2, 0, -1, 2]), 3)]
    [[1], [], [0, 3]]
    """
    first, members = group_members(group, groups)
    return np.split(members, first[1:])[:-1]


@kernel
def group_members(group: Ints, groups: int) -> tuple[Ints, Ints]:
    """Group `g` holds ``members[first[g]:first[g + 1]]``, in rising order. Negative groups are left out."""
    first = np.zeros(groups + 2, np.int64)
    for g in group:
        if g >= 0:
            first[g + 2] += 1
    for g in range(groups):
        first[g + 2] += first[g + 1]
    members = np.empty(first[-1], np.int64)
    for i in range(len(group)):
        if group[i] >= 0:
            members[first[group[i] + 1]] = i
            first[group[i] + 1] += 1
    return first[:-1].copy(), members
