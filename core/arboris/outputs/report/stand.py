"""The report's tables of the stand: means of the plots, stand table, height curve and logs."""

from collections.abc import Sequence

from arboris.derive.basis import Basis
from arboris.derive.heights import curve_trees
from arboris.derive.tables import Tables, assortment_sums, sums_table
from arboris.measures.tree import Tree
from arboris.outputs.headings import ASSORTMENTS, CURVES, MEANS, STAND, STAND_SUMS, named_means
from arboris.outputs.report.charts import assortment_colours, height_chart
from arboris.outputs.report.page import colour_key, table


def stand_sections(trees: Sequence[Tree], basis: Basis, tables: Tables) -> str:
    parts = []
    if means := tables["plot_means"]:
        parts.append(
            f"<h2>Means of the plots</h2>{table(MEANS, named_means(means))}<p class='aside'>The sampling error and the "
            "interval say how far the whole stand may differ from these plots, if they were placed at random or on a "
            "grid. The error of measuring comes on top.</p>"
        )
    columns, rows = (STAND, tables["stand_table"]) if basis.plots != () else (STAND_SUMS, sums_table(trees, basis))
    if rows:
        parts.append(f"<h2>Stand table</h2>{table(columns, rows)}")
    if curves := tables["height_curves"]:
        parts.append(
            f"<h2>Height curve</h2>{height_chart(curve_trees(trees), curves)}{table(CURVES, curves)}<p class='aside'>"
            "Height = 1.3 + (DBH / (a + b × DBH))², from the trees with a measured DBH and no doubt about their height."
            "</p>"
        )
    if basis.assortments:
        side = "under" if basis.is_under_bark else "over"
        key = colour_key(assortment_colours(basis))
        parts.append(
            f"<h2>Logs</h2>{table(ASSORTMENTS, assortment_sums(trees, basis))}<p class='aside'>Of the trees in the "
            f"totals, above a stump of {basis.stump_height_m:g} m, valued {side} bark. They are graded by shape alone: "
            f"no scan shows rot. Each tree's card shows its logs.<br>{key}</p>"
        )
    return "".join(parts)
