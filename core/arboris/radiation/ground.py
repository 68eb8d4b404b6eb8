"""The ground under stored trees, of which a package keeps only their feet."""

import numpy as np
from scipy.spatial import KDTree

from arboris.arrays import Floats
from arboris.rays.bodies import Surface

#: Feet that spread less than this many metres in some direction do not tell the slope in it.
_LEAST_SPREAD = 1.0
#: The feet that bend the plane at each place, and the most vertices along a side of the mesh.
_NEIGHBOURS, _MOST_STEPS = 6, 300


def ground_height(feet: Floats, xy: Floats) -> Floats:
    """The feet's plane, bent to pass through each of them."""
    middle = feet.mean(axis=0)
    offset = feet - middle
    slope = np.linalg.solve(
        offset[:, :2].T @ offset[:, :2] + _LEAST_SPREAD**2 * np.eye(2), offset[:, :2].T @ offset[:, 2]
    )
    distance, nearest = KDTree(feet[:, :2]).query(xy, range(1, min(len(feet), _NEIGHBOURS) + 1))
    above = (offset[:, 2] - offset[:, :2] @ slope)[nearest]
    return middle[2] + (xy - middle[:2]) @ slope + np.average(above, axis=1, weights=(distance + 1e-3) ** -3)


def ground_surface(feet: Floats, extent: Floats, threads: int) -> Surface:
    """Soil over the rectangle xmin, ymin, xmax, ymax."""
    nx, ny = np.clip(2 * (extent[2:] - extent[:2]), 2, _MOST_STEPS).astype(int)
    xy = np.stack(
        np.meshgrid(np.linspace(extent[0], extent[2], nx), np.linspace(extent[1], extent[3], ny)), axis=2
    ).reshape(-1, 2)
    corner = np.arange(nx * ny).reshape(ny, nx)[:-1, :-1].reshape(-1, 1, 1)
    faces = (corner + np.array([[0, 1, nx + 1], [0, nx + 1, nx]])).reshape(-1, 3)
    return Surface(np.column_stack([xy, ground_height(feet, xy)]), faces, np.zeros((len(faces), 3), np.int32), threads)
