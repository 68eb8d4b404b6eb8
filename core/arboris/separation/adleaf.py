"""AdLeaf's own separation (Fan et al., section III-A): shortest paths retraced from their ends, and curvature."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import Links, bridge_gaps, components, delaunay_links, neighbour_links, shortest_paths
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import voxelize
from arboris.options.separation import AdLeafOptions

#: The points are thinned to at least this many metres, so that a step is as long in any dense scan.
_FINEST_STEP = 0.01
#: The longest link unless one is given, and the longest within a smooth surface, in steps.
_REACH, _ON_SURFACE = 5.0, 1.5
#: Paths merge into one side of a branch. This many points around each of theirs are the same branch.
_AROUND = 20
_CURVATURE_POINTS = 45


def wood_by_adleaf(xyz: Floats, foot: Floats, grain: float, options: AdLeafOptions) -> Mask:
    """Wood is what is left of the shortest paths to the foot when their last steps are taken off, and what is near it.

    The paper then calls all points of low curvature wood, and has a person correct the result. A blade is as flat as
    bark, so here such points are joined into surfaces, and each surface takes the label of most of its points.
    """
    step = options.adleaf_step_m or max(grain, _FINEST_STEP)
    cells = voxelize(xyz, step)
    index, count = PointIndex(cells.centre), len(cells.centre)
    reach = options.adleaf_reach_m or _REACH * step
    if options.adleaf_graph == "delaunay":
        links = delaunay_links(cells.centre)
        links = links.where(links.length <= reach)
    else:
        links = neighbour_links(*index.neighbours(options.adleaf_neighbours, reach))
    graph = links + bridge_gaps(index, links)
    paths = shortest_paths(count, graph, index.nearest(foot[None], 1)[1][0], graph.length**2)
    on_path = _steps_to_end(paths.parent, paths.order) >= options.adleaf_steps
    is_wood = on_path | np.r_[on_path, False][index.neighbours(_AROUND)[1]].any(axis=1)
    smooth = curvature(xyz, cells.centre) < options.adleaf_curvature
    return _by_surface(is_wood, smooth, links.where(links.length < _ON_SURFACE * step))[cells.of_point]


def curvature(xyz: Floats, places: Floats) -> Floats:
    """The least eigenvalue's share in the covariance of the points nearest each place: 0 on a plane, 1/3 at most."""
    variance = local_shape(xyz, PointIndex(xyz).nearest(places, _CURVATURE_POINTS)[1]).variance
    return variance[:, 2] / np.maximum(variance.sum(axis=1), 1e-30)


def _by_surface(is_wood: Mask, smooth: Mask, links: Links) -> Mask:
    surface = components(len(is_wood), links.where(smooth[links.a] & smooth[links.b]))
    return (np.bincount(surface, is_wood) > np.bincount(surface) / 2)[surface]


@kernel
def _steps_to_end(parent: Ints, order: Ints) -> Ints:
    """From each point to the farthest end of a path through it."""
    steps = np.zeros(len(parent), np.int64)
    for k in range(len(order) - 1, 0, -1):
        i = order[k]
        steps[parent[i]] = max(steps[parent[i]], steps[i] + 1)
    return steps
