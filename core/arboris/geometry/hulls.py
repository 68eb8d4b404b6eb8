"""Convex hulls."""

from arboris.arrays import Floats


def convex_volume(xyz: Floats) -> float:
    """0 for points that lie in a plane.

    >>> import numpy as np
    >>> corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]])
    >>> round(convex_volume(corners), 9), convex_volume(corners * [1, 1, 0])
    (1.0, 0.0)
    """
    from scipy.spatial import ConvexHull, QhullError

    try:
        return float(ConvexHull(xyz).volume) if len(xyz) > 3 else 0.0
    except QhullError:
        return 0.0
