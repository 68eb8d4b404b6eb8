"""A tree's points, thinned to an even density, and the scales that follow from them."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints, Mask, evenly_picked
from arboris.errors import TreeError
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import bounds, voxelize
from arboris.wood.scan import TreeScan

#: Cells are this share of the tree's size, within limits: below the first a beam resolves nothing more, and above the
#: second the branches that can be fitted would be too few.
_CELL_SHARE, _CELL_LIMITS = 1 / 1200, (0.005, 0.015)
_FEWEST_POINTS = 30
#: At this spacing, in metres, a stem of 20 cm has only ten points round it.
_SPARSE = 0.06
#: Even a bare stick spreads this far in every direction.
_THINNEST_SPREAD = 0.002

#: A sample as kernels take it: its tree, points, variances and scratch.
Points = tuple[KdTree, Floats, Floats, Ints]


@dataclass(frozen=True)
class Sample:
    index: PointIndex
    is_wood: Mask
    #: Variance of the raw points that each stands for. On a curved wall, their mean lies inside it.
    variance: Floats
    #: Distance from a wood point to its neighbours after thinning.
    spacing: float
    #: Room for the result of any query.
    scratch: Ints

    @property
    def xyz(self) -> Floats:
        return self.index.xyz

    @property
    def is_sparse(self) -> bool:
        """Whether the wood has too few points for a section to be believed on its own."""
        return self.spacing > _SPARSE

    @property
    def points(self) -> Points:
        return self.index.tree, self.index.xyz, self.variance, self.scratch


def thin(scan: TreeScan) -> Sample:
    low, high = bounds(scan.xyz)
    cell = float(np.clip(np.max(high - low) * _CELL_SHARE, *_CELL_LIMITS))
    voxels = voxelize(scan.xyz, cell)
    if len(voxels.centre) < _FEWEST_POINTS:
        raise TreeError(
            f"too few distinct points to model ({len(voxels.centre)}; at least {_FEWEST_POINTS} are needed)"
        )
    every_cell = np.arange(len(voxels.centre), dtype=np.int32)[None]
    if local_shape(voxels.centre, every_cell).variance[0, 2] < _THINNEST_SPREAD**2:
        raise TreeError("the points lie on one line or in one plane")
    is_wood = 2 * np.bincount(voxels.of_point, scan.is_wood) >= voxels.count
    index = PointIndex(voxels.centre)
    probes = np.flatnonzero(is_wood) if is_wood.sum() >= _FEWEST_POINTS else np.arange(len(is_wood))
    # The third neighbour, since scanners lay points in close pairs and rows.
    spacing = np.median(index.nearest(voxels.centre[evenly_picked(probes, 2000)], 4)[0][:, 3])
    variance = _cell_variance(scan.xyz, voxels.of_point, voxels.centre) / voxels.count
    return Sample(index, is_wood, variance, max(cell, float(spacing)), np.empty(len(is_wood), np.int64))


@kernel
def _cell_variance(xyz: Floats, of_point: Ints, centre: Floats) -> Floats:
    total = np.zeros(len(centre))
    for i in range(len(xyz)):
        for d in range(3):
            total[of_point[i]] += (xyz[i, d] - centre[of_point[i], d]) ** 2
    return total
