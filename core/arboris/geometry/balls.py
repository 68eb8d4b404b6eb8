"""The points within a distance of a place, for kernels that walk through a cloud."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import KdTree, box_gap


@kernel
def points_in_ball(tree: KdTree, x: float, y: float, z: float, radius: float, found: Ints) -> int:
    """Write their indices to the start of `found`, which has room for every point, and return their number."""
    points, order, span, box = tree
    inner, limit, count, node = len(span) // 2, radius * radius, 0, 0
    while True:
        if box_gap(box, node, x, y, z) <= limit:
            if node < inner:
                node = 2 * node + 1
                continue
            for i in range(span[node, 0], span[node, 1]):
                if (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2 <= limit:
                    found[count] = order[i]
                    count += 1
        while node > 0 and node % 2 == 0:
            node = (node - 1) // 2
        if node == 0:
            return count
        node += 1


@kernel
def points_in_drum(
    tree: KdTree, xyz: Floats, centre: Floats, axis: Floats, radius: float, half_length: float, found: Ints
) -> int:
    """As `points_in_ball`, for a solid cylinder about a unit axis."""
    count = 0
    for j in range(points_in_ball(tree, centre[0], centre[1], centre[2], np.hypot(radius, half_length), found)):
        i = found[j]
        x, y, z = xyz[i, 0] - centre[0], xyz[i, 1] - centre[1], xyz[i, 2] - centre[2]
        along = x * axis[0] + y * axis[1] + z * axis[2]
        if abs(along) <= half_length and x * x + y * y + z * z - along * along <= radius * radius:
            found[count] = i
            count += 1
    return count
