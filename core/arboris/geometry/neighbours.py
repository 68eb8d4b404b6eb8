"""Nearest neighbours, from a k-d tree that can also find the nearest point of *another* group.

scipy's tree lacks that query, on which bridging gaps rests. On a million points of a tripod scan it also takes at least
twice as long to build, twice as long as `nearest`, and ten times as long as `neighbours`, for 1 to 16 points each.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree, box_gap, box_gaps, build_tree, load_leaf, rows_of, with_known_widths
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import (
    LANES,
    TAG_MASK,
    any_below,
    if_below,
    least,
    load,
    most,
    new_table,
    root,
    store,
    tagged,
    times_plus,
)
from arboris.work import SERIAL, Work, spare_work

_QUERIES_PER_TASK = 50_000
#: Keeps a tagged distance of zero from being subnormal, which some processors take for zero itself.
_TINY = 1e-200
#: Room for the nodes that a search has yet to visit, which are at most one more than the tree has levels.
_DEEPEST = 64


class PointIndex:
    """A k-d tree over (n, 3) points."""

    def __init__(self, xyz: Floats) -> None:
        self.xyz = np.ascontiguousarray(xyz, dtype=np.float64)
        self.tree = build_tree(self.xyz)

    def nearest(self, queries: Floats, k: int, reach: float = np.inf, work: Work = SERIAL) -> tuple[Floats, Ints]:
        """Distances (float32) and indices (int32) of each query's `k` nearest points, nearest first.

        Places that no point within `reach` fills hold inf and -1. Queries in spatial order run fastest.
        """
        queries = np.ascontiguousarray(queries, dtype=np.float64)
        return _search(partial(_nearest, self.tree, queries), np.arange(len(queries)), len(queries), k, reach, work)

    def neighbours(self, k: int, reach: float = np.inf, work: Work = SERIAL) -> tuple[Floats, Ints]:
        """As `nearest`, for the indexed points themselves; a point is not its own neighbour."""
        nodes = len(self.tree[2]) if len(self.xyz) else 0
        return _search(partial(_neighbours, self.tree), np.arange(nodes // 2, nodes), len(self.xyz), k, reach, work)

    def nearest_foreign(self, group: Ints, asks: np.ndarray, reach: float = np.inf) -> tuple[Floats, Ints, Ints]:
        """For each group for which `asks` is true, its shortest link to another group: length, own end, other end."""
        return _nearest_foreign(self.tree, group.astype(np.int64), asks, float(reach))


def _search(
    find: Callable[..., None], steps: Ints, count: int, k: int, reach: float, work: Work
) -> tuple[Floats, Ints]:
    """Share out the `steps` in which a kernel answers `count` queries."""
    distance, index = np.empty((count, k), np.float32), np.empty((count, k), np.int32)
    if work is SERIAL and count >= _QUERIES_PER_TASK:
        work = spare_work()
    parts = np.array_split(steps, count // _QUERIES_PER_TASK + 1) if work.workers > 1 else [steps]
    work.map(lambda part: find(part, float(reach), distance, index), parts)
    return distance, index


def point_spacing(xyz: Floats, samples: int = 2000) -> float:
    """Median distance from a point to the nearest one that does not coincide with it; 0 if there is none."""
    if len(xyz) < 2:
        return 0.0
    index = PointIndex(xyz)
    distance = index.nearest(index.tree[0][:: max(len(xyz) // samples, 1), :3], 8)[0]
    nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return float(np.median(nearest)) if len(nearest) else 0.0


@kernel
def _nearest(tree: KdTree, queries: Floats, rows: Ints, reach: float, distance: Floats, index: Ints) -> None:
    points, order, span, box = with_known_widths(tree)
    k, inner = index.shape[1], len(span) // 2
    best, found = np.empty(k), np.empty(k, np.int64)
    stack, gaps = np.empty(_DEEPEST, np.int64), np.empty(_DEEPEST)
    for row in rows:
        x, y, z = queries[row, 0], queries[row, 1], queries[row, 2]
        worst, filled = reach * reach, 0
        stack[0], gaps[0], top = 0, 0.0, 1
        while top:
            top -= 1
            node, gap = stack[unsigned(top)], gaps[unsigned(top)]
            while gap < worst and node < inner:
                left, right = box_gap(box, 2 * node + 1, x, y, z), box_gap(box, 2 * node + 2, x, y, z)
                stack[unsigned(top)], gaps[unsigned(top)] = 2 * node + 2 - (right < left), max(left, right)
                top += max(left, right) < worst
                node, gap = 2 * node + 1 + (right < left), min(left, right)
            if not gap < worst:
                continue
            for i in rows_of(span, node):
                squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
                if squared < worst:
                    filled = min(filled + 1, k)
                    j = filled - 1
                    while j > 0 and best[unsigned(j - 1)] > squared:
                        best[unsigned(j)], found[unsigned(j)] = best[unsigned(j - 1)], found[unsigned(j - 1)]
                        j -= 1
                    best[unsigned(j)], found[unsigned(j)] = squared, order[i]
                    if filled == k:
                        worst = best[k - 1]
        for j in range(k):
            distance[row, j] = np.sqrt(best[j]) if j < filled else np.inf
            index[row, j] = found[j] if j < filled else -1


@kernel
def _neighbours(tree: KdTree, leaves: Ints, reach: float, distance: Floats, index: Ints) -> None:
    """The points of a leaf search together, one in each lane, from their own node upwards.

    Each keeps its best in order without a single branch, which is what makes this quicker than `_nearest`.
    """
    points, order, span, box = with_known_widths(tree)
    k, inner, stack = index.shape[1], len(span) // 2, np.empty(_DEEPEST, np.int64)
    # One row more than asked for, since each point finds itself.
    asking, best, offers, lengths = new_table(3), new_table(k + 1), new_table(LANES + 1), new_table(k)
    bits, own_bits = best.view(np.int64), offers.view(np.int64)
    for leaf in leaves:
        start, count = load_leaf(tree, leaf, asking)
        for j in range(k + 1):
            store(best, j, reach * reach)
        x, y, z = load(asking, 0), load(asking, 1), load(asking, 2)
        stack[0], top, climbed = leaf, 1, leaf
        while top or climbed:
            if top:
                top -= 1
                node = stack[unsigned(top)]
            else:
                node, climbed = climbed - 1 + 2 * (climbed & 1), (climbed - 1) >> 1
            worst = load(best, k)
            if not any_below(box_gaps(box, node, x, y, z, _TINY), worst):
                continue
            if node < inner:
                swap = _middles_apart(box, 2 * node + 2, leaf) < _middles_apart(box, 2 * node + 1, leaf)
                stack[unsigned(top)], stack[unsigned(top + 1)] = 2 * node + 2 - swap, 2 * node + 1 + swap
                top += 2
                continue
            wanted = 0
            for i in rows_of(span, node):
                dx, dy, dz = x - points[i, 0], y - points[i, 1], z - points[i, 2]
                offer = tagged(times_plus(dz, dz, times_plus(dy, dy, times_plus(dx, dx, _TINY))), order[i])
                store(offers, wanted, offer)
                wanted += any_below(offer, worst)
            store(offers, wanted, worst)  # Pads an odd number of offers with one that changes nothing.
            for pair in range(0, wanted, 2):
                _sort_in(best, load(offers, pair), load(offers, pair + 1))
        # Each lane leaves out the offer that its own point made. That is rebuilt in the first row of `offers`, whose
        # bits `own_bits` shows.
        store(offers, 0, tagged(x * 0.0 + _TINY, 0))
        for lane in range(count):
            own_bits[0, lane] |= order[unsigned(start + lane)]
        for j in range(k):
            held = if_below(load(best, j), load(offers, 0), load(best, j), load(best, j + 1))
            store(best, j, held)
            store(lengths, j, if_below(held, reach * reach, root(held), np.inf))
        for lane in range(count):
            row = unsigned(order[unsigned(start + lane)])
            for j in range(k):
                distance[row, j] = length = lengths[j, lane]
                index[row, j] = bits[j, lane] & TAG_MASK if length < np.inf else -1


@inlined
def _middles_apart(box: Floats, one: int, other: int) -> float:
    """A cheap measure of how far the middles of two nodes are from each other."""
    i, j, apart = unsigned(one), unsigned(other), 0.0
    for d in range(3):
        apart += abs(box[i, d] + box[i, 3 + d] - (box[j, d] + box[j, 3 + d]))
    return apart


@inlined
def _sort_in(rising: Floats, one: Any, other: Any) -> None:
    """Put two numbers in their places in each lane of the rows. The two greatest drop out."""
    low, high = least(one, other), most(one, other)
    before = two_before = low
    for row in range(len(rising)):
        held = load(rising, row)
        store(rising, row, least(least(held, most(before, low)), most(two_before, high)))
        before, two_before = held, before


@kernel
def _nearest_foreign(tree: KdTree, group: Ints, asks: np.ndarray, reach: float) -> tuple[Floats, Ints, Ints]:
    points, order, span, box = with_known_widths(tree)
    inner = len(span) // 2
    # The group that fills a node, or -1 for a mixed one: a search skips the nodes that its own group fills.
    sole = np.full(len(span), -1, np.int64)
    for node in range(len(span) - 1, -1, -1):
        if node < inner:
            sole[node] = sole[2 * node + 1] if sole[2 * node + 1] == sole[2 * node + 2] else -1
        elif span[node, 0] < span[node, 1]:
            sole[node] = group[order[span[node, 0]]]
            for i in range(span[node, 0], span[node, 1]):
                if group[order[i]] != sole[node]:
                    sole[node] = -1
    best = np.full(len(asks), reach * reach)
    own, other = np.full(len(asks), -1, np.int64), np.full(len(asks), -1, np.int64)
    stack, asking = np.empty(_DEEPEST, np.int64), new_table(3)
    for leaf in range(inner, len(span)):
        g = sole[leaf]
        if g >= 0:
            if not asks[g]:
                continue
            # Most leaves lie deep within their group, which one search for all their points shows.
            load_leaf(tree, leaf, asking)
            if not _is_near_foreign(box, sole, g, asking, best[g], stack):
                continue
        for q in rows_of(span, leaf):
            g = group[order[q]]
            x, y, z = points[q, 0], points[q, 1], points[q, 2]
            stack[0], top = 0, int(asks[g])
            while top:
                top -= 1
                node = stack[unsigned(top)]
                if sole[unsigned(node)] == g or box_gap(box, node, x, y, z) >= best[g]:
                    continue
                if node < inner:
                    swap = box_gap(box, 2 * node + 2, x, y, z) < box_gap(box, 2 * node + 1, x, y, z)
                    stack[unsigned(top)], stack[unsigned(top + 1)] = 2 * node + 2 - swap, 2 * node + 1 + swap
                    top += 2
                    continue
                for i in rows_of(span, node):
                    squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
                    if squared < best[g] and group[order[i]] != g:
                        best[g], own[g], other[g] = squared, order[q], order[i]
    return np.sqrt(best), own, other


@inlined
def _is_near_foreign(box: Floats, sole: Ints, group: int, asking: Floats, squared: float, stack: Ints) -> bool:
    """Whether a point in `asking` is within a squared distance of a leaf that its group does not fill."""
    x, y, z = load(asking, 0), load(asking, 1), load(asking, 2)
    stack[0], top = 0, 1
    while top:
        top -= 1
        node = stack[unsigned(top)]
        if sole[unsigned(node)] != group and any_below(box_gaps(box, node, x, y, z, 0.0), squared):
            if node >= len(sole) // 2:
                return True
            stack[unsigned(top)], stack[unsigned(top + 1)] = 2 * node + 1, 2 * node + 2
            top += 2
    return False
