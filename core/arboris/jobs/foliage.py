"""Files that each hold one tree, to a GeoPackage of trees with shoots."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from arboris.catalogue.foliage import FoliageOptions
from arboris.errors import ArborisWarning, InputError, TreeError
from arboris.jobs.arguments import Sources
from arboris.jobs.model import model_files
from arboris.jobs.results import Inventory
from arboris.jobs.trees import Stage
from arboris.measures.tree import Tree
from arboris.options.foliage import MOST_SHOOTS, PlotFoliageOptions
from arboris.radiation.matching import match_scan
from arboris.rays.bodies import load_open3d
from arboris.shoots.crown import Crown
from arboris.shoots.measure import measure_shoots
from arboris.shoots.shoot import Shoot
from arboris.wood.scan import TreeScan
from arboris.work import Progress


def foliage(
    trees: Sources, output: str | os.PathLike[str], *, progress: Progress | None = None, **options: Any
) -> Inventory:
    """As `model`, and grow shoots on each tree (Côté et al. 2009).

    The options are the flags of `arboris foliage`, with underscores.

    >>> arboris.foliage("pine.laz", "pine.gpkg", shoot_length_cm=12).stems[0]["leaf_area_m2"]  # doctest: +SKIP
    """
    settings = FoliageOptions.from_keywords(options)
    shoot = Shoot.from_options(settings)
    count = max(round(settings.leaf_area / shoot.area), 1) if settings.leaf_area else settings.shoot_count
    if count is None:
        load_open3d()
        _warn_of_assumed_area(shoot)
    elif count > MOST_SHOOTS:
        raise InputError(f"--leaf-area takes {count:,} shoots of that size on one tree; check it and --shoot-area-cm2.")
    stage = partial(grow_foliage, shoot, count, settings.seed)
    return model_files("foliage", trees, output, settings, progress, stage)


def plot_foliage(options: PlotFoliageOptions, seed: int) -> Stage | None:
    """The stage that `inventory` adds to each tree, if foliage is wanted."""
    if not options.foliage:
        return None
    load_open3d()
    message = "Foliage that a tree's neighbours hide from the scanner is not made up for; leaf areas may be too low."
    warnings.warn(message, ArborisWarning, stacklevel=2)
    shoot = Shoot.from_options(options)
    _warn_of_assumed_area(shoot)
    return partial(grow_foliage, shoot, None, seed)


def _warn_of_assumed_area(shoot: Shoot) -> None:
    """A scan tells only the number of shoots, and matches a shoot of the wrong area as well as the right one."""
    if shoot.area_is_assumed:
        message = (
            f"The leaf area assumes {shoot.shape} shoots of {1e4 * shoot.area:.0f} cm², and may be off by a factor of "
            "two or more; measure some, and give --shoot-shape, --shoot-length-cm and --shoot-area-cm2."
        )
        warnings.warn(message, ArborisWarning, stacklevel=3)


def grow_foliage(
    shoot: Shoot, wanted: int | None, seed: int, tree: Tree, scan: TreeScan, _: Mapping[str, np.ndarray]
) -> None:
    """The stage that gives a tree its shoots: as many as are `wanted`, or else as its scan tells."""
    assert tree.wood is not None
    crown = Crown(tree.wood, scan, shoot, seed)
    if wanted:
        shoots, source = crown.first(wanted), "given"
        if len(shoots) < wanted:
            tree.notes.append(
                f"the crown has light for only {len(shoots) / wanted:.0%} of the foliage that was asked for"
            )
            source = "light"
    elif not crown.in_leaf:
        raise TreeError("the scan shows no foliage; `foliage --leaf-area` grows some on a bare tree")
    elif (matched := match_scan(tree, crown, seed)) is not None:
        shoots, source = matched, "scan"
    else:
        shoots, source = crown.lit_once(), "light"
        tree.notes.append("the scan is too sparse to count shoots, so the leaf area is a guess")
    if tree.values["in_leaf"] is None and not wanted:
        tree.notes.append("the scan cannot tell leaves from bare twigs, so the leaf area holds only for a tree in leaf")
    if shoot.area_is_assumed and not wanted:
        tree.notes.append("the leaf area rests on an assumed size of shoot; give --shoot-area-cm2")
    if not len(shoots):
        raise TreeError("no branch was found that could bear foliage")
    measure_shoots(tree, shoots, source)
