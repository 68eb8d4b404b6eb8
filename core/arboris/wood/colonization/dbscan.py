"""Density-based clusters."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.graphs import bridge_gaps, components, neighbour_links
from arboris.geometry.neighbours import PointIndex

#: A core point has this many others within reach: the fewest that still tell a twig from a stray point.
_CORE = 2


def dbscan(xyz: Floats, reach: float) -> Ints:
    """Each point's cluster, counted from 0, or -1 for noise.

    >>> dbscan(np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0], [9, 0, 0]]), 1.5).tolist()
    [0, 0, 0, -1]
    """
    core = xyz[PointIndex(xyz).neighbours(_CORE, reach)[1][:, -1] >= 0] if len(xyz) else xyz
    if not len(core):
        return np.full(len(xyz), -1)
    index = PointIndex(core)
    links = neighbour_links(*index.neighbours(6, reach))
    cluster = components(len(core), links + bridge_gaps(index, links, reach))
    return np.r_[cluster, -1][index.nearest(xyz, 1, reach)[1][:, 0]]
