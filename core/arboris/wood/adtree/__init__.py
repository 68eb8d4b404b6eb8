"""AdTree: a skeleton through all of a tree's points, with allometric radii (Du et al. 2019)."""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.graphs import delaunay_links
from arboris.options.methods import WoodOptions
from arboris.wood.adtree.centralise import centralise, pipe_radii
from arboris.wood.adtree.simplify import drop_straight, merge_children, prune, smooth
from arboris.wood.adtree.weights import refit_trunk
from arboris.wood.geodesics import connected_graph, require_points, shortest_path_tree, thinned, tree_size
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan
from arboris.wood.skeleton import Skeleton
from arboris.wood.trunk import Trunk, fit_trunk, path_to_crown, with_trunk

#: Point spacing as a share of the tree's size: a few centimetres, about the distance between twigs.
_THINNING = 0.0015
#: A scanned twig is about this wide, in metres. Closer points would give each twig several strands.
_TWIG_WIDTH = 0.015
#: A plant so small that the above would blur it is thinned to this share of its size.
_COARSEST = 0.005


def model_adtree(scan: TreeScan, options: WoodOptions) -> WoodModel:
    """Model a tree from all its points, leaves included, as the paper does.

    Three things differ from the paper's text. Edges cost about their squared length: by plain length the shortest path
    to any twig is a straight line through the air. The "distance threshold" of an edge, which it leaves open, is the
    edge's rough radius. And the trunk is a series of cylinders up to the crown (Wang et al. 2024, 2.5.1), so that
    equation 8 starts from the radius where a branch leaves it.
    """
    require_points(scan.xyz, "points")
    size = tree_size(scan.xyz)
    spacing = options.adtree_spacing_m or float(np.clip(_TWIG_WIDTH, _THINNING * size, _COARSEST * size))
    xyz = thinned(scan.xyz, spacing)
    require_points(xyz, "points")
    rooted = np.vstack([scan.foot, xyz])
    links = connected_graph(rooted, 8)
    gap = float(np.median(links.length))
    rough = shortest_path_tree(rooted, links, gap)
    trunk = fit_trunk(scan, path_to_crown(rough))
    if options.adtree_weights == "linear":
        trunk = refit_trunk(trunk, scan.xyz)
    bole_radius = float(np.median(trunk.up_to(path_to_crown(rough, trunk)[-1, 2]).radius))

    # Strands on its bark share out a limb's weight, so it first seems too thin; the second pass sees it whole.
    rooted = _centralised(xyz, rough, trunk, spacing, options)
    rooted = _centralised(xyz, shortest_path_tree(rooted, connected_graph(rooted, 8), gap), trunk, spacing, options)
    skeleton = shortest_path_tree(rooted, delaunay_links(rooted), gap)
    trunk = trunk.up_to(path_to_crown(skeleton, trunk)[-1, 2])
    skeleton = _simplified(skeleton, trunk, bole_radius, spacing, options)
    return trunk.model(skeleton, skeleton.weight, options.adtree_radius_exponent, options.twig_diameter_mm)


def _centralised(xyz: Floats, rough: Skeleton, trunk: Trunk, spacing: float, options: WoodOptions) -> Floats:
    """The foot and the centralised points. A limb's thickness is its share of the cross-section at the crown's base."""
    bole = trunk.up_to(path_to_crown(rough, trunk)[-1, 2])
    outside = ~bole.holds(rough.position)
    carried = rough.total(rough.length * outside)
    radius = np.r_[trunk.radius, outside * bole.radius[-1] * np.sqrt(carried / max(carried[0], 1e-12))]
    xyz = centralise(xyz, np.vstack([trunk.position, rough.position]), radius, options.adtree_density_variation)
    return np.vstack([trunk.position[0], thinned(xyz, spacing)])


def _simplified(skeleton: Skeleton, trunk: Trunk, bole_radius: float, spacing: float, options: WoodOptions) -> Skeleton:
    skeleton = prune(skeleton, pipe_radii(skeleton, bole_radius), options.adtree_prune_ratio)
    skeleton = merge_children(skeleton, pipe_radii(skeleton, bole_radius), options.adtree_sigma)
    skeleton = skeleton.relaxed(pipe_radii(skeleton, bole_radius))
    # Up to the trunk's top the vertices stay: the branches are hung from the trunk where they leave it.
    radius = pipe_radii(skeleton, bole_radius)
    radius[skeleton.position[:, 2] < trunk.position[-1, 2] + 2 * bole_radius] /= 10
    return with_trunk(smooth(drop_straight(skeleton, radius, options.adtree_sigma), 2 * spacing), trunk)
