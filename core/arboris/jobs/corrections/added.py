"""The points of a stem that a user has marked on the map."""

from collections.abc import Sequence

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.clouds.cloud import Cloud
from arboris.geometry.graphs import bridge_gaps, components, neighbour_links, shortest_paths
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.stand.stand import BREAST_HEIGHT, OTHER, Stand, StandTree

#: A stem is sought within this many metres of the mark, since a click on a map is not exact.
REACH = 0.75
#: It is sought in a slice that reaches this many metres above and below breast height.
_HALF_SLICE = 0.4
#: A stem spans at least this much of the slice's height, in metres, which a level branch does not.
_LEAST_SPAN = 1.5 * _HALF_SLICE
#: The points of a known stem lie within this many times its radius of its centre, and a few centimetres.
_BARK, _NOISE = 1.15, 0.02
#: In metres: the cells in which paths are followed, the longest step of a path, and how far a crown may spread.
_CELL, _STEP, _SPREAD = 0.06, 0.4, 10.0
#: The links from each cell, and the fewest points of a stem in the slice.
_NEIGHBOURS, _LEAST_POINTS = 8, 12


def stem_at(cloud: Cloud, stand: Stand, mark: Floats, known: Floats) -> StandTree | None:
    """The tree whose stem is nearest to the mark, or None. `known` has the x, y and radius of each other stem."""
    near = np.flatnonzero((stand.classification == OTHER) & (_apart(cloud.xyz, mark) < _SPREAD))
    xyz = cloud.xyz[near]
    in_slice = np.flatnonzero(np.abs(stand.terrain.above(xyz) - BREAST_HEIGHT) < _HALF_SLICE)
    theirs = [
        in_slice[_apart(xyz[in_slice], xy) < _BARK * radius + _NOISE]
        for xy, radius in zip(known[:, :2], known[:, 2], strict=True)
    ]
    free = np.setdiff1d(in_slice, np.concatenate([[], *theirs]).astype(int))
    if (seed := _nearest_stem(xyz, free, mark)) is None:
        return None
    centre = xyz[seed].mean(axis=0)
    for number, found in enumerate(stand.trees, 1):
        # The segmentation has this stem as a tree of its own, which the user had merged or deleted.
        is_its = stand.tree_id[near] == number
        if is_its[seed].mean() > 0.5 and not any(len(rows) and is_its[rows].mean() > 0.5 for rows in theirs):
            return found
    foot = np.r_[centre[:2], stand.terrain.height_at(centre[None])[0]]
    return StandTree(near[_carried_by(xyz, seed, theirs)], foot)


def _nearest_stem(xyz: Floats, free: Ints, mark: Floats) -> Ints | None:
    """Among the free points of the slice, the nearest cluster that runs through most of the slice's height."""
    free = free[_apart(xyz[free], mark) < 2 * REACH]
    if len(free) < _LEAST_POINTS:
        return None
    cells = voxelize(xyz[free], _CELL)
    cluster = components(
        len(cells.centre), neighbour_links(*PointIndex(cells.centre).neighbours(_NEIGHBOURS, 2.5 * _CELL))
    )
    candidates = [free[cluster[cells.of_point] == number] for number in range(cluster.max() + 1)]
    stems = [rows for rows in candidates if len(rows) >= _LEAST_POINTS and np.ptp(xyz[rows, 2]) > _LEAST_SPAN]
    nearest = min(stems, key=lambda rows: _apart(xyz[rows], mark).min(), default=None)
    return nearest if nearest is not None and _apart(xyz[nearest], mark).min() < REACH else None


def _carried_by(xyz: Floats, seed: Ints, others: Sequence[Ints]) -> Ints:
    """The points that a shorter path joins to this stem than to any other."""
    cells = voxelize(xyz, _CELL)
    index = PointIndex(cells.centre)
    links = neighbour_links(*index.neighbours(_NEIGHBOURS, _STEP))
    own = np.unique(cells.of_point[seed])
    sources = np.r_[own, np.setdiff1d(cells.of_point[np.concatenate([seed, *others])], own)]
    source = shortest_paths(len(cells.centre), links + bridge_gaps(index, links, _STEP), sources).source
    return np.flatnonzero(((source >= 0) & (source < len(own)))[cells.of_point])


def _apart(xyz: Floats, place: Floats) -> Floats:
    return np.hypot(xyz[:, 0] - place[0], xyz[:, 1] - place[1])
