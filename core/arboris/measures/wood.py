"""Every measure of a tree that has a wood model."""

from dataclasses import replace

import numpy as np
import shapely

from arboris.arrays import Floats, evenly_picked
from arboris.flags import CROWN, DBH, HEIGHT, VOLUME, Flag, Flags, worded
from arboris.geometry.hulls import convex_outline
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.measures.branches import find_crown_base, forks_below_breast_height, upper_crown_base
from arboris.measures.canopy import LEAST_PREDICTED_HEIGHT
from arboris.measures.crown import alpha_volume, close_outline, measure_outline
from arboris.measures.stem import StemLine, dbh_place, ends_abruptly, measure_dbh, measure_lean, measure_tape
from arboris.measures.tree import Tree, flagged
from arboris.measures.volume import measure_volume
from arboris.options.wood import MeasuringOptions
from arboris.stand.stand import BREAST_HEIGHT
from arboris.wood.distance import distance_to_model
from arboris.wood.fitted.buttresses import BUTTRESSED
from arboris.wood.fitted.palms import PALM
from arboris.wood.fitted.registration import OUT_OF_REGISTER
from arboris.wood.fitted.sample import thin
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan

NO_STEM_FIT = Flag(
    "no_stem_fit",
    "no part of the stem could be fitted, so its diameters and its volume are only estimates",
    DBH + VOLUME,
)
DBH_NOT_FITTED = Flag("dbh_not_fitted", "the stem could not be fitted at breast height, so its DBH is predicted", DBH)
LOW_FORK = Flag("low_fork", "forks below breast height; the DBH is that of the thickest stem", DBH)
ENDS_ABRUPTLY = Flag(
    "ends_abruptly",
    "the stem ends abruptly: it is broken or pollarded, or its top is not in the scan",
    HEIGHT + VOLUME + CROWN,
)
NO_CROWN = Flag("no_crown", "no branches were found, so no crown is measured", CROWN)
CROWN_BASE_DOUBTFUL = Flag(
    "crown_base_doubtful",
    "its lowest branches lie below a long bare trunk and may be undergrowth; if so, the crown begins at {metres:.0f} m",
    ("crown_base_m", "crown_volume_m3"),
)
RADII_NOT_MEASURED = Flag(
    "radii_not_measured", "its segments only thread the points; their radii are not measured", VOLUME
)

#: The mean distance to the model is taken over about this many points, which fixes it to a percent or two.
_DISTANCE_SAMPLE = 10_000
#: Foliage grows within this many metres of the modelled wood.
_FOLIAGE_REACH = 0.8
#: The room that foliage fills is counted in cubes of this side, in metres.
_FOLIAGE_CELL = 0.15
#: This share of a palm's leaf points tells how far its fronds reach; the farthest may be a neighbour's.
_FROND_SHARE = 0.95


def measure_wood(tree: Tree, scan: TreeScan, wood: WoodModel, options: MeasuringOptions) -> Tree:
    """The tree, which has its height, with its wood model and every measure that follows from it and the points."""
    stem, is_palm = StemLine.of(wood), PALM in wood.flags
    crown = _palm_crown(scan, stem) if is_palm else _branched_crown(scan, wood)
    lean, lean_azimuth = measure_lean(stem, crown[0] if crown else None)
    tree = replace(
        tree,
        wood=wood,
        position=np.r_[stem.centre_at(options.breast_height_m)[:2], scan.foot[2]],
        lean_deg=lean,
        lean_azimuth_deg=lean_azimuth,
        fit_distance_cm=_fit_distance_cm(scan, wood),
    )
    if crown is not None:
        tree = _measure_crown(tree, scan, *crown, options)
        if (upper_z := upper_crown_base(wood, crown[0])) is not None:
            tree = flagged(tree, worded(CROWN_BASE_DOUBTFUL, metres=upper_z - scan.foot[2]))
    along = dbh_place(wood, stem, options.breast_height_m)
    dbh = measure_dbh(stem, along) if _has_own_dbh(tree, stem) else None
    has_volume = not rests_on_nothing(wood, scan)
    doubts = {
        NO_STEM_FIT: not stem.is_fitted.any(),
        DBH_NOT_FITTED: stem.is_fitted.any() and dbh is not None and dbh.source != "fitted",
        LOW_FORK: forks_below_breast_height(wood, options.breast_height_m),
        ENDS_ABRUPTLY: not is_palm and ends_abruptly(wood, stem),
        NO_CROWN: crown is None,
        RADII_NOT_MEASURED: not has_volume,
    }
    can_be_taped = dbh and dbh.source == "fitted" and OUT_OF_REGISTER not in Flags(wood.flags)
    tape = measure_tape(scan.xyz, stem, along) if can_be_taped else None
    tree = replace(tree, scan_dbh=dbh, dbh_height_m=along if dbh else None, dbh_tape_cm=tape)
    # Buttresses that end well below breast height put nothing in doubt.
    told = [flag for flag in wood.flags if flag.code != BUTTRESSED.code or along > options.breast_height_m]
    tree = flagged(tree, *told, *(flag for flag, holds in doubts.items() if holds))
    return measure_volume(tree, wood) if has_volume else tree


def rests_on_nothing(wood: WoodModel, scan: TreeScan) -> bool:
    """Whether no part of the stem was fitted and the points are too sparse to trace one."""
    if StemLine.of(wood).is_fitted.any():
        return False
    return thin(scan).is_sparse if wood.is_sparse is None else wood.is_sparse


def _has_own_dbh(tree: Tree, stem: StemLine) -> bool:
    """A stem without a single fit tells less of its DBH than the tree's height and crown do, where these can serve."""
    if stem.is_fitted.any():
        return True
    height = tree.height_m or 0
    # A path through unfitted points can wind for 1.3 m without ever getting that high.
    return height > BREAST_HEIGHT and (tree.outline is None or height < LEAST_PREDICTED_HEIGHT)


def _fit_distance_cm(scan: TreeScan, wood: WoodModel) -> float | None:
    if not len(points := np.flatnonzero(scan.is_wood)):
        return None
    return 100 * float(distance_to_model(scan.xyz[evenly_picked(points, _DISTANCE_SAMPLE)], wood).mean())


def _foliage(scan: TreeScan, wood: WoodModel) -> Floats | None:
    """The room that leaves fill at each node; counts of points would favour the side of the scanner."""
    if scan.is_wood.all():
        return None
    cells = voxelize(scan.xyz.compress(~scan.is_wood, axis=0), _FOLIAGE_CELL).centre
    return np.bincount(PointIndex(wood.position).nearest(cells, 1)[1][:, 0], minlength=len(wood.parent)).astype(float)


def _carried(xyz: Floats, wood: WoodModel) -> Floats:
    """The points that some branch leads to. One fragment of a neighbour's crown would widen the outline by metres."""
    if not len(xyz):
        return xyz
    reach = _FOLIAGE_REACH + float(np.median(wood.length))
    cells = voxelize(xyz, _FOLIAGE_REACH / 2)
    is_carried = PointIndex(wood.position).nearest(cells.centre, 1, reach)[1][:, 0] >= 0
    return xyz.compress(is_carried[cells.of_point], axis=0)


def _branched_crown(scan: TreeScan, wood: WoodModel) -> tuple[float, Floats] | None:
    """The z from which the crown's branches leave the trunk, and its points, which hang lower."""
    if (found := find_crown_base(wood, _foliage(scan, wood))) is None:
        return None
    base_z, lowest_z = found
    return base_z, _carried(scan.xyz.compress(scan.xyz[:, 2] >= lowest_z, axis=0), wood)


def _palm_crown(scan: TreeScan, stem: StemLine) -> tuple[float, Floats]:
    """The z of the trunk's top, and the points of the fronds."""
    top, is_leaf = stem.position[-1], ~scan.is_wood
    distance = np.linalg.norm(scan.xyz - top, axis=1)
    reach = np.quantile(distance[is_leaf], _FROND_SHARE) + _FOLIAGE_REACH
    return float(top[2]), scan.xyz[(is_leaf | (scan.xyz[:, 2] > top[2])) & (distance < reach)]


def _measure_crown(tree: Tree, scan: TreeScan, base_z: float, points: Floats, options: MeasuringOptions) -> Tree:
    tree = replace(tree, crown_base_m=max(base_z - float(scan.foot[2]), 0.0))
    if (ring := convex_outline(points)) is None:
        return tree
    size, outline = measure_outline(ring), close_outline(points, ring)
    return replace(
        tree,
        outline=outline,
        crown_width_m=size.width_m,
        crown_diameter_m=size.diameter_m,
        crown_area_m2=shapely.polygons(outline).area,
        crown_volume_m3=alpha_volume(points, options.crown_alpha_m),
    )
