"""What a job on trees tells its user."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Any

from arboris.derive.densities import DEFAULT
from arboris.derive.sentences import describe_predictions, describe_totals
from arboris.jobs.summary import TABLE_ROWS, Summary, left_out, table, written_to
from arboris.measures.tree import Tree

_COLUMNS = {
    "tree_id": ("Tree", "d"),
    "source": ("File", "s"),
    "height_m": ("Height m", ".1f"),
    "dbh_cm": ("DBH cm", ".1f"),
    "volume_m3": ("Volume m³", ".3g"),
    "carbon_kg": ("Carbon kg", ".1f"),
    "leaf_count": ("Leaves", "d"),
    "leaf_area_m2": ("Leaf area m²", ".2f"),
    "status": ("Status", "s"),
    "notes": ("Notes", "s"),
}
#: The columns that are shown only if some tree has a value.
_FOLIAGE = ("leaf_count", "leaf_area_m2")
#: A greater median deviation of the DBHs means a blurred scan: from a tripod it is well under a centimetre.
_BLURRED_CM = 1.5


def summarize_trees(
    path: Path | None, stems: Sequence[dict[str, Any]], totals: Sequence[dict[str, Any]], remarks: Sequence[str]
) -> Summary:
    unused = [name for name in _FOLIAGE if all(stem[name] is None for stem in stems)]
    headings, rows = table({name: column for name, column in _COLUMNS.items() if name not in unused}, stems)
    counts = Counter(stem["status"] for stem in stems)
    tally = ", ".join(f"{counts[status]} {status}" for status in ("ok", "partial", "failed") if counts[status])
    closing = f"Trees{written_to(path)}: {tally or 'none'}."
    lines = [*left_out(stems), *map(describe_totals, totals[:TABLE_ROWS]), *remarks, closing]
    return Summary(headings, rows, lines, {"output": path and str(path), "stems": stems, "totals": totals})


def describe_trees(trees: Sequence[Tree]) -> list[str]:
    """What a reader of the totals should know."""
    lines = describe_predictions(trees)
    if by_default := sum(
        tree.counted and tree.wood_density_source == "default" and bool(tree.carbon_kg) for tree in trees
    ):
        lines.append(
            f"The carbon of {by_default} of the trees rests on a default wood density of {DEFAULT.mean:.0f} kg/m³; "
            "give --species, --species-map or --wood-density."
        )
    deviations = [tree.dbh_sd_cm for tree in trees if tree.dbh_source == "fitted" and tree.dbh_sd_cm is not None]
    if deviations and median(deviations) > _BLURRED_CM:
        lines.append(
            "The stems are blurred, as by a drone's wide beam or a handheld scanner's noise, which can show them all a "
            "few centimetres too thick; tape some, run `compare`, and give its bias as --diameter-bias-cm."
        )
    if uncounted := sum(not tree.counted for tree in trees):
        lines.append(f"Trees with counted 0, which the totals leave out: {uncounted}.")
    return lines
