"""The steps of a tiled run, each of which is skipped if an earlier run has done it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import shapely

from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.attributes import unique_names
from arboris.clouds.read import CloudSource
from arboris.clouds.records import Chunk
from arboris.clouds.survey import Survey, likely_count, open_survey
from arboris.errors import ArborisWarning, InputError, kept_warnings, warn_again
from arboris.jobs.plot import Measured
from arboris.jobs.tiles.ahead import looking_ahead
from arboris.jobs.tiles.folder import Folder
from arboris.jobs.tiles.merge import SurveyLabels, choose_trees, models_of
from arboris.jobs.tiles.plan import plan_tiles
from arboris.jobs.tiles.points import Tile, cut_tiles
from arboris.jobs.tiles.task import CUT_BY_BUFFER, Findings, find_trees, work_on_tile
from arboris.separation.wood_leaf import check_attributes
from arboris.stand.given import check_ids
from arboris.stand.sections import CELL
from arboris.stand.stand import GROUND
from arboris.stand.surfaces import Surfaces, cell_size
from arboris.work import Work

#: Up to so many points stay in memory from reading to cutting, which saves decoding them twice. They take less of it
#: than the work on a tile will.
_KEPT_POINTS = 50_000_000


@dataclass(frozen=True)
class Tiled:
    survey: Survey
    tiles: list[Tile]
    #: What reading warned of.
    warnings: list[str]


def tile_survey(sources: Sequence[CloudSource], folder: Folder, options: InventoryOptions, work: Work) -> Tiled:
    """Go through the points twice: to check them and plan the tiles, and to cut these."""
    if not folder.has("survey"):
        # A user who sets the tiles' size may be short of memory.
        kept: list[Chunk] | None = [] if not options.tile_size and likely_count(sources) <= _KEPT_POINTS else None
        with kept_warnings() as messages:
            report = partial(work.report, "Reading")
            survey = open_survey(sources, attributes_used(options), options, report, kept, CELL)
        _check(survey, options)
        plan = plan_tiles(survey.sample, survey.cell_sample, survey.count, options)
        chunks = survey.chunks(sources, kept)
        tiles = cut_tiles(survey, chunks, plan, options.tile_buffer, folder, partial(work.report, "Cutting tiles"))
        folder.save("survey", Tiled(survey, tiles, messages))
    tiled: Tiled = folder.load("survey")
    warn_again(tiled.warnings)
    return tiled


def measure_tiles(
    tiled: Tiled, sources: Sequence[CloudSource], folder: Folder, options: InventoryOptions, work: Work
) -> Measured:
    numbers = [tile.number for tile in tiled.tiles]
    left = [tile for tile in tiled.tiles if not folder.has(f"{tile.number}.done")]
    stage = "Working on tiles" + f" ({len(numbers) - len(left)} of {len(numbers)} were done before)" * (
        left != tiled.tiles
    )
    options = replace(options, raster_cell=options.raster_cell or cell_size(tiled.survey.sample, tiled.survey.count))
    left.sort(key=lambda tile: -tile.count)
    plain = partial(find_trees, folder, options)
    with kept_warnings() as between, nullcontext(plain) if work.cluster else looking_ahead(plain, left) as find:
        work.spread(partial(work_on_tile, folder, options, find), left, stage)
    findings: list[Findings] = [folder.load(f"{number}.done") for number in numbers]
    tree_ids = choose_trees([found.claims for found in findings])
    claims = (
        pair for found, own in zip(findings, tree_ids, strict=True) for pair in zip(found.claims, own, strict=True)
    )
    trees = [claim.tree for claim, tree_id in claims if tree_id]
    warn_again([*(message for found in findings for message in found.warnings), *between])
    if thinned := [found.thinned_to for found in findings if found.thinned_to]:
        _warn(
            f"{len(thinned)} of {len(numbers)} tiles held more points than fit into memory, and were thinned to one "
            f"in each cell of up to {1000 * max(thinned):.0f} mm; a narrower --tile-buffer keeps more."
        )
    if cut := sum(CUT_BY_BUFFER in tree.flags for tree in trees):
        _warn(f"{cut} of the trees reach the end of their tile's buffer and may be cut; raise --tile-buffer.")

    def write_labels(path: Path) -> None:
        tiled.survey.write_labelled(path, sources, SurveyLabels(tiled.survey.count, numbers, tree_ids, folder))

    def surfaces() -> Iterator[Surfaces | None]:
        return (folder.load(f"{number}.surfaces") for number in numbers)

    outline = shapely.union_all(shapely.from_wkb([found.outline for found in findings]))
    return Measured(trees, outline, write_labels, surfaces, partial(models_of, numbers, tree_ids, folder))


def attributes_used(options: InventoryOptions) -> list[str]:
    """Those that the stages read."""
    named = [options.tree_id_field, options.wood_attribute, "intensity" if options.separation == "intensity" else None]
    return list(dict.fromkeys(["classification", *(unique_names([name])[0] for name in named if name)]))


def _check(survey: Survey, options: InventoryOptions) -> None:
    cloud = survey.sample_cloud()
    check_attributes(cloud, options)
    check_ids(cloud, options.tree_id_field)
    if options.ground == "file" and GROUND not in survey.attributes.get("classification", ()):
        raise InputError(f"{cloud.name} has no points of class 2 (ground); leave out --ground file.")


def _warn(message: str) -> None:
    warnings.warn(message, ArborisWarning, stacklevel=3)
