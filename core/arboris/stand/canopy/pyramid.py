"""The canopy at four scales, each point linked to its neighbours. With no grid, no place or heading is special."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.balls import points_in_ball
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import Voxels, group_means, group_members

#: The radius, in metres, of the clumps of each scale. The first makes a drone's scan look much like an aircraft's.
RADII = (0.45, 0.9, 1.7, 3.2)
#: Crowns are longer than wide, so heights count for this much in the distances of each scale,
_UPRIGHT = (0.8, 0.6, 0.55, 0.5)
#: and for this much among the neighbours in a column, which tell what lies over and under a point.
_COLUMN = 0.12
#: A point has this many neighbours at its own scale or the finer one, and this many at the coarser.
_NEIGHBOURS, _COARSER = 12, 5
#: No neighbour is farther than this many metres and this many radii, which bounds what a point's tree depends on.
_REACH = (2.5, 2.5)
#: Heights are told to the network in units of the first, in metres. It has seen none over the second.
_USUAL_HEIGHT, _TALLEST = 12.0, 60.0


def clump(xyz: Floats, scale: int = 0) -> Voxels:
    """Going down from the highest point, each one that is still free gathers the free points within the radius."""
    index = PointIndex(xyz * [1, 1, _UPRIGHT[scale]])
    of_point = gather(index, np.argsort(-xyz[:, 2], kind="stable"), RADII[scale])
    # In the index's order, neighbours lie near each other in memory too.
    first = first_of_each(of_point[index.tree[1]])
    of_point = np.argsort(np.argsort(first))[of_point]
    return Voxels(*group_means(xyz, of_point, len(first)), of_point)


def first_of_each(group: Ints) -> Ints:
    """The first row of each group, of which none is empty.

    >>> first_of_each(np.array([1, 1, 0, 1])).tolist()
    [2, 0]
    """
    starts, members = group_members(group, int(group.max()) + 1)
    return members[starts[:-1]]


def gather(index: PointIndex, order: Ints, radius: float) -> Ints:
    """Each point's group. In this order, a point that has none starts one with the free points within the radius."""
    return _gather(index.tree, index.xyz, order, radius)


@kernel
def _gather(tree: KdTree, xyz: Floats, order: Ints, radius: float) -> Ints:
    group, found, groups = np.full(len(xyz), -1), np.empty(len(xyz), np.int64), 0
    for p in order:
        if group[p] < 0:
            for i in found[: points_in_ball(tree, xyz[p, 0], xyz[p, 1], xyz[p, 2], radius, found)]:
                if group[i] < 0:
                    group[i] = groups
            groups += 1
    return group


@dataclass(frozen=True)
class Sums:
    """A sparse matrix with as many entries in each row. Unlike scipy's, it takes no time to import or to build."""

    weights: Floats
    columns: Ints

    def __matmul__(self, values: Floats) -> Floats:
        table = np.ascontiguousarray(values.reshape(len(values), -1), np.float32)
        return _weighted_sums(self.weights, self.columns, table).reshape(-1, *values.shape[1:])


@kernel
def _weighted_sums(weights: Floats, columns: Ints, values: Floats) -> Floats:
    sums, count = np.zeros((len(weights), values.shape[1]), np.float32), weights.shape[1]
    for p in range(len(weights)):
        # Four neighbours at a time spare three in four trips to memory.
        for j in range(0, count - 3, 4):
            a, b, c, d = weights[p, j], weights[p, j + 1], weights[p, j + 2], weights[p, j + 3]
            q, r = unsigned(columns[p, j]), unsigned(columns[p, j + 1])
            s, t = unsigned(columns[p, j + 2]), unsigned(columns[p, j + 3])
            for i in range(values.shape[1]):
                sums[p, i] = sums[p, i] + a * values[q, i] + b * values[r, i] + c * values[s, i] + d * values[t, i]
        for j in range(count - count % 4, count):
            a, q = weights[p, j], unsigned(columns[p, j])
            for i in range(values.shape[1]):
                sums[p, i] += a * values[q, i]
    return sums


class Operators(NamedTuple):
    """Sparse matrices that bring values from some points' neighbours. A level vector takes two rows, east and north."""

    #: The neighbours' mean, and how it changes upwards.
    mean: Any
    rise: Any
    #: The vector in which a number grows, and the number by which vectors point away.
    gradient: Any
    divergence: Any


@dataclass(frozen=True)
class Links:
    """From each point of a scale to its neighbours among so many `others`."""

    near: Ints
    others: int
    #: Four tables of the shape of `near`: each neighbour's weight, alone and times its way up, east and north.
    weights: Floats
    #: For each point: how far its neighbours lie, how many there are, and how far above it.
    spread: Floats

    def operators(self, rows: slice) -> Operators:
        near, (mean, rise, east, north) = self.near[rows], self.weights[:, rows]
        count, level = near.shape[1], np.hstack([east, north])
        return Operators(
            Sums(mean, near),
            Sums(rise, near),
            Sums(level.reshape(-1, count), near.repeat(2, axis=0)),
            Sums(level, np.hstack([2 * near, 2 * near + 1])),
        )


@dataclass(frozen=True)
class Scale:
    #: For each point: its height, its nearness to the edge, how many finer ones it stands for, and their spread.
    described: Floats
    around: Links
    #: To the neighbours in a column, and at the finer and the coarser scale.
    column: Links | None
    finer: Links | None
    coarser: Links | None


def build_pyramid(xyz: Floats, height: Floats, depth: Floats) -> list[Scale]:
    """From the clumps of the first scale, their heights above the ground and their distances from the scan's edge."""
    points, described = [], []
    clumps, place = Voxels(xyz, np.ones(len(xyz), np.int64), np.arange(len(xyz))), np.c_[height, depth, 0 * height]
    for scale in range(len(RADII)):
        clumps = clump(clumps.centre, scale) if scale else clumps
        place = group_means(place.clip(max=_TALLEST), clumps.of_point, len(clumps.count))[0]
        tall, inside = place[:, 0].clip(1) / _USUAL_HEIGHT, place[:, 1].clip(0, 1)
        points.append(clumps.centre)
        described.append(np.c_[np.log(tall), tall - 1.5, 2 - 2 * inside, np.log(clumps.count) - 1])
    indexes = [PointIndex(own * [1, 1, upright]) for own, upright in zip(points, _UPRIGHT, strict=True)]

    def link(scale: int, other: int, count: int) -> Links:
        return _link(points[scale], indexes[other], _UPRIGHT[other], count, RADII[max(scale, other)], scale == other)

    pyramid = []
    for n, own in enumerate(points):
        around, is_first, is_last = link(n, n, _NEIGHBOURS), n == 0, n == len(RADII) - 1
        column = None
        if not (is_first or is_last):
            column = _link(own, PointIndex(own * [1, 1, _COLUMN]), _COLUMN, _NEIGHBOURS, RADII[n] / 2, is_own=True)
        finer, coarser = (
            None if is_first else link(n, n - 1, _NEIGHBOURS),
            None if is_last else link(n, n + 1, _COARSER),
        )
        pyramid.append(
            Scale(np.hstack([described[n], around.spread], dtype=np.float32), around, column, finer, coarser)
        )
    return pyramid


def _link(xyz: Floats, others: PointIndex, upright: float, count: int, radius: float, is_own: bool) -> Links:
    """From points to their neighbours among `others`, which may be their own index."""
    places, reach = xyz * [1, 1, upright], _REACH[0] + _REACH[1] * radius
    if is_own:  # The search among the points themselves is twice as fast.
        distance, near = others.neighbours(count, reach)
        distance, near = np.insert(distance, 0, 0, axis=1), np.insert(near, 0, np.arange(len(near)), axis=1)
    else:
        distance, near = others.nearest(places, count + 1, reach)
    weights, spread = np.zeros((4, len(xyz), count), np.float32), np.zeros((len(xyz), 3), np.float32)
    _weigh(places, others.xyz, np.minimum(distance, np.float32(reach)), near, radius, weights, spread)
    return Links(near[:, :-1].clip(0), len(others.xyz), weights, spread)


@kernel
def _weigh(
    xyz: Floats, others: Floats, distance: Floats, near: Ints, radius: float, weights: Floats, spread: Floats
) -> None:
    """A weight falls to nothing at the first neighbour left out, so none jumps when two neighbours change places."""
    for p in range(len(xyz)):
        farthest, total = distance[p, -1] + 1e-6, 1e-3
        for j in range(weights.shape[2]):
            if near[p, j] >= 0:
                weights[0, p, j] = 1 - (distance[p, j] / farthest) ** 2
                total += weights[0, p, j]
        for j in range(weights.shape[2]):
            weights[0, p, j] /= total
            for d in range(3):
                step = 4 * (others[near[p, j], d] - xyz[p, d]) / (farthest + radius)
                weights[1 + (d + 1) % 3, p, j] = weights[0, p, j] * step
            spread[p, 2] += weights[1, p, j]
        spread[p, 0], spread[p, 1] = 2 * np.log(farthest / radius + 1e-3) - 1.5, total / 2 - 2
