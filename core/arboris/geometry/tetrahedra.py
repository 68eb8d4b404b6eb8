"""The volume of an alpha shape, from a Delaunay triangulation that grows point by point (Bowyer 1981, Watson 1981).

For the few thousand points of a crown, scipy's Qhull takes four times as long, and a fifth of a second to import.
"""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import bounds

#: Points are shaken by this share of their extent, so that no five lie on one sphere, as those of a grid do.
_SHAKE = 1e-7
#: Points in a plane enclose less than this share of their extent's cube, which comes of rounding.
_FLAT = 1e-13
#: Scattered points have about seven tetrahedra each. Where this many are too few, the work starts again with more room.
_ROOM_PER_POINT = 10
#: A tetrahedron whose faces are at a distance of 1 from the origin, with its corners in right-handed order.
_FRAME = np.sqrt(3) * np.array([[1.0, 1, 1], [1, -1, -1], [-1, -1, 1], [-1, 1, -1]])
#: Points come in rounds, each about this many times as large as the last, so that none upsets many tetrahedra.
_ROUND_GROWTH = 4


def alpha_shape_volume(xyz: Floats, alpha: float) -> float:
    """The volume of the Delaunay tetrahedra whose circumscribed sphere has a radius of at most `alpha`.

    >>> corner = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 3], [9, 9, 9]])
    >>> round(alpha_shape_volume(corner, 2.0), 9)
    0.5
    """
    low, high = bounds(xyz)
    extent, random = float(np.linalg.norm(high - low)), np.random.default_rng(0)
    xyz = xyz - (low + high) / 2
    shaken = xyz + _SHAKE * extent * random.uniform(-1, 1, xyz.shape)
    # The triangulation starts from a frame, which changes no small tetrahedron if it is beyond all their spheres.
    points = np.vstack([shaken, (extent + 2 * alpha) * _FRAME])
    # Within a round each point follows one nearby, so that its place is soon found.
    order = PointIndex(xyz).tree[1]
    order = order[np.argsort(-random.geometric(1 - 1 / _ROUND_GROWTH, len(xyz)), kind="stable")]
    room = _ROOM_PER_POINT * len(points)
    while not len(corners := _triangulate(points, order, room)):
        room *= 2
    volume = _small_volume(xyz, corners, float(alpha))
    return volume if volume > _FLAT * extent**3 else 0.0


@kernel
def _small_volume(xyz: Floats, corners: Ints, alpha: float) -> float:
    """Of the tetrahedra that are in use, have no corner in the frame, and have a sphere of at most that radius."""
    six_volumes = 0.0
    for t in range(len(corners)):
        p, q, r, s = corners[t, 0], corners[t, 1], corners[t, 2], corners[t, 3]
        if p < 0 or max(p, q, r, s) >= len(xyz):
            continue
        a, b, c = _offset(xyz, p, s), _offset(xyz, q, s), _offset(xyz, r, s)
        bc, ca, ab = _cross(b, c), _cross(c, a), _cross(a, b)
        # The way from a corner to the sphere's centre, times twelve volumes.
        squared = 0.0
        for d in range(3):
            squared += (_dot(a, a) * bc[d] + _dot(b, b) * ca[d] + _dot(c, c) * ab[d]) ** 2
        if squared <= (2 * alpha * _dot(a, bc)) ** 2:
            six_volumes += abs(_dot(a, bc))
    return six_volumes / 6


@kernel
def _triangulate(points: Floats, order: Ints, room: int) -> Ints:
    """Each tetrahedron's corners, with -1 first in an unused row; no rows at all if there is too little `room`.

    The last four points are the frame. Each other point empties the cavity of the tetrahedra whose spheres hold it,
    and fills it with a tetrahedron from itself to each face of the cavity's wall.
    """
    # `beside[t, k]` is the tetrahedron across the face opposite corner `k`.
    corners, beside = np.full((room, 4), -1, np.int64), np.full((room, 4), -1, np.int64)
    for k in range(4):
        corners[0, k] = len(points) - 4 + k
    unused, spare, last = np.arange(room - 1, 0, -1), room - 1, 0
    emptied_by, cavity, wall = np.full(room, -1, np.int64), np.empty(room, np.int64), np.empty(4 * room, np.int64)
    first_edge, edges = np.full(len(points), -1, np.int64), np.empty((3 * room, 3), np.int64)
    for point in order:
        cavity[0] = _locate(points, corners, beside, point, last)
        emptied, faces = _empty_cavity(points, corners, beside, point, emptied_by, cavity, wall)
        if faces > spare:
            return corners[:0]
        if not faces:
            continue
        spare -= faces
        _fill_cavity(corners, beside, point, wall[:faces], unused[spare:], first_edge, edges)
        last = unused[spare]
        for i in range(emptied):
            corners[cavity[i], 0], unused[spare] = -1, cavity[i]
            spare += 1
    return corners


@inlined
def _locate(points: Floats, corners: Ints, beside: Ints, point: int, here: int) -> int:
    """Walk to the tetrahedron that holds a point."""
    for _ in range(len(corners)):
        k = 0
        while k < 4 and (beside[here, k] < 0 or _volume_with(points, corners, here, k, point) >= 0):
            k += 1
        if k == 4:
            break
        here = beside[here, k]
    return here


@inlined
def _empty_cavity(
    points: Floats, corners: Ints, beside: Ints, point: int, emptied_by: Ints, cavity: Ints, wall: Ints
) -> tuple[int, int]:
    """List the cavity from its first tetrahedron on, and its wall's faces as ``4 t + k``. Returns both their numbers.

    Should rounding give a cavity whose wall the point does not see from within, it has no faces: the point is left out.
    """
    emptied_by[cavity[0]], emptied, done, faces = point, 1, 0, 0
    while done < emptied:
        t = cavity[done]
        done += 1
        for k in range(4):
            other = beside[t, k]
            if other >= 0 and emptied_by[other] == point:
                continue
            if other >= 0 and _in_sphere(points, corners, other, point):
                emptied_by[other], cavity[emptied] = point, other
                emptied += 1
            elif _volume_with(points, corners, t, k, point) > 0:
                wall[faces] = 4 * t + k
                faces += 1
            else:
                return 0, 0
    return emptied, faces


@inlined
def _fill_cavity(corners: Ints, beside: Ints, point: int, wall: Ints, new: Ints, first_edge: Ints, edges: Ints) -> None:
    """Two new tetrahedra meet at each edge of the wall. The first waits in a list of `edges` at the edge's lower end.

    A row of `edges` holds the higher end, the waiting face as ``4 t + k``, and the list's next row.
    """
    waiting = 0
    for face in range(len(wall)):
        old, apex, t = wall[face] >> 2, wall[face] & 3, new[face]
        for k in range(4):
            corners[t, k] = corners[old, k]
        outer = beside[old, apex]
        corners[t, apex], beside[t, apex] = point, outer
        if outer >= 0:
            for k in range(4):
                if beside[outer, k] == old:
                    beside[outer, k] = t
        for turn in range(3):
            k = (apex + 1 + turn) & 3
            a, b = corners[t, (apex + 1 + (turn + 1) % 3) & 3], corners[t, (apex + 1 + (turn + 2) % 3) & 3]
            low, high = min(a, b), max(a, b)
            row = first_edge[low]
            while row >= 0 and edges[row, 0] != high:
                row = edges[row, 2]
            if row >= 0:
                beside[t, k], beside[edges[row, 1] >> 2, edges[row, 1] & 3] = edges[row, 1] >> 2, t
            else:
                edges[waiting, 0], edges[waiting, 1], edges[waiting, 2] = high, 4 * t + k, first_edge[low]
                first_edge[low] = waiting
                waiting += 1
    for face in range(len(wall)):
        for k in range(4):
            first_edge[corners[new[face], k]] = -1


@inlined
def _volume_with(points: Floats, corners: Ints, t: int, k: int, point: int) -> float:
    """Six times the volume of a tetrahedron with the point for its corner `k`: negative if it is beyond that face."""
    p, q = point if k == 0 else corners[t, 0], point if k == 1 else corners[t, 1]
    r, s = point if k == 2 else corners[t, 2], point if k == 3 else corners[t, 3]
    return _dot(_offset(points, q, p), _cross(_offset(points, r, p), _offset(points, s, p)))


@inlined
def _in_sphere(points: Floats, corners: Ints, t: int, point: int) -> bool:
    a, b = _offset(points, corners[t, 0], point), _offset(points, corners[t, 1], point)
    c, d = _offset(points, corners[t, 2], point), _offset(points, corners[t, 3], point)
    ab, cd = _cross(a, b), _cross(c, d)
    return _dot(a, a) * _dot(b, cd) - _dot(b, b) * _dot(a, cd) + _dot(c, c) * _dot(d, ab) > _dot(d, d) * _dot(c, ab)


@inlined
def _offset(points: Floats, to: int, start: int) -> tuple[float, float, float]:
    i, j = unsigned(to), unsigned(start)
    return points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]


@inlined
def _cross(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
