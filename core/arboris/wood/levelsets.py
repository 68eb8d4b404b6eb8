"""Geodesic level sets on the wood, twigs grown towards the foliage, pipe-model radii (Côté et al. 2009, 2.1)."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.graphs import components, shortest_paths
from arboris.geometry.neighbours import point_spacing
from arboris.geometry.voxels import group_means
from arboris.options.methods import WoodOptions
from arboris.wood.geodesics import connected_graph, require_points, thinned, tree_size, wood_points
from arboris.wood.growth import Growth, colonize
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan
from arboris.wood.skeleton import Skeleton
from arboris.wood.trunk import fit_trunk, path_to_crown, with_trunk

#: A level is this share of the tree's size, so that a path to the top crosses about two hundred.
_LEVEL_SHARE = 0.005
#: A narrower level, in point spacings, falls apart into arcs.
_LEVEL_SPACINGS = 4
#: The paths start from the wood this near the foot, as a share of the tree's size; further out hang branches.
_FOOT_REACH = 0.05


def model_levelsets(scan: TreeScan, options: WoodOptions) -> WoodModel:
    """Model a tree from its wood points, and add the fine branches that its foliage must hang on.

    The pipe model gives only the ratios of radii, and the paper does not say what sets their size. Here the trunk is
    fitted up to the crown, and its radius there is shared out among the tips.
    """
    wood = wood_points(scan)
    size = tree_size(wood)
    xyz = thinned(wood, (options.levelsets_level_m or _LEVEL_SHARE * size) / _LEVEL_SPACINGS)
    require_points(xyz, "wood points")
    width = options.levelsets_level_m or max(_LEVEL_SHARE * size, _LEVEL_SPACINGS * point_spacing(xyz))
    skeleton = level_skeleton(xyz, scan.foot, width, options.levelsets_neighbours)
    # A lone level set beside a branch is a patch of its bark.
    skeleton = skeleton.cut(skeleton.continues | (skeleton.child_count > 0)).relaxed(width / 4)
    trunk = fit_trunk(scan, path_to_crown(skeleton))
    trunk = trunk.up_to(path_to_crown(skeleton, trunk)[-1, 2])
    skeleton = with_trunk(skeleton, trunk)
    if options.levelsets_attractors and not scan.is_wood.all():
        attractors = thinned(scan.xyz[~scan.is_wood], options.levelsets_kill_m / 2, options.levelsets_attractors)
        reach = options.levelsets_influence_m
        growth = Growth(options.levelsets_step_m, options.levelsets_kill_m, reach, reach)
        skeleton = colonize(skeleton, attractors, growth)[0]
    tips = skeleton.total(skeleton.child_count == 0)
    return trunk.model(skeleton, tips, 1 / options.levelsets_pipe_exponent, options.twig_diameter_mm)


def level_skeleton(xyz: Floats, foot: Floats, width: float, neighbours: int) -> Skeleton:
    """The foot, and the centre of each connected set of points that lie equally far from it along the wood.

    Distances count from the whole lowest ring of the trunk. From the paper's one root point, the lowest levels would
    be patches of bark around that point.
    """
    links = connected_graph(xyz, min(neighbours, len(xyz) - 1))
    away = np.linalg.norm(xyz - foot, axis=1)
    near = away <= away.min() + _FOOT_REACH * tree_size(xyz)
    sources = np.flatnonzero(near & (xyz[:, 2] < xyz[near, 2].min() + width))
    paths = shortest_paths(len(xyz), links, sources, head_start=xyz[sources, 2] - xyz[sources, 2].min())
    level = paths.cost // width
    node = components(len(xyz), links.where(level[links.a] == level[links.b]))
    # Node 0 is the foot: it takes the lowest level, and the others are counted from 1.
    node = np.unique(np.where(level == 0, -1, node), return_inverse=True)[1]
    position = group_means(xyz, node, node.max() + 1)[0]
    position[0, 2] = foot[2]
    entry = paths.order[np.unique(node[paths.order], return_index=True)[1]]
    return Skeleton.from_links(position, np.r_[-1, node[paths.parent[entry[1:]]]])
