"""Wood beyond gaps in the scan: grown on its own, rooted, and joined to the tree (Fan et al. 2023, 2.3.4)."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.angles import unit
from arboris.geometry.neighbours import PointIndex
from arboris.wood.branching import sum_from_root
from arboris.wood.colonization.dbscan import dbscan
from arboris.wood.growth import Growth, colonize
from arboris.wood.skeleton import Skeleton

#: What a fragment's growth leaves behind is clustered again, this many times in all.
_ROUNDS = 4
#: A fragment's direction is the straight line through this many nodes at its root.
_LINE_NODES = 8
#: A fragment is extended by at most this many steps.
_LONGEST_EXTENSION = 40
#: A joint off the fragment's line counts as this many times as long as one on it.
_OFF_LINE = 3.0


def grow_fragments(skeleton: Skeleton, xyz: Floats, growth: Growth) -> Skeleton:
    """The skeleton, followed by one with its own root for each cluster of the points."""
    for _ in range(_ROUNDS):
        cluster = dbscan(xyz, growth.near)
        xyz, cluster = xyz[cluster >= 0], cluster[cluster >= 0]
        if not len(xyz):
            break
        groups, none = (np.arange(cluster.max() + 1), cluster), np.full(cluster.max() + 1, -1)
        trial = colonize(Skeleton(xyz[_least(cluster, xyz[:, 2])], none), xyz, growth, groups)[0]
        gap = PointIndex(skeleton.position).nearest(trial.position, 1)[0][:, 0]
        grown, used = colonize(Skeleton(trial.position[find_roots(trial, gap, growth.far)], none), xyz, growth, groups)
        grown, xyz = grown.cut((grown.parent >= 0) | (grown.child_count > 0)), xyz[~used]
        parent = np.where(grown.parent >= 0, grown.parent + len(skeleton), -1)
        skeleton = Skeleton(np.vstack([skeleton.position, grown.position]), np.r_[skeleton.parent, parent])
    return skeleton


def find_roots(fragments: Skeleton, gap: Floats, slack: float) -> Ints:
    """For each fragment, the end from which its forks open at the smallest angles, here summed by their cosines.

    A fragment without forks takes the end with the least `gap` to the tree; the paper's lowest end is the tip of a
    drooping branch. Nor can an end be the root whose gap exceeds the least by more than `slack`.
    """
    fragment, parent, heading = _fragment_of(fragments), fragments.parent, fragments.heading
    spokes = -heading
    np.add.at(spokes, parent[parent >= 0], heading[parent >= 0])
    # What changes at a fork if it is entered by this child's edge instead of by its own.
    change = ((heading + heading[parent]) * spokes[parent]).sum(axis=1)
    degree = fragments.child_count + (parent >= 0)
    angles = sum_from_root(parent, np.where((parent >= 0) & (degree[parent] > 2), change, 0.0))
    gap = np.where(degree <= 1, gap, np.inf)
    likely = gap <= gap[_least(fragment, gap)][fragment] + slack
    return _least(fragment, np.where(likely, angles + gap, np.inf))


def join_fragments(skeleton: Skeleton, trunk_radius: Floats, step: float, reach: float, tension: float) -> Skeleton:
    """Extend each fragment from its root until it passes within `reach` of the tree, and join it there by a spline.

    Short joints are made first, so that a fragment can join another. One whose line meets nothing, a case that the
    paper leaves open, joins the nearest node.
    """
    fragment, root = _fragment_of(skeleton), np.flatnonzero(skeleton.parent < 0)
    direction, parent = _directions(skeleton, root), skeleton.parent.copy()
    radius = np.r_[trunk_radius, np.zeros(len(skeleton) - len(trunk_radius))]
    joined, longest = np.arange(len(root)) == 0, reach
    while len(loose := np.flatnonzero(~joined)):
        tree = np.flatnonzero(joined[fragment])
        index, start = PointIndex(skeleton.position[tree]), skeleton.position[root[loose]]
        distance, node = index.nearest(start, 1)
        node = node[:, 0]
        gap = np.maximum(distance[:, 0] - radius[tree[node]], 0)
        near = np.flatnonzero(gap <= longest + reach)
        along = step * np.arange(min(int(longest / step), _LONGEST_EXTENSION) + 1)
        probes = start[near, None] - direction[loose[near], None] * along[:, None]
        distance, met = index.nearest(probes.reshape(-1, 3), 1)
        distance, met = distance.reshape(-1, len(along)), met.reshape(-1, len(along))
        miss = distance - radius[tree[met]]
        # From where it first comes within reach, the line is followed for as long as it comes closer.
        hit = (miss <= reach) & (np.diff(distance, axis=1, append=-np.inf) >= 0)
        on_line = hit.any(axis=1)
        node[near[on_line]] = met[on_line, hit[on_line].argmax(axis=1)]
        ready = near[on_line | (_OFF_LINE * gap[near] <= longest)]
        parent[root[loose[ready]]], joined[loose[ready]] = tree[node[ready]], True
        if len(ready) < 0.02 * len(loose):
            longest *= 1.5
    return _bridged(skeleton, parent, direction[fragment], step, tension, len(trunk_radius))


def _bridged(apart: Skeleton, parent: Ints, direction: Floats, step: float, tension: float, leading: int) -> Skeleton:
    joined = Skeleton(apart.position, parent)
    length = joined.length[:, None]
    pieces = np.where(apart.parent < 0, np.maximum(np.round(joined.length / step), 1), 1).astype(int)
    # The outer control points continue the branch that is left and the fragment, as far as the gap is long.
    before, after = joined.position[parent] - length * apart.heading[parent], joined.position + length * direction
    curved = joined.curved(pieces, before, after, tension)
    return Skeleton.from_links(curved.position, curved.parent, leading)


def _directions(skeleton: Skeleton, root: Ints) -> Floats:
    """The least-squares line through each fragment's first nodes, pointing into it."""
    line = [root]
    for _ in range(_LINE_NODES - 1):
        line.append(skeleton.heir[line[-1]])
    return unit(
        np.einsum("k,knd->nd", np.arange(_LINE_NODES) - (_LINE_NODES - 1) / 2, skeleton.position[np.array(line)])
    )


def _fragment_of(skeleton: Skeleton) -> Ints:
    is_root = skeleton.parent < 0
    return sum_from_root(skeleton.parent, is_root * (np.cumsum(is_root) - 1.0)).astype(int)


def _least(group: Ints, value: Floats) -> Ints:
    """The member of each group with the least value."""
    order = np.lexsort((value, group))
    return order[np.diff(group[order], prepend=-1) > 0]
