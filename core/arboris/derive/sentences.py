"""The totals in words, with what their reader should know."""

from collections.abc import Sequence
from typing import Any

from arboris.derive.allometry import LEAST_TREES
from arboris.derive.prediction import GENERAL_RELATION, lacks_top
from arboris.measures.tree import Tree


def describe_per_hectare(totals: dict[str, Any]) -> str:
    """One row of totals as a sentence."""
    forms = {
        "stems_per_ha": "{:,.0f} stems",
        "basal_area_m2_ha": "{:.1f} m² basal area",
        "volume_m3_ha": "{:,.0f} m³ wood",
        "timber_m3_ha": "{:,.0f} m³ timber",
        "log_value_ha": "logs worth {:,.0f}",
        "carbon_t_ha": "{:,.1f} t carbon",
    }
    figures = ", ".join(form.format(totals[name]) for name, form in forms.items() if totals[name] is not None)
    where = f"plot {totals['plot']}" if totals["plot"] else "the scan's outline"
    least = f", from {totals['min_dbh_cm']:g} cm DBH" if totals["min_dbh_cm"] else ""
    return f"Per hectare of {where} ({totals['area_ha']:.3g} ha){least}: {figures}."


def describe_totals(totals: dict[str, Any]) -> str:
    """That sentence, and what a reader of it should know."""
    advice = "" if totals["plot"] else " Give --boundary unless the scan is clipped to the plot."
    lacking = f" Trees without a volume: {totals['trees_without_volume']}." if totals["trees_without_volume"] else ""
    return describe_per_hectare(totals) + describe_shares(totals) + lacking + advice


def describe_shares(totals: dict[str, Any]) -> str:
    """How much of each sum is predicted, as a further sentence; nothing if none is."""
    names = {"basal_area": "basal area", "volume": "volume", "carbon": "carbon"}
    shares = {words: totals.get(f"{name}_predicted_share") for name, words in names.items()}
    parts = [f"{_percent(share)} of the {words}" for words, share in shares.items() if share]
    return f" Predicted, not measured: {', '.join(parts)}." if parts else ""


def _percent(share: float) -> str:
    return "under 1 %" if share < 0.01 else f"{100 * share:.0f} %"


def describe_predictions(trees: Sequence[Tree]) -> list[str]:
    """What a reader of the totals should know about the trees whose stems were not seen."""
    counted = [tree for tree in trees if tree.counted]
    predicted = [tree for tree in counted if tree.volume_source == "predicted"]
    lines = []
    if general := sum(GENERAL_RELATION in tree.flags for tree in predicted):
        lines.append(
            f"The DBH and volume of {general} of the trees rest on a general relation, which can miss a whole stand's "
            "DBH by a third and its volume by a factor of two; give --field-trees."
        )
    if topless := sum(map(lacks_top, counted)):
        lines.append(
            f"The scan ends below the tops of {topless} of the trees, which volume and carbon totals "
            "therefore leave out; give --field-trees with heights, or type their heights."
        )
    if sum(tree.scan_volume is None for tree in predicted) > max(len(counted) / 2, LEAST_TREES):
        lines.append("Most stems were not seen, so trees hidden under the canopy are missing from counts and totals.")
    return lines
