"""Trees that stand free, as in streets and parks, whose crowns are wide and have several summits."""

import numpy as np
from scipy.spatial import cKDTree

from arboris.arrays import Floats, Ints
from arboris.geometry.voxels import group_rows

#: Two summits are one crown's if the canopy between them dips by less than this, in metres, under the lower one.
_DIP = 1.5
#: The canopy is the highest point within this many metres of each of these places on the line between them.
_SURFACE, _ALONG = 0.6, np.linspace(0.2, 0.8, 7)[:, None]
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
    plan = cKDTree(xyz[:, :2])
    highest = _join_summits(xyz, plan, top, height)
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
        near = np.array(plan.query_ball_point(middle, rim.max() + _CLEARANCE))
        foreign = (group[near] != summit) & (group[near] >= 0) & (xyz[near, 2] > floor)
        distance, direction = _polar(xyz[near[foreign], :2] - middle)
        crowded = np.unique(direction[distance < rim[direction] + _CLEARANCE])
        free[summit] = 1 - len(crowded) / _DIRECTIONS >= _FREE_SHARE and rim.mean() > _WIDE
    return np.where(free[highest], highest, np.arange(len(top)))


def _join_summits(xyz: Floats, plan: cKDTree, top: Floats, height: Floats) -> Ints:
    pairs = cKDTree(top[:, :2]).query_pairs(_FARTHEST, output_type="ndarray")
    high, low = np.where(top[pairs[:, 0], 2] >= top[pairs[:, 1], 2], pairs.T, pairs.T[::-1])
    apart = np.hypot(*(top[high] - top[low])[:, :2].T)
    # A dome falls by less than it widens; what is lower is a smaller tree beside a larger.
    near = np.flatnonzero((apart < _APART * height[high]) & (top[high, 2] - top[low, 2] < apart))
    highest = np.arange(len(top))
    for pair in near[np.argsort(apart[near], kind="stable")]:
        if highest[low[pair]] == low[pair]:
            start, end = top[high[pair]], top[low[pair]]
            columns = plan.query_ball_point((start + _ALONG * (end - start))[:, :2], _SURFACE)
            if all(xyz[column, 2].max(initial=-np.inf) > end[2] - _DIP for column in columns):
                highest[low[pair]] = high[pair]
    while (highest != highest[highest]).any():
        highest = highest[highest]
    return highest


def _polar(offsets: Floats) -> tuple[Floats, Ints]:
    turn = np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi)
    return np.hypot(*offsets.T), np.floor(turn * _DIRECTIONS).astype(int) % _DIRECTIONS
