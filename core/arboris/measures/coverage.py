"""The ground that a scan covers."""

import numpy as np
import shapely

from arboris.arrays import Floats, Mask
from arboris.clouds.squares import square_corners, square_keys
from arboris.geometry.hulls import convex_outline

#: A scan covers the squares of this side, in metres, that hold a point. Gaps between crowns are mostly narrower.
_SQUARE = 5.0
_OUTLINE_POINTS = 100_000


def scan_outline(xyz: Floats, kept: Mask) -> shapely.Geometry:
    """The ground that the kept points cover: their convex hull, less the bays and holes without points."""
    keys, stride = square_keys(xyz, _SQUARE), len(xyz) // _OUTLINE_POINTS + 1
    squares = np.sort(keys[kept])
    squares = squares[np.diff(squares, prepend=squares[:1] - 1) > 0]
    # The hull is a sample's, with the points of the squares that are too sparse to be in it.
    sampled = np.isin(keys, np.setdiff1d(squares, keys[::stride][kept[::stride]]))
    sampled[::stride] = True
    if (ring := convex_outline(xyz[sampled & kept])) is None:
        return shapely.Polygon()
    starts = np.r_[True, np.diff(squares) > 1]
    first, last = (square_corners(squares[ends], _SQUARE) for ends in (starts, np.roll(starts, -1)))
    return shapely.Polygon(ring) & shapely.union_all(shapely.box(*first.T, *(last + _SQUARE).T))
