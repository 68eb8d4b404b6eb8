"""From the scan of a plot to its trees."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from arboris.arrays import Floats, Ints, Mask
from arboris.clouds.cloud import Cloud
from arboris.errors import ArborisWarning, InputError
from arboris.geometry.voxels import Voxels, group_rows, voxelize
from arboris.options.stand import StandOptions
from arboris.stand.built import find_built
from arboris.stand.ceiling import is_cut_short
from arboris.stand.consensus import sort_plants
from arboris.stand.doubts import tip_sd
from arboris.stand.edges import Outline
from arboris.stand.given import check_ids, given_trees
from arboris.stand.ground import Ground, find_ground, ground_from_class, is_credible
from arboris.stand.sections import CELL
from arboris.stand.stand import CUT_BY_EDGE, GROUND, NOISE, OTHER, Stand, StandTree
from arboris.stand.strays import find_pieces
from arboris.stand.terrain import Terrain
from arboris.stand.trial import Scene
from arboris.stand.walker import walk_plot
from arboris.work import SERIAL, Work

_STAGE, _STEPS = "Finding trees", 3
#: Strays are judged among cells of this size, and no gap in a crown is narrower than this, in metres.
_STRAY_CELL, _LEAST_GAP = 0.3, 1.0
#: What lies deeper under the ground, in metres, is an echo.
_ECHO_DEPTH = 0.5


def segment_plot(cloud: Cloud, options: StandOptions, work: Work = SERIAL) -> Stand:
    """Remove strays, find the ground and the stems, and give each point to the tree that carries it."""
    check_ids(cloud, options.tree_id_field)
    work.report(_STAGE, 0, _STEPS)
    if options.segmentation == "random-walker" and not options.tree_id_field:
        classification, label, trees, terrain = walk_plot(cloud.xyz, options, work)
        trees = _finish(cloud.xyz, label, trees, Outline(cloud.xyz[classification != NOISE]), options)
        return _numbered(classification, trees, terrain, work)
    cells = voxelize(cloud.xyz, CELL, anchored=True)
    stray = _find_strays(cells)
    work.report(_STAGE, 1, _STEPS)
    ground, classified = _find_ground(cloud, cells, stray, options.ground)
    terrain = ground.terrain
    classification, edge = work.both(
        lambda: _classify(cloud.xyz, ground, stray[cells.of_point], classified), lambda: Outline(cells.centre[~stray])
    )
    work.report(_STAGE, 2, _STEPS)

    bare: Ints = np.empty(0, np.int64)
    if options.tree_id_field:
        label, trees = given_trees(cloud, options.tree_id_field, classification == OTHER, terrain)
    else:
        on_ground = ground.holds(cells.centre)
        floor, cells = cells.centre[on_ground & ~stray], _plants(cloud, cells, ~on_ground & ~stray)
        label, trees, terrain, bare = sort_plants(Scene(cloud.xyz, cells, floor, ground, edge), options, work)
        bare, label = label[bare], np.where(classification == OTHER, np.r_[label, -1][cells.of_point], -1)
    trees = _finish(cloud.xyz, label, trees, edge, options)
    _tell_of_left_out(cloud.name, bare, [int(label[tree.points[0]]) for tree in trees])
    return _numbered(classification, trees, terrain, work)


def _numbered(classification: NDArray[np.uint8], trees: list[StandTree], terrain: Terrain, work: Work) -> Stand:
    tree_id = np.zeros(len(classification), np.int32)
    for number, tree in enumerate(trees, 1):
        tree_id[tree.points] = number
    work.report(_STAGE, _STEPS, _STEPS)
    return Stand(classification, tree_id, trees, terrain)


def _find_strays(cells: Voxels) -> Mask:
    blocks = voxelize(cells.centre, _STRAY_CELL, anchored=True)
    return find_pieces(blocks.centre, np.bincount(blocks.of_point, cells.count), _LEAST_GAP)[blocks.of_point] < 0


def _plants(cloud: Cloud, cells: Voxels, standing: Mask) -> Voxels:
    """The standing cells without those that are built. The points of all others are in cell -1."""
    kept = standing.copy()
    if "classification" in cloud.attributes:
        classes = np.zeros(len(kept), cloud.attributes["classification"].dtype)
        classes[cells.of_point] = cloud.attributes["classification"]
        kept[standing] = ~find_built(cells.centre[standing], classes[standing])
    number = np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1)
    return Voxels(cells.centre[kept], cells.count[kept], number[cells.of_point])


def _find_ground(cloud: Cloud, cells: Voxels, stray: Mask, source: str) -> tuple[Ground, Mask | None]:
    """The ground, and the points of the file's own ground class if that was used."""
    kept = cells.centre[~stray]
    if source in ("auto", "file"):
        classified = cloud.attributes.get("classification", np.zeros(len(cloud.xyz))) == GROUND
        on_ground = (np.bincount(cells.of_point[classified], minlength=len(stray)) > cells.count / 2) & ~stray
        if on_ground.any():
            ground = ground_from_class(kept, cells.centre[on_ground])
            if source == "file" or is_credible(ground, kept):
                return ground, classified
            warnings.warn(
                f"{cloud.name}: class 2 does not lie under the whole scan, so the ground was found anew. "
                "Give --ground file to use the class all the same.",
                ArborisWarning,
                stacklevel=2,
            )
        elif source == "file":
            raise InputError(f"{cloud.name} has no points of class 2 (ground); leave out --ground file.")
    return find_ground(kept, present={"cloth": True, "none": False}.get(source)), None


def _classify(xyz: Floats, ground: Ground, stray: Mask, classified: Mask | None) -> NDArray[np.uint8]:
    classification = np.where(stray, NOISE, OTHER).astype(np.uint8)
    if ground.band:
        height = ground.terrain.above(xyz)
        # A lone return in a gap of the canopy is no stray if it lies on the ground.
        on_ground = np.where(stray, np.abs(height), height) <= ground.band
        classification[on_ground] = np.where(height[on_ground] < -_ECHO_DEPTH, NOISE, GROUND)
    if classified is not None:
        classification[classified] = GROUND
    return classification


def _finish(xyz: Floats, label: Ints, trees: list[StandTree], edge: Outline, options: StandOptions) -> list[StandTree]:
    """Give the trees their points, leave out the shrubs among them, and mark those on the edge."""
    finished = []
    for tree, points in zip(trees, group_rows(label, len(trees)), strict=True):
        own = xyz.take(points, axis=0)
        if not len(own):
            continue
        tree = replace(tree, points=points)
        is_tall = tree.height(xyz) >= options.min_height
        if options.tree_id_field or is_tall or (tree.at_ceiling and is_cut_short(own, tree.foot, tree.butt_radius)):
            flags = (*tree.flags, CUT_BY_EDGE) if edge.cuts(own) else tree.flags
            height_sd = float(np.linalg.norm([tree.foot_sd, tree.top_sd, tip_sd(own[:, 2])]))
            finished.append(replace(tree, flags=flags, height_sd=height_sd))
    return finished


def _tell_of_left_out(name: str, bare: Ints, kept: list[int]) -> None:
    """`bare` holds the label of each bare stem. A tree that was kept accounts for one of them."""
    if count := len(bare) - len(np.intersect1d(bare, kept)):
        warnings.warn(
            f"{name}: {count} of the stems seen at breast height got no row. They are lower than --min-height, as "
            "stakes and stumps are, or were taken for part of a neighbour. --labelled-cloud shows which.",
            ArborisWarning,
            stacklevel=2,
        )
