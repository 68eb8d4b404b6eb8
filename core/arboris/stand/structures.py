"""Roofs, walls and wires without a class, which the search of the canopy takes for crowns."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import group_rows
from arboris.stand.canopy.crowns import Crowns
from arboris.stand.faces import find_face

#: Roofs, walls, wires and poles are smoother than this, in metres; no foliage is.
_SMOOTH, _PATCH = 0.04, 10
#: Pipes, ridges and chimneys are rough, but lie within this many metres of a smooth wall or roof.
_FITTINGS = 1.5
#: The normal of a patch of wall rises by less than this, even beside a pipe.
_UPRIGHT = 0.2
#: Fewer clumps of a crown can lie in one upright plane by chance, or because one scan line hit them.
_LEAST_WALL = 15


def is_structure(clumps: Floats, crowns: Crowns) -> Mask:
    """The votes cut a building into pieces. Those are built that are mostly smooth, or mostly lie against such."""
    xyz, crown = clumps[crowns.of_point >= 0], crowns.of_point[crowns.of_point >= 0]
    shape = local_shape(clumps, PointIndex(clumps).nearest(xyz, _PATCH)[1])
    smooth, upright = shape.variance[:, 2] < _SMOOTH**2, np.abs(shape.normal[:, 2]) < _UPRIGHT
    is_wall = np.array(
        [
            2 * upright[rows].sum() > len(rows) and _is_mostly_wall(xyz[rows])
            for rows in group_rows(crown, len(crowns.top))
        ]
    )
    surface = (is_wall | (np.bincount(crown, smooth - 0.5, len(is_wall)) > 0))[crown]
    if surface.any():
        surface = PointIndex(xyz[surface]).nearest(xyz, 1, _FITTINGS)[1][:, 0] >= 0
    return np.bincount(crown, surface - 0.5, len(crowns.top)) > 0


def _is_mostly_wall(clumps: Floats) -> bool:
    """Near a pipe or a branch no patch of a wall is smooth, but the wall as a whole is still a plane."""
    if len(clumps) < _LEAST_WALL or not (face := find_face(clumps, _SMOOTH)):
        return False
    on = clumps[np.abs(face.off(clumps)) < _SMOOTH]
    # A bare stem lies in a plane too, but in a line.
    is_wide = len(on) >= _LEAST_WALL and np.subtract(*np.quantile(face.along(on), [0.9, 0.1])) > _FITTINGS / 2
    return bool(is_wide and len(on) > len(clumps) / 2)
