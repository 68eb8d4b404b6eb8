"""The report's table of trees, and each tree's card."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from arboris.measures.tree import Tree
from arboris.outputs.report.charts import log_chart
from arboris.outputs.report.pictures import SIDE_SIZE, SLICE_SIZE, side_view, slice_view
from arboris.stand.stand import CUT_BY_EDGE

#: Heading, unit, field and the field of its standard deviation.
_MEASURES = (
    ("DBH", "cm", "dbh_cm", "dbh_sd_cm"),
    ("Height", "m", "height_m", "height_sd_m"),
    ("Crown base", "m", "crown_base_m", None),
    ("Crown width", "m", "crown_width_m", None),
    ("Volume", "m³", "volume_m3", "volume_sd_m3"),
    ("Carbon", "kg", "carbon_kg", "carbon_sd_kg"),
)
#: Shown on the cards of the trees that have them.
_FURTHER = (
    ("Timber", "m³", "timber_volume_m3", "timber_volume_sd_m3"),
    ("Logs", "m³", "log_volume_m3", None),
    ("Value", "", "log_value", None),
    ("Leaves", "", "leaf_count", None),
    ("Leaf area", "m²", "leaf_area_m2", None),
)
_SOURCES = {
    "dbh_cm": "dbh_source",
    "volume_m3": "volume_source",
    "carbon_kg": "volume_source",
    "height_m": "height_source",
}
_MARKS = {"predicted": "*", "field": "†"}
#: A fitted DBH whose sd is more than this share of it deserves a look.
_DOUBTFUL_DBH = 0.1
#: The rows that page.css shows at first. A browser takes seconds to lay out thousands, and again after each sort.
_FIRST_ROWS = 200


def figure(value: float | None, sd: float | None = None, most_decimals: int = 6) -> str:
    """Three significant digits, and the sd to the same decimal place.

    >>> figure(0.04567, 0.0031), figure(1234.5), figure(31.04, 0.02), figure(None)
    ('0.0457 ± 0.0031', '1234', '31.0 ± 0.1', '')
    """
    if value is None:
        return ""
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), most_decimals) if value else 0
    return f"{value:.{decimals}f}" + ("" if sd is None else f" ± {max(sd, 10.0**-decimals):.{decimals}f}")


def doubts(tree: Tree) -> list[str]:
    unsure = tree.dbh_source == "fitted" and (tree.dbh_sd_cm or 0) > _DOUBTFUL_DBH * (tree.dbh_cm or 0)
    return [flag.sentence for flag in tree.flags] + ["its DBH is uncertain"] * unsure


def deserves_a_look(tree: Tree) -> bool:
    """Whether a look could settle any of its doubts. That the plot's edge cuts it, as it does many, is a plain fact."""
    return len(doubts(tree)) > (CUT_BY_EDGE.code in tree.flags)


def doubtful_first(tree: Tree) -> tuple[bool, bool, bool, float]:
    """Failed trees, then doubtful ones with the most wood in doubt first, then the rest, and last the uncounted."""
    look = deserves_a_look(tree)
    return not tree.counted, tree.status != "failed", not look, -(tree.volume_sd_m3 or 0) if look else 0


def tree_table(trees: Sequence[Tree]) -> str:
    numbers = ["Tree", *(f"{heading} ({unit})" for heading, unit, _, _ in _MEASURES)]
    headings = [f"<th><button>{heading}</button>" for heading in numbers]
    headings += [f"<th data-text><button>{heading}</button>" for heading in ("Species", "File", "Status")]
    rows = "\n".join(map(_row, trees))
    offer = f"Show all {len(trees)} trees, not only the first {_FIRST_ROWS} of the chosen order"
    switch = f'<input type="checkbox" id="whole"> <label for="whole">{offer}</label>' * (len(trees) > _FIRST_ROWS)
    return f'{switch}<div class="list"><table><thead><tr>{"".join(headings)}<tbody>{rows}</table></div>'


def tree_card(tree: Tree, colours: Mapping[str, str]) -> str:
    """Needs the tree with its models. `colours` are those of the assortments."""
    number = tree.tree_id
    title = " · ".join(escape(text) for text in (f"Tree {number}", tree.species, tree.source) if text)
    measures = " · ".join(
        f"<span>{heading} <b>{_measure(tree, field, sd)}</b> {unit}</span>"
        for heading, unit, field, sd in (*_MEASURES, *_FURTHER)
        if getattr(tree, field) is not None
    )
    if tree.volume_fitted_share is not None:
        measures += f" · <span><b>{100 * tree.volume_fitted_share:.0f}</b> % of the volume fitted</span>"
    views = (
        (side_view(tree), SIDE_SIZE, "Model over the points"),
        (slice_view(tree), SLICE_SIZE, "DBH over its slice"),
    )
    pictures = "".join(
        f'<img loading="lazy" src="{url}" width="{w}" height="{h}" alt="{text}">' for url, (w, h), text in views if url
    )
    remarks = "; ".join(filter(None, ["not in the totals" * (not tree.counted), *doubts(tree), tree.edits.remark]))
    notes = f"<p><em>{escape(remarks)}</em></p>" if remarks else ""
    body = f"<h3>{title}</h3>{notes}<p>{measures}</p>{pictures}{log_chart(tree, colours)}"
    return f'<article id="tree-{number}" class="{tree.status}">{body}</article>'


def _row(tree: Tree) -> str:
    number = tree.tree_id
    cells = [f'<a href="#tree-{number}">{number}</a>', *(_measure(tree, field, sd) for _, _, field, sd in _MEASURES)]
    cells += [escape(tree.species or ""), escape(tree.source or "")]
    status = "unsure DBH" if tree.status == "ok" and doubts(tree) else tree.status
    cells.append(status if tree.counted else "not counted")
    return "<tr><td>" + "<td>".join(cells)


def _measure(tree: Tree, field: str, sd: str | None) -> str:
    source = getattr(tree, _SOURCES[field]) if field in _SOURCES else None
    decimals = 0 if field.endswith("_count") else 1 if field.endswith(("_m", "_cm")) else 6
    return figure(getattr(tree, field), getattr(tree, sd) if sd else None, decimals) + _MARKS.get(source or "", "")
