"""A cut-out tree or limb that leans far. A cloth would take its underside for a slope, and its twigs for stems."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.stand.feet import butt_of

#: It leans by more than the first of these angles and less than the second, and its butt keeps within the third of it.
_LEAST, _MOST, _BEND = np.radians([30, 85, 25])
#: It spreads this many times more along its axis than across.
_LONG = 1.5
#: The share of its length that is its lower end.
_END = 0.25
#: Ground is flat over this many cells, at this share of the lower end's cells or more.
_PATCH, _FLAT_SHARE = 24, 0.15
#: It spreads farther both ways, as a standard deviation in metres, than the back of a trunk does.
_FLAT_SPREAD = 0.2
#: By their variances, a flat patch is at most this many times longer than wide, and this many times wider than thick.
_OBLONG, _THIN = 3, 10
#: Its normal rises by this much, as on a slope of 45 degrees.
_LEVEL = 0.7


def leaning_butt(xyz: Floats, cells: Floats) -> Floats | None:
    """The foot, if the points are one long, leaning plant without ground. `cells` are the same points, thinned."""
    if len(cells) < _PATCH:
        return None
    spread, frame = _principal_axes(cells)
    if not _LEAST < np.arccos(min(frame[2, 2], 1)) < _MOST or spread[2] < _LONG * spread[1]:
        return None
    along = cells @ frame[:, 2]
    end = cells[along < along.min() + _END * np.ptp(along)]
    if len(end) < _PATCH or _holds_ground(end):
        return None
    turned = xyz @ frame
    lower = turned[turned[:, 2] < along.min() + _END * np.ptp(along)]
    # By medians, which follow the stem among its twigs.
    first, second = (np.median(half, axis=0) for half in np.array_split(lower[np.argsort(lower[:, 2])], 2))
    if np.hypot(*(second - first)[:2]) > np.tan(_BEND) * (second - first)[2]:
        return None
    # Twigs reach back past the butt.
    off_stem = np.hypot(*(lower - first - (second - first) * (lower[:, 2:] - first[2]) / (second - first)[2])[:, :2].T)
    return frame @ butt_of(lower[off_stem <= 2 * np.quantile(off_stem, 0.25)])


def _principal_axes(cells: Floats) -> tuple[Floats, Floats]:
    """The standard deviations from least to most, and their directions as columns. The last one points upwards."""
    variance, frame = np.linalg.eigh(np.cov(cells.T))
    return np.sqrt(variance.clip(0)), frame * np.copysign(1, frame[2, 2])


def _holds_ground(cells: Floats) -> bool:
    shape = local_shape(cells, PointIndex(cells).nearest(cells, _PATCH)[1])
    most, middle, least = shape.variance.T
    flat = (middle > most / _OBLONG) & (least < middle / _THIN) & (np.abs(shape.normal[:, 2]) > _LEVEL)
    return bool(flat.mean() > _FLAT_SHARE and _principal_axes(cells[flat])[0][1] > _FLAT_SPREAD)
