"""From the scan of a plot to its trees."""

import numpy as np

from arboris.clouds.cloud import Cloud
from arboris.geometry.graphs import components, neighbour_links, shortest_paths
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_members, voxelize
from arboris.options.stand import StandOptions
from arboris.stand.stand import GROUND, Stand, StandTree
from arboris.stand.terrain import Terrain
from arboris.work import SERIAL, Work


def segment_plot(cloud: Cloud, options: StandOptions, work: Work = SERIAL) -> Stand:
    """Find the ground and the stems, and give each point to the stem with the shortest path to it."""
    from scipy.ndimage import median_filter

    xyz = cloud.xyz
    corner = xyz[:, :2].min(axis=0)
    node = np.rint((xyz[:, :2] - corner) / 0.5).astype(int)
    z = np.full(node.max(axis=0) + 2, xyz[:, 2].max())
    np.minimum.at(z, tuple(node.T), xyz[:, 2])
    terrain = Terrain(corner, 0.5, median_filter(z, 5, mode="mirror") + 0.04, np.ones(z.shape, bool))
    plant = terrain.above(xyz) > 0.08
    voxels = voxelize(xyz[plant], 0.1)
    height = terrain.above(voxels.centre)
    links = neighbour_links(*PointIndex(voxels.centre).neighbours(8, 0.6, work))
    low = (height > 1) & (height < 3)
    group = components(len(height), links.where(low[links.a] & low[links.b] & (links.length < 0.25)))
    stems = np.intersect1d(group[low & (height < 1.2)], group[low & (height > 2.8)])
    sources = np.flatnonzero(np.isin(group, stems))
    source = shortest_paths(len(height), links, sources, links.length**2).source
    tree_id = np.zeros(len(xyz), np.int32)
    tree_id[plant] = np.r_[np.searchsorted(stems, group[sources]) + 1, 0][source][voxels.of_point]
    first, members = group_members(tree_id.astype(np.int64) - 1, len(stems))
    places = [np.median(voxels.centre[group == stem, :2], axis=0) for stem in stems]
    trees = [
        StandTree(members[first[i] : first[i + 1]], np.r_[xy, terrain.height_at(xy[None])])
        for i, xy in enumerate(places)
    ]
    return Stand(np.where(plant, 0, GROUND).astype(np.uint8), tree_id, trees, terrain)
