"""From the points of one tree to its measures: the step that every job on trees shares."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from arboris.clouds.attributes import select_rows
from arboris.clouds.cloud import Cloud
from arboris.errors import InputError, TreeError, warn
from arboris.flags import FOLIAGE, Flag, worded
from arboris.jobs.wood import build_wood
from arboris.measures.canopy import measure_canopy
from arboris.measures.check_points import check_points
from arboris.measures.records import Estimate
from arboris.measures.tree import NOT_MODELLED, Tree, dbh_height, flagged
from arboris.measures.volume import with_doubtful_points
from arboris.measures.wood import measure_wood
from arboris.options.trees import TreeOptions
from arboris.options.wood import MeasuringOptions
from arboris.separation.leaf_state import Neighbours
from arboris.separation.wood_leaf import separate_wood
from arboris.stand.stand import Stand, StandTree
from arboris.wood.distance import distance_to_model
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan

#: A further stage of a job, given the measured tree, its scan and its points' attributes. It returns a fuller tree.
Stage = Callable[[Tree, TreeScan, Mapping[str, np.ndarray]], Tree]

NO_FOLIAGE = Flag("no_foliage", "{cause}", FOLIAGE)
NO_CHECK_POINTS = Flag("no_check_points", "{cause}", ())


def model_tree(
    cloud: Cloud,
    found: StandTree,
    options: TreeOptions,
    further: Stage | None = None,
    neighbours: Neighbours | None = None,
) -> Tree:
    """Reconstruct and measure one tree of a cloud. Whatever goes wrong with it ends in a flag."""
    xyz, attributes = cloud.xyz.take(found.points, axis=0), select_rows(cloud.attributes, found.points)
    tree, scan = begin_tree(cloud, found), TreeScan(xyz, np.zeros(len(xyz), bool), found.foot)
    try:
        wood = None
        if found.stem_seen:
            separation = separate_wood(xyz, attributes, found.foot, options, neighbours)
            scan = replace(scan, is_wood=separation.is_wood)
            tree = labelled(replace(tree, in_leaf=separation.in_leaf), options, is_wood=scan.is_wood)
            tree = flagged(tree, *separation.flags)
            wood = build_wood(scan, options, found.from_trials)
        tree = measure(tree, found, scan, wood, options)
    except Exception as error:
        tree = flagged(tree, worded(NOT_MODELLED, cause=cause_of(error, tree.source)))
    if tree.wood is not None and options.labelled_cloud:
        tree = labelled(tree, options, model_distance_m=distance_to_model(xyz, tree.wood).astype(np.float32))
    if tree.wood is not None and further:
        tree = attempt(lambda tree: further(tree, scan, attributes), tree, NO_FOLIAGE)

    def add_check_points(tree: Tree) -> Tree:
        return replace(tree, layers=tree.layers | {"check_points": check_points(scan, tree.wood, dbh_height(tree))})

    return attempt(add_check_points, tree, NO_CHECK_POINTS)  # A tree that failed needs its picture most.


def neighbours_in(cloud: Cloud, stand: Stand) -> Neighbours:
    """The trees that help to decide whether a doubtful one is in leaf."""
    seen = [found for found in stand.trees if found.stem_seen]
    return Neighbours(cloud.xyz, [found.points for found in seen], [found.foot for found in seen])


def begin_tree(cloud: Cloud, found: StandTree) -> Tree:
    """What is known of a tree once its points are found."""
    return Tree(
        frame=cloud.frame,
        source=_source(cloud, found),
        given_id=found.given_id,
        point_count=len(found.points),
        position=found.foot,
        scan_height=Estimate(found.height(cloud.xyz), found.height_sd, "scan"),
        scan_flags=found.flags,
    )


def measure(tree: Tree, found: StandTree, scan: TreeScan, wood: WoodModel | None, options: MeasuringOptions) -> Tree:
    """The begun tree with the measures of its wood model, or without one, with those of its points."""
    if wood is None:
        return measure_canopy(tree, scan, options)
    return with_doubtful_points(measure_wood(tree, scan, wood, options), found)


def labelled(tree: Tree, options: TreeOptions, **labels: np.ndarray) -> Tree:
    """The tree with further dimensions for the labelled cloud, if one is wanted."""
    return replace(tree, labels=tree.labels | labels) if options.labelled_cloud else tree


def attempt(step: Callable[[Tree], Tree], tree: Tree, failure: Flag) -> Tree:
    """The tree after a step; or, if that fails, as it was, with a flag that gives the cause."""
    try:
        return step(tree)
    except Exception as error:
        return flagged(tree, worded(failure, cause=cause_of(error, tree.source)))


def cause_of(error: Exception, source: str | None) -> str:
    """Why one tree failed, in words. An error that concerns the whole run is raised again."""
    if isinstance(error, InputError | MemoryError | Warning):
        raise error
    if isinstance(error, TreeError):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    cause = f"a fault in Arboris ({type(error).__name__}: {error}, in {Path(place.filename).name}:{place.lineno})"
    warn(f"{source}: a tree met {cause}; please report it.")
    return cause


def point_labels(stand: Stand, trees: list[Tree], first_id: int = 1) -> dict[str, np.ndarray]:
    """The dimensions of the labelled cloud. Off the trees, whole numbers are 0 and distances nan."""
    labels = {
        "classification": stand.classification,
        "tree_id": np.where(stand.tree_id > 0, stand.tree_id + (first_id - 1), 0),
        "is_wood": np.zeros(len(stand.tree_id), bool),
        "model_distance_m": np.full(len(stand.tree_id), np.nan, np.float32),
    }
    for found, tree in zip(stand.trees, trees, strict=True):
        for name, values in tree.labels.items():
            if name not in labels:
                labels[name] = np.zeros(len(stand.tree_id), values.dtype)
            labels[name][found.points] = values
    return labels


def _source(cloud: Cloud, found: StandTree) -> str:
    """The input that holds most of the tree's points."""
    inputs = cloud.inputs()
    ends = np.searchsorted(found.points, np.cumsum([source.count for source in inputs]))
    return inputs[int(np.diff(ends, prepend=0).argmax())].name
