"""Writing the GeoPackage."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from arboris._version import VERSION
from arboris.clouds.frame import Frame
from arboris.clouds.read import name_of
from arboris.derive.deriving import Outcome
from arboris.measures.records import Rows
from arboris.measures.tree import Tree
from arboris.options.declare import Options
from arboris.outputs.filling import Filling, create_layer
from arboris.outputs.layers import log_rows, tree_rows
from arboris.outputs.ledger import basis_row, tree_row
from arboris.outputs.schema import BASIS, FORMAT_VERSION, LAYERS, RUNS, TABLES, TREES, Layer
from arboris.outputs.shapes import Shapes
from arboris.outputs.sql import scratch_database
from arboris.outputs.styles import add_styles

#: Rows gathered before they are written: bounds the memory that a survey of any size needs.
_BATCH = 200_000
#: Once a layer has this many rows, the layers are indexed by tree, so that deleting one need not read all of them.
_INDEXED_ROWS = 100_000

_Part = tuple[int, Frame, Rows]


def run_record(job: str, inputs: Sequence[str], options: Options, units: tuple[float, float] | None) -> dict[str, Any]:
    """The row of the `runs` table. Files are named without their folders, since the package is passed on."""
    values = dict(vars(options))
    for option in options.declared():
        if option.kind in ("file", "output") and (given := values[option.name]) is not None:
            values[option.name] = [Path(name_of(scan)).name for scan in given] if option.many else Path(given).name
    return {
        "format_version": FORMAT_VERSION,
        "arboris_version": VERSION,
        "job": job,
        "inputs": json.dumps(list(inputs), ensure_ascii=False),
        "options": json.dumps(values, ensure_ascii=False, default=_plain),
        "date": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "xy_unit_m": units and units[0],
        "z_unit_m": units and units[1],
    }


@dataclass(frozen=True)
class Contents:
    """All that a new package holds."""

    outcome: Outcome
    crs: str | None
    #: The row of the table `runs`.
    run: dict[str, Any]
    #: Where the outcome's trees lack their models and layers to save memory: what adds them, a few trees at a time.
    with_models: Callable[[Sequence[Tree]], Iterable[Tree]] | None = None

    def trees(self) -> Iterable[Tree]:
        return self.with_models(self.outcome.trees) if self.with_models else self.outcome.trees

    def tables(self) -> dict[str, tuple[Layer, Sequence[dict[str, Any]]]]:
        """Those that a user reads, with their rows."""
        stand = {name: (TABLES[name], rows) for name, rows in self.outcome.all_tables().items() if rows}
        return {**stand, "runs": (RUNS, [self.run])}

    def layer_names(self) -> list[str]:
        filled = {name for tree in self.trees() for name, rows in tree.layers.items() if rows.count}
        filled |= {"logs"} if self.outcome.basis.assortments else set()
        return [*(name for name, layer in LAYERS.items() if layer.always or name in filled), *self.tables()]


def write_geopackage(path: Path, contents: Contents) -> None:
    """Write a new package. `path` is a scratch file from `staging.staged`."""
    always = {name for name, layer in LAYERS.items() if layer.always}
    always |= {"logs"} if contents.outcome.basis.assortments else set()
    written = _write_trees(path, _batches(contents.trees(), tree_rows, LAYERS), contents.crs, always)
    for name, (layer, rows) in contents.tables().items():
        write_table(path, name, layer, rows)
    write_table(path, "arboris_trees", TREES, [tree_row(tree) for tree in contents.outcome.trees])
    write_table(path, "arboris_basis", BASIS, [basis_row(contents.outcome.basis, {*written, *contents.tables()})])
    add_styles(path)


def append_models(path: Path, trees: Sequence[Tree], crs: str | None, present: Collection[str]) -> None:
    """Add the trees' rows to every layer but `stems` and `logs`. `present` are the layers that the package has."""
    _write_trees(path, _batches(trees, tree_rows, LAYERS.keys() - {"stems", "logs"}), crs, present=present)


def append_logs(path: Path, trees: Sequence[Tree], crs: str | None, is_present: bool) -> None:
    """Add the logs that this run has cut from the trees, and the layer if need be."""
    _write_trees(path, _batches(trees, log_rows, ["logs"]), crs, ["logs"], ["logs"] * is_present)


def write_layer(path: Path, contents: Contents, name: str) -> None:
    """Write a package of just this layer."""
    if name in LAYERS:
        _write_trees(path, _batches(contents.trees(), tree_rows, [name]), contents.crs, [name])
    else:
        write_table(path, name, *contents.tables()[name])


def write_table(path: Path, name: str, layer: Layer, rows: Sequence[dict[str, Any]], crs: str | None = None) -> None:
    """Add a table; or a layer of points, from rows that also hold `x`, `y` and `z`."""
    places = np.array([[row.get(axis) for axis in "xyz"] for row in rows], float).reshape(-1, 3)
    placed = ~np.isnan(places[:, 0])
    create_layer(path, name, layer, crs)
    filling = Filling(path, name, layer)
    columns = {field: [np.array([row.get(field) for row in rows], object)] for field in layer.fields}
    filling.add(columns, Shapes(places[placed], placed.astype(np.int64)))
    filling.finish()


def _write_trees(
    path: Path,
    batches: Iterable[dict[str, list[_Part]]],
    crs: str | None,
    always: Collection[str] = (),
    present: Collection[str] = (),
) -> set[str]:
    """Returns the layers that got rows, and those that are `always` written."""
    fillings: dict[str, Filling] = {}
    for batch in batches:
        for name, parts in batch.items():
            layer = replace(LAYERS[name], fields={"tree_id": int, **LAYERS[name].fields})
            if name not in fillings and (parts or name in always):
                if name not in present:
                    create_layer(path, name, layer, crs)
                fillings[name] = Filling(path, name, layer)
            if parts:
                shapes = Shapes.joined([Shapes.of(rows, frame) for _, frame, rows in parts])
                fillings[name].add(_columns(LAYERS[name], parts), shapes)
        if any(filling.count >= _INDEXED_ROWS for filling in fillings.values()):
            with scratch_database(path) as database:
                for name in sorted(fillings.keys() - {"stems", *present}):
                    database.execute(f"CREATE INDEX IF NOT EXISTS {name}_by_tree ON {name} (tree_id)")
    for filling in fillings.values():
        filling.finish()
    return set(fillings)


def _batches(
    trees: Iterable[Tree], rows_of: Callable[[Tree], dict[str, Rows]], layers: Collection[str]
) -> Iterator[dict[str, list[_Part]]]:
    batch: dict[str, list[_Part]] = {name: [] for name in LAYERS if name in layers}
    size = 0
    for tree in trees:
        for name, rows in rows_of(tree).items():
            if unknown := rows.columns.keys() - LAYERS[name].fields.keys():
                raise ValueError(f"the layer {name} has no field {min(unknown)}")
            if rows.count and name in batch:
                batch[name].append((tree.tree_id, tree.frame, rows))
                size += rows.count
        if size >= _BATCH:
            yield batch
            batch, size = {name: [] for name in batch}, 0
    yield batch


def _columns(layer: Layer, parts: list[_Part]) -> dict[str, list[np.ndarray]]:
    columns = {"tree_id": [np.full(rows.count, tree_id) for tree_id, _, rows in parts]}
    for field in layer.fields:
        columns[field] = [
            rows.columns[field] if field in rows.columns else np.full(rows.count, None) for *_, rows in parts
        ]
    return columns


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)
