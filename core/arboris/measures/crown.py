"""The crown's size, from its points (Wang et al. 2024)."""

from typing import NamedTuple

import numpy as np
import shapely

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.tetrahedra import alpha_shape_volume
from arboris.geometry.voxels import bounds, pick_by_distance, voxelize

#: The alpha shape is built on one point for each cell of this share of alpha, or of the crown if that is smaller.
_CELL_PER_ALPHA, _CELL_PER_CROWN = 0.7, 1 / 25
#: A crown's outline spans the gaps between its boughs up to this share of its width, and follows wider ones inwards.
_BAY = 0.3
#: The piece that is outlined has at least this share of the crown's area.
_ONE_PIECE = 0.9
#: The neighbouring cells that tell which way is inwards.
_AROUND = 18


def close_outline(xyz: Floats, convex: Floats) -> Floats:
    """The ring that follows the crown from above into its wide bays, so that a stray branch adds little to its area.

    `convex` is the points' convex outline.
    """
    width = float(np.sqrt(shapely.polygons(convex).area))
    # Four times the points' spacing in plan spans the gaps that chance leaves in a sparse scan.
    gap = max(_BAY * width, 4 * width / np.sqrt(len(xyz)))
    places = np.vstack([xyz[_one_in_each_square(xyz, gap / 4), :2], convex[:-1]])
    try:
        triangles = shapely.get_coordinates(shapely.delaunay_triangles(shapely.linestrings(places))).reshape(-1, 4, 2)
        pieces = _joined(triangles[np.linalg.norm(np.diff(triangles, axis=1), axis=2).max(axis=1) < gap])
    except shapely.errors.GEOSException:
        return convex
    areas = shapely.area(pieces)
    # A crown in several pieces has no one outline that follows it.
    if not len(pieces) or areas.max() < _ONE_PIECE * areas.sum():
        return convex
    shape = shapely.Polygon(pieces[areas.argmax()].exterior)
    return shapely.get_coordinates(shape) if shape.is_valid else convex


def _joined(triangles: Floats) -> np.ndarray:
    """The polygons that the closed rings of a mesh's triangles make, from the sides that no two share.

    That takes a fraction of the time of shapely's union, which needs a polygon for each triangle.
    """
    corners = triangles[..., 0] + 1j * triangles[..., 1]
    sides = np.stack([corners[:, :-1].ravel(), corners[:, 1:].ravel()], axis=1)
    # Sides of a mesh do not cross, so their middles tell them apart.
    _, side, count = np.unique(sides[:, 0] + sides[:, 1], return_index=True, return_counts=True)
    rim = sides[side[count == 1]]
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(rim.real, rim.imag)))
    if len(faces) < 2:
        return faces
    middles = triangles[side[count == 1] // 3, :3].mean(axis=1)
    return faces[shapely.contains_xy(faces[:, None], *middles.T).any(axis=1)]


@kernel
def _one_in_each_square(xyz: Floats, side: float) -> Ints:
    low, high = bounds(xyz)
    rows, columns = int((high[0] - low[0]) / side) + 1, int((high[1] - low[1]) / side) + 1
    last, count = np.full(rows * columns, -1, np.int64), 0
    for i in range(len(xyz)):
        last[int((xyz[i, 0] - low[0]) / side) * columns + int((xyz[i, 1] - low[1]) / side)] = i
    for square in range(len(last)):
        if last[square] >= 0:
            last[count] = last[square]
            count += 1
    return last[:count]


class CrownSize(NamedTuple):
    width_m: float
    diameter_m: float


def measure_outline(ring: Floats) -> CrownSize:
    """The diameter is that of the smallest enclosing circle, which the paper finds by Welzl's algorithm.

    >>> measure_outline(np.array([[0.0, 0], [4, 0], [4, 3], [0, 3], [0, 0]]))
    CrownSize(width_m=3.5, diameter_m=5.0)
    """
    return CrownSize(
        float(np.ptp(ring, axis=0).mean()), 2 * float(shapely.minimum_bounding_radius(shapely.polygons(ring)))
    )


def alpha_volume(xyz: Floats, alpha: float) -> float | None:
    """The volume of the Delaunay tetrahedra whose circumscribed sphere has a radius of at most `alpha`.

    None if there is no such tetrahedron: the points are flat, or too sparse for this alpha.
    """
    low, high = bounds(xyz)
    if len(xyz) < 5 or np.min(high - low) <= 0:
        return None
    voxels = voxelize(xyz, min(_CELL_PER_ALPHA * alpha, _CELL_PER_CROWN * float(np.max(high - low))))
    if len(voxels.count) < 5:
        return None
    around = PointIndex(voxels.centre).neighbours(min(_AROUND, len(voxels.count) - 1))[1]
    # Each cell's point farthest from its neighbours: the cells' means would shrink the crown by half a cell.
    outermost = pick_by_distance(xyz, voxels.of_point, voxels.centre[around].mean(axis=1), True)
    return alpha_shape_volume(xyz[outermost], alpha) or None
