"""An inventory as one page that needs nothing else."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import escape
from typing import Any

from pyproj import CRS

from arboris._version import VERSION
from arboris.catalogue import JOBS
from arboris.derive.tables import stand_tables
from arboris.measures.tree import Tree
from arboris.outputs.report.charts import assortment_colours, histogram, stem_map
from arboris.outputs.report.page import colour_key, page_end, page_head
from arboris.outputs.report.stand import stand_sections
from arboris.outputs.report.totals import totals_section
from arboris.outputs.report.trees import deserves_a_look, doubtful_first, doubts, tree_card, tree_table
from arboris.outputs.stored import Package
from arboris.work import Work

#: Cards come in groups that a browser lays out only when they are in view. It fills rows of one, two or three.
_GROUP = 12
#: Options that are named even at their defaults.
_ALWAYS_NAMED = ("method", "carbon_fraction")
_KEY = {"wood points": "#222", "leaf points": "#8cc084", "fitted": "#e8702a", "inferred": "#4f94d4"}


def report_page(package: Package, work: Work) -> Iterator[str]:
    trees, cards = [], {}
    count, basis = len(package.tree_ids), package.ledger.basis
    for tree in package.trees(layers=("check_points",)):
        cards[tree.tree_id] = tree_card(tree, assortment_colours(basis))
        trees.append(replace(tree, wood=None, layers={}))
        work.report("Drawing trees", len(trees), count)
    tables = stand_tables(trees, basis)
    yield page_head(f"Tree inventory: {package.path.stem}") + _introduction(package, trees)
    yield totals_section(tables["totals"] or package.totals(), trees) + stand_sections(trees, basis, tables)
    trees.sort(key=doubtful_first)
    if trees:
        yield _overview(trees)
        marks = "± is one standard deviation; * is predicted; † was typed in."
        yield f"<h2>Trees</h2><p class='aside'>{marks}</p>{tree_table(trees)}"
        key = colour_key(_KEY)
        yield (
            "<h2>Checks</h2><p class='aside'>Each tree from the south, with lines at the ground and the crown base, "
            f"and its DBH over the points at breast height. Only a sample of the points is shown.<br>{key}</p>"
        )
    for start in range(0, len(trees), _GROUP):
        group = "\n".join(cards[tree.tree_id] for tree in trees[start : start + _GROUP])
        yield f'<div class="cards">{group}</div>\n'
    yield _settings(package) + page_end()


def _introduction(package: Package, trees: Sequence[Tree]) -> str:
    counts = Counter(tree.status if tree.counted else "not counted" for tree in trees)
    tally = ", ".join(f"{counts[kind]} {kind}" for kind in ("ok", "partial", "failed", "not counted") if counts[kind])
    doubtful = sum(tree.counted and deserves_a_look(tree) for tree in trees)
    advice = f" Trees that deserve a look come first in the table and the checks: {doubtful}." * (doubtful > 0)
    if cut := sum(tree.counted and bool(doubts(tree)) for tree in trees) - doubtful:
        advice += f" Trees whose only note is that the plot's edge cuts them: {cut}."
    made = f"Measured by Arboris {package.run['arboris_version']} on {str(package.run['date'])[:10]}."
    return (
        f"<h1>Tree inventory: {escape(package.path.stem)}</h1><p class='aside'>{escape(made)}</p>"
        f"<p>Trees: {tally or 'none'}.{advice}</p>"
    )


def _overview(trees: Sequence[Tree]) -> str:
    def known(field: str, among: Sequence[Tree] = trees) -> list[float]:
        return [value for tree in among if tree.counted and (value := getattr(tree, field)) is not None]

    predicted = known("dbh_cm", [tree for tree in trees if tree.dbh_source == "predicted"])
    charts = histogram(known("dbh_cm"), "DBH (cm)", predicted) + histogram(known("height_m"), "Height (m)")
    charts += "<p class='aside'>Blue diameters are predicted, not measured.</p>" * bool(predicted)
    return (
        f"<h2>Map</h2>{stem_map(trees)}<p class='aside'>Darker crowns are taller. Stems are sized by their DBH, but "
        f"not to scale; partial ones are amber and failed ones red.</p><h2>Distributions</h2>{charts}"
    )


def _settings(package: Package) -> str:
    facts = {
        "Scans": ", ".join(json.loads(package.run["inputs"])),
        "Coordinate system": CRS(package.frame.crs).name if package.frame.crs else "not known",
        "Job": package.run["job"],
        "Options": _options(package.run),
    }
    for number, run in enumerate(package.updates(), 1):
        given = {name: value for name, value in json.loads(run["options"]).items() if name != "overwrite"}
        changed = ", ".join(f"{name} = {value}" for name, value in given.items() if value is not None)
        facts[f"Update {number}"] = str(run["date"])[:10] + f", with {changed}" * bool(changed)
    return "<h2>How it was made</h2>" + "".join(f"<p><b>{name}:</b> {escape(text)}</p>" for name, text in facts.items())


def _options(run: dict[str, Any]) -> str:
    """Without those left at their defaults, unless another version of Arboris may have had other ones."""
    declared = JOBS[run["job"]].options.declared() if run["arboris_version"] == VERSION and run["job"] in JOBS else ()
    defaults = {option.name: option.default for option in declared if option.name not in _ALWAYS_NAMED}
    given = sorted(json.loads(run["options"]).items())
    named = ", ".join(f"{name} = {value}" for name, value in given if value not in (None, defaults.get(name)))
    return named + "; all others at their defaults" * bool(declared)
