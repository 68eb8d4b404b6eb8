"""The tables of a stand, which follow from its trees and its plots."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from arboris.derive.basis import Basis
from arboris.derive.cover import canopy_cover
from arboris.derive.heights import height_curves
from arboris.derive.plots import Plot, place_trees
from arboris.derive.prediction import lacks_top
from arboris.derive.sampling import plot_means
from arboris.derive.totals import measure_sums, plot_totals, tallied
from arboris.flags import TOP_NOT_SCANNED
from arboris.measures.tree import Tree

Row = dict[str, Any]
#: Rows by the name of their table.
Tables = dict[str, list[Row]]

_SUMS = ("trees", "stems_per_ha", "basal_area_m2_ha", "volume_m3_ha", "timber_m3_ha", "carbon_t_ha")


def stand_tables(trees: Sequence[Tree], basis: Basis) -> Tables:
    """`totals`, `stand_table`, `plot_means` and `height_curves`. Files of single trees have only the last."""
    plots = basis.plots or ()
    members = place_trees(trees, plots)[1]
    totals = plot_totals(plots, members, basis.min_dbh_cm)
    covers = canopy_cover(trees, [plot for plot in plots if plot.area_m2], basis.scanned)
    totals = [row | {"canopy_cover_percent": cover} for row, cover in zip(totals, covers, strict=True)]
    if not basis.assortments:  # Otherwise an empty plot's logs would sum to 0, while other plots have NULL.
        totals = [row | {"log_volume_m3_ha": None, "log_value_ha": None} for row in totals]
    return {
        "totals": totals,
        "stand_table": [
            row
            for plot, own in zip(plots, members, strict=True)
            if plot.area_m2
            for row in stand_table(plot, own, basis)
        ],
        "plot_means": plot_means(totals, {plot.stratum: plot.stratum_area_ha for plot in plots}),
        "height_curves": height_curves(trees),
    }


def stand_table(plot: Plot, trees: Sequence[Tree], basis: Basis) -> list[Row]:
    """A row for each species and DBH class, and last for a species' trees without a DBH. They add up to the totals."""
    width, classes = basis.dbh_class_cm, defaultdict(list)
    for tree in tallied(trees, basis.min_dbh_cm):
        if tree.counted:
            number = math.inf if tree.dbh_cm is None else math.floor(round(tree.dbh_cm / width, 9))
            classes[tree.species or "", number].append(tree)
    rows = []
    for (species, number), own in sorted(classes.items()):
        sums = measure_sums(own, plot.area_m2)
        heights = [tree.height_m for tree in own if tree.height_m is not None and not lacks_top(tree)]
        rows.append(
            {
                "plot": plot.name,
                "species": species or None,
                "dbh_from_cm": None if math.isinf(number) else float(number * width),
                "dbh_to_cm": None if math.isinf(number) else float((number + 1) * width),
                **{name: sums[name] for name in _SUMS},
                "mean_height_m": fmean(heights) if heights else None,
                "trees_with_predicted_dbh": sum(tree.dbh_source == "predicted" for tree in own),
                "trees_with_typed_dbh": sum(tree.dbh_source == "field" for tree in own),
                "trees_with_predicted_volume": sums["trees_with_predicted_volume"],
            }
        )
    return rows


def sums_table(trees: Sequence[Tree], basis: Basis) -> list[Row]:
    """For files of single trees. Over one hectare, the figures per hectare are the sums."""
    return stand_table(Plot(None, 1e4, ""), trees, basis)


def assortment_sums(trees: Sequence[Tree], basis: Basis) -> list[Row]:
    """The logs of the trees that are in the totals, by assortment. A tree in two plots counts once."""
    members = place_trees(trees, basis.plots)[1] if basis.plots else [trees]
    inside = {tree.tree_id: tree for own in members for tree in tallied(own, basis.min_dbh_cm)}
    kinds: dict[str, list[Any]] = {assortment.name: [] for assortment in basis.assortments}
    for tree in inside.values():
        for log in tree.logs if tree.counted and TOP_NOT_SCANNED not in tree.flags else ():
            kinds[log.assortment].append(log)
    return [
        {
            "assortment": name,
            "logs": len(logs),
            "volume_m3": (volume := math.fsum(log.volume_m3 for log in logs)),
            "volume_under_bark_m3": math.fsum(log.volume_under_bark_m3 for log in logs)
            if basis.is_under_bark
            else None,
            "value": math.fsum(log.value for log in logs),
            "fitted_share": math.fsum(log.volume_m3 * log.fitted_share for log in logs) / volume if volume else None,
        }
        for name, logs in kinds.items()
    ]
