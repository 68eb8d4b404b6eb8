"""Roofs, walls and wires without a class, which the search of the canopy takes for crowns."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.stand.canopy.crowns import Crowns

#: Roofs, walls, wires and poles are smoother than this, in metres; no foliage is.
_SMOOTH, _PATCH = 0.04, 10
#: Pipes, ridges and chimneys are rough, but lie within this many metres of a smooth wall or roof.
_FITTINGS = 1.5


def is_structure(clumps: Floats, crowns: Crowns) -> Mask:
    """The votes cut a building into pieces. Those are built that are mostly smooth, or mostly lie against such."""
    xyz, crown = clumps[crowns.of_point >= 0], crowns.of_point[crowns.of_point >= 0]
    smooth = local_shape(clumps, PointIndex(clumps).nearest(xyz, _PATCH)[1]).variance[:, 2] < _SMOOTH**2
    surface = (np.bincount(crown, smooth - 0.5) > 0)[crown]
    if surface.any():
        surface = PointIndex(xyz[surface]).nearest(xyz, 1, _FITTINGS)[1][:, 0] >= 0
    return np.bincount(crown, surface - 0.5, len(crowns.top)) > 0
