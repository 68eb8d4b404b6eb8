"""How high the scan reaches: a phone's scan or a band of stems ends far below the tops."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.stand.stand import BREAST_HEIGHT

#: In metres. A scan reaches about as high over places that are this near, and is surveyed in squares of this size.
AROUND, _SQUARE = 15.0, 2.0
#: The height that a hand-held scan reaches differs between stems by less than this factor.
UNEVEN = 2.0
#: A stem that shows this many metres is found without regard to the scan's end.
_AMPLE = 4.0
#: A DBH needs this many metres of stem above breast height.
_OVER_BREAST = 0.2
#: In metres: the top layer of a tree, the depth below it that it is compared with, and the cells that are counted.
LAYER, _BELOW, TOP_CELL = 0.25, 1.0, 0.05
#: A whole crown, be it a cone or a dome, fills its top layer a fifth as densely as those below, or less.
_FULL = 0.5
#: A bare leading shoot fills fewer cells of the layer.
_LEAST_CELLS = 15


class Ceiling:
    def __init__(self, cells: Floats, height: Floats) -> None:
        """`height` is that of the cells over the ground."""
        # A sample of the cells tells as much as all.
        some = slice(None, None, len(cells) // 50_000 + 1)
        squares = voxelize(cells[some] * [1, 1, 0], _SQUARE, anchored=True)
        self._places, self._height = squares.centre[:, :2], np.zeros(len(squares.count))
        np.maximum.at(self._height, squares.of_point, height[some])

    def is_reached(self, place: Floats | tuple[float, ...], height: float) -> bool:
        """Whether something of this height, which can have a DBH, is about as high as anything around it."""
        near = np.hypot(*(self._places - place[:2]).T) < AROUND
        return bool(height > BREAST_HEIGHT + _OVER_BREAST and UNEVEN * height > self._height[near].max(initial=0))

    def is_low(self, place: Floats | tuple[float, ...]) -> bool:
        """Whether the scan may end too soon here for a stem to be tracked."""
        return self.is_reached(place, _AMPLE)

    def is_low_anywhere(self) -> bool:
        is_high = self._height >= UNEVEN * _AMPLE
        if not is_high.any():
            return True
        plan = np.c_[self._places, np.zeros(len(is_high))]
        return bool((PointIndex(plan[is_high]).nearest(plan, 1, AROUND)[1] < 0).any())


def ends_flat(xyz: Floats) -> bool:
    """Whether a tree's points stay dense right up to the highest, where a whole tree's thin out."""
    depth = xyz[:, 2].max() - xyz[:, 2]
    if depth.max() < LAYER + _BELOW:
        return False
    z = voxelize(xyz.compress(depth < LAYER + _BELOW, axis=0), TOP_CELL).centre[:, 2]
    top = int(np.sum(z > xyz[:, 2].max() - LAYER))
    return top >= _LEAST_CELLS and top / LAYER >= _FULL * (len(z) - top) / _BELOW


def is_cut_short(xyz: Floats, foot: Floats, radius: float) -> bool:
    """Whether a low plant is the butt of a tree: it ends flat, or is a stem of even width to its ragged end."""

    def width(low: float) -> float:
        plan = xyz[(xyz[:, 2] > low) & (xyz[:, 2] <= low + 2 * LAYER), :2]
        return float(np.median(np.hypot(*(plan - plan.mean(axis=0)).T))) if len(plan) > _LEAST_CELLS else np.nan

    # Whorls of branches can hide that the stem itself ends flat. A sapling's is too thin to tell.
    stem = xyz[np.hypot(*(xyz - foot)[:, :2].T) < radius + LAYER / 2]
    if radius > TOP_CELL and len(stem) and stem[:, 2].max() > xyz[:, 2].max() - LAYER and ends_flat(stem):
        return True
    lows = np.arange(xyz[:, 2].max(), foot[2] + BREAST_HEIGHT, -2 * LAYER) - 2 * LAYER
    widths = np.array([width(low) for low in lows]) / width(foot[2] + _BELOW)
    return ends_flat(xyz) or bool(np.all(np.abs(widths - 1) < _FULL))
