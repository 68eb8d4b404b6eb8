"""An inventory against field trees, or against another inventory."""

import csv
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from arboris.catalogue.compare import CompareOptions
from arboris.clouds.records import naming
from arboris.clouds.vectors import reproject
from arboris.errors import InputError, warn
from arboris.jobs.arguments import Output
from arboris.jobs.public import takes
from arboris.jobs.results import Inventory, InventorySource, package_of
from arboris.jobs.summary import Summary
from arboris.measures.field.census import MEASURES, Census, FieldTable
from arboris.measures.field.comparison import Matched
from arboris.measures.field.pairing import pair_trees
from arboris.measures.records import Edits
from arboris.measures.tree import Tree
from arboris.outputs.exchange.tables import safe_text
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import Package
from arboris.paths import for_pyogrio
from arboris.work import Progress

_FIGURES = {
    "n": ("Trees", "d"),
    "bias": ("Bias", "+.3g"),
    "rmse": ("RMSE", ".3g"),
    "relative_bias_percent": ("Bias %", "+.1f"),
    "relative_rmse_percent": ("RMSE %", ".1f"),
    "r2": ("R²", ".2f"),
}
#: The field that tells whether each measure is predicted.
_SOURCES = {"dbh_cm": "dbh_source"} | dict.fromkeys(("volume_m3", "biomass_kg", "carbon_kg"), "volume_source")


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. Errors are the inventory's values less the reference's."""

    found: int
    missed: int
    extra: int
    #: The inventory's trees beyond the area of the reference, which do not count as extra.
    outside: int
    #: "position", "file" or "id".
    paired_by: str
    #: What was added to the reference's x and y, and the farthest that partners could be apart.
    offset_m: list[float] | None
    max_distance_m: float | None
    #: For each shared field of the `stems` layer: n, bias, rmse, relative_bias_percent, relative_rmse_percent and r2.
    measures: dict[str, dict[str, Any]]
    #: The rows of the output table.
    trees: list[dict[str, Any]]
    #: How far the reference was turned clockwise about its middle, before it was moved.
    turn_deg: float = 0.0

    def summary(self) -> Summary:
        rows = []
        for name, figures in self.measures.items():
            title = f"{MEASURES[name].title} {MEASURES[name].unit}"
            kinds = {f"{title}, {kind}": figures[kind] for kind in ("measured", "predicted") if kind in figures}
            for label, own in (kinds if len(kinds) == 1 else {title: figures} | kinds).items():
                rows.append([label, *("" if own[k] is None else format(own[k], f) for k, (_, f) in _FIGURES.items())])
        lines = [f"Trees: {self.found} found, {self.missed} missed, {self.extra} extra."]
        if self.outside:
            lines.append(f"Not counted, as they stand outside the reference's area: {self.outside}.")
        if self.offset_m is None:
            lines.append(f"Trees were paired by {self.paired_by}.")
        else:
            east, north = self.offset_m
            turned = f"turned {self.turn_deg:+.1f}° clockwise and " if self.turn_deg else ""
            lines.append(
                f"Offset: the reference was {turned}moved {east:+.2f} m east and {north:+.2f} m north; "
                f"partners are at most {self.max_distance_m:.1f} m apart."
            )
        return Summary(["Measure", *(heading for heading, _ in _FIGURES.values())], rows, lines, asdict(self))


@takes(CompareOptions)
def compare(
    inventory: InventorySource,
    reference: InventorySource,
    output: Output = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Pair an inventory's trees with those of a field table or another inventory, and say how well they agree.

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`.
    reference
        A table or point layer of field trees, or another inventory.
    output
        The table of pairs to write as CSV, if any.

    Returns
    -------
    Comparison
        With the numbers of trees ``found``, ``missed`` and ``extra``, and the ``measures``' errors.

    Examples
    --------
    >>> result = arboris.compare("plot.gpkg", "field.csv")
    >>> result.found, result.measures["dbh_cm"]["rmse"] < 0.5
    (4, True)
    """
    settings = CompareOptions.from_keywords(options)
    for path, extensions in ((output, ("csv",)), (settings.plot, ("png", "pdf", "svg"))):
        if path:
            check_output(Path(path), settings.overwrite, (inventory, reference), extensions)
    package = package_of(inventory, current=True)
    trees = _as_scanned(package)
    own, other = Census.of(str(package.path), trees, package.frame), _read_reference(reference, package, trees)
    offset = None if settings.offset is None else np.array(settings.offset)
    pairs = pair_trees(own, other, offset, settings.max_distance)
    predicted = {
        name: np.array([getattr(tree, field) == "predicted" for tree in trees], bool)
        for name, field in _SOURCES.items()
    }
    matched = Matched(own, other, pairs, predicted)
    result = Comparison(
        len(pairs.found),
        int(matched.missed.sum()),
        int(matched.extra.sum()),
        int(np.sum(~pairs.covered)),
        pairs.by,
        None if pairs.offset is None else pairs.offset.tolist(),
        pairs.max_distance,
        matched.statistics(),
        matched.rows(),
        pairs.turn_deg,
    )
    if not result.measures:
        cause = (
            "no measure in common; name a column such as dbh_cm or height_m" if result.found else "no tree in common"
        )
        warn(f"{own.name} and {other.name} have {cause}.")
    with ExitStack() as outputs:
        if output:
            _write_rows(outputs.enter_context(staged(Path(output))), result.trees)
        if settings.plot:
            from arboris.outputs.comparison_plot import plot_comparison

            plot_comparison(outputs.enter_context(staged(Path(settings.plot))), matched)
    return result


def _counted(package: Package) -> list[Tree]:
    return [tree for tree in package.trees(models=False) if tree.counted]


def _as_scanned(package: Package) -> list[Tree]:
    """Without typed values, which may well be the reference's own and would pass for the scan's accuracy."""
    trees = _counted(package)
    if typed := sum(bool(tree.edits.dbh_cm or tree.edits.height_m) for tree in trees):
        message = f"{package.path}: {typed} trees have a typed DBH or height; only what the scan gave is compared."
        warn(message)
    return [
        replace(tree, edits=Edits(), derived=replace(tree.derived, predicted=None))
        if tree.edits.dbh_cm or tree.edits.height_m
        else tree
        for tree in trees
    ]


def _read_reference(reference: InventorySource, inventory: Package, trees: list[Tree]) -> Census:
    frame = inventory.frame
    if not isinstance(reference, Inventory) and not _is_inventory(Path(reference)):
        return FieldTable(reference).census(frame)
    package = package_of(reference, current=True)
    path = package.path
    census = Census.of(str(path), _counted(package), package.frame)
    if not census.ids:
        raise InputError(f"{path}: this inventory holds no tree; compare with one that does.")
    # The trees of separate files often all stand at zero, where their places tell nothing.
    own, other = [(tree.source or "") for tree in trees], census.sources or []
    one_each = len(set(own)) == len(own) > 1 and len(set(other)) == len(other)
    if inventory.run["job"] == package.run["job"] == "model" and one_each and set(own) & set(other):
        return replace(census, xy=None)
    assert census.xy is not None
    level = np.zeros(len(census.ids))
    mapped = package.frame.to_map(np.c_[census.xy, level])[:, :2]
    if package.frame.crs is None and frame.crs is None:
        mapped *= package.frame.units[0] / frame.units[0]
    with naming(path):
        mapped = reproject(mapped, package.frame.crs, frame.crs)
    return replace(census, xy=frame.to_local(np.c_[mapped, level])[:, :2])


def _is_inventory(path: Path) -> bool:
    """Any other GeoPackage is read as a layer of field trees."""
    import pyogrio.errors

    if path.suffix.lower() != ".gpkg" or not path.is_file():
        return False
    try:
        with for_pyogrio(path) as file:
            return {"stems", "runs"} <= set(pyogrio.list_layers(file)[:, 0])
    except pyogrio.errors.DataSourceError:
        return False


def _write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(rows[0] if rows else ())
        writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: object) -> object:
    return f"{value:.6g}" if isinstance(value, float) else safe_text(value) if isinstance(value, str) else value
