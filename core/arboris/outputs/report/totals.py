"""The report's totals: per hectare for each plot, or plain sums for single trees."""

from collections.abc import Sequence
from html import escape
from typing import Any

from arboris.derive.densities import DEFAULT
from arboris.derive.sentences import describe_predictions, describe_shares
from arboris.derive.totals import measure_sums
from arboris.measures.tree import Tree
from arboris.outputs.report.trees import figure

#: Heading, unit, field and the field of its standard deviation.
_TOTALS = (
    ("Basal area", "m²", "basal_area_m2_ha", "basal_area_sd_m2_ha"),
    ("Wood volume", "m³", "volume_m3_ha", "volume_sd_m3_ha"),
    ("Timber", "m³", "timber_m3_ha", "timber_sd_m3_ha"),
    ("Logs", "m³", "log_volume_m3_ha", None),
    ("Value of logs", "", "log_value_ha", None),
    ("Biomass", "t", "biomass_t_ha", "biomass_sd_t_ha"),
    ("Carbon", "t", "carbon_t_ha", "carbon_sd_t_ha"),
    ("CO₂ equivalent", "t", "co2e_t_ha", "co2e_sd_t_ha"),
)
_SIZES = (
    ("Quadratic mean DBH", "cm", "quadratic_mean_dbh_cm"),
    ("Lorey's height", "m", "lorey_height_m"),
    ("Top height", "m", "top_height_m"),
    ("Canopy cover", "%", "canopy_cover_percent"),
)
_CAVEATS = {
    "trees_not_counted": "with counted 0, left out of all these figures",
    "trees_cut": "cut by the scan's edge, counted with what was scanned of them",
    "trees_without_top": "whose tops are not in the scan, left out of volume and carbon",
    "trees_without_dbh": "without a DBH, left out of the basal area",
    "trees_without_volume": "without a volume, left out of volume and carbon",
    "trees_without_timber": "without a timber volume, which is never predicted",
    "trees_with_predicted_volume": "with a predicted volume",
    "trees_with_default_density": f"with a default wood density of {DEFAULT.mean:.0f} kg/m³, for want of a species",
}
NO_BOUNDARY = (
    "<p><em>No plot boundary was given. These figures hold only if the scan was clipped to the plot; otherwise it "
    "covers more ground than it shows stems on, and they are too low.</em></p>"
)


def totals_section(plots: Sequence[dict[str, Any]], trees: Sequence[Tree]) -> str:
    cautions = "".join(f"<p><em>{escape(line)}</em></p>" for line in describe_predictions(trees))
    if not plots:
        # Over one hectare, the totals per hectare are the sums.
        return "<h2>Totals</h2>" + _figures(measure_sums(trees, 1e4), "") + cautions
    parts = ["<h2>Totals per hectare</h2>"]
    for plot in plots:
        name = f"{escape(plot['plot'])}: " if plot["plot"] else ""
        area = f"{figure(plot['area_ha'])} ha, by the {escape(str(plot['area_source']))}"
        least = f" from {plot['min_dbh_cm']:g} cm DBH" if plot.get("min_dbh_cm") else ""
        parts.append(f"<h3>{name}{plot['trees']} trees{least} on {area}</h3>{_figures(plot, '/ha')}")
    if any(plot["area_source"] == "scan outline" for plot in plots):
        parts.append(NO_BOUNDARY)
    elif outside := sum(tree.plot is None for tree in trees):
        parts.append(f"<p>Trees outside every plot: {outside}. No figure per hectare has them.</p>")
    return "".join(parts) + cautions


def _figures(totals: dict[str, Any], per: str) -> str:
    if totals["carbon_t_ha"] and totals["carbon_sd_t_ha"] is not None:
        # Biomass and CO₂e are fixed multiples of carbon.
        share = totals["carbon_sd_t_ha"] / totals["carbon_t_ha"]
        totals = totals | {f"{name}_sd_t_ha": share * totals[f"{name}_t_ha"] for name in ("biomass", "co2e")}
    figures = {"Stems": f"{totals['stems_per_ha']:.0f}{per}"} | {
        heading: f"{figure(totals[field], totals.get(sd or ''))} {unit}{per}"
        for heading, unit, field, sd in _TOTALS
        if totals[field] is not None
    }
    if per:  # Single trees are no stand.
        figures |= {name: f"{totals[field]:.1f} {unit}" for name, unit, field in _SIZES if totals[field] is not None}
    items = "".join(f"<div><dt>{heading}</dt><dd>{text}</dd></div>" for heading, text in figures.items())
    caveats = "".join(f" Trees {words}: {totals[field]}." for field, words in _CAVEATS.items() if totals.get(field))
    shares = describe_shares(totals)
    if fitted := totals.get("volume_fitted_share"):
        shares += f" Resting on fits to the points: {100 * fitted:.0f} % of the volume."
    return (
        f'<dl class="totals">{items}</dl><p>{shares}</p>'
        '<p class="aside">Above-ground wood. ± is one standard deviation of the measurement; it leaves out trees that '
        f"were missed, and the error of sampling a stand by plots.{caveats}</p>"
    )
