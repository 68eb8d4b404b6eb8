"""A few cubes of a tree's crown at full density: enough to tell how finely it was scanned."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import point_spacing

_PATCHES = 48
#: A patch holds a few leaves or a length of twig, and in a sparse scan at least this many point spacings.
_EDGE, _EDGE_IN_SPACINGS = 0.35, 16
#: Emptier cubes show no shape, and fuller ones hold the stem, which is wood in any season.
_FILL_QUANTILES = (0.5, 0.88)
#: A finer grain shows only range noise, which is 2 to 5 mm in terrestrial scanners.
_FINEST_GRAIN = 0.007
#: A grain that still parts a leaf from its twig. Up to it, grains may hold more points, which saves time.
_AMPLE_GRAIN = 0.02
#: The least and the greatest grain, in point spacings.
_GRAIN_IN_SPACINGS = (1.6, 2.3)
#: Cubes are hashed to this many numbers: a prime, and enough that few cubes of a crown share one.
_BUCKETS = 65521


@dataclass(frozen=True)
class Patches:
    #: Indices of the points in them.
    rows: Ints
    #: Edge of the finest grid worth laying over this tree.
    grain: float


def sample_patches(xyz: Floats) -> Patches:
    """Scattered cubes above the tree's centroid. The choice does not depend on the order of the points."""
    rows = _in_cubes(xyz, _EDGE)
    spacing = _spacing(xyz[rows])
    if _EDGE_IN_SPACINGS * spacing > _EDGE:
        rows = _in_cubes(xyz, _EDGE_IN_SPACINGS * spacing)
        spacing = _spacing(xyz[rows])
    least, most = (factor * spacing for factor in _GRAIN_IN_SPACINGS)
    return Patches(rows, max(min(most, _AMPLE_GRAIN), least, _FINEST_GRAIN))


def _spacing(xyz: Floats) -> float:
    """In steps of a quarter octave, so that two samples of one scan mostly give the same."""
    return float(2 ** (np.round(4 * np.log2(max(point_spacing(xyz, samples=500), 0.001))) / 4))


def _in_cubes(xyz: Floats, edge: float) -> Ints:
    bucket, fill = _hash_cubes(xyz, edge)
    least, most = np.quantile(fill[:-1][fill[:-1] > 0], _FILL_QUANTILES, method="higher")
    chosen = np.zeros(len(fill), bool)
    chosen[np.flatnonzero((fill[:-1] >= least) & (fill[:-1] <= most))[:_PATCHES]] = True
    return np.flatnonzero(chosen[bucket])


@kernel
def _hash_cubes(xyz: Floats, edge: float) -> tuple[Ints, Ints]:
    """A scrambled number for each point's cube, and the points with each number. The last is for the lower points."""
    x = y = z = 0.0
    for i in range(len(xyz)):
        x, y, z = x + xyz[i, 0], y + xyz[i, 1], z + xyz[i, 2]
    centroid, per_metre = (x / len(xyz), y / len(xyz), z / len(xyz)), 1 / edge
    bucket, fill = np.full(len(xyz), _BUCKETS, np.int32), np.zeros(_BUCKETS + 1, np.int64)
    for i in range(len(xyz)):
        if (xyz[i, 2] - centroid[2]) * per_metre + 0.5 >= 0:
            key = 0
            for d in range(3):
                cube = int((xyz[i, d] - centroid[d]) * per_metre + 0.5 + 1_000_000)
                key = (key + cube) * 1540483477 & 0x7FFFFFFF
                key ^= key >> 15
            bucket[i] = key % _BUCKETS
            fill[bucket[i]] += 1
    return bucket, fill
