"""Writing and summing up the outputs of a job on trees."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arboris.clouds.cloud import Cloud
from arboris.clouds.read import CloudSource
from arboris.jobs.summary import TABLE_ROWS, Summary, left_out, table
from arboris.jobs.totals import describe_totals
from arboris.measures.densities import DEFAULT
from arboris.measures.prediction import describe_predictions
from arboris.measures.tree import Tree
from arboris.options.trees import TreeOptions
from arboris.outputs.geopackage import run_record, write_geopackage
from arboris.outputs.layers import stem_fields
from arboris.outputs.staging import staged
from arboris.work import Work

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


@dataclass(frozen=True)
class Inventory:
    """What a job on trees returns."""

    #: The GeoPackage.
    path: Path
    #: The fields of the `stems` layer for each tree, with `x`, `y` and `z` in the input's coordinates.
    stems: list[dict[str, Any]]
    #: The rows of the table `totals`, which only an inventory has.
    totals: Sequence[dict[str, Any]] = ()

    def summary(self) -> Summary:
        unused = [name for name in _FOLIAGE if all(stem[name] is None for stem in self.stems)]
        headings, rows = table({name: column for name, column in _COLUMNS.items() if name not in unused}, self.stems)
        counts = Counter(stem["status"] for stem in self.stems)
        tally = ", ".join(f"{counts[status]} {status}" for status in ("ok", "partial", "failed") if counts[status])
        lines = left_out(self.stems)
        lines += map(describe_totals, self.totals[:TABLE_ROWS])
        lines += describe_predictions(self.stems)
        if guessed := sum(stem["wood_density_source"] == "default" and bool(stem["carbon_kg"]) for stem in self.stems):
            lines.append(
                f"The carbon of {guessed} of the trees rests on a default wood density of {DEFAULT.mean:.0f} kg/m³; "
                "give --species, --species-map or --wood-density."
            )
        lines.append(f"Trees written to {self.path}: {tally or 'none'}.")
        return Summary(headings, rows, lines, {"output": str(self.path), "stems": self.stems, "totals": self.totals})


def write_results(
    job: str,
    sources: Sequence[CloudSource],
    output: Path,
    trees: list[Tree],
    crs: str | None,
    write_labels: Callable[[Path], None],
    options: TreeOptions,
    work: Work,
    totals: Sequence[dict[str, Any]] = (),
    models: Iterable[Tree] | None = None,
) -> Inventory:
    """Write the package and the labelled cloud; neither appears unless both are complete.

    `models` yields the same trees with their models and layers, where `trees` leaves these out to save memory.
    """
    names = [source.name if isinstance(source, Cloud) else Path(source).name for source in sources]
    run = run_record(job, names, options)
    run["xy_unit_m"], run["z_unit_m"] = trees[0].frame.units if trees else (None, None)
    work.report("Writing", 0, 1)
    with ExitStack() as outputs:
        write_geopackage(outputs.enter_context(staged(output)), models or trees, crs, run, totals)
        if options.labelled_cloud:
            write_labels(outputs.enter_context(staged(Path(options.labelled_cloud))))
        work.report("Writing", 1, 1)
    return Inventory(output, [_stem(tree_id, tree) for tree_id, tree in enumerate(trees, 1)], totals)


def _stem(tree_id: int, tree: Tree) -> dict[str, Any]:
    place = [None] * 3 if tree.position is None else tree.frame.to_map(tree.position[None])[0].tolist()
    return {"tree_id": tree_id, **dict(zip("xyz", place, strict=True)), **stem_fields(tree)}
