"""Nearest neighbours, from a k-d tree that can also find the nearest point of *another* group.

scipy's tree lacks that query, on which bridging gaps rests. It is built in two thirds of the time, but then takes two
to three times as long as `nearest`, and four to five times as long as `neighbours` (a million points, 1 to 16 each).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import LANES, TAG_MASK, any_below, least, load, most, store, tagged
from arboris.work import SERIAL, Work, spare_work

_QUERIES_PER_TASK = 50_000
#: Keeps a tagged distance of zero from being subnormal, which some processors take for zero itself.
_TINY = 1e-200

#: The points in tree order, their original indices, each node's span of them, and each node's box.
KdTree = tuple[Floats, Ints, Ints, Floats]


class PointIndex:
    """A balanced k-d tree over (n, 3) points. Node `i` has children ``2 i + 1`` and ``2 i + 2``."""

    def __init__(self, xyz: Floats) -> None:
        self.xyz = np.ascontiguousarray(xyz, dtype=np.float64)
        self.tree = _build(self.xyz)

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
        return _nearest_foreign(*self.tree, group.astype(np.int64), asks, float(reach))


def _search(
    find: Callable[..., None], steps: Ints, count: int, k: int, reach: float, work: Work
) -> tuple[Floats, Ints]:
    """Share out the `steps` in which a kernel answers `count` queries."""
    distance, index = np.empty((count, k), np.float32), np.empty((count, k), np.int32)
    work = spare_work() if work is SERIAL else work
    parts = np.array_split(steps, count // _QUERIES_PER_TASK + 1 if work.workers > 1 else 1)
    work.map(lambda part: find(part, float(reach), distance, index), parts)
    return distance, index


def point_spacing(xyz: Floats, samples: int = 2000) -> float:
    """Median distance from a point to the nearest one that does not coincide with it; 0 if there is none."""
    if len(xyz) < 2:
        return 0.0
    index = PointIndex(xyz)
    distance = index.nearest(index.tree[0][:: max(len(xyz) // samples, 1)], 8)[0]
    nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return float(np.median(nearest)) if len(nearest) else 0.0


@kernel
def _build(xyz: Floats) -> KdTree:
    n, leaves = len(xyz), 1
    while leaves * LANES < n:
        leaves *= 2
    points, order = xyz.copy(), np.arange(n)
    span, box = np.zeros((2 * leaves - 1, 2), np.int64), np.empty((2 * leaves - 1, 6))
    span[0, 1], places = n, np.empty((2, n + 1), np.int32)
    for node in range(2 * leaves - 1):
        first, last = span[node, 0], span[node, 1]
        x0 = y0 = z0 = np.inf
        x1 = y1 = z1 = -np.inf
        for i in range(first, last):
            x0, y0, z0 = min(x0, points[i, 0]), min(y0, points[i, 1]), min(z0, points[i, 2])
            x1, y1, z1 = max(x1, points[i, 0]), max(y1, points[i, 1]), max(z1, points[i, 2])
        box[node, 0], box[node, 1], box[node, 2], box[node, 3], box[node, 4], box[node, 5] = x0, y0, z0, x1, y1, z1
        if node < leaves - 1:
            widest = 0 if x1 - x0 >= max(y1 - y0, z1 - z0) else 1 if y1 - y0 >= z1 - z0 else 2
            middle = (first + last) // 2
            _partition(points, order, first, last - 1, middle, widest, places)
            span[2 * node + 1, 0], span[2 * node + 1, 1] = first, middle
            span[2 * node + 2, 0], span[2 * node + 2, 1] = middle, last
    return points, order, span, box


@kernel
def _partition(points: Floats, order: Ints, left: int, right: int, middle: int, d: int, places: Ints) -> None:
    """Hoare's selection: afterwards no point before `middle` exceeds one after it along axis `d`.

    The points to swap are first listed in `places`, with no branch for the processor to guess wrongly.
    """
    while left < right:
        a, b, c = points[left, d], points[middle, d], points[right, d]
        pivot = max(min(a, b), min(max(a, b), c))
        high = low = 0
        for i in range(left, right + 1):
            places[0, np.uint64(high)] = places[1, np.uint64(low)] = i
            value = points[np.uint64(i), np.uint64(d)]
            high, low = high + (value >= pivot), low + (value <= pivot)
        swaps, i, j = 0, left, right
        while swaps < min(high, low) and places[0, swaps] <= places[1, low - 1 - swaps]:
            i, j = places[0, swaps], places[1, low - 1 - swaps]
            order[i], order[j] = order[j], order[i]
            for e in range(3):
                points[i, e], points[j, e] = points[j, e], points[i, e]
            swaps += 1
        if j - i < 2:
            i, j = i + 1, j - 1
        else:  # Each scan would have run on to the next point that it lists, or to the last one swapped.
            next_high = places[0, swaps] if swaps < high else j
            next_low = places[1, low - 1 - swaps] if swaps < low else i
            i, j = min(next_high, j), max(next_low, i)
        if j < middle:
            left = i
        if middle < i:
            right = j


@inlined
def box_gap(box: Floats, node: int, x: float, y: float, z: float) -> float:
    """Squared distance to a node's box."""
    dx = max(box[node, 0] - x, x - box[node, 3], 0.0)
    dy = max(box[node, 1] - y, y - box[node, 4], 0.0)
    dz = max(box[node, 2] - z, z - box[node, 5], 0.0)
    return dx * dx + dy * dy + dz * dz


@inlined
def node_after(node: int) -> int:
    """In a depth-first walk of the tree, the next node once this one and all under it are done; 0 at the walk's end."""
    while node > 0 and node % 2 == 0:
        node = (node - 1) // 2
    return node + 1 if node else 0


@inlined
def box_gaps(box: Floats, node: int, asking: Floats) -> Any:
    """As `box_gap`, for the point in each lane of `asking`."""
    x, y, z = load(asking, 0), load(asking, 1), load(asking, 2)
    dx = most(most(box[node, 0] - x, x - box[node, 3]), 0.0)
    dy = most(most(box[node, 1] - y, y - box[node, 4]), 0.0)
    dz = most(most(box[node, 2] - z, z - box[node, 5]), 0.0)
    return dx * dx + dy * dy + dz * dz


@inlined
def load_leaf(tree: KdTree, leaf: int, asking: Floats) -> tuple[int, int]:
    """Fill the rows of `asking` with a leaf's x, y and z, repeating its last point. Returns its first and count."""
    points, _, span, _ = tree
    first, count = span[leaf, 0], span[leaf, 1] - span[leaf, 0]
    for lane in range(LANES):
        for d in range(3):
            asking[d, lane] = points[first + min(lane, count - 1), d]
    return first, count


@kernel
def _nearest(tree: KdTree, queries: Floats, rows: Ints, reach: float, distance: Floats, index: Ints) -> None:
    points, order, span, box = tree
    k, inner = index.shape[1], len(span) // 2
    best, found = np.empty(k), np.empty(k, np.int64)
    stack, gaps = np.empty(128, np.int64), np.empty(128)
    for row in rows:
        x, y, z = queries[row, 0], queries[row, 1], queries[row, 2]
        worst, filled = reach * reach, 0
        stack[0], gaps[0], top = 0, 0.0, 1
        while top:
            top -= 1
            node = stack[top]
            if gaps[top] >= worst:
                continue
            if node < inner:
                near, far = 2 * node + 1, 2 * node + 2
                near_gap, far_gap = box_gap(box, near, x, y, z), box_gap(box, far, x, y, z)
                if far_gap < near_gap:
                    near, far, near_gap, far_gap = far, near, far_gap, near_gap
                stack[top], gaps[top], stack[top + 1], gaps[top + 1] = far, far_gap, near, near_gap
                top += 2
                continue
            for i in range(span[node, 0], span[node, 1]):
                squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
                if squared < worst:
                    filled = min(filled + 1, k)
                    j = filled - 1
                    while j > 0 and best[j - 1] > squared:
                        best[j], found[j] = best[j - 1], found[j - 1]
                        j -= 1
                    best[j], found[j] = squared, order[i]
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
    points, order, span, box = tree
    k, inner = index.shape[1], len(span) // 2
    # One row more than asked for, since each point finds itself.
    asking, best, stack = np.empty((3, LANES)), np.empty((k + 1, LANES)), np.empty(128, np.int64)
    bits = best.view(np.int64)
    for leaf in leaves:
        start, count = load_leaf(tree, leaf, asking)
        for lane in range(LANES):
            for j in range(k + 1):
                best[j, lane] = reach * reach
        x, y, z = load(asking, 0), load(asking, 1), load(asking, 2)
        mx, my, mz = asking[0, count // 2], asking[1, count // 2], asking[2, count // 2]
        stack[0], top, climbed = leaf, 1, leaf
        while top or climbed:
            if top:
                top -= 1
                node = stack[top]
            else:
                node, climbed = climbed - 1 + 2 * (climbed % 2), (climbed - 1) // 2
            if not any_below(box_gaps(box, node, asking) + _TINY, load(best, k)):
                continue
            if node < inner:
                swap = box_gap(box, 2 * node + 2, mx, my, mz) < box_gap(box, 2 * node + 1, mx, my, mz)
                stack[top], stack[top + 1] = 2 * node + 2 - swap, 2 * node + 1 + swap
                top += 2
                continue
            for i in range(span[node, 0], span[node, 1]):
                dx, dy, dz = x - points[i, 0], y - points[i, 1], z - points[i, 2]
                offer = tagged(dx * dx + dy * dy + dz * dz + _TINY, order[i])
                if any_below(offer, load(best, k)):
                    for j in range(k + 1):
                        held = load(best, j)
                        store(best, j, least(held, offer))
                        offer = most(held, offer)
        for lane in range(count):
            row, past_itself = order[start + lane], 0
            for column in range(k):
                past_itself |= bits[column, lane] & TAG_MASK == row
                j = column + past_itself
                found = best[j, lane] < reach * reach
                distance[row, column] = np.sqrt(best[j, lane]) if found else np.inf
                index[row, column] = bits[j, lane] & TAG_MASK if found else -1


@kernel
def _nearest_foreign(
    points: Floats, order: Ints, span: Ints, box: Floats, group: Ints, asks: np.ndarray, reach: float
) -> tuple[Floats, Ints, Ints]:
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
    stack, asking = np.empty(128, np.int64), np.empty((3, LANES))
    for leaf in range(inner, len(span)):
        g = sole[leaf]
        if g >= 0:
            if not asks[g]:
                continue
            # Most leaves lie deep within their group, which one search for all their points shows.
            load_leaf((points, order, span, box), leaf, asking)
            if not _is_near_foreign(box, sole, g, asking, best[g], stack):
                continue
        for q in range(span[leaf, 0], span[leaf, 1]):
            g = group[order[q]]
            x, y, z = points[q, 0], points[q, 1], points[q, 2]
            stack[0], top = 0, int(asks[g])
            while top:
                top -= 1
                node = stack[top]
                if sole[node] == g or box_gap(box, node, x, y, z) >= best[g]:
                    continue
                if node < inner:
                    swap = box_gap(box, 2 * node + 2, x, y, z) < box_gap(box, 2 * node + 1, x, y, z)
                    stack[top], stack[top + 1] = 2 * node + 2 - swap, 2 * node + 1 + swap
                    top += 2
                    continue
                for i in range(span[node, 0], span[node, 1]):
                    squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
                    if squared < best[g] and group[order[i]] != g:
                        best[g], own[g], other[g] = squared, order[q], order[i]
    return np.sqrt(best), own, other


@inlined
def _is_near_foreign(box: Floats, sole: Ints, group: int, asking: Floats, squared: float, stack: Ints) -> bool:
    """Whether a point in `asking` is within a squared distance of a leaf that its group does not fill."""
    stack[0], top = 0, 1
    while top:
        top -= 1
        node = stack[top]
        if sole[node] != group and any_below(box_gaps(box, node, asking), squared):
            if node >= len(sole) // 2:
                return True
            stack[top], stack[top + 1] = 2 * node + 1, 2 * node + 2
            top += 2
    return False
