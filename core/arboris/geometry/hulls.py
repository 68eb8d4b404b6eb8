"""Convex hulls."""

import numpy as np
import shapely

from arboris.arrays import Floats, Mask
from arboris.geometry.kernel import kernel

#: In m². Rounding gives points in a line less than this.
_NO_AREA = 1e-6


def convex_volume(xyz: Floats) -> float:
    """0 for points that lie in a plane.

    >>> corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]])
    >>> round(convex_volume(corners), 9), convex_volume(corners * [1, 1, 0])
    (1.0, 0.0)
    """
    from scipy.spatial import ConvexHull, QhullError

    try:
        return float(ConvexHull(xyz).volume) if len(xyz) > 3 else 0.0
    except QhullError:
        return 0.0


def convex_outline(xyz: Floats) -> Floats | None:
    """The closed ring of the convex hull from above, or None where the points span no area."""
    if len(xyz) < 3:
        return None
    hull = shapely.convex_hull(shapely.linestrings(outer_plan(xyz)))
    return shapely.get_coordinates(hull) if hull.area > _NO_AREA else None


def outer_plan(xyz: Floats) -> Floats:
    """The x and y of the few points that may lie on the convex hull from above (Akl and Toussaint 1978).

    >>> outer_plan(np.array([[0.0, 0, 5], [4, 0, 5], [1, 1, 5], [0, 4, 5]])).tolist()
    [[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]]
    """
    return xyz[np.flatnonzero(_off_octagon(np.ascontiguousarray(xyz, np.float64))), :2]


@kernel
def _off_octagon(xyz: Floats) -> Mask:
    """Which points are not within the octagon of the farthest points in eight directions."""
    farthest, corner = np.full(8, -np.inf), np.zeros((8, 2))
    for i in range(len(xyz)):
        x, y = xyz[i, 0], xyz[i, 1]
        for k, reach in enumerate((x, x + y, y, y - x, -x, -x - y, -y, x - y)):
            if reach > farthest[k]:
                farthest[k], corner[k, 0], corner[k, 1] = reach, x, y
    is_off, sides = np.zeros(len(xyz), np.bool_), 0
    for k in range(8):
        x0, y0 = corner[k - 1, 0], corner[k - 1, 1]
        dx, dy = corner[k, 0] - x0, corner[k, 1] - y0
        if dx or dy:
            sides += 1
            for i in range(len(xyz)):
                is_off[i] |= dx * (xyz[i, 1] - y0) <= dy * (xyz[i, 0] - x0)
    return is_off if sides else np.ones(len(xyz), np.bool_)
