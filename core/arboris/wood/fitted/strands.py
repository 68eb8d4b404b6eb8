"""Peeling branches off the routes, longest first.

The route to the farthest point that no branch explains yet becomes a branch. Its nodes are moved to the middle of the
points around them, and explain those points, so that the many routes along one branch give a single strand.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.balls import points_in_ball
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.sorting import sort_keys
from arboris.wood.fitted.routes import Routes, Web
from arboris.wood.fitted.skeleton import FittedSkeleton

#: A strand explains wood within this many cells, and further by this share of the length left to its tip: a branch is
#: seldom thicker than a fiftieth of its length.
_WOOD_REACH, _REACH_PER_LENGTH = 1.8, 0.012
#: It explains foliage within this many of the foliage's cells.
_LEAF_REACH = 2.2
#: A strand to wood, and one to foliage, must be so many times as long as that reach, or it is part of its neighbour.
_SHORTEST_TWIG, _SHORTEST_SPRAY = 1.5, 0.5
#: Routes whose lengths differ by less than this, in metres, may be peeled in either order.
_SAME_LENGTH = 1e-8
#: The columns of a node's row after x, y and z, which become the fields of `FittedSkeleton`.
_EXTENT, _GAP, _SEEN = 3, 4, 5


def add_strands(skeleton: FittedSkeleton, web: Web, routes: Routes, shortest: float = 0.0) -> FittedSkeleton:
    """The skeleton with a strand for every route that adds more than `shortest` metres."""
    owner = np.where(routes.clearance <= 0, routes.node, -1)
    # Wood comes before foliage, and within each the farthest point first.
    from_farthest = ((routes.distance.max() - routes.distance) / _SAME_LENGTH).astype(np.int64)
    tips = sort_keys(from_farthest + (from_farthest.max() + 1) * ~web.is_wood)[1]
    nodes, parent = _peel(
        web.index.tree,
        web.index.xyz,
        web.is_wood,
        (routes.parent, routes.node, routes.clearance, routes.distance),
        tips,
        owner,
        len(skeleton),
        (_WOOD_REACH * web.cell, _LEAF_REACH * web.leaf_cell, float(shortest)),
    )
    return skeleton.extended(nodes[:, :3], parent, nodes[:, _EXTENT], nodes[:, _GAP], nodes[:, _SEEN] > 0)


@kernel
def _peel(
    tree: KdTree,
    xyz: Floats,
    is_wood: Mask,
    routes: tuple[Ints, Ints, Floats, Floats],
    tips: Ints,
    owner: Ints,
    first_node: int,
    scales: tuple[float, float, float],
) -> tuple[Floats, Ints]:
    previous, source_node, clearance, distance = routes
    wood_reach, leaf_reach, shortest = scales
    nodes, parent, count = np.empty((len(xyz), 6)), np.empty(len(xyz), np.int64), 0
    route, found = np.empty(len(xyz), np.int64), np.empty(len(xyz), np.int64)
    nearest = np.where(owner >= 0, -1.0, np.inf)
    for tip in tips:
        steps, point = 0, tip
        while point >= 0 and owner[point] < 0:
            route[steps], point = point, previous[point]
            steps += 1
        if steps == 0:
            continue
        base = route[steps - 1]
        anchor = owner[point] if point >= 0 else source_node[base]
        walked = distance[point] if point >= 0 else distance[base] - clearance[base]
        least = _SHORTEST_TWIG * wood_reach if is_wood[tip] else _SHORTEST_SPRAY * leaf_reach
        if steps < 2 or distance[tip] - walked < max(shortest, least):
            continue
        first, due, gap = first_node + count, walked, 0.0
        for s in range(steps - 1, -1, -1):
            point = route[s]
            gap, walked = max(gap, distance[point] - walked), distance[point]
            reach = wood_reach + _REACH_PER_LENGTH * (distance[tip] - walked)
            stride = 1.3 * reach if is_wood[point] else max(1.3 * reach, leaf_reach)
            if s == 0 or (walked >= due and distance[tip] - walked > 0.5 * stride):
                node = nodes[count]
                node[0], node[1], node[2] = xyz[point, 0], xyz[point, 1], xyz[point, 2]
                node[_EXTENT], node[_GAP], node[_SEEN] = reach, gap, is_wood[point]
                around = points_in_ball(tree, node[0], node[1], node[2], max(1.6 * reach, leaf_reach), found)
                if s > 0:
                    _centre(node, xyz, is_wood, distance, owner, found[:around], point, first, 0.7 * stride)
                for j in range(around):
                    i = unsigned(found[j])
                    off = _separation(xyz, i, node)
                    # Points that only pass nearby, on a route of another length, belong to another branch.
                    same_branch = abs(distance[i] - walked) < 3 * reach and off < 1.2 * reach
                    unclaimed = owner[i] < 0 or owner[i] >= first
                    if (same_branch if is_wood[i] else off < leaf_reach) and off < nearest[i] and unclaimed:
                        owner[i], nearest[i] = first_node + count, off
                parent[count] = anchor
                anchor, due, gap = first_node + count, walked + stride, 0.0
                count += 1
            if owner[point] < 0:
                owner[point] = anchor
    return nodes[:count], parent[:count]


@inlined
def _separation(xyz: Floats, i: int, node: Floats) -> float:
    return np.sqrt((xyz[i, 0] - node[0]) ** 2 + (xyz[i, 1] - node[1]) ** 2 + (xyz[i, 2] - node[2]) ** 2)


@kernel
def _centre(
    node: Floats,
    xyz: Floats,
    is_wood: Mask,
    distance: Floats,
    owner: Ints,
    near: Ints,
    point: int,
    first: int,
    level: float,
) -> None:
    """Mean shift among the points of the same kind, at the same distance from the foot, that no earlier strand has."""
    reach = node[_EXTENT] * 1.2 if is_wood[point] else level
    for _ in range(2):
        x = y = z = total = 0.0
        for j in range(len(near)):
            i = unsigned(near[j])
            alike = is_wood[i] == is_wood[point] and abs(distance[i] - distance[point]) < level
            if alike and (owner[i] < 0 or owner[i] >= first) and _separation(xyz, i, node) < reach:
                x, y, z, total = x + xyz[i, 0], y + xyz[i, 1], z + xyz[i, 2], total + 1
        if total:
            node[0], node[1], node[2] = x / total, y / total, z / total
