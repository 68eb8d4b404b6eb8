"""Wood from coordinates alone: shortest paths to the foot, retraced from their ends (AdLeaf, section III-A)."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.graphs import bridge_gaps, neighbour_links, shortest_paths, sum_towards_root
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize


def wood_by_geometry(xyz: Floats, foot: Floats) -> Mask:
    """Wood is what lies beside a path that serves many points."""
    if len(xyz) < 50:
        return np.ones(len(xyz), bool)
    cells = voxelize(xyz, 0.025)
    index = PointIndex(cells.centre)
    distance, near = index.neighbours(8)
    links = neighbour_links(distance, near)
    links += bridge_gaps(index, links)
    paths = shortest_paths(len(near), links, index.nearest(foot[None], 1)[1][0])
    wood = sum_towards_root(paths.parent, paths.order, np.ones(len(near))) > 60
    for _ in range(2):
        wood = wood | (wood[near].sum(axis=1) >= 2)
    wood |= cells.centre[:, 2] < np.quantile(cells.centre[:, 2], 0.02)
    return wood[cells.of_point]
