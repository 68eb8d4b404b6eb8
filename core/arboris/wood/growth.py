"""Space colonization: branches that grow towards points and use them up (Fan et al. 2023, 2.3.2; Côté et al. 2009)."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.balls import points_in_ball
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.wood.skeleton import Skeleton

#: No sound growth needs more nodes than this for each point; it bounds the memory.
_NODES_PER_POINT = 20


class Growth(NamedTuple):
    """Distances in metres, in rising order."""

    step: float
    kill: float
    near: float
    far: float
    #: The share of a node's direction that the points within `near` decide; those within `far` decide the rest.
    near_weight: float = 1.0
    #: Cosine of the largest angle between a node's heading and a point that attracts it.
    cosine: float = -2.0


def colonize(
    seeds: Skeleton, xyz: Floats, growth: Growth, groups: tuple[Ints, Ints] | None = None
) -> tuple[Skeleton, Mask]:
    """The skeleton that grows from `seeds`, whose nodes stay in front, and which points it has used up.

    With `groups`, one for each seed and one for each point, a point acts only on what grows from its own group.

    A point attracts the nearest node that has it within the angle. Fan et al. drop it if the very nearest has not,
    which lets no side branch start. A node between two equal pulls would grow the same step for ever: if a step wins
    it no point, the next aims at its nearest point alone.
    """
    if not len(xyz):
        return seeds, np.zeros(0, bool)
    of_seed, of_point = groups or (np.zeros(len(seeds), np.int64), np.zeros(len(xyz), np.int64))
    room = len(seeds) + _NODES_PER_POINT * len(xyz) + 1000
    position, heading = np.empty((room, 3)), np.empty((room, 3))
    parent, group = np.empty(room, np.int64), np.empty(room, np.int64)
    given = slice(len(seeds))
    position[given], heading[given], parent[given], group[given] = seeds.position, seeds.heading, seeds.parent, of_seed
    index, settings = PointIndex(xyz), np.array(growth, np.float64)
    count, used = _grow(
        index.tree, index.xyz, of_point.astype(np.int64), position, heading, parent, group, len(seeds), settings
    )
    return Skeleton(position[:count].copy(), parent[:count].copy()), used


@kernel
def _grow(
    tree: KdTree,
    xyz: Floats,
    of_point: Ints,
    position: Floats,
    heading: Floats,
    parent: Ints,
    group: Ints,
    count: int,
    settings: Floats,
) -> tuple[int, Mask]:
    step, kill, near, far = settings[0], settings[1], settings[2], settings[3]
    near_weight, cosine = settings[4], settings[5]
    points = len(xyz)
    used, owner, gap = np.zeros(points, np.bool_), np.full(points, -1, np.int64), np.full(points, np.inf)
    found, active, growing = np.empty(points, np.int64), np.empty(points, np.int64), np.empty(points, np.int64)
    slot, pulled_by = np.full(len(parent), -1, np.int32), np.zeros(len(parent), np.int32)
    # For each growing node: the near and the far sum of unit vectors, each with its count, and its nearest point.
    pull, nearest = np.empty((points, 2, 4)), np.empty(points, np.int64)
    known = actives = 0
    while known < count:
        for node in range(known, count):
            x, y, z = position[node, 0], position[node, 1], position[node, 2]
            for j in range(points_in_ball(tree, x, y, z, far, found)):
                p = found[j]
                if used[p] or of_point[p] != group[node]:
                    continue
                dx, dy, dz = xyz[p, 0] - x, xyz[p, 1] - y, xyz[p, 2] - z
                distance = np.sqrt(dx * dx + dy * dy + dz * dz)
                ahead = dx * heading[node, 0] + dy * heading[node, 1] + dz * heading[node, 2]
                used[p] = distance <= kill
                if distance < gap[p] and (parent[node] < 0 or ahead > cosine * distance):
                    if owner[p] < 0:
                        active[actives], actives = p, actives + 1
                    owner[p], gap[p] = node, distance
        known, nodes, left = count, 0, 0
        for j in range(actives):
            p = active[j]
            if used[p]:
                continue
            active[left], left, node = p, left + 1, owner[p]
            if slot[node] < 0:
                slot[node], growing[nodes], nearest[nodes] = nodes, node, p
                for d in range(8):
                    pull[nodes, d // 4, d % 4] = 0.0
                nodes += 1
            s = slot[node]
            nearest[s] = p if gap[p] < gap[nearest[s]] else nearest[s]
            for ring in range(0 if gap[p] <= near else 1, 2):
                pull[s, ring, 3] += 1
                for d in range(3):
                    pull[s, ring, d] += (xyz[p, d] - position[node, d]) / gap[p]
        actives = left
        for s in range(min(nodes, len(parent) - count)):
            node, norm = growing[s], 0.0
            for d in range(3):
                heading[count, d] = near_weight * pull[s, 0, d] / max(pull[s, 0, 3], 1.0)
                heading[count, d] += (1 - near_weight) * pull[s, 1, d] / pull[s, 1, 3]
                norm += heading[count, d] ** 2
            stalled = norm < 1e-6 or pulled_by[node] == pull[s, 1, 3]
            for d in range(3):
                aim = (xyz[nearest[s], d] - position[node, d]) / gap[nearest[s]]
                heading[count, d] = aim if stalled else heading[count, d] / np.sqrt(norm)
                position[count, d] = position[node, d] + step * heading[count, d]
            parent[count], group[count], slot[node], pulled_by[node] = node, group[node], -1, pull[s, 1, 3]
            count += 1
        if count == len(parent):
            break
    return count, used
