"""Shortest paths from the wood that is already modelled to every point that is not."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import Adjacency, Links, adjacency, bridge_gaps, neighbour_links, paths_along
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import pick_by_distance, voxelize
from arboris.wood.distance import nearest_frustum
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.skeleton import FittedSkeleton

#: Branches need no finer detail than this many times the sample's spacing, and foliage none finer than a leaf.
_WOOD_CELL, _LEAF_CELL = 1.4, 0.07
#: A step through foliage costs this many steps along wood, and a step along fitted wood this few.
_FOLIAGE_COST, _FITTED_COST = 2.0, 0.5
#: Routes may leave the skeleton for points up to this many metres further from it than the nearest one.
_STEP_OFF = 1.0


@dataclass(frozen=True)
class Web:
    """The points off the trunk and the links between them."""

    index: PointIndex
    is_wood: Mask
    #: With the cost of a step along each.
    links: Adjacency
    cell: float
    leaf_cell: float


@dataclass(frozen=True)
class Routes:
    #: The previous point on each point's route, or -1 where the route steps off the skeleton.
    parent: Ints
    #: The skeleton's node nearest to each point, and the point's distance from its wall.
    node: Ints
    clearance: Floats
    #: Length of the route, counted from the foot of the tree.
    distance: Floats


def weave(sample: Sample, free: Mask) -> Web | None:
    """Link each free point to its neighbours at two scales, and bridge whatever gaps remain."""
    cell = _WOOD_CELL * sample.spacing
    leaf_cell = max(_LEAF_CELL, 1.5 * cell)
    wood = voxelize(sample.xyz.compress(free & sample.is_wood, axis=0), cell).centre
    leaves = voxelize(sample.xyz.compress(free & ~sample.is_wood, axis=0), leaf_cell).centre
    if len(wood) + len(leaves) < 3:
        return None
    index = PointIndex(np.concatenate([wood, leaves]))
    links = neighbour_links(*index.neighbours(7))
    links += _long_links(index.xyz, 5 * cell)
    links += bridge_gaps(index, links)
    is_wood = np.arange(len(index.xyz)) < len(wood)
    cost = _cost(links.length, np.maximum(links.a, links.b) < len(wood), cell).astype(np.float32)
    return Web(index, is_wood, adjacency(len(is_wood), links.a, links.b, cost), cell, leaf_cell)


def _cost(step: Floats, on_wood: Mask, cell: float) -> Floats:
    """A step costs the square of its length once it is longer than the spacing, so routes keep to the wood."""
    return step * np.maximum(step / (1.5 * cell), 1) * np.where(on_wood, 1, _FOLIAGE_COST)


def find_routes(web: Web, skeleton: FittedSkeleton) -> Routes:
    xyz, above = web.index.xyz, np.maximum(skeleton.parent, 0)
    start, length = skeleton.position[above], skeleton.length
    start_extent = np.minimum(skeleton.extent[above], 1.3 * skeleton.extent)
    clearance, node = nearest_frustum(web.index, start, skeleton.position, start_extent, skeleton.extent, solid=True)
    to_node = skeleton.position.take(node, axis=0) - xyz
    short = np.clip(np.einsum("ij,ij->i", to_node, skeleton.heading.take(node, axis=0)), 0, length[node])
    travelled = skeleton.travelled[node] - short
    step_off = np.maximum(clearance, 0)
    # Stepping off from afar is worth it only for the nearest points of a crown that hangs in the air.
    sources = np.flatnonzero(step_off <= step_off.min() + _STEP_OFF)
    head_start = (_FITTED_COST * travelled + _cost(step_off, web.is_wood, web.cell))[sources]
    paths = paths_along(web.links, sources, head_start)
    return Routes(paths.parent, node, clearance, _lengths(xyz, paths.parent, paths.order, travelled + step_off))


def _long_links(xyz: Floats, cell: float) -> Links:
    """Links among one point of each coarse cell: they offer routes a straight way across a shadow."""
    voxels = voxelize(xyz, cell)
    stand_in = pick_by_distance(xyz, voxels.of_point, voxels.centre, False)
    links = neighbour_links(*PointIndex(xyz[stand_in]).neighbours(6))
    return Links(stand_in[links.a], stand_in[links.b], links.length)


@kernel
def _lengths(xyz: Floats, parent: Ints, order: Ints, first: Floats) -> Floats:
    total = first.copy()
    for i in order:
        p = parent[i]
        if p >= 0:
            x, y, z = xyz[i, 0] - xyz[p, 0], xyz[i, 1] - xyz[p, 1], xyz[i, 2] - xyz[p, 2]
            total[i] = total[p] + np.sqrt(x * x + y * y + z * z)
    return total
