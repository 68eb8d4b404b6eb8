"""The scale at which foliage shows smooth blades, if it does at all."""

from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import Floats, evenly_picked
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import LocalShape, local_shape
from arboris.geometry.voxels import voxelize

#: Points in a neighbourhood: the two rings around a point, the fewest that give a steady normal.
NEIGHBOURS = 16
#: No beam resolves finer detail than this many metres, so closer points only repeat each other; and cubes larger than
#: the second size would merge neighbouring leaves.
_FINEST_CELL, _COARSEST_CELL, _CELL_STEP = 0.002, 0.012, 1.25
#: In a neighbourhood of this roughness the normal is good to about four degrees. Needles never become so smooth.
_SMOOTH = 0.25
#: Normals at this roughness are still good enough, and the smaller cubes keep narrow leaves apart.
_WORKABLE = 0.35
#: The texture is measured on about this many points, in whole blocks of this many metres, at this many places.
_PROBED_POINTS, _BLOCK, _PROBES = 100_000, 0.3, 2000
#: Rougher foliage is not made of smooth blades. Leaves measure 0.15 to 0.25, needles and blurred sprays over 0.4.
ROUGHEST = 0.3
#: With points farther apart than this many metres, a flat spray of small leaves would pass for one large leaf.
WIDEST_SPACING = 0.015


@dataclass(frozen=True)
class Texture:
    """What the foliage is like at the finest scale that shows its surfaces. Lengths are in metres."""

    #: The side of the square of surface that one cube stands for.
    spacing: float
    #: Thickness of a neighbourhood over its width, once the noise is averaged out: 0 on a plane, near 1 among needles.
    roughness: float
    #: The cubes whose means average the range noise out.
    cell: float


def measure_texture(foliage: Floats) -> Texture:
    """Average the points in ever larger cubes, until their neighbourhoods are wider than the noise is deep."""
    block = voxelize(foliage, _BLOCK).of_point
    foliage = foliage[block % (len(foliage) // _PROBED_POINTS + 1) == 0]
    cell, tried = _FINEST_CELL, []
    while cell <= _COARSEST_CELL and len(xyz := voxelize(foliage, cell).centre) > NEIGHBOURS:
        distance, near = PointIndex(xyz).nearest(evenly_picked(xyz, _PROBES), NEIGHBOURS)
        spacing = float(np.median(distance[:, -1])) * np.sqrt(np.pi / NEIGHBOURS)
        tried.append(Texture(spacing, float(np.median(roughness(local_shape(xyz, near)))), cell))
        if tried[-1].roughness <= _SMOOTH:
            break
        cell *= _CELL_STEP
    smoothest = min(tried, key=lambda texture: texture.roughness, default=Texture(np.inf, 1.0, cell))
    finest = next((texture for texture in tried if texture.roughness <= _WORKABLE), smoothest)
    return replace(finest, roughness=smoothest.roughness)


def roughness(shape: LocalShape) -> Floats:
    return np.sqrt((shape.variance[:, 2] + 1e-12) / (shape.variance[:, 1] + 1e-12))
