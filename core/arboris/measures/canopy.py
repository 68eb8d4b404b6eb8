"""What the points alone tell of a tree whose wood the scan does not show."""

from dataclasses import replace

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.flags import DBH, VOLUME, Flag
from arboris.geometry.hulls import convex_outline
from arboris.geometry.neighbours import point_spacing
from arboris.measures.crown import alpha_volume, close_outline, measure_outline
from arboris.measures.tree import Tree, flagged
from arboris.options.wood import MeasuringOptions
from arboris.wood.scan import TreeScan

NO_WOOD_SEEN = Flag("no_wood_seen", "no stem or branch could be measured", DBH + VOLUME)

#: Points farther apart than this, in metres, cannot trace a branch.
_COARSEST_FOR_WOOD = 0.06
#: Fewer points outline no crown.
_LEAST_POINTS = 30
#: A lower tree, in metres, has breast height in its crown, where no relation for trees holds.
LEAST_PREDICTED_HEIGHT = 3.0
#: The crown ends where a layer holds less than this share of the points of its fullest one.
_CROWN_SHARE = 0.1
#: The layers are this share of the tree's height. With fewer points than this, a gap between them may be chance.
_LAYER, _LEAST_FOR_BASE = 1 / 12, 100
#: A ball with a smaller radius than this many point spacings would roll through the crown.
_ALPHA_SPACINGS = 4


def is_crown_alone(scan: TreeScan) -> bool:
    """Whether the points show a tree, but too sparsely to show its wood."""
    is_tall = scan.xyz[:, 2].max() - scan.foot[2] >= LEAST_PREDICTED_HEIGHT
    return len(scan.xyz) >= _LEAST_POINTS and is_tall and point_spacing(scan.xyz) > _COARSEST_FOR_WOOD


def measure_canopy(tree: Tree, scan: TreeScan, options: MeasuringOptions) -> Tree:
    """The tree with its crown."""
    xyz, height = scan.xyz, scan.xyz[:, 2] - scan.foot[2]
    tree = flagged(replace(tree, crown_base_m=foliage_base(height)), NO_WOOD_SEEN)
    if tree.crown_base_m is not None:
        xyz = xyz[height >= tree.crown_base_m]
    if (ring := convex_outline(xyz)) is None:
        return tree
    # Each return stands for a patch of the crown, so the true edge lies half a patch beyond the outermost ones.
    patch = float(np.sqrt(shapely.polygons(ring).area / len(xyz)))
    size, outline = measure_outline(_widened(ring, patch / 2)), _widened(close_outline(xyz, ring), patch / 2)
    return replace(
        tree,
        outline=outline,
        crown_width_m=size.width_m,
        crown_diameter_m=size.diameter_m,
        crown_area_m2=shapely.polygons(outline).area,
        crown_volume_m3=alpha_volume(xyz, max(options.crown_alpha_m, _ALPHA_SPACINGS * point_spacing(xyz))),
    )


def _widened(ring: Floats, margin: float) -> Floats:
    return shapely.get_coordinates(shapely.polygons(ring).buffer(margin, join_style="mitre", mitre_limit=1.2).exterior)


def foliage_base(height: Floats) -> float | None:
    """The height at which the foliage thins out below its fullest layer; None where too few points tell.

    >>> round(foliage_base(np.r_[np.linspace(8, 20, 500), 2, 3, 5]))
    8
    """
    if len(height) < _LEAST_FOR_BASE:
        return None
    height = np.sort(height)
    layer = _LAYER * height[-1]
    below = np.arange(len(height)) - np.searchsorted(height, height - layer)
    fullest = int(below.argmax())
    return max(float(height[np.flatnonzero(below[: fullest + 1] <= _CROWN_SHARE * below[fullest])[-1]]), 0.0)
