"""A balanced k-d tree: building it, and the steps that all searches in it share.

Node `i` has the children ``2 i + 1`` and ``2 i + 2``. A leaf holds at most `LANES` points.
"""

from typing import Any

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import assume, trailing_zeros, unsigned
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import LANES, least, load, most, store, times_plus

#: The points in tree order, their original indices, each node's span of them, and each node's box.
KdTree = tuple[Floats, Ints, Ints, Floats]
#: A point's row holds its index after x, y and z. So it moves as one, and four rows just fill the lanes.
_COLUMNS = 4
_ROWS_IN_LANES = LANES // _COLUMNS


@kernel
def build_tree(xyz: Floats) -> KdTree:
    n, leaves = len(xyz), 1
    while leaves * LANES < n:
        leaves *= 2
    points = np.empty((n, _COLUMNS))
    for i in range(n):
        points[i, 0], points[i, 1], points[i, 2], points[i, 3] = xyz[i, 0], xyz[i, 1], xyz[i, 2], i
    span, box = np.zeros((2 * leaves - 1, 2), np.int64), np.empty((2 * leaves - 1, 6))
    span[0, 1], places, ends, node = n, np.empty((2, n + 1), np.uint32), np.empty((2, LANES)), 0
    # Depth first, so that a node's points are still in the processor's cache when its children need them.
    for _ in range(len(span)):
        first, last = span[node, 0], span[node, 1]
        _enclose(points, first, last, ends, box, node)
        if node < leaves - 1:
            x, y, z = box[node, 3] - box[node, 0], box[node, 4] - box[node, 1], box[node, 5] - box[node, 2]
            middle, widest = (first + last) // 2, 0 if x >= max(y, z) else 1 if y >= z else 2
            _partition(points, first, last - 1, middle, widest, places)
            span[2 * node + 1, 0], span[2 * node + 1, 1] = first, middle
            span[2 * node + 2, 0], span[2 * node + 2, 1] = middle, last
            node = 2 * node + 1
        else:
            node = node_after(node)
    order = np.empty(n, np.int64)
    for i in range(n):
        order[i] = points[i, 3]
    return points, order, span, box


@inlined
def _enclose(points: Floats, first: int, last: int, ends: Floats, box: Floats, node: int) -> None:
    """Give a node the box of the points from `first` up to `last`. `ends` is room for two rows of lanes."""
    for d in range(3):
        box[node, d], box[node, 3 + d] = np.inf, -np.inf
    if last - first < _ROWS_IN_LANES:
        for i in range(first, last):
            for d in range(3):
                box[node, d], box[node, 3 + d] = min(box[node, d], points[i, d]), max(box[node, 3 + d], points[i, d])
        return
    low = high = load(points, last - _ROWS_IN_LANES)
    for i in range(first, last - _ROWS_IN_LANES, _ROWS_IN_LANES):
        low, high = least(low, load(points, i)), most(high, load(points, i))
    store(ends, 0, low)
    store(ends, 1, high)
    for d in range(3):
        box[node, d] = min(ends[0, d], ends[0, d + _COLUMNS], ends[0, d + 2 * _COLUMNS], ends[0, d + 3 * _COLUMNS])
        box[node, 3 + d] = max(ends[1, d], ends[1, d + _COLUMNS], ends[1, d + 2 * _COLUMNS], ends[1, d + 3 * _COLUMNS])


@inlined
def _partition(points: Floats, left: int, right: int, middle: int, axis: int, places: Ints) -> None:
    """Hoare's selection: afterwards no point before `middle` exceeds one after it along the axis.

    The points to swap are first listed in `places`, with no branch for the processor to guess wrongly.
    """
    highs, lows, d = places[0], places[1], unsigned(axis)
    while left < right:
        a, b, c = points[unsigned(left), d], points[unsigned(middle), d], points[unsigned(right), d]
        pivot = max(min(a, b), min(max(a, b), c))
        high = low = 0
        for row in range(unsigned(left), unsigned(right + 1)):
            highs[unsigned(high)] = lows[unsigned(low)] = row
            value = points[row, d]
            high, low = high + (value >= pivot), low + (value <= pivot)
        swaps, i, j = 0, left, right
        while swaps < min(high, low) and highs[unsigned(swaps)] <= lows[unsigned(low - 1 - swaps)]:
            i, j = highs[unsigned(swaps)], lows[unsigned(low - 1 - swaps)]
            _swap(points, unsigned(i), unsigned(j))
            swaps += 1
        if j - i < 2:
            i, j = i + 1, j - 1
        else:  # Each scan would have run on to the next point that it lists, or to the last one swapped.
            next_high = highs[swaps] if swaps < high else j
            next_low = lows[low - 1 - swaps] if swaps < low else i
            i, j = min(next_high, j), max(next_low, i)
        left, right = i if j < middle else left, j if middle < i else right


@inlined
def _swap(points: Floats, i: int, j: int) -> None:
    """Both rows are read before either is written, so that the compiler can move each in one piece."""
    one = points[i, 0], points[i, 1], points[i, 2], points[i, 3]
    other = points[j, 0], points[j, 1], points[j, 2], points[j, 3]
    points[i, 0], points[i, 1], points[i, 2], points[i, 3] = other
    points[j, 0], points[j, 1], points[j, 2], points[j, 3] = one


@inlined
def with_known_widths(tree: KdTree) -> KdTree:
    """The same arrays. The compiler then knows the width of their rows, and need not multiply by it."""
    points, order, span, box = tree
    assume(points.shape[1] == _COLUMNS)
    assume(span.shape[1] == 2)
    assume(box.shape[1] == 6)
    return points, order, span, box


@inlined
def rows_of(span: Ints, node: int) -> range:
    """The places of a node's points in the tree's order."""
    return range(unsigned(span[unsigned(node), 0]), unsigned(span[unsigned(node), 1]))


@inlined
def node_after(node: int) -> int:
    """In a depth-first walk of the tree, the next node once this one and all under it are done; 0 at the walk's end.

    Counted from 1, a right child is odd, so the next number ends in a zero for each level that the walk must climb.
    """
    return ((node + 2) >> trailing_zeros(node + 2)) - 1


@inlined
def box_gap(box: Floats, node: int, x: float, y: float, z: float) -> float:
    """Squared distance to a node's box."""
    row = unsigned(node)
    dx = x - min(max(x, box[row, 0]), box[row, 3])
    dy = y - min(max(y, box[row, 1]), box[row, 4])
    dz = z - min(max(z, box[row, 2]), box[row, 5])
    return dx * dx + dy * dy + dz * dz


@inlined
def box_gaps(box: Floats, node: int, x: Any, y: Any, z: Any, added: float) -> Any:
    """As `box_gap`, for the point in each lane, and with something `added`."""
    row = unsigned(node)
    dx = x - least(most(x, box[row, 0]), box[row, 3])
    dy = y - least(most(y, box[row, 1]), box[row, 4])
    dz = z - least(most(z, box[row, 2]), box[row, 5])
    return times_plus(dz, dz, times_plus(dy, dy, times_plus(dx, dx, added)))


@inlined
def load_leaf(tree: KdTree, leaf: int, asking: Floats) -> tuple[int, int]:
    """Fill the rows of `asking` with a leaf's x, y and z, repeating its last point. Returns its first and count."""
    points, _, span, _ = tree
    first, count = span[leaf, 0], span[leaf, 1] - span[leaf, 0]
    for lane in range(LANES):
        for d in range(3):
            asking[d, lane] = points[unsigned(first + min(lane, count - 1)), d]
    return first, count
