"""Writing the GeoPackage."""

import io
import json
import sqlite3
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.errors
import pyogrio.raw
import shapely

from arboris._version import VERSION
from arboris.clouds.frame import Frame
from arboris.clouds.read import name_of
from arboris.derive.deriving import Outcome
from arboris.measures.records import Rows
from arboris.measures.tree import Tree
from arboris.options.declare import Options
from arboris.outputs.columns import GEOMETRY, arrow_table
from arboris.outputs.layers import log_rows, tree_rows
from arboris.outputs.ledger import basis_row, tree_row
from arboris.outputs.schema import BASIS, FORMAT_VERSION, LAYERS, RUNS, TABLES, TREES, Layer
from arboris.outputs.styles import add_styles
from arboris.outputs.wkb import rows_as_wkb
from arboris.paths import for_pyogrio

#: Rows gathered before they are written: bounds the memory that a survey of any size needs.
#: GDAL indexes a layer's first batch at once, and later ones row by row, which takes twice as long.
_BATCH = 1_000_000
#: A layer whose first batch has this many rows gets an index, so that deleting a tree need not read all of it.
_INDEXED_ROWS = 100_000
#: QGIS before 3.36 warns about version 1.4, which is GDAL's default.
_VERSION = "1.3"
_SYNC = "OGR_SQLITE_SYNCHRONOUS"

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
    written: set[str] = set()
    for batch in _batches(contents.trees()):
        for name, layer in LAYERS.items():
            always = layer.always or (name == "logs" and contents.outcome.basis.assortments)
            if batch[name] or (always and name not in written):
                _write_parts(path, name, layer, batch[name], contents.crs, name in written)
                if name not in written and sum(rows.count for _, _, rows in batch[name]) >= _INDEXED_ROWS:
                    _index_by_tree(path, name)
                written.add(name)
    for name, (layer, rows) in contents.tables().items():
        write_table(path, name, layer, rows)
    write_table(path, "arboris_trees", TREES, [tree_row(tree) for tree in contents.outcome.trees])
    write_table(path, "arboris_basis", BASIS, [basis_row(contents.outcome.basis, {*written, *contents.tables()})])
    add_styles(path)


def append_models(path: Path, trees: Sequence[Tree], crs: str | None, present: Collection[str]) -> None:
    """Add the trees' rows to every layer but `stems` and `logs`. `present` are the layers that the package has."""
    parts = [part for batch in _batches(trees) for part in batch.items()]
    for name in LAYERS.keys() - {"stems", "logs"}:
        if own := [part for layer, batch in parts if layer == name for part in batch]:
            _write_parts(path, name, LAYERS[name], own, crs, name in present)


def append_logs(path: Path, trees: Sequence[Tree], crs: str | None, is_present: bool) -> None:
    """Add the logs that this run has cut from the trees, and the layer if need be."""
    parts = [(tree.tree_id, tree.frame, rows) for tree in trees for rows in log_rows(tree).values()]
    if parts or not is_present:
        _write_parts(path, "logs", LAYERS["logs"], parts, crs, is_present)


def layer_in_memory(contents: Contents, name: str) -> bytes:
    """A package of just this layer, which reads exactly as it would from a file."""
    memory = io.BytesIO()
    if name in LAYERS:
        parts = [part for batch in _batches(contents.trees()) for part in batch[name]]
        _write_parts(memory, name, LAYERS[name], parts, contents.crs, False)
    else:
        write_table(memory, name, *contents.tables()[name])
    return memory.getvalue()


def write_table(path: Path | io.BytesIO, name: str, layer: Layer, rows: Sequence[dict[str, Any]]) -> None:
    """Add a table without geometry."""
    _write(path, name, layer.fields, _columns(layer, rows), None)


def write_points(path: Path, name: str, layer: Layer, rows: Sequence[dict[str, Any]], crs: str | None) -> None:
    """Add a layer of points, from rows that also hold `x`, `y` and `z`."""
    points = [None if row["x"] is None else shapely.Point(row["x"], row["y"], row["z"]).wkb for row in rows]
    _write(path, name, layer.fields, _columns(layer, rows), points, geometry_type=layer.geometry, crs=crs)


def _index_by_tree(path: Path, name: str) -> None:
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(f"CREATE INDEX {name}_by_tree ON {name} (tree_id)")
    except sqlite3.OperationalError as error:  # SQLite's word for a full disk.
        raise OSError(str(error)) from error


def _columns(layer: Layer, rows: Sequence[dict[str, Any]]) -> dict[str, list[np.ndarray]]:
    return {field: [np.array([row.get(field) for row in rows], object)] for field in layer.fields}


def _batches(trees: Iterable[Tree]) -> Iterator[dict[str, list[_Part]]]:
    batch: dict[str, list[_Part]] = {name: [] for name in LAYERS}
    size = 0
    for tree in trees:
        for name, rows in tree_rows(tree).items():
            if unknown := rows.columns.keys() - LAYERS[name].fields.keys():
                raise ValueError(f"the layer {name} has no field {min(unknown)}")
            if rows.count:
                batch[name].append((tree.tree_id, tree.frame, rows))
                size += rows.count
        if size >= _BATCH:
            yield batch
            batch, size = {name: [] for name in LAYERS}, 0
    yield batch


def _write_parts(
    path: Path | io.BytesIO, name: str, layer: Layer, parts: list[_Part], crs: str | None, append: bool
) -> None:
    columns = {"tree_id": [np.full(rows.count, tree_id) for tree_id, _, rows in parts]}
    for field in layer.fields:
        columns[field] = [rows.columns.get(field, np.full(rows.count, None)) for _, _, rows in parts]
    geometry = None
    if layer.geometry:
        geometry = [shape for _, frame, rows in parts for shape in rows_as_wkb(layer, frame, rows).tolist()]
    settings = {"geometry_type": layer.geometry, "crs": crs if layer.geometry else None, "append": append}
    _write(path, name, {"tree_id": int, **layer.fields}, columns, geometry, **settings)


def _write(
    path: Path | io.BytesIO,
    name: str,
    fields: dict[str, type],
    columns: dict[str, list[np.ndarray]],
    geometry: list[bytes | None] | None,
    **settings: Any,
) -> None:
    table = arrow_table(fields, columns, geometry)
    try:
        with warnings.catch_warnings(), _unsynced(), for_pyogrio(path) as file:
            # The reader has already warned of a missing CRS, in the user's terms.
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write_arrow(
                table,
                file,
                layer=name,
                driver="GPKG",
                geometry_name=None if geometry is None else GEOMETRY,
                dataset_options=None if isinstance(path, Path) and path.exists() else {"VERSION": _VERSION},
                **settings,
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error)) from error


@contextmanager
def _unsynced() -> Iterator[None]:
    """A scratch file need not reach the disk after each step. Adding the styles, which comes last, sends it there."""
    before = pyogrio.get_gdal_config_option(_SYNC)
    pyogrio.set_gdal_config_options({_SYNC: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_SYNC: before})


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)
