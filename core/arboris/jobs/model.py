"""Files that each hold one tree, to a GeoPackage."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from arboris.clouds.cloud import Cloud
from arboris.clouds.labelled import write_labelled
from arboris.clouds.read import CloudSource, read_cloud
from arboris.clouds.systems import System, common_system
from arboris.derive.deriving import Deriving
from arboris.errors import kept_warnings, warn_again
from arboris.flags import CROWN, FOLIAGE, HEIGHT, VOLUME, Flag, worded
from arboris.jobs.arguments import Output, Sources, check_outputs, listed
from arboris.jobs.public import takes
from arboris.jobs.results import Inventory
from arboris.jobs.trees import Stage, cause_of, model_tree, point_labels
from arboris.jobs.writing import describe_run, write_results
from arboris.measures.tops import flag_unscanned_tops
from arboris.measures.tree import NOT_MODELLED, Tree, flagged
from arboris.options.leaves import LeafOptions
from arboris.options.trees import TreeOptions
from arboris.outputs.geopackage import Contents
from arboris.separation.wood_leaf import check_attributes
from arboris.stand.single import isolate_tree
from arboris.stand.stand import OTHER, Stand, StandTree
from arboris.stand.terrain import Terrain
from arboris.work import Progress, Work

Labelled = tuple[Cloud, dict[str, np.ndarray]]

FEW_POINTS_TAKEN = Flag(
    "few_points_taken",
    "only {percent:.0f} % of the file's points above the ground were taken as this tree",
    HEIGHT + VOLUME + CROWN + FOLIAGE,
)
NO_GROUND = Flag("no_ground", "the file shows no ground, so the height counts from its lowest points", HEIGHT)

#: A file of one tree may hold some shrubs. Where the tree has less than this share of the plants, it may be cut up.
_MOST = 0.5
#: Files of this size in all hold some 10 million points at most.
_KEPT_BYTES = 40e6


@takes(TreeOptions)
def model(trees: Sources, output: Output = None, *, progress: Progress | None = None, **options: Any) -> Inventory:
    """Model and measure trees from files, or clouds, that each hold one tree. They are numbered in the order given.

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
    >>> [round(stem["dbh_cm"]) for stem in arboris.model(["oak.laz", "cherry.laz"], "trees.gpkg").stems]
    [20, 8]
    """
    return model_files("model", trees, output, TreeOptions.from_keywords(options), progress)


def model_files(
    job: str,
    inputs: Sources,
    output: Output,
    options: TreeOptions,
    progress: Progress | None,
    further: Stage | None = None,
) -> Inventory:
    """The whole of `model`, for the jobs that add a stage to it."""
    sources, work = listed(inputs), options.work(progress)
    check_outputs(output, sources, options)
    deriving = Deriving(options)
    with kept_warnings() as early:
        system, checked = _check_files(sources, options, work)
    warn_again(early)
    deriving.check_crs(system.crs, system.units[0] if system.units else 1.0)
    with kept_warnings() as later:
        task = partial(_model_file, options, further)
        done = work.map_anywhere(task, list(enumerate(checked, 1)), "Modelling trees", lambda one: _size(one[1]))
    warn_again(message for message in later if message not in early)
    trees, labelled = [tree for tree, _ in done], [part for _, part in done if part]
    run = describe_run(job, sources, options, trees[0].frame.units)
    contents = Contents(deriving.of_single_trees(trees, system.crs), system.crs, run)
    write_labels = partial(write_labelled, clouds=[c for c, _ in labelled], labels=[own for _, own in labelled])
    return write_results(output, contents, write_labels, options, work)


def _check_files(sources: list[CloudSource], options: TreeOptions, work: Work) -> tuple[System, list[CloudSource]]:
    """Read every file before any is modelled, so that a bad one costs no work. A small batch stays in memory."""
    keep = not work.cluster and (len(sources) == 1 or sum(map(_size, sources)) < _KEPT_BYTES)

    def check(source: CloudSource) -> tuple[tuple[str, System], CloudSource]:
        cloud = read_cloud(source, options, one_of_many=True)
        check_attributes(cloud, options)
        return (cloud.name, System.of(cloud.frame)), cloud if keep or isinstance(source, Cloud) else source

    sources = [Path(s).absolute() if work.cluster and not isinstance(s, Cloud) else s for s in sources]
    systems, checked = zip(*work.map_anywhere(check, sources, "Reading", _size), strict=True)
    return common_system(systems), list(checked)


def _model_file(
    options: TreeOptions, further: Stage | None, numbered: tuple[int, CloudSource]
) -> tuple[Tree, Labelled | None]:
    tree_id, source = numbered
    cloud = (source if isinstance(source, Cloud) else read_cloud(source, options, one_of_many=True)).distinct()
    count = len(cloud.xyz)
    try:
        stand = isolate_tree(cloud)
    except Exception as error:
        stand = Stand(np.zeros(count, np.uint8), np.zeros(count, np.int32), [], Terrain.level(0))
        place = np.r_[np.median(cloud.xyz[:1000, :2], axis=0), cloud.xyz[:, 2].min()] if count else None
        failure = worded(NOT_MODELLED, cause=cause_of(error, cloud.name))
        tree = Tree(frame=cloud.frame, source=cloud.name, point_count=count, position=place, scan_flags=(failure,))
    else:
        tree = doubt_isolation(_model(cloud, stand.trees[0], options, further), cloud, stand)
    if not options.labelled_cloud:
        return tree, None
    return tree, (cloud, point_labels(stand, [tree] * len(stand.trees), tree_id))


def _model(cloud: Cloud, found: StandTree, options: TreeOptions, further: Stage | None) -> Tree:
    """A few leaves do not make a crown look leafy. But if they can be reconstructed one by one, the tree is in leaf."""
    tree = model_tree(cloud, found, options, further)
    if (
        isinstance(options, LeafOptions)
        and tree.in_leaf is False
        and options.leaf_state == "auto"
        and not options.wood_attribute
    ):
        leafy = model_tree(cloud, found, replace(options, leaf_state="on"), further)
        return leafy if leafy.leaf_count else tree
    return tree


def doubt_isolation(tree: Tree, cloud: Cloud, stand: Stand) -> Tree:
    """Flag a tree that may not have come whole out of its file."""
    found = stand.trees[0]
    if not found.flags and (share := len(found.points) / np.sum(stand.classification == OTHER)) < _MOST:
        tree = flagged(tree, worded(FEW_POINTS_TAKEN, percent=100 * share))
    if tree.wood is None and tree.status != "failed" and not stand.terrain.ground_seen:
        tree = flagged(tree, NO_GROUND)
    return flag_unscanned_tops([tree], cloud.xyz, [found])[0]


def _size(source: CloudSource) -> int:
    return len(source.xyz) if isinstance(source, Cloud) else Path(source).stat().st_size
