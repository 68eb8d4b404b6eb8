"""The scan of a plot, to a GeoPackage of its trees."""

import os
import warnings
from pathlib import Path
from typing import Any

from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.labelled import write_labelled
from arboris.clouds.placing import bounds_of
from arboris.clouds.read import read_survey
from arboris.errors import ArborisWarning
from arboris.jobs.carbon import Carbon
from arboris.jobs.results import Inventory, Sources, check_outputs, listed, write_results
from arboris.jobs.totals import plot_totals, read_plots
from arboris.jobs.trees import model_tree, point_labels
from arboris.measures.totals import scan_outline
from arboris.separation.wood_leaf import check_attributes
from arboris.stand.plot import segment_plot
from arboris.stand.stand import NOISE
from arboris.work import Progress


def inventory(
    clouds: Sources, output: str | os.PathLike[str], *, progress: Progress | None = None, **options: Any
) -> Inventory:
    """Find, model and measure every tree in the scan of a plot, or in the tiles of one survey.

    The options are the flags of `arboris inventory`, with underscores.

    >>> len(arboris.inventory("plot.laz", "plot.gpkg").stems)  # doctest: +SKIP
    """
    settings, sources = InventoryOptions.from_keywords(options), listed(clouds)
    work = settings.work(progress)
    check_outputs(Path(output), sources, settings)
    carbon = Carbon(settings)
    work.report("Reading", 0, 1)
    cloud = read_survey(sources, settings).distinct()
    work.report("Reading", 1, 1)
    check_attributes(cloud, settings)
    carbon.check_crs(cloud.frame.crs)
    plots = read_plots(settings.boundary, cloud.frame, bounds_of(cloud.xyz)) if settings.boundary else []
    stand = segment_plot(cloud, settings, work)
    if not stand.trees:
        warnings.warn(f"{cloud.name}: no tree was found.", ArborisWarning, stacklevel=2)
    trees = work.map(
        lambda found: model_tree(cloud, found, settings), stand.trees, "Modelling trees", lambda t: len(t.points)
    )
    carbon.add_to(trees, cloud.frame.crs)
    totals = plot_totals(trees, plots, scan_outline(cloud.xyz, stand.classification != NOISE))

    def labelled(path: Path) -> None:
        write_labelled(path, [cloud], [point_labels(stand, trees)])

    return write_results("inventory", sources, Path(output), trees, cloud.frame.crs, labelled, settings, work, totals)
