"""Crowns from the shape of the canopy alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_means, group_members
from arboris.stand.canopy.modes import find_modes
from arboris.stand.canopy.solitary import find_solitary
from arboris.stand.terrain import Terrain
from arboris.work import SERIAL, Work

#: A narrow forest crown's radius, in metres and per metre of height.
_RADIUS, _RADIUS_PER_HEIGHT = 1.0, 0.05
#: Tops nearer to each other than this share of that radius are leaders of one tree.
_ONE_TREE = 0.9
#: Fewer points neither make a top nor outline a crown.
_LEAST_AT_TOP, _LEAST_IN_CROWN = 8, 14
#: A top is looked at through a column of this radius, in metres.
_COLUMN = 1.0
#: Under another crown, a tree needs this much clear air, in metres, and this many points to be told from a branch.
_HEADROOM, _LEAST_BENEATH = 1.5, 30
#: Above this share of its height a tree's points are surely its own, and give the crown's centre and size.
_UPPER = 0.7
#: A crown ends at this multiple of its upper points' median distance from its centre; a filled disc ends at 1.41.
_REACH = 1.7
#: The weight of that reach, against the radius expected for the height.
_TRUST = 0.5
#: A crown that stands free can have drawn in little, and may be lopsided: it ends at this multiple of its reach.
_FREE = 1.3
#: Below this share of its height, what lies under a crown is undergrowth unless it is near the axis.
_LOWER, _NEAR_AXIS = 0.45, 0.6
_RIVALS = 6


@dataclass(frozen=True)
class Crowns:
    #: Each point's crown, or -1.
    of_point: Ints
    #: Each crown's axis, with the z of its top.
    top: Floats


def expected_radius(height: Floats) -> Floats:
    return _RADIUS + _RADIUS_PER_HEIGHT * height


def find_crowns(xyz: Floats, terrain: Terrain, work: Work = SERIAL) -> Crowns:
    """The crowns among evenly thinned points of plants."""
    if len(xyz) < _LEAST_IN_CROWN:
        return Crowns(np.full(len(xyz), -1), np.empty((0, 3)))
    mode, top = find_modes(xyz, terrain, work)
    top[:, 2] = -np.inf
    np.maximum.at(top[:, 2], mode, xyz[:, 2])
    is_tree = _are_trees(xyz, top, np.bincount(mode), terrain)
    top, own = top[is_tree], np.where(is_tree, np.cumsum(is_tree) - 1, -1)[mode]
    if not len(top):
        return Crowns(own, top)
    height = terrain.above(top)
    # What climbed to a mode that is no tree goes to the crown that it fits best.
    own[own < 0] = _nearest_crown(xyz[own < 0], top, expected_radius(height))
    highest, free = find_solitary(xyz, own, top, height, _LOWER)
    summits, joined = np.unique(highest, return_inverse=True)
    return _outline(xyz, np.r_[joined, -1][own], top[summits], free[summits], np.bincount(joined) > 1, terrain)


def _outline(xyz: Floats, own: Ints, top: Floats, free: Mask, joined: Mask, terrain: Terrain) -> Crowns:
    """Cut off what a crown has drawn in from its neighbours and from the undergrowth."""
    height = terrain.above(top)
    share = 1 - (top[own, 2] - xyz[:, 2]) / height[own]
    upper = np.where(share > _UPPER, own, -1)
    middle = group_means(xyz, upper, len(top))[0]
    distance = np.hypot(*(xyz - middle[own])[:, :2].T)
    first, members = group_members(upper, len(top))
    reach = _REACH * np.array([np.median(distance[points]) for points in np.split(members, first[1:-1])])
    radius = np.where(free, _FREE * reach, reach**_TRUST * expected_radius(height) ** (1 - _TRUST))
    own = np.where((distance < radius[own] * np.where(share > _LOWER, 1, _NEAR_AXIS)) | (share == 1), own, -1)
    kept = np.bincount(own[(own >= 0) & (share > _LOWER)], minlength=len(top)) >= _LEAST_IN_CROWN
    top = np.c_[np.where(joined[:, None], middle, top)[:, :2], top[:, 2]]
    return Crowns(np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1][own], top[kept])


def _are_trees(xyz: Floats, top: Floats, support: Ints, terrain: Terrain) -> Mask:
    """Tell trees from whorls, limbs and second leaders, which also draw modes."""
    height = terrain.above(top)
    is_tree, beneath = (support >= _LEAST_AT_TOP) & (height > 0), np.zeros(len(top), bool)
    candidates = np.flatnonzero(is_tree)
    columns = cKDTree(xyz[:, :2]).query_ball_point(top[candidates, :2], _COLUMN)
    for mode, column in zip(candidates, columns, strict=True):
        over = xyz[column, 2] - top[mode, 2]
        if (over > 0).any():
            is_tree[mode] = beneath[mode] = over[over > 0].min() > _HEADROOM and support[mode] >= _LEAST_BENEATH
    near = cKDTree(top[:, :2]).query_ball_point(top[:, :2], _ONE_TREE * expected_radius(height.clip(0)))
    for mode in candidates[np.argsort(-top[candidates, 2], kind="stable")]:
        if is_tree[mode]:
            others = np.array(near[mode])
            drop = top[mode, 2] - top[others, 2]
            is_tree[others] &= (drop < 0) | (beneath[others] & (drop > (1 - _UPPER) * height[mode]))
            is_tree[mode] = True
    return is_tree


def _nearest_crown(xyz: Floats, top: Floats, radius: Floats) -> Ints:
    """The crown that each point is the fewest radii from, among those that are higher; -1 if none near it is."""
    distance, rival = PointIndex(top * [1, 1, 0]).nearest(xyz * [1, 1, 0], min(_RIVALS, len(top)))
    radii = np.where(top[rival, 2] >= xyz[:, 2:], distance / radius[rival], np.inf)
    return np.where(np.isfinite(radii).any(axis=1), rival[np.arange(len(xyz)), radii.argmin(axis=1)], -1)
