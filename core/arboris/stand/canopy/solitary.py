"""Trees that stand free, as in streets and parks, whose crowns are wide and have several summits."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel
from arboris.geometry.voxels import group_rows
from arboris.stand.canopy.columns import Columns, file_in_columns, points_in_cylinder, rows_in_cylinder

#: Two summits are one crown's if the canopy between them dips by less than this, in metres, under the lower one.
_DIP = 1.5
#: The canopy is the highest point within this many metres of each of these places on the line between them.
_SURFACE, _ALONG = 0.6, (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
#: The summits of one crown are no farther apart than this share of its height, nor than this many metres.
_APART, _FARTHEST = 0.45, 10.0
#: A crown stands free if in this share of directions no other comes within this many metres. One in a row does.
_FREE_SHARE, _CLEARANCE, _DIRECTIONS = 0.75, 1.0, 12
#: That is judged in this upper share of its height.
_UPPER = 0.55
#: The votes hold a crown together up to this radius, in metres, so a narrower group is one of several trees.
_WIDE = 5.0


def join_solitary(xyz: Floats, own: Ints, top: Floats, height: Floats) -> Ints:
    """For each top, the highest of its tree: itself, unless it is one summit of a wide crown that stands free.

    In a closed canopy the crowns of different trees are often parted by no deeper dips, so there none are joined.
    """
    canopy = file_in_columns(xyz)
    highest = _next_summits(canopy, file_in_columns(top), height)
    while (highest != highest[highest]).any():
        highest = highest[highest]
    group = np.r_[highest, -1][own]
    members, free = group_rows(group, len(top)), np.zeros(len(top), bool)
    for summit in np.flatnonzero(np.bincount(highest) > 1):
        floor = top[summit, 2] - _UPPER * height[summit]
        crown = xyz[members[summit]]
        crown = crown[crown[:, 2] > floor, :2]
        middle = crown.mean(axis=0)
        distance, direction = _polar(crown - middle)
        rim = np.zeros(_DIRECTIONS)
        np.maximum.at(rim, direction, distance)
        if rim.mean() <= _WIDE:
            continue
        near = rows_in_cylinder(canopy, middle, rim.max() + _CLEARANCE)
        foreign = (group[near] != summit) & (group[near] >= 0) & (xyz[near, 2] > floor)
        distance, direction = _polar(xyz[near[foreign], :2] - middle)
        crowded = np.unique(direction[distance < rim[direction] + _CLEARANCE])
        free[summit] = 1 - len(crowded) / _DIRECTIONS >= _FREE_SHARE
    return np.where(free[highest], highest, np.arange(len(top)))


@kernel
def _next_summits(canopy: Columns, tops: Columns, height: Floats) -> Ints:
    """For each top, the nearest higher one with no dip between the two, or else itself."""
    xyz, summit = tops.xyz, np.arange(len(height))
    near, found = np.empty(len(xyz), np.int64), np.empty(len(canopy.xyz), np.int64)
    for low in range(len(xyz)):
        nearest = _FARTHEST
        for high in near[: points_in_cylinder(tops, xyz[low, 0], xyz[low, 1], _FARTHEST, near)]:
            apart, fall = np.hypot(xyz[high, 0] - xyz[low, 0], xyz[high, 1] - xyz[low, 1]), xyz[high, 2] - xyz[low, 2]
            is_higher = fall > 0 or (fall == 0 and tops.row[high] < tops.row[low])
            # A dome falls by less than it widens; what is lower is a smaller tree beside a larger.
            may_join = is_higher and fall < apart < min(nearest, _APART * height[tops.row[high]])
            if may_join and not _dips(canopy, xyz[high], xyz[low], found):
                summit[tops.row[low]], nearest = tops.row[high], apart
    return summit


@kernel
def _dips(canopy: Columns, high: Floats, low: Floats, found: Ints) -> bool:
    for share in _ALONG:
        x, y, surface = high[0] + share * (low[0] - high[0]), high[1] + share * (low[1] - high[1]), -np.inf
        for i in found[: points_in_cylinder(canopy, x, y, _SURFACE, found)]:
            surface = max(surface, canopy.xyz[i, 2])
        if surface <= low[2] - _DIP:
            return True
    return False


def _polar(offsets: Floats) -> tuple[Floats, Ints]:
    turn = np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi)
    return np.hypot(*offsets.T), np.floor(turn * _DIRECTIONS).astype(int) % _DIRECTIONS
