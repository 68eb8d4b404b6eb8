"""Modelled trees, to the models of their simulated scan and how far those are from them."""

import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from arboris.catalogue.foliage import FoliageOptions
from arboris.clouds.cloud import Cloud
from arboris.derive.basis import Basis
from arboris.derive.deriving import Outcome
from arboris.errors import warn
from arboris.flags import worded
from arboris.jobs.arguments import Output
from arboris.jobs.foliage import grow_foliage
from arboris.jobs.public import takes
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary, left_out, table, written_to
from arboris.jobs.trees import model_tree
from arboris.measures.records import Rows
from arboris.measures.tree import NOT_MODELLED, Tree
from arboris.options.methods import WoodOptions
from arboris.options.scanning import RescanOptions
from arboris.options.separation import SeparationOptions
from arboris.options.wood import MeasuringOptions
from arboris.outputs.geopackage import Contents, run_record, write_geopackage, write_table
from arboris.outputs.schema import LAYERS, RESCAN_LIGHT
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import Package
from arboris.radiation.generations import compare_light, compare_returns, compare_trees
from arboris.radiation.plants import Plant, tree_plant
from arboris.radiation.scene import Scene, modelled_trees
from arboris.radiation.survey import SCAN_SIDES, ScanPlan, is_plot, plan_survey, survey_scenes
from arboris.rays.bodies import MATERIAL, TREE_ID, WOOD, load_open3d
from arboris.rays.laser import Returns
from arboris.separation.wood_leaf import check_attributes
from arboris.stand.stand import StandTree
from arboris.work import Progress, Work

#: A tree with fewer simulated points is not modelled again.
_LEAST_POINTS = 50
#: The options that the second models take from the first.
_KEPT = [option.name for group in (WoodOptions, MeasuringOptions) for option in group.declared()]
_COLUMNS = {
    "first_tree_id": ("Tree", "d"),
    "height_error_percent": ("Height %", "+.1f"),
    "dbh_error_percent": ("DBH %", "+.1f"),
    "volume_error_percent": ("Volume %", "+.1f"),
    "leaf_area_error_percent": ("Leaf area %", "+.1f"),
    "wood_area_error_percent": ("Wood area %", "+.1f"),
    "hull_volume_error_percent": ("Hull %", "+.1f"),
    "voxel_sd": ("Voxel sd", ".3f"),
    "notes": ("Notes", "s"),
}


@dataclass(frozen=True)
class Rescan:
    """What `rescan` returns."""

    #: The GeoPackage of the second models.
    path: Path | None
    #: The rows of its table `rescan`, each with the second model's `notes`.
    trees: list[dict[str, Any]]
    #: The row of its table `rescan_light`, if light was compared.
    light: dict[str, float] | None

    def summary(self) -> Summary:
        lines = left_out(self.trees)
        if self.light:
            form = "Reflectance differs by {:+.1f} % (red) and {:+.1f} % (near infrared), gap fraction by {:.3f}."
            lines.append(form.format(*self.light.values()))
        lines.append(f"Second models, and their errors in the table rescan,{written_to(self.path)}.")
        values = {"output": self.path and str(self.path), "trees": self.trees, "light": self.light}
        return Summary(*table(_COLUMNS, self.trees), lines, values)


@takes(RescanOptions)
def rescan(
    inventory: InventorySource, output: Output = None, *, progress: Progress | None = None, **options: Any
) -> Rescan:
    """The second-generation test of Côté et al. (2009): scan the models, model the scan, and compare the two.

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`.
    output
        The GeoPackage of the second models to write, if any.

    Returns
    -------
    Rescan
        With the errors of the ``trees``, and of the ``light`` if that was compared.

    Examples
    --------
    >>> abs(arboris.rescan("oak.gpkg", station_count=2).trees[0]["dbh_error_percent"]) < 5
    True
    """
    settings, path = RescanOptions.from_keywords(options), None if output is None else Path(output)
    work = settings.work(progress)
    if path:
        check_output(path, settings.overwrite, [inventory], ("gpkg",))
    package = package_of(inventory)
    load_open3d()
    firsts = {tree.tree_id: tree for tree in modelled_trees(package, settings.tree_ids())}
    scenes, modelling = survey_scenes(package, list(firsts.values()), settings), _modelling(package, settings)
    pairs = [
        pair
        for scene, survey in [(scene, plan_survey(scene, settings)) for scene in scenes]
        for pair in _rescan_scene(scene, survey, firsts, modelling, settings, work)
    ]
    light = _light(pairs, settings, work) if settings.light else None
    if path:
        seconds = [replace(pair.tree, tree_id=number) for number, pair in enumerate(pairs, 1)]
        contents = Contents(Outcome(seconds, [], Basis()), package.frame.crs, _record(package, modelling, settings))
        with staged(path) as scratch:
            write_geopackage(scratch, contents)
            if light:
                write_table(scratch, "rescan_light", RESCAN_LIGHT, [light])
    empty = dict.fromkeys(LAYERS["rescan"].fields)
    return Rescan(path, [empty | pair.errors | {"notes": pair.tree.notes} for pair in pairs], light)


@dataclass(frozen=True)
class _Pair:
    first: Plant
    #: None where the second modelling failed.
    second: Plant | None
    tree: Tree
    errors: dict[str, Any]


def _modelling(package: Package, settings: RescanOptions) -> FoliageOptions:
    """The wood is modelled as it was the first time."""
    stored = json.loads(package.run["options"] or "{}")
    separation = {o.name: getattr(settings, o.name) for o in SeparationOptions.declared()}
    return FoliageOptions(**{name: stored[name] for name in _KEPT if name in stored}, **separation, seed=settings.seed)


def _record(package: Package, modelling: FoliageOptions, settings: RescanOptions) -> dict[str, Any]:
    """The second models' row of `runs`, with what they inherit, so that they can be scanned as the first were."""
    record = run_record("rescan", [package.path.name], settings, package.frame.units)
    inherited = {name: getattr(modelling, name) for name in _KEPT} | {"scene": "plot" if is_plot(package) else "tree"}
    record["options"] = json.dumps(json.loads(record["options"]) | inherited, ensure_ascii=False)
    return record


def _rescan_scene(
    scene: Scene,
    survey: ScanPlan,
    firsts: dict[int, Tree],
    modelling: FoliageOptions,
    settings: RescanOptions,
    work: Work,
) -> list[_Pair]:
    which = f" tree {scene.plants[0].tree_id}" if len(scene.plants) == 1 else ""
    before, _ = survey.run(scene.plants, work, f"Scanning{which}")
    attributes = {"intensity": before.intensity, "is_wood": (before.labels[:, MATERIAL] == WOOD).astype(np.uint8)}
    cloud = Cloud(before.xyz, scene.frame, Path(scene.name).name, attributes)
    check_attributes(cloud, modelling)
    trees = work.map(
        lambda plant: _model_again(cloud, _points_of(before, plant), plant, modelling, settings.known_leaf_area),
        scene.plants,
        f"Modelling{which} again",
    )
    seconds = {
        plant.tree_id: tree_plant(tree, plant.tree_id, SCAN_SIDES)
        for plant, tree in zip(scene.plants, trees, strict=True)
        if tree.wood is not None
    }
    after = survey.run(list(seconds.values()), work, f"Scanning{which} again")[0] if seconds else before
    pairs = []
    for plant, tree in zip(scene.plants, trees, strict=True):
        errors: dict[str, Any] = {"first_tree_id": plant.tree_id}
        if tree.wood is not None:
            errors |= compare_trees(firsts[plant.tree_id], tree)
            if (plant.leaf_area() > 0) == (seconds[plant.tree_id].leaf_area() > 0):
                errors |= compare_returns(*(returns.xyz[_points_of(returns, plant)] for returns in (before, after)))
        row = Rows({name: np.array([value]) for name, value in errors.items()})
        pairs.append(
            _Pair(plant, seconds.get(plant.tree_id), replace(tree, layers=tree.layers | {"rescan": row}), errors)
        )
    return pairs


def _points_of(returns: Returns, plant: Plant) -> np.ndarray:
    return np.flatnonzero(returns.labels[:, TREE_ID] == plant.tree_id)


def _model_again(cloud: Cloud, points: np.ndarray, first: Plant, options: FoliageOptions, known: bool) -> Tree:
    """Which points are the tree's, and where the ground is, are taken from the truth."""
    if len(points) < _LEAST_POINTS:
        failure = worded(NOT_MODELLED, cause=f"the scan has only {len(points)} points on it")
        return Tree(
            frame=cloud.frame, source=cloud.name, point_count=len(points), position=first.foot, scan_flags=(failure,)
        )
    found = StandTree(points, first.foot)
    if first.shoots is None:
        return model_tree(cloud, found, options)
    count = len(first.shoots) if known else None
    return model_tree(cloud, found, options, partial(grow_foliage, first.shoots.shoot, count, options.seed))


def _light(pairs: list[_Pair], settings: RescanOptions, work: Work) -> dict[str, float] | None:
    both = [(pair.first, pair.second) for pair in pairs if pair.second is not None and pair.first.shoots is not None]
    if not both:
        message = "Light is not compared: no tree has shoots and a second model."
        warn(message)
        return None
    return compare_light([first for first, _ in both], [second for _, second in both], settings.seed, work)
