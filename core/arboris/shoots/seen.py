"""The shoots that a scan shows: its foliage points, covered piece by piece with drums (cylinders) of a shoot's size.

They stand in for the twigs that Côté et al. (2009, 2.1) grow towards the foliage points, which would add wood that
nobody measured to the tree's volume. The method `levelsets` does grow them; these then cover what their shoots leave.
"""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.balls import points_in_ball, points_in_drum
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import eigenvalues, eigenvector
from arboris.geometry.voxels import voxelize
from arboris.rays.directions import crosswise
from arboris.shoots.placed import SCAN, Shoots
from arboris.shoots.shoot import Shoot
from arboris.wood.model import WoodModel

#: In shoot lengths: the radius of a drum, and the cells that even out the density of the points.
_RADIUS, _CELL = 0.4, 1 / 6
#: A drum with less than this share of a usual one's points holds only leftovers of other shoots, and is dropped.
_LEAST_SHARE = 0.25
#: Steps that move a drum to the centre of its points. Each halves its offset, so four leave a sixteenth.
_STEPS = 4


def seen_shoots(foliage: Floats, wood: WoodModel, shoot: Shoot) -> Shoots:
    """They point away from the trunk, and lie in the plane of their points."""
    xyz = voxelize(foliage, _CELL * shoot.length).centre
    outward = _outward(xyz, wood)
    order = np.argsort(-np.linalg.norm(outward, axis=1), kind="stable")
    centre, axis, normal, taken = _cover(PointIndex(xyz).tree, xyz, order, shoot.length, _RADIUS * shoot.length)
    usual = np.median(np.repeat(taken, taken)) if taken.any() else np.inf
    centre, axis, normal = (values[taken >= _LEAST_SHARE * usual] for values in (centre, axis, normal))
    axis[(axis * _outward(centre, wood)).sum(axis=1) < 0] *= -1
    normal[normal[:, 2] < 0] *= -1
    side, rising = crosswise(axis)
    roll = np.arctan2(-(normal * side).sum(axis=1), (normal * rising).sum(axis=1))
    return Shoots(shoot, centre - axis * shoot.middle, axis, roll, np.full(len(centre), SCAN))


def _outward(xyz: Floats, wood: WoodModel) -> Floats:
    """From the trunk a little below each point, so that foliage over the top points up."""
    trunk = wood.position[wood.order == 0]
    trunk = trunk[np.argsort(trunk[:, 2])]
    x, y = (xyz[:, d] - np.interp(xyz[:, 2], trunk[:, 2], trunk[:, d]) for d in range(2))
    return np.column_stack([x, y, 0.1 + np.maximum(xyz[:, 2] - trunk[-1, 2], 0)])


@kernel
def _cover(tree: KdTree, xyz: Floats, order: Ints, length: float, radius: float) -> tuple[Floats, Floats, Floats, Ints]:
    """Each drum's centre, axis and normal, and how many points it takes that no drum before it took."""
    n = len(xyz)
    centres, axes, normals, taken = np.zeros((n, 3)), np.zeros((n, 3)), np.zeros((n, 3)), np.zeros(n, np.int64)
    free, found, drums = np.ones(n, np.bool_), np.empty(n, np.int64), 0
    for seed in order:
        if not free[seed]:
            continue
        centre, axis = centres[drums], axes[drums]
        for d in range(3):
            centre[d] = xyz[seed, d]
        for step in range(_STEPS + 1):
            if step % 2 == 0:
                near = points_in_ball(tree, centre[0], centre[1], centre[2], 0.75 * length, found)
                _principal_axes(xyz, found, near, axis, normals[drums])
            count, x, y, z = 0, 0.0, 0.0, 0.0
            for j in range(points_in_drum(tree, centre, axis, radius, length / 2, found)):
                i = found[j]
                if free[i]:
                    count, x, y, z = count + 1, x + xyz[i, 0], y + xyz[i, 1], z + xyz[i, 2]
                    free[i] = step < _STEPS
            if step < _STEPS and count:
                centre[0], centre[1], centre[2] = x / count, y / count, z / count
            taken[drums] = count
        drums += 1
    return centres[:drums], axes[:drums], normals[:drums], taken[:drums]


@kernel
def _principal_axes(xyz: Floats, found: Ints, count: int, axis: Floats, normal: Floats) -> None:
    sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
    for j in range(count):
        x, y, z = (
            xyz[found[j], 0] - xyz[found[0], 0],
            xyz[found[j], 1] - xyz[found[0], 1],
            xyz[found[j], 2] - xyz[found[0], 2],
        )
        sx, sy, sz = sx + x, sy + y, sz + z
        xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
    n = max(count, 1)
    matrix = (
        xx - sx * sx / n,
        xy - sx * sy / n,
        xz - sx * sz / n,
        yy - sy * sy / n,
        yz - sy * sz / n,
        zz - sz * sz / n,
    )
    largest, _, smallest = eigenvalues(matrix)
    axis[0], axis[1], axis[2] = eigenvector(matrix, largest)
    normal[0], normal[1], normal[2] = eigenvector(matrix, smallest)
