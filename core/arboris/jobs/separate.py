"""The scan of a tree or a plot, to the same points labelled as wood or not."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from arboris.catalogue.separate import SeparateOptions
from arboris.clouds.attributes import select_rows
from arboris.clouds.cloud import Cloud
from arboris.clouds.labelled import write_labelled
from arboris.clouds.read import CloudSource, check_source, read_cloud
from arboris.errors import InputError, TreeError, warn
from arboris.jobs.arguments import Output
from arboris.jobs.public import takes
from arboris.jobs.summary import Summary, written_to
from arboris.jobs.trees import cause_of, neighbours_in
from arboris.outputs.staging import check_output, staged
from arboris.separation.wood_leaf import Separation, check_attributes, separate_wood
from arboris.stand.plot import segment_plot
from arboris.stand.single import isolate_tree
from arboris.stand.stand import NOISE, Stand, StandTree
from arboris.work import Progress, Work

#: A cloud whose lowest tenth is narrower than this, in metres, has no room for a second stem.
_NARROW_BASE = 2.0


@dataclass(frozen=True)
class Separated:
    """What `separate` returns."""

    #: The labelled cloud.
    path: Path | None
    trees: int
    trees_in_leaf: int
    #: Scanned too coarsely to tell leaves from bare twigs.
    trees_in_doubt: int
    wood_points: int
    leaf_points: int
    #: Ground, shrubs, stray points, and trees that could not be separated.
    other_points: int
    #: `classification`, `tree_id` and `is_wood`, with a value for each point of the input.
    labels: dict[str, np.ndarray] = field(repr=False, compare=False)

    def summary(self) -> Summary:
        counts = {"Wood": self.wood_points, "Leaves": self.leaf_points, "Other": self.other_points}
        rows = [[name, f"{count:,}", f"{100 * count / sum(counts.values()):.1f}"] for name, count in counts.items()]
        line = f"Points{written_to(self.path)}. Trees: {self.trees}, of which in leaf: {self.trees_in_leaf}."
        line += f" Too coarsely scanned to tell: {self.trees_in_doubt}." * bool(self.trees_in_doubt)
        values = {name: value for name, value in vars(self).items() if name not in ("path", "labels")}
        return Summary(["Label", "Points", "%"], rows, [line], {"output": self.path and str(self.path), **values})


@takes(SeparateOptions)
def separate(
    cloud: CloudSource, output: Output = None, *, progress: Progress | None = None, **options: Any
) -> Separated:
    """Label every point of a tree or a plot with `is_wood`, `tree_id` and its class.

    Parameters
    ----------
    cloud
        A file or a `Cloud`.
    output
        The labelled cloud to write as LAS or LAZ, if any.

    Returns
    -------
    Separated
        With the numbers of trees and points, and in ``labels`` an array for each of the three labels.

    Examples
    --------
    >>> result = arboris.separate("cherry.laz", "labelled.laz")
    >>> result.trees_in_leaf, int(result.labels["is_wood"].sum()) == result.wood_points
    (1, True)
    """
    settings, path = SeparateOptions.from_keywords(options), None if output is None else Path(output)
    check_source(cloud)
    work = settings.work(progress)
    if path:
        check_output(path, settings.overwrite, [cloud], ("laz", "las"))
    work.report("Reading", 0, 1)
    scan = read_cloud(cloud, settings).distinct()
    work.report("Reading", 1, 1)
    check_attributes(scan, settings)
    stand = _find_trees(scan, settings, work)
    done = _separate_trees(scan, stand, settings, work)
    is_wood = np.zeros(len(scan.xyz), bool)
    for tree, separation in done:
        is_wood[tree.points] = separation.is_wood
    labels: dict[str, np.ndarray] = {
        "classification": stand.classification,
        "tree_id": stand.tree_id,
        "is_wood": is_wood,
    }
    if path:
        work.report("Writing", 0, 1)
        with staged(path) as scratch:
            write_labelled(scratch, [scan], [labels])
            work.report("Writing", 1, 1)
    rows = scan.input_rows()
    if isinstance(cloud, Cloud) and len(rows) != len(cloud.xyz):  # It lost its noise when the user read it.
        rows = rows[rows >= 0]
    labels = {name: values[rows] for name, values in labels.items()}
    for name, values in labels.items():
        values[rows < 0] = NOISE if name == "classification" else 0
    wood, labelled = int(is_wood.sum()), sum(len(tree.points) for tree, _ in done)
    states = [separation.in_leaf for _, separation in done]
    return Separated(
        path,
        len(stand.trees),
        states.count(True),
        states.count(None),
        wood,
        labelled - wood,
        len(is_wood) - labelled,
        labels,
    )


def _find_trees(cloud: Cloud, options: SeparateOptions, work: Work) -> Stand:
    is_plot = options.scene == "plot" or options.tree_id_field is not None
    if is_plot or (options.scene == "auto" and _has_wide_base(cloud)):
        stand = segment_plot(cloud, options, work)
        if is_plot and not stand.trees:
            raise InputError(f"{cloud.name}: no tree was found; if it holds one tree, pass --scene tree.")
        if is_plot or len(stand.trees) > 1:
            return stand
    try:
        return isolate_tree(cloud)
    except TreeError as error:
        raise InputError(f"{cloud.name}: no tree was found ({error}); check the file.") from error


def _has_wide_base(cloud: Cloud) -> bool:
    z = cloud.xyz[:, 2]
    low, high = np.quantile(z, (0.001, 0.999))
    return bool(np.ptp(cloud.xyz[z <= low + (high - low) / 10, :2], axis=0).max() > _NARROW_BASE)


def _separate_trees(
    cloud: Cloud, stand: Stand, options: SeparateOptions, work: Work
) -> list[tuple[StandTree, Separation]]:
    """The trees that could be separated. The others are warned of."""

    neighbours = neighbours_in(cloud, stand)

    def attempt(tree: StandTree) -> Separation | str:
        try:
            attributes = select_rows(cloud.attributes, tree.points)
            return separate_wood(cloud.xyz[tree.points], attributes, tree.foot, options, neighbours)
        except Exception as error:
            return cause_of(error, cloud.name)

    results = work.map(attempt, stand.trees, "Separating", lambda tree: len(tree.points))
    failed = {number: result for number, result in enumerate(results, 1) if isinstance(result, str)}
    if len(failed) == len(results):
        raise InputError(f"{cloud.name}: {failed[1]}.")
    for number, error in failed.items():
        warn(f"{cloud.name}: tree {number} has no wood labels: {error}.")
    return [(tree, done) for tree, done in zip(stand.trees, results, strict=True) if isinstance(done, Separation)]
