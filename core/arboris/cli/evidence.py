"""An inventory's trees, most doubtful first, with pictures to check them by, for a GIS's plugin.

``python -m arboris.cli.evidence IN.gpkg OUT.json [TREE_ID...]`` writes `totals`, `inputs`, `trees` and `pictures`. The
pictures are those of the trees named, or else of the first few.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from arboris.cli import BAD_INPUT
from arboris.cli.events import EventDisplay
from arboris.derive.sentences import describe_per_hectare
from arboris.derive.stakes import stakes
from arboris.errors import InputError
from arboris.measures.tree import Tree
from arboris.outputs.edits import review_edits
from arboris.outputs.report.pictures import side_view, slice_view
from arboris.outputs.report.trees import doubts, figure
from arboris.outputs.stored import open_package

_FIRST_PICTURES = 40
#: More plots' totals would crowd out the trees.
_PLOTS = 3


def gather_evidence(path: Path, tree_ids: list[int]) -> dict[str, Any]:
    package = open_package(path)
    trees = list(package.trees(models=False))
    ranked = sorted(zip(trees, stakes(trees).tolist(), strict=True), key=lambda pair: -pair[1])
    wanted = set(tree_ids or [tree.tree_id for tree, _ in ranked[:_FIRST_PICTURES]])
    drawn = {tree.tree_id: tree for tree in package.trees(wanted & set(package.tree_ids), layers=["check_points"])}
    rows = package.totals()
    totals = [describe_per_hectare(row) for row in rows[:_PLOTS]] + ["The table totals has the other plots."] * (
        len(rows) > _PLOTS
    )
    if review_edits(package).has_changes:
        totals = ["The layer stems has been edited, so the totals are out of date until you apply."]
    return {
        "totals": totals,
        "inputs": json.loads(package.run["inputs"] or "[]"),
        "trees": [_describe(tree, stake) for tree, stake in ranked],
        "pictures": [{"tree_id": i, **_pictures(drawn.get(i))} for i in sorted(wanted)],
    }


def _describe(tree: Tree, stake: float) -> dict[str, Any]:
    measures = [
        ("DBH", figure(tree.dbh_cm, tree.dbh_sd_cm, 1), "cm", tree.dbh_source),
        ("height", figure(tree.height_m, tree.height_sd_m, 1), "m", tree.height_source),
        ("volume", figure(tree.volume_m3, tree.volume_sd_m3), "m³", tree.volume_source),
    ]
    words = [
        f"{name} {value} {unit}" + (f" ({source})" if source in ("predicted", "field") else "")
        for name, value, unit, source in measures
        if value
    ]
    typed = {name: value and f"{value:g}" for name in ("dbh_cm", "height_m") for value in [getattr(tree.edits, name)]}
    return {
        "tree_id": tree.tree_id,
        "point_count": tree.point_count,
        "counted": tree.counted,
        "stake": stake,
        "measures": words + ["not in the totals"] * (not tree.counted),
        "doubts": doubts(tree),
        "typed": {**typed, "species": tree.species},
    }


def _pictures(tree: Tree | None) -> dict[str, str | None]:
    return {"side": side_view(tree) if tree else None, "slice": slice_view(tree) if tree else None}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inventory", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("tree_ids", type=int, nargs="*")
    given = parser.parse_args()
    try:
        evidence = gather_evidence(given.inventory, given.tree_ids)
    except InputError as error:
        EventDisplay(quiet=False).fail(str(error))
        return BAD_INPUT
    given.output.write_text(json.dumps(evidence), encoding="utf-8")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
