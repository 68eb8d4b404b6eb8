"""Main-branch centralisation (Du et al. 2019, 3.1)."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.balls import points_in_ball
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.wood.skeleton import Skeleton

_NEIGHBOURS = 8
#: The mean shift's bandwidth in branch radii: from a point on the bark it must reach the far side.
_BANDWIDTH = 2.2
#: Enough to reach the axis; more would gather the points into beads along it.
_SHIFTS = 2


def pipe_radii(skeleton: Skeleton, radius: float) -> Floats:
    """A rough thickness for each edge, with cross-sections shared out by weight from the foot's `radius`."""
    return radius * np.sqrt(skeleton.weight / skeleton.weight[0])


def centralise(xyz: Floats, centre: Floats, radius: Floats, variation: float) -> Floats:
    """Move the points of the main branches onto their axes by mean shift.

    Main-branch points are those whose neighbours' density is stable, and that lie on wood thicker than the points are
    apart. The paper names no bandwidth; here it follows the rough `radius` of the wood at each `centre`.
    """
    index = PointIndex(xyz)
    distance, neighbours = index.neighbours(min(_NEIGHBOURS, len(xyz) - 1))
    density = (1 / np.maximum(distance[:, -1].astype(float), 1e-6) ** 2)[neighbours]
    stable = density.std(axis=1) < variation * density.mean(axis=1)
    thick = radius > 0.5 * np.median(distance[:, 0])
    bandwidth = _widest_cover(index.tree, centre[thick], _BANDWIDTH * radius[thick])
    return _mean_shift(index.tree, index.xyz, bandwidth, stable & (bandwidth > distance[:, -1]))


@kernel
def _widest_cover(tree: KdTree, centre: Floats, reach: Floats) -> Floats:
    """For each point, the radius of the largest of the balls that hold it."""
    widest, found = np.zeros(len(tree[1])), np.empty(len(tree[1]), np.int64)
    for i in range(len(centre)):
        for j in range(points_in_ball(tree, centre[i, 0], centre[i, 1], centre[i, 2], reach[i], found)):
            widest[found[j]] = max(widest[found[j]], reach[i])
    return widest


@kernel
def _mean_shift(tree: KdTree, xyz: Floats, bandwidth: Floats, moves: Mask) -> Floats:
    shifted, found = xyz.copy(), np.empty(len(xyz), np.int64)
    for i in range(len(xyz)):
        for _ in range(_SHIFTS if moves[i] else 0):
            count = points_in_ball(tree, shifted[i, 0], shifted[i, 1], shifted[i, 2], bandwidth[i], found)
            for d in range(3 if count else 0):
                total = 0.0
                for j in range(count):
                    total += xyz[found[j], d]
                shifted[i, d] = total / count
    return shifted
