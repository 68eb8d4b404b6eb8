"""Files that each hold one tree, to a GeoPackage of trees with shoots."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from arboris.catalogue.foliage import FoliageOptions
from arboris.errors import InputError, TreeError, warn
from arboris.flags import FOLIAGE, Flag, worded
from arboris.jobs.arguments import Output, Sources
from arboris.jobs.model import model_files
from arboris.jobs.public import takes
from arboris.jobs.results import Inventory
from arboris.jobs.trees import Stage
from arboris.measures.tree import Tree, flagged
from arboris.options.foliage import MOST_SHOOTS, PlotFoliageOptions
from arboris.radiation.matching import match_scan
from arboris.rays.bodies import load_open3d
from arboris.shoots.crown import Crown
from arboris.shoots.measure import measure_shoots
from arboris.shoots.shoot import Shoot
from arboris.wood.scan import TreeScan
from arboris.work import Progress

TOO_LITTLE_LIGHT = Flag(
    "too_little_light", "the crown has light for only {share:.0%} of the foliage that was asked for", FOLIAGE
)
SHOOTS_NOT_SEEN = Flag(
    "shoots_not_seen", "the scan is too sparse to count shoots, so the leaf area is a guess", FOLIAGE
)
LEAF_STATE_UNKNOWN = Flag(
    "leaf_state_unknown",
    "the scan cannot tell leaves from bare twigs, so the leaf area holds only for a tree in leaf",
    FOLIAGE,
)
SHOOT_ASSUMED = Flag("shoot_assumed", "the leaf area rests on an assumed size of shoot; give --shoot-area-cm2", FOLIAGE)


@takes(FoliageOptions)
def foliage(trees: Sources, output: Output = None, *, progress: Progress | None = None, **options: Any) -> Inventory:
    """As `model`, and grow shoots on each tree (Côté et al. 2009).

    Parameters
    ----------
    trees
        A file, a folder or a `Cloud`, or a list of them. Each holds one tree.
    output
        The GeoPackage to write, if any.

    Returns
    -------
    Inventory

    Examples
    --------
    >>> arboris.foliage("oak.laz", leaf_area=2, shoot_area_cm2=100).tree(1).shoot_count
    200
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


def plot_foliage(options: PlotFoliageOptions, seed: int) -> Stage:
    """The stage that `inventory` adds to each tree where foliage is wanted."""
    load_open3d()
    message = "Foliage that a tree's neighbours hide from the scanner is not made up for; leaf areas may be too low."
    warn(message)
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
        warn(message)


def grow_foliage(
    shoot: Shoot, wanted: int | None, seed: int, tree: Tree, scan: TreeScan, _: Mapping[str, np.ndarray]
) -> Tree:
    """The stage that gives a tree its shoots: as many as are `wanted`, or else as its scan tells."""
    assert tree.wood is not None
    crown, flags = Crown(tree.wood, scan, shoot, seed), list[Flag]()
    if wanted:
        shoots, source = crown.first(wanted), "given"
        if len(shoots) < wanted:
            source, flags = "light", [worded(TOO_LITTLE_LIGHT, share=len(shoots) / wanted)]
    elif not crown.in_leaf:
        raise TreeError("the scan shows no foliage; `foliage --leaf-area` grows some on a bare tree")
    elif (matched := match_scan(tree, crown, seed)) is not None:
        (shoots, flags), source = matched, "scan"
    else:
        shoots, source, flags = crown.lit_once(), "light", [SHOOTS_NOT_SEEN]
    if not len(shoots):
        raise TreeError("no branch was found that could bear foliage")
    if not wanted:
        flags += [LEAF_STATE_UNKNOWN] * (tree.in_leaf is None) + [SHOOT_ASSUMED] * shoot.area_is_assumed
    return measure_shoots(flagged(tree, *flags), shoots, source)
