"""Shortest paths from the foot of a tree through the neighbour graph of its points."""

import numpy as np

from arboris.arrays import Floats
from arboris.errors import TreeError
from arboris.geometry.graphs import Links, bridge_gaps, neighbour_links, shortest_paths
from arboris.geometry.neighbours import PointIndex, point_spacing
from arboris.geometry.voxels import bounds, voxelize
from arboris.wood.scan import TreeScan
from arboris.wood.skeleton import Skeleton

#: Fewer points than this show neither a trunk nor a branch.
_FEWEST_POINTS = 30
#: Points further apart than this share of the tree's size are as near to the next branch as to their own.
_SPARSEST = 0.01
#: Points this close, in metres, are dense enough however small the tree is.
_DENSE = 0.02
#: Bounds the time and memory of one tree, however finely it was scanned.
_MOST_POINTS = 200_000


def require_points(xyz: Floats, what: str) -> None:
    if len(xyz) < _FEWEST_POINTS:
        raise TreeError(f"only {len(xyz)} distinct {what}, and this method needs {_FEWEST_POINTS}")


def wood_points(scan: TreeScan) -> Floats:
    """The wood's points, if they are dense enough to trace branches by their neighbours."""
    wood = scan.xyz[scan.is_wood]
    require_points(wood, "wood points")
    spacing, widest = point_spacing(thinned(wood, tree_size(wood) / 1000)), max(_SPARSEST * tree_size(wood), _DENSE)
    if spacing > widest:
        raise TreeError(
            f"the wood's points are {100 * spacing:.1f} cm apart, and this method needs {100 * widest:.1f} cm or less; "
            "adtree takes sparser scans"
        )
    return wood


def tree_size(xyz: Floats) -> float:
    """A diagonal through the tree that does not depend on where north is."""
    low, high = bounds(xyz)
    spread = np.hypot(*(xyz[:, :2] - xyz[:, :2].mean(axis=0)).T).max()
    return max(float(np.hypot(high[2] - low[2], 2 * spread)), 0.01)


def thinned(xyz: Floats, spacing: float, most: int = _MOST_POINTS) -> Floats:
    """One point for each cube of the given edge, or of a larger one if that leaves more than `most`."""
    while len(points := voxelize(xyz, spacing).centre) > most:
        spacing *= max((len(points) / most) ** 0.4, 1.1)
    return points


def connected_graph(xyz: Floats, neighbours: int) -> Links:
    """Links to each point's nearest neighbours, and the shortest bridges that make the graph one piece."""
    index = PointIndex(xyz)
    links = neighbour_links(*index.neighbours(neighbours))
    return links + bridge_gaps(index, links)


def shortest_path_tree(xyz: Floats, links: Links, gap: float) -> Skeleton:
    """Dijkstra's tree from point 0.

    A link's cost grows with the square of its length, so that paths keep to the wood. Below the usual `gap` between
    points it grows in proportion, or one densely scanned limb would be the cheapest way to all the others.
    """
    paths = shortest_paths(len(xyz), links, np.zeros(1, np.int64), links.length * (links.length + gap))
    return Skeleton.from_links(xyz, paths.parent)
