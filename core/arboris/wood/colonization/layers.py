"""Following the trunk upwards through clustered layers (Fan et al. 2023, 2.3.1)."""

import numpy as np

from arboris.arrays import Floats
from arboris.errors import TreeError
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_rows
from arboris.wood.colonization.dbscan import dbscan
from arboris.wood.trunk import LEAST_TRUNK

#: The trunk is taken up again after a shadow of at most this many layers.
_LONGEST_SHADOW = 8
#: The trunk's points lie within this many of its radii of the centre of the layer below.
_REACH = 1.6
#: The trunk's lowest ring is sought within the tree's height over this, since hardly any tree is stouter, and within
#: at least this many metres.
_HEIGHT_PER_RADIUS, _LEAST_RING = 15, 0.2


def follow_trunk(xyz: Floats, foot: Floats, thickness: float, neighbour: float, fork_ratio: float) -> Floats:
    """The centres of the trunk's layers, from the ground to two layers below the first fork.

    A cluster is a branch only if it touches the trunk's layer below; one that droops into the layer does not. In the
    paper the first branch ends the trunk, so one stub would leave a whole bole to the allometric rule. Here it must
    have `fork_ratio` of the trunk's girth, and arcs of the trunk that shadows have parted are not counted.
    """
    bottom = xyz[:, 2].min()
    layer = ((xyz[:, 2] - bottom) // thickness).astype(np.int64)
    # Moving the layers out of each other's reach lets one call cluster them all separately.
    cluster = dbscan(xyz + np.outer(layer, [0, 0, 2 * neighbour]), neighbour)
    centres, radii, girths = list[Floats](), list[float](), list[float]()
    below, missed = xyz[:0], 0
    for i, rows in enumerate(group_rows(np.where(cluster >= 0, layer, -1), layer.max() + 1)):
        points, label = xyz[rows], cluster[rows]
        away = np.linalg.norm(points[:, :2] - (centres[-1] if centres else foot)[:2], axis=1)
        if centres:
            inside = away < _REACH * np.median(radii[-5:]) + neighbour * (1 + missed)
        else:
            inside = _lowest_ring(away, label, float(np.ptp(xyz[:, 2])))
        if inside.sum() < 3:
            missed += bool(centres)
            if missed > _LONGEST_SHADOW:
                break
            continue
        is_trunk = np.isin(label, label[inside])
        touching = PointIndex(below).nearest(points, 1, neighbour)[1][:, 0] >= 0 if len(below) else inside
        leaving = points[:, 2] > bottom + (i + 1) * thickness - neighbour
        # Girth is counted in points at the layer's floor and ceiling; a twig that lies along either has none.
        girths.append(min((touching & inside).sum(), (leaving & inside).sum()))
        own = label - label.min()
        branch = np.minimum(np.bincount(own, touching & ~is_trunk), np.bincount(own, leaving & ~is_trunk)).max()
        if bottom + (i - 1) * thickness > foot[2] + LEAST_TRUNK and branch > fork_ratio * np.median(girths[-7:]):
            del centres[-1:]
            break
        low, high = np.quantile(points[inside], [0.1, 0.9], axis=0)
        centres.append((low + high) / 2)
        radii.append(float(np.median(np.linalg.norm(points[inside, :2] - centres[-1][:2], axis=1))))
        below, missed = points[is_trunk], 0
    if len(centres) < 2:
        raise TreeError("no trunk rises from the foot of the tree")
    return np.vstack([np.r_[centres[0][:2], foot[2]], *centres])


def _lowest_ring(away: Floats, label: np.ndarray, height: float) -> np.ndarray:
    """The points about the foot, out to the far side of the largest cluster that comes near it."""
    near = away < max(height / _HEIGHT_PER_RADIUS, _LEAST_RING)
    if not near.any():
        return near
    return near & (away < _REACH * np.median(away[near & (label == np.bincount(label[near]).argmax())]))
