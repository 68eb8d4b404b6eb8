"""Pruning, simplifying and smoothing the shortest-path tree (Du et al. 2019, 3.2)."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.angles import unit
from arboris.geometry.kernel import kernel
from arboris.wood.branching import most_beyond
from arboris.wood.skeleton import Skeleton

#: A stub ends within this many radii of its parent's axis, by its own path.
_STUB_RADII = 3.0
#: A curved edge is divided until its pieces turn by no more than this.
_SMOOTH_TURN = np.radians(40)


def prune(skeleton: Skeleton, radius: Floats, ratio: float) -> Skeleton:
    """Remove stubs that have less than `ratio` of their parent's weight (3.2.1).

    By weight alone a large tree would lose whole branches from its trunk, so a stub must also be short.
    """
    parent, along = np.maximum(skeleton.parent, 0), skeleton.travelled
    short = most_beyond(skeleton.parent, along) - along[parent] < _STUB_RADII * radius[parent]
    beyond = (skeleton.weight - skeleton.length / 2)[parent]
    return skeleton.cut(skeleton.continues | ~short | (skeleton.weight >= ratio * beyond))


def merge_children(skeleton: Skeleton, radius: Floats, sigma: float) -> Skeleton:
    """Merge similar children of each vertex, from the root up (equations 3 and 4).

    Averaging the ends of a long and a short edge would bend both. Where one is under half as long as the other, the
    far end is hung from the near one, provided that they part by less than 45°.
    """
    position, parent = skeleton.position.copy(), skeleton.parent.copy()
    _merge_children(position, parent, skeleton.weight.copy(), radius.copy(), sigma)
    return Skeleton.from_links(position, parent)


def drop_straight(skeleton: Skeleton, radius: Floats, sigma: float) -> Skeleton:
    """Douglas-Peucker on each run of single children, with `sigma` radii as its tolerance (equations 1 and 2)."""
    fixed = (skeleton.child_count != 1) | (skeleton.parent < 0)
    return skeleton.bypass(_douglas_peucker(skeleton.position, skeleton.parent, sigma * radius, fixed))


def smooth(skeleton: Skeleton, shortest: float) -> Skeleton:
    """Lay splines through the vertices of each branch, in pieces no shorter than `shortest`."""
    heading, length = skeleton.heading, skeleton.length[:, None]
    leaving = unit(heading + heading[skeleton.parent])
    arriving = unit(heading + heading[skeleton.heir])
    turn = np.arccos(np.clip([(heading * leaving).sum(axis=1), (heading * arriving).sum(axis=1)], -1, 1)).sum(axis=0)
    pieces = np.clip(np.minimum(np.ceil(turn / _SMOOTH_TURN), skeleton.length // shortest), 1, None).astype(int)
    # Control points one edge's length away keep a short edge beside a long one from looping.
    before = skeleton.position - 2 * length * leaving
    return skeleton.curved(pieces, before, skeleton.position[skeleton.parent] + 2 * length * arriving)


@kernel
def _offsets(position: Floats, origin: int, end: int, point: int) -> tuple[float, float, float]:
    """An edge's length, and how far a point lies along it and from the ray that it starts."""
    edge = span = dot = 0.0
    for d in range(3):
        a, b = position[end, d] - position[origin, d], position[point, d] - position[origin, d]
        edge, span, dot = edge + a * a, span + b * b, dot + a * b
    along = dot / (np.sqrt(edge) + 1e-12)
    return np.sqrt(edge), along, np.sqrt(max(span - max(along, 0.0) ** 2, 0.0))


@kernel
def _merge_children(position: Floats, parent: Ints, weight: Floats, radius: Floats, sigma: float) -> None:
    """Edits its arguments; a vertex that is merged away gets parent -1."""
    count = len(parent)
    first, sibling = np.full(count, -1, np.int64), np.full(count, -1, np.int64)
    for i in range(count - 1, 0, -1):
        sibling[i], first[parent[i]] = first[parent[i]], i
    queue, queued, done, rivals = np.zeros(count, np.int64), 1, 0, np.empty(count, np.int64)
    while done < queued:
        v, done = queue[done], done + 1
        while first[v] >= 0:
            a, child, waiting = first[v], first[v], 0
            while child >= 0:
                a = child if weight[child] > weight[a] else a
                rivals[waiting], waiting, child = child, waiting + 1, sibling[child]
            first[v], heaviest = -1, a
            while waiting:
                b, waiting = rivals[waiting - 1], waiting - 1
                if b == heaviest:
                    continue
                length, along, aside = _offsets(position, v, a, b)
                alpha = min(aside / radius[a], _offsets(position, v, b, a)[2] / radius[b])
                span = _offsets(position, v, b, b)[0]
                if alpha >= sigma or (aside > along and not length / 2 <= span <= 2 * length):
                    sibling[b], first[v] = first[v], b
                elif span > 2 * length:
                    weight[a] += weight[b]
                    parent[b], sibling[b], first[a] = a, first[a], b
                else:
                    share, short = weight[a] / (weight[a] + weight[b] + 1e-12), span < length / 2
                    reach = max(along, 0.0) / (length + 1e-12) if short else 1.0
                    for d in range(3):
                        abreast = position[v, d] + reach * (position[a, d] - position[v, d])
                        position[b, d] += share * (abreast - position[b, d])
                    weight[b], radius[b] = weight[a] + weight[b], np.hypot(radius[a], radius[b])
                    if short:
                        parent[a], sibling[a], first[b] = b, first[b], a
                    else:
                        parent[a], child = -1, first[a]
                        while child >= 0:
                            following = sibling[child]
                            parent[child], sibling[child], first[b] = b, first[b], child
                            child = following
                    a = b
            queue[queued], queued = a, queued + 1


@kernel
def _douglas_peucker(position: Floats, parent: Ints, tolerance: Floats, fixed: Mask) -> Mask:
    keep = fixed.copy()
    for end in range(len(parent) - 1, 0, -1):
        # A vertex kept here lies earlier in the order, so its own stretch is simplified in its turn.
        while keep[end]:
            start = parent[end]
            while not keep[start]:
                start = parent[start]
            worst, farthest, i = 1.0, -1, parent[end]
            while i != start:
                length, along, aside = _offsets(position, start, end, i)
                alpha = np.hypot(aside, max(along - length, 0.0)) / tolerance[i]
                if alpha >= worst:
                    worst, farthest = alpha, i
                i = parent[i]
            if farthest < 0:
                break
            keep[farthest] = True
    return keep
