"""Where a tree stands, from its own lowest points."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.neighbours import PointIndex

_SECTORS = 8
#: The butt is the lowest hundredth of the tree, and at least this many metres and points.
_LEAST_DEPTH, _LEAST_POINTS = 0.05, 12
#: A rim that rises more steeply than this from its lowest point was frayed by grass or by a ground filter.
_STEEPEST = 0.35
#: A tree begins suddenly where each of so many thin layers holds this many times more points than those under them.
_LAYERS, _SUDDEN = 4, 8
#: No more than this share of a file is echoes.
_MOST_ECHO_SHARE = 0.05


def butt_of(xyz: Floats) -> Floats:
    """The middle of the lower rim of a tree's points.

    The rim is tilted on a slope and on a leaning stem, so the lowest point alone would put the foot too low.
    """
    z = xyz[:, 2]
    low = z.min()
    depth = max(0.01 * (z.max() - low), _LEAST_DEPTH)
    butt = xyz[z <= low + 2 * depth]
    if len(butt) < _LEAST_POINTS:
        count = min(_LEAST_POINTS, len(z)) - 1
        return np.r_[np.median(xyz[z <= np.partition(z, count)[count], :2], axis=0), low]
    middle = np.quantile(butt[:, :2], [0.05, 0.95], axis=0).mean(axis=0)
    turn = np.arctan2(butt[:, 1] - middle[1], butt[:, 0] - middle[0]) / (2 * np.pi)
    rim = np.full(_SECTORS, np.inf)
    np.minimum.at(rim, np.floor(turn * _SECTORS).astype(int), butt[:, 2])
    radius = np.median(np.hypot(*(butt[:, :2] - middle).T))
    return np.r_[middle, min(np.median(rim[rim < np.inf]), low + _STEEPEST * radius)]


def under_butt(xyz: Floats, height: float) -> Mask:
    """Echoes: the few scattered points under the level at which a well-scanned tree, or its ground, suddenly begins."""
    depth = max(height / 100, _LEAST_DEPTH)
    layer = ((xyz[:, 2] - xyz[:, 2].min()) / depth).astype(np.int64)
    counts = np.bincount(layer)
    for first in np.flatnonzero(np.cumsum(counts)[:-_LAYERS] - counts[:-_LAYERS] < _MOST_ECHO_SHARE * len(xyz))[1:]:
        # This layer may be filled in part, so it counts for neither side.
        if counts[first + 1 : first + _LAYERS].min() > _SUDDEN * (counts[max(first - _LAYERS, 0) : first].mean() + 1):
            stem, under = xyz[layer == first + _LAYERS - 1, :2], layer < first
            distance = PointIndex(np.c_[stem, 0 * stem[:, 0]]).nearest(xyz[under] * [1, 1, 0], 1)[0]
            # What goes on in line with the stem's wall is its butt, in the shadow of undergrowth.
            return under & (np.median(distance) > _LEAST_DEPTH)
    return np.zeros(len(xyz), bool)


def axis_of(cells: Floats) -> Floats:
    """The x and y of a crown's axis: the middle of the upper half of a tree, which no ground or undergrowth reaches."""
    z = cells[:, 2]
    return np.quantile(cells[z >= (z.min() + z.max()) / 2, :2], [0.05, 0.95], axis=0).mean(axis=0)
