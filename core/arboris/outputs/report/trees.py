"""The report's table of trees, and each tree's card."""

import math
from collections.abc import Sequence
from html import escape

from arboris.measures.tree import Tree
from arboris.outputs.report.pictures import SIDE_SIZE, SLICE_SIZE, side_view, slice_view

#: Heading, unit, field and the field of its standard deviation.
_MEASURES = (
    ("DBH", "cm", "dbh_cm", "dbh_sd_cm"),
    ("Height", "m", "height_m", None),
    ("Crown base", "m", "crown_base_m", None),
    ("Crown width", "m", "crown_width_m", None),
    ("Volume", "m³", "volume_m3", "volume_sd_m3"),
    ("Carbon", "kg", "carbon_kg", "carbon_sd_kg"),
)
#: Shown on the cards of the trees that have them.
_FOLIAGE = (("Leaves", "", "leaf_count", None), ("Leaf area", "m²", "leaf_area_m2", None))
_SOURCES = {"dbh_cm": "dbh_source", "volume_m3": "volume_source", "carbon_kg": "volume_source"}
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
    values = tree.values
    unsure = values.get("dbh_source") == "fitted" and values.get("dbh_sd_cm", 0) > _DOUBTFUL_DBH * values["dbh_cm"]
    return tree.notes + ["its DBH is uncertain"] * unsure


def doubtful_first(tree: Tree) -> tuple[bool, bool, float]:
    """Failed trees, then doubtful ones with the most wood in doubt first, then the rest in their order."""
    return not tree.failed, not doubts(tree), -tree.values.get("volume_sd_m3", 0) if doubts(tree) else 0


def tree_table(trees: Sequence[Tree]) -> str:
    numbers = ["Tree", *(f"{heading} ({unit})" for heading, unit, _, _ in _MEASURES)]
    headings = [f"<th><button>{heading}</button>" for heading in numbers]
    headings += [f"<th data-text><button>{heading}</button>" for heading in ("Species", "File", "Status")]
    rows = "\n".join(map(_row, trees))
    offer = f"Show all {len(trees)} trees, not only the first {_FIRST_ROWS} of the chosen order"
    switch = f'<input type="checkbox" id="whole"> <label for="whole">{offer}</label>' * (len(trees) > _FIRST_ROWS)
    return f'{switch}<div class="list"><table><thead><tr>{"".join(headings)}<tbody>{rows}</table></div>'


def tree_card(tree: Tree) -> str:
    """Needs the tree with its models."""
    number, values = tree.values["tree_id"], tree.values
    title = " · ".join(escape(text) for text in (f"Tree {number}", values.get("species"), values.get("source")) if text)
    measures = " · ".join(
        f"<span>{heading} <b>{_measure(tree, field, sd)}</b> {unit}</span>"
        for heading, unit, field, sd in (*_MEASURES, *_FOLIAGE)
        if field in values
    )
    views = (
        (side_view(tree), SIDE_SIZE, "Model over the points"),
        (slice_view(tree), SLICE_SIZE, "DBH over its slice"),
    )
    pictures = "".join(
        f'<img loading="lazy" src="{url}" width="{w}" height="{h}" alt="{text}">' for url, (w, h), text in views if url
    )
    notes = f"<p><em>{escape('; '.join(doubts(tree)))}</em></p>" if doubts(tree) else ""
    body = f"<h3>{title}</h3>{notes}<p>{measures}</p>{pictures}"
    return f'<article id="tree-{number}" class="{tree.status}">{body}</article>'


def _row(tree: Tree) -> str:
    number = tree.values["tree_id"]
    cells = [f'<a href="#tree-{number}">{number}</a>', *(_measure(tree, field, sd) for _, _, field, sd in _MEASURES)]
    cells += [escape(tree.values.get(field, "")) for field in ("species", "source")]
    cells.append("unsure DBH" if tree.status == "ok" and doubts(tree) else tree.status)
    return "<tr><td>" + "<td>".join(cells)


def _measure(tree: Tree, field: str, sd: str | None) -> str:
    is_predicted = tree.values.get(_SOURCES.get(field, "")) == "predicted"
    decimals = 0 if field.endswith("_count") else 1 if field.endswith(("_m", "_cm")) else 6
    return figure(tree.values.get(field), tree.values.get(sd or ""), decimals) + "*" * is_predicted
