"""The points within a distance of a place, for kernels that walk through a cloud."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree, box_gap, node_after, rows_of, with_known_widths
from arboris.geometry.kernel import kernel


@kernel
def points_in_ball(tree: KdTree, x: float, y: float, z: float, radius: float, found: Ints) -> int:
    """Write their indices to the start of `found`, which has room for every point, and return their number."""
    points, order, span, box = with_known_widths(tree)
    inner, limit, count, node = len(span) // 2, radius * radius, 0, 0
    while True:
        if box_gap(box, node, x, y, z) <= limit:
            if node < inner:
                node = 2 * node + 1
                continue
            for i in rows_of(span, node):
                found[unsigned(count)] = order[i]
                count += (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2 <= limit
        node = node_after(node)
        if node == 0:
            return count


@kernel
def points_in_drum(tree: KdTree, centre: Floats, axis: Floats, radius: float, half_length: float, found: Ints) -> int:
    """As `points_in_ball`, for a solid cylinder about a unit axis."""
    points, order, span, box = with_known_widths(tree)
    cx, cy, cz, ax, ay, az = centre[0], centre[1], centre[2], axis[0], axis[1], axis[2]
    inner, limit, count, node = len(span) // 2, np.hypot(radius, half_length) ** 2, 0, 0
    while True:
        # A thin slice of a thick stem meets few of the boxes that the ball about it does.
        low = high = 0.0
        for d in range(3):
            ends = (box[unsigned(node), d] - centre[d]) * axis[d], (box[unsigned(node), 3 + d] - centre[d]) * axis[d]
            low, high = low + min(ends), high + max(ends)
        if low <= half_length and high >= -half_length and box_gap(box, node, cx, cy, cz) <= limit:
            if node < inner:
                node = 2 * node + 1
                continue
            for i in rows_of(span, node):
                found[unsigned(count)] = order[i]
                x, y, z = points[i, 0] - cx, points[i, 1] - cy, points[i, 2] - cz
                along = x * ax + y * ay + z * az
                count += (abs(along) <= half_length) & (x * x + y * y + z * z - along * along <= radius * radius)
        node = node_after(node)
        if node == 0:
            return count
