"""Tidying the skeleton: false branches are dropped, and true ones start where their axis meets their parent's."""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.kernel import kernel
from arboris.wood.branching import carried_length, most_beyond
from arboris.wood.distance import nearest_frustum
from arboris.wood.fitted.skeleton import FittedSkeleton

#: Wood beyond a gap is kept if it is this many times as long as the gap. A shorter fragment is likely a neighbour's.
_WORTH_A_GAP = 2.0
#: What leaves the trunk below this height and stays below twice it is a root, a buttress or litter.
_ROOT_ZONE = 0.4
#: A branch joins its parent at the node nearest to its own line. Each metre back to that node counts as this many
#: metres off the line, so that a branch at a narrow angle is not drawn far down the parent.
_DETOUR = 0.08
#: Hidden wood is smoothed over about this share of its size.
_STIFFNESS, _MOST_ROUNDS = 0.25, 60
#: Empty space is a gap from this many point spacings and this many metres on; less is a shadow on the same wood.
_GAP_SPACINGS, _LEAST_GAP = 8, 0.15
#: A strand that never gets further from a chain's wall than this share of its extent is rough bark, not a branch.
_HUGGING = 0.6


def prune(skeleton: FittedSkeleton, chained: int, spacing: float) -> FittedSkeleton:
    """Drop the strands (the nodes from `chained` on) that are far-off fragments, roots, or roughness on a chain."""
    parent, position, length = skeleton.parent, skeleton.position, skeleton.length
    strand = np.arange(len(skeleton)) >= chained
    wide = skeleton.gap > max(_GAP_SPACINGS * spacing, _LEAST_GAP)
    solid = np.maximum(length - np.where(wide, skeleton.gap, 0), 0)
    unfounded = wide & (carried_length(solid, parent) < _WORTH_A_GAP * skeleton.gap)

    above, extent = np.maximum(parent[:chained], 0), skeleton.extent[:chained]
    clearance, _ = nearest_frustum(position, position[above], position[:chained], extent, extent, solid=True)
    sprouts = strand & (parent < chained)
    hugging = most_beyond(parent, clearance) < _HUGGING * skeleton.extent[parent] + 2 * spacing
    height = position[:, 2] - position[0, 2]
    root_zone = min(_ROOT_ZONE, height.max() / 10)
    rooted = (height[parent] < root_zone) & (most_beyond(parent, height) < 2 * root_zone)
    return skeleton.pruned(~(strand & unfounded | sprouts & (hugging | rooted)))


def limit_twigs(skeleton: FittedSkeleton, chained: int, most: int) -> FittedSkeleton:
    """Drop the shortest strands (the nodes from `chained` on) until there are no more than `most` tips.

    Routes run into every needle tuft and leaf that was taken for wood, and would give a tree more twigs than its stem
    can supply.
    """
    reach = most_beyond(skeleton.parent, skeleton.travelled) - skeleton.travelled + skeleton.length
    starts = np.flatnonzero(~skeleton.continues & (np.arange(len(skeleton)) >= chained))
    keep = np.ones(len(skeleton), bool)
    keep[starts[np.argsort(-reach[starts], kind="stable")[most:]]] = False
    return skeleton if keep.all() else skeleton.pruned(keep)


def seat_branches(skeleton: FittedSkeleton) -> FittedSkeleton:
    """Routes leave a limb at its bark; the branch itself begins lower, on the limb's axis."""
    s = skeleton
    return replace(s, parent=_seat(s.position, s.parent, s.heir, s.continues, s.extent, s.travelled))


def smooth(skeleton: FittedSkeleton) -> FittedSkeleton:
    """Take the zigzag out of the unfitted nodes, which would add length that the tree does not have.

    Where only foliage placed them, a route wanders from clump to clump as no thick limb can: those are straightened
    further, the more the larger the limb.
    """
    parent, length = skeleton.parent, skeleton.length
    onward = np.flatnonzero(skeleton.continues)[1:]
    onward = onward[~skeleton.is_fitted[parent[onward]] & (parent[onward] > 0)]
    node = parent[onward]
    share = length[node] / np.maximum(length[node] + length[onward], 1e-9)
    stiff = _STIFFNESS * skeleton.size[node] / np.median(length[1:]) if len(node) else share
    rounds = np.where(skeleton.seen[node], 1, np.clip(stiff**2, 1, _MOST_ROUNDS))
    position = _straighten(skeleton.position, parent[node], node, onward, share, rounds.astype(np.int64))
    return replace(skeleton, position=position)


@kernel
def _straighten(position: Floats, before: Ints, node: Ints, after: Ints, share: Floats, rounds: Ints) -> Floats:
    """In each of its rounds, a node moves halfway to the place at its `share` of the line between its neighbours."""
    position, between, moving, count = position.copy(), np.empty((len(node), 3)), np.arange(len(node)), len(node)
    done = 0
    while count:
        for i in moving[:count]:
            for d in range(3):
                between[i, d] = (1 - share[i]) * position[before[i], d] + share[i] * position[after[i], d]
        done, moved, count = done + 1, count, 0
        for j in range(moved):
            moving[count] = i = moving[j]
            count += rounds[i] > done
            for d in range(3):
                position[node[i], d] = (position[node[i], d] + between[i, d]) / 2
    return position


@kernel
def _seat(position: Floats, parent: Ints, heir: Ints, continues: Mask, extent: Floats, travelled: Floats) -> Ints:
    seated = parent.copy()
    for node in range(1, len(parent)):
        if continues[node] or heir[node] == node:
            continue
        ahead = heir[node]
        while heir[ahead] != ahead and travelled[ahead] - travelled[node] < 8 * extent[node]:
            ahead = heir[ahead]
        hx, hy = position[ahead, 0] - position[node, 0], position[ahead, 1] - position[node, 1]
        hz = position[ahead, 2] - position[node, 2]
        norm = np.sqrt(hx * hx + hy * hy + hz * hz) + 1e-12
        best, candidate = np.inf, parent[node]
        if heir[candidate] < node:
            candidate = heir[candidate]
        while candidate >= 0 and travelled[parent[node]] - travelled[candidate] <= 8 * extent[parent[node]]:
            x, y = position[node, 0] - position[candidate, 0], position[node, 1] - position[candidate, 1]
            z = position[node, 2] - position[candidate, 2]
            squared, along = x * x + y * y + z * z, max((x * hx + y * hy + z * hz) / norm, 0.0)
            cost = np.sqrt(max(squared - along * along, 0.0)) + _DETOUR * np.sqrt(squared)
            if cost < best:
                best, seated[node] = cost, candidate
            candidate = seated[candidate]
    return seated
