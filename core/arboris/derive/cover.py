"""How much of a plot lies under the crowns of its trees and their neighbours."""

from collections.abc import Sequence

import shapely

from arboris.derive.plots import Plot, to_map
from arboris.flags import TOP_NOT_SCANNED
from arboris.measures.tree import Tree


def canopy_cover(trees: Sequence[Tree], plots: Sequence[Plot], scanned: shapely.Geometry | None) -> list[float | None]:
    """For each plot, the percentage of its scanned ground under some crown; None where either is not known."""
    crowned = [tree for tree in trees if tree.counted and tree.outline is not None]
    # A scan that ends below the tops misses crowns, and format 1 kept only the cores of some.
    is_known = not any(TOP_NOT_SCANNED in tree.flags or "crown_core" in tree.flags for tree in trees if tree.counted)
    if scanned is None or not is_known:
        return [None] * len(plots)
    crowns = shapely.make_valid([to_map(shapely.Polygon(tree.outline), tree.frame) for tree in crowned])
    index, covers = shapely.STRtree(crowns), list[float | None]()
    for plot in plots:
        ground = shapely.make_valid(scanned) if plot.shape is None else shapely.make_valid(scanned) & plot.shape
        canopy = shapely.union_all(index.geometries[index.query(ground)])
        covers.append(100 * (canopy & ground).area / ground.area if ground.area else None)
    return covers
