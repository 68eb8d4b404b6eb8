"""The terrain and the canopy's height on a grid whose lines lie on round coordinates of the map."""

import warnings
from dataclasses import dataclass

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.clouds.cloud import Cloud
from arboris.clouds.frame import Frame
from arboris.errors import ArborisWarning, InputError
from arboris.stand.stand import GROUND, NOISE, Stand

#: The cells to choose from, in metres, and the points that one needs if its highest is to be the canopy's surface.
_CELLS, _POINTS_PER_CELL = (0.25, 0.5, 1.0, 2.0), 3
#: An empty cell takes the canopy of a filled one this many cells away; the terrain spans gaps of this many metres.
_CANOPY_GAP, _TERRAIN_GAP = 2, 5.0
#: A cell this many metres under most of its neighbours holds only pulses that slipped through the crown.
_PIT = 1.0
#: About 3 GB of memory while the gaps are filled.
_MOST_CELLS = 50_000_000
_EVERYWHERE = ((-np.inf, -np.inf), (np.inf, np.inf))


@dataclass(frozen=True)
class Surfaces:
    """North up, with nan where nothing was scanned."""

    cell: float
    #: The north-west cell's row and column, counted south and east from the map's zero.
    corner: tuple[int, int]
    #: In the file's own z.
    terrain: Floats
    #: In metres.
    canopy: Floats


def cell_size(sample: Floats, count: int) -> float:
    """The finest cell that `count` points fill, if they spread as the sample of them does."""
    area = shapely.convex_hull(shapely.multipoints(sample[:: len(sample) // 5000 + 1, :2])).area
    return next((cell for cell in _CELLS if count * cell**2 >= _POINTS_PER_CELL * area), _CELLS[-1])


def rasterize(
    cloud: Cloud, stand: Stand, cell: float, box: tuple[tuple[float, float], tuple[float, float]] = _EVERYWHERE
) -> Surfaces | None:
    """The cells whose middles lie in a box, given by its low and high corner in local metres, if there are any."""
    from scipy.ndimage import distance_transform_edt, median_filter

    kept, frame = stand.classification != NOISE, cloud.frame
    if not kept.any():
        return None
    if not stand.terrain.ground_seen:
        message = f"{cloud.name} shows no ground, so the rasters rest on a surface through its lowest parts."
        warnings.warn(message, ArborisWarning, stacklevel=2)
    xyz, (x0, y0) = cloud.xyz[kept], _origin(frame)
    row, column = (np.floor(along / cell).astype(np.int64) for along in (-xyz[:, 1] - y0, xyz[:, 0] + x0))
    north, west = int(row.min()), int(column.min())
    shape = int(row.max()) - north + 1, int(column.max()) - west + 1
    if shape[0] * shape[1] > _MOST_CELLS:
        raise InputError(f"The rasters would have {shape[1]:,} by {shape[0]:,} cells; give a larger --raster-cell.")
    height = np.where(stand.classification[kept] == GROUND, 0, stand.terrain.above(xyz).clip(0)).astype(np.float32)
    highest = np.full(shape, -1, np.float32)
    np.maximum.at(highest.ravel(), (row - north) * shape[1] + column - west, height)
    gap, nearest = distance_transform_edt(highest < 0, return_indices=True)
    filled = highest[tuple(nearest)]
    around = median_filter(filled, 3)
    canopy = np.where(gap > _CANOPY_GAP, np.float32("nan"), np.where(filled < around - _PIT, around, filled))

    x, y = (west + 0.5 + np.arange(shape[1])) * cell - x0, -(north + 0.5 + np.arange(shape[0])) * cell - y0
    row, column = np.nonzero(gap <= max(_TERRAIN_GAP / cell, _CANOPY_GAP))
    terrain = np.full(shape, np.nan, np.float32)
    terrain[row, column] = frame.origin[2] + stand.terrain.height_at(np.c_[x[column], y[row]]) / frame.units[1]
    columns, rows = (np.flatnonzero((at >= low) & (at < high)) for at, low, high in zip((x, y), *box, strict=True))
    if not len(rows) or not len(columns):
        return None
    inside = np.ix_(rows, columns)
    return Surfaces(cell, (north + int(rows[0]), west + int(columns[0])), terrain[inside], canopy[inside])


def _origin(frame: Frame) -> Floats:
    """Where local zero lies on the map, in metres. A scan in degrees is mapped in its local projection."""
    return np.zeros(2) if frame.reprojected else frame.origin[:2] * frame.units[0]
