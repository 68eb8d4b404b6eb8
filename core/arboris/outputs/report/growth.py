"""The page of a comparison of two dates."""

import json
from collections import Counter
from collections.abc import Sequence
from html import escape

import numpy as np

from arboris.outputs.changes import ChangeTables, Row
from arboris.outputs.headings import Column
from arboris.outputs.report.charts import MOST_NUMBERED, round_step
from arboris.outputs.report.page import colour_key, page_end, page_head, table
from arboris.outputs.report.totals import NO_BOUNDARY
from arboris.outputs.schema import INCREMENTS

_FATES = {"survived": "#379b55", "gone": "#c81e1e", "new": "#0072b2", "unseen": "#999999"}
_MEASURES = {
    "stems": "Stems",
    "basal_area_m2": "Basal area (m²)",
    "volume_m3": "Wood volume (m³)",
    "timber_m3": "Timber (m³)",
    "carbon_t": "Carbon (t)",
}
_RATES = (
    *(Column("plot", "Plot"), Column("area_ha", "Area (ha)", 3), Column("measure", "Measure")),
    *(Column("growth", "Growth", 2), Column("growth_sd", "± SD", 2), Column("losses", "Losses", 2)),
    *(Column("ingrowth", "Ingrowth", 2), Column("net_change", "Net change", 2)),
    Column("trees_without_measure", "Trees left out for want of it", 0, is_caveat=True),
)
#: The heading and the decimals of each increment.
_INCREMENTS = {
    "dbh": ("DBH (cm)", 2),
    "height": ("Height (m)", 1),
    "timber": ("Timber (m³)", 3),
    "volume": ("Volume (m³)", 3),
    "carbon": ("Carbon (kg)", 1),
}


def growth_page(name: str, tables: ChangeTables) -> str:
    earlier, later = json.loads(tables.run["inputs"])
    fates = Counter(row["fate"] for row in tables.changes)
    made = (
        f"From {earlier} to {later}. Compared by Arboris {tables.run['arboris_version']} on {tables.run['date'][:10]}."
    )
    parts = [
        f"{page_head(f'Growth: {name}')}<h1>Growth: {escape(name)}</h1><p class='aside'>{escape(made)}</p>",
        f"<p>Trees: {', '.join(f'{fates[fate]} {fate}' for fate in _FATES if fates[fate])}.</p>",
    ]
    if tables.growth:
        years = tables.growth[0]["years"]
        rows = [row | {"measure": _MEASURES[row["measure"].partition("_ha")[0]]} for row in tables.growth]
        parts.append(
            f"<h2>Per hectare {f'and year, over {years:g} years' if years else 'over the whole period'}</h2>"
            f"{table(_RATES, rows)}<p class='aside'>On the ground that both scans cover, without unseen trees. Growth "
            "is that of the survivors. A tree is gone if the later inventory has none in its place, so look at those "
            "that stood in thickets.</p>"
        )
        if not tables.growth[0]["plot"]:
            parts.append(NO_BOUNDARY)
    for pose in tables.alignment:
        key = colour_key(_FATES)
        agree = "" if pose["residual_m"] is None else f", and its stems then agree to {100 * pose['residual_m']:.1f} cm"
        parts.append(
            f"<h2>Map</h2>{_map(tables.changes, tables.run['xy_unit_m'] or 1)}<p class='aside'>{key}<br>The later "
            f"inventory was turned by {pose['turn_deg']:.1f}°{agree}.</p>"
        )
    parts.append(
        "<h2>Trees</h2><p class='aside'>Changes over the whole period. ± is one standard deviation; a change in bold "
        f"is more than two.</p>{_tree_table(tables.changes)}{page_end()}"
    )
    return "".join(parts)


def _map(changes: Sequence[Row], unit: float) -> str:
    placed = [row for row in changes if row["x"] is not None]
    if not placed:
        return ""
    places = np.array([(row["x"], -row["y"]) for row in placed])
    span = np.ptp(places, axis=0)
    scale = 1 / max(float(np.max(span / (820, 480))), 1e-12)
    marks = []
    for row, (x, y) in zip(placed, (places - places.min(axis=0) - span / 2) * scale + (450, 270), strict=True):
        radius = 2 + min(row["later_dbh_cm"] or row["earlier_dbh_cm"] or 0, 100) / 8
        marks.append(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{radius:.1f}" fill="{_FATES.get(row["fate"], "none")}"/>')
        if len(placed) <= MOST_NUMBERED:
            label = row["tree_id"] or f"later {row['later_id']}"
            marks.append(f'<text x="{x + radius + 2:.0f}" y="{y + 4:.0f}">{escape(str(label))}</text>')
    # A map that spans less than a metre is in degrees, or of one tree.
    if span.max() * unit > 1:
        bar = round_step(80 * unit / scale)
        marks.append(f'<path d="M10,526v6h{bar * scale / unit:.1f}v-6"/><text x="15" y="527">{bar:g} m</text>')
    return f'<svg class="map" viewBox="0 0 900 540" role="img" aria-label="Map of the fates">{"".join(marks)}</svg>'


def _tree_table(changes: Sequence[Row]) -> str:
    sizes = [Column("tree_id", "Tree", 0), Column("later_id", "Later id", 0)]
    sizes += [Column(f"{date}_dbh_cm", f"{date.capitalize()} DBH (cm)", 1) for date in ("earlier", "later")]
    numbers = [*(column.heading for column in sizes), *(f"Δ {heading}" for heading, _ in _INCREMENTS.values())]
    head = "".join(f"<th><button>{heading}</button>" for heading in numbers)
    head += "".join(f"<th data-text><button>{heading}</button>" for heading in ("Fate", "Species", "Notes"))
    rows = [
        [*(column.text(row) for column in sizes), *(_increment(row, name) for name in _INCREMENTS)]
        + [escape(row[field] or "") for field in ("fate", "species", "notes")]
        for row in changes
    ]
    body = "\n".join("<tr><td>" + "<td>".join(cells) for cells in rows)
    return f'<div class="list"><table><thead><tr>{head}<tbody>{body}</table></div>'


def _increment(row: Row, name: str) -> str:
    value, sd = (row[f"{name}_change{part}_{INCREMENTS[name]}"] for part in ("", "_sd"))
    if value is None:
        return ""
    decimals = _INCREMENTS[name][1]
    text = f"{value:+.{decimals}f}" + ("" if sd is None else f" ± {max(sd, 10.0**-decimals):.{decimals}f}")
    return f"<b>{text}</b>" if row[f"{name}_change_significant"] else text
