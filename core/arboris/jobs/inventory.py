"""The scan of a plot, to a GeoPackage of its trees."""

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
from arboris.clouds.sampling import sample_of
from arboris.clouds.survey import likely_count
from arboris.derive.deriving import Deriving
from arboris.errors import kept_warnings, warn, warn_again
from arboris.jobs.arguments import Output, Sources, check_outputs, listed
from arboris.jobs.plot import Measured, model_trees
from arboris.jobs.public import takes
from arboris.jobs.results import Inventory
from arboris.jobs.tiles import plan
from arboris.jobs.tiles.folder import scratch_output, work_folder
from arboris.jobs.tiles.survey import measure_tiles, tile_survey
from arboris.jobs.trees import point_labels
from arboris.jobs.writing import describe_run, write_results
from arboris.measures.coverage import scan_outline
from arboris.outputs.geopackage import Contents
from arboris.outputs.rasters import staged_rasters
from arboris.separation.wood_leaf import check_attributes
from arboris.stand.plot import segment_plot
from arboris.stand.stand import NOISE
from arboris.stand.surfaces import Surfaces, cell_size, rasterize
from arboris.work import Progress, Work


@takes(InventoryOptions)
def inventory(clouds: Sources, output: Output = None, *, progress: Progress | None = None, **options: Any) -> Inventory:
    """Find, model and measure every tree in the scan of a plot, or in the tiles of one survey.

    Parameters
    ----------
    clouds
        A file, a folder or a `Cloud`, or a list of them, with the ground left in.
    output
        The GeoPackage to write, if any.

    Returns
    -------
    Inventory

    Examples
    --------
    >>> result = arboris.inventory("plot.laz", "beech.gpkg", species="Fagus sylvatica")
    >>> [stem["dbh_source"] for stem in result.stems]
    ['fitted', 'fitted', 'fitted', 'fitted']
    """
    settings, sources = InventoryOptions.from_keywords(options), listed(clouds)
    check_outputs(output, sources, settings)
    deriving, work = Deriving(settings), settings.work(progress)
    with ExitStack() as until_written:
        if cloud := _read_whole(sources, settings, work):
            frame, bounds, measure = cloud.frame, bounds_of(cloud.xyz), partial(_measure_plot, cloud)
        else:
            beside = Path(output) if output else until_written.enter_context(scratch_output(settings))
            folder = until_written.enter_context(work_folder(beside, sources, settings))
            tiled = tile_survey(sources, folder, settings, work)
            frame, bounds = tiled.survey.frame, tiled.survey.bounds
            measure = partial(measure_tiles, tiled, sources, folder)
        deriving.place(frame, bounds)
        found = measure(settings, work)
        if not found.trees:
            warn(f"{name_of(sources[0])}: no tree was found.")
        outcome = deriving.of_stand(found.trees, frame, found.outline, found.read_frusta)
        run = describe_run("inventory", sources, settings, frame.units)
        until_written.enter_context(staged_rasters(found.surfaces, frame, settings))
        return write_results(
            output, Contents(outcome, frame.crs, run, found.with_models), found.write_labels, settings, work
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
