"""The scan of a plot, to a GeoPackage of its trees."""

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.cloud import Cloud
from arboris.clouds.labelled import write_labelled
from arboris.clouds.placing import bounds_of
from arboris.clouds.read import CloudSource, name_of, read_survey
from arboris.clouds.review import sample_of
from arboris.clouds.survey import likely_count
from arboris.errors import ArborisWarning, kept_warnings, warn_again
from arboris.jobs.arguments import Sources, check_outputs, listed
from arboris.jobs.carbon import Carbon
from arboris.jobs.plot import Measured, model_trees
from arboris.jobs.results import Inventory, write_results
from arboris.jobs.tiles import plan
from arboris.jobs.tiles.folder import work_folder
from arboris.jobs.tiles.survey import measure_tiles, tile_survey
from arboris.jobs.totals import plot_totals, read_plots
from arboris.jobs.trees import point_labels
from arboris.measures.prediction import Prediction
from arboris.measures.totals import scan_outline
from arboris.outputs.rasters import staged_rasters
from arboris.separation.wood_leaf import check_attributes
from arboris.stand.plot import segment_plot
from arboris.stand.stand import NOISE
from arboris.stand.surfaces import Surfaces, cell_size, rasterize
from arboris.work import Progress, Work


def inventory(
    clouds: Sources, output: str | os.PathLike[str], *, progress: Progress | None = None, **options: Any
) -> Inventory:
    """Find, model and measure every tree in the scan of a plot, or in the tiles of one survey.

    The options are the flags of `arboris inventory`, with underscores.

    >>> len(arboris.inventory("plot.laz", "plot.gpkg").stems)  # doctest: +SKIP
    """
    settings, sources, path = InventoryOptions.from_keywords(options), listed(clouds), Path(output)
    check_outputs(path, sources, settings)
    carbon, prediction, work = Carbon(settings), Prediction(settings), settings.work(progress)
    with ExitStack() as until_written:
        if cloud := _read_whole(sources, settings, work):
            frame, bounds, measure = cloud.frame, bounds_of(cloud.xyz), partial(_measure_plot, cloud)
        else:
            folder = until_written.enter_context(work_folder(path, sources, settings))
            tiled = tile_survey(sources, folder, settings, work)
            frame, bounds = tiled.survey.frame, tiled.survey.bounds
            measure = partial(measure_tiles, tiled, sources, folder)
        carbon.check_crs(frame.crs, frame.units[0])
        plots = read_plots(settings.boundary, frame, bounds) if settings.boundary else []
        found = measure(settings, work)
        if not found.trees:
            warnings.warn(f"{name_of(sources[0])}: no tree was found.", ArborisWarning, stacklevel=2)
        prediction.add_to(found.trees)
        carbon.add_to(found.trees, frame.crs)
        totals = plot_totals(found.trees, plots, found.outline, settings.min_dbh_cm)
        until_written.enter_context(staged_rasters(found.surfaces, frame, settings))
        return write_results(
            "inventory", sources, path, found.trees, frame.crs, found.write_labels, settings, work, totals, found.models
        )


def _read_whole(sources: Sequence[CloudSource], options: InventoryOptions, work: Work) -> Cloud | None:
    """The survey as one cloud, unless it is to be tiled."""
    if options.scheduler or options.tile_size or likely_count(sources) > plan.MAX_POINTS:
        return None
    work.report("Reading", 0, 1)
    with kept_warnings() as messages:
        cloud = read_survey(sources, options)
    if plan.is_spread_out(sample_of(cloud.xyz)):
        return None
    warn_again(messages)
    work.report("Reading", 1, 1)
    return cloud.distinct()


def _measure_plot(cloud: Cloud, options: InventoryOptions, work: Work) -> Measured:
    check_attributes(cloud, options)
    stand = segment_plot(cloud, options, work)
    trees = model_trees(cloud, stand, options, work)

    def write_labels(path: Path) -> None:
        write_labelled(path, [cloud], [point_labels(stand, trees)])

    @cache
    def surfaces() -> list[Surfaces | None]:
        kept = cloud.xyz[stand.classification != NOISE]
        return [rasterize(cloud, stand, options.raster_cell or cell_size(kept, len(kept)))]

    return Measured(trees, scan_outline(cloud.xyz, stand.classification != NOISE), write_labels, surfaces)
