"""Reading one of our GeoPackages back."""

import os
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.errors
import pyogrio.raw
import shapely

from arboris._version import VERSION
from arboris.clouds.frame import Frame
from arboris.clouds.systems import System
from arboris.errors import InputError
from arboris.measures.records import Rows
from arboris.measures.tree import Tree
from arboris.outputs.format_1 import infer_ledger
from arboris.outputs.ledger import Ledger, read_ledger
from arboris.outputs.schema import FORMAT_VERSION, LAYERS, RUNS, TABLES
from arboris.paths import for_pyogrio, sqlite_uri
from arboris.wood.model import RadiusSource, WoodModel

#: Within this many metres of zero, 32-bit coordinates are good to 0.1 mm and need no origin.
_NEAR_ZERO = 1000.0
#: Layers that a `Tree` holds in fields of its own, or that follow from its wood.
_BUILT_IN = ("stems", "crowns", "segments", "branches", "stem_profile", "logs")
#: Opening the file costs as much as reading a thousand rows, so up to this many trees and rows are read at once.
_TREES_AT_ONCE, _ROWS_AT_ONCE = 50, 50_000


@dataclass(frozen=True)
class Package:
    """An inventory on disk. Whatever is read from it is in the local metres of one `frame`, whose origin is whole."""

    #: What messages and titles call it, and the file that is read, which may be a temporary copy.
    path: Path
    file: Path
    frame: Frame
    #: The first row of the `runs` table.
    run: dict[str, Any]
    layers: tuple[str, ...]
    _spans: dict[str, dict[int, tuple[int, int]]] = field(default_factory=dict, repr=False)

    def database(self) -> AbstractContextManager[sqlite3.Connection]:
        return _database(self.file)

    @cached_property
    def tree_layers(self) -> list[str]:
        """The layers with rows for each tree that Arboris wrote.

        A user's own layer may bear the name of one that this job did not write, so an optional layer counts only if
        it has most of our fields.
        """
        with self.database() as database:
            fields = {
                name: {field for (field,) in database.execute("SELECT name FROM pragma_table_info(?)", (name,))}
                for name in LAYERS
                if name in self.layers and (name != "logs" or name in self.ledger.own_fields)
            }
        return [
            name
            for name, has in fields.items()
            if "tree_id" in has
            and (LAYERS[name].always or 2 * len(has & set(LAYERS[name].fields)) > len(LAYERS[name].fields))
        ]

    @cached_property
    def stem_rows(self) -> dict[int, dict[str, Any]]:
        """The rows of `stems` by their number, with the values as they are stored, whatever a user has typed."""
        with self.database() as database:
            rows = database.execute("SELECT rowid AS _row, * FROM stems ORDER BY rowid").fetchall()
        if rows and "tree_id" not in dict(rows[0]):
            raise InputError(f"{self.path}: the field tree_id of stems was removed; restore it, or run the job again.")
        return {
            row["_row"]: {name.lower(): _as_meant(name.lower(), value) for name, value in dict(row).items()}
            for row in rows
        }

    @cached_property
    def ledger(self) -> Ledger:
        with self.database() as database:
            if self.run["format_version"] == 1:
                return infer_ledger(database, list(self.stem_rows.values()), self.layers, self.run, self.frame)
            try:
                trees = dict(map(tuple, database.execute("SELECT tree_id, record FROM arboris_trees")))
                return read_ledger(
                    trees, database.execute("SELECT record FROM arboris_basis").fetchone()[0], self.frame
                )
            except (sqlite3.OperationalError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"{self.path}: its table arboris_trees or arboris_basis was removed or changed ({error}); restore "
                    "it, or run the job again."
                ) from error

    @cached_property
    def _bare_trees(self) -> dict[int, Tree]:
        """Without their models, in the order of the layer."""
        stems, entries = self.rows("stems"), self.ledger.entries
        places, outlines = _by_tree(stems), _by_tree(self.rows("crowns")) if "crowns" in self.tree_layers else {}
        return {
            i: replace(
                entries[i].tree,
                position=places[i][0] if i in places else None,
                outline=outlines[i][:, :2] if i in outlines else None,
            )
            for i in (row["tree_id"] for row in self.stem_rows.values())
            if i in entries and entries[i].written
        }

    @property
    def tree_ids(self) -> list[int]:
        return list(self._bare_trees)

    def updates(self) -> list[dict[str, Any]]:
        """The rows of `runs` after the first."""
        with self.database() as database:
            return [dict(row) for row in database.execute("SELECT * FROM runs ORDER BY rowid").fetchall()[1:]]

    def totals(self) -> list[dict[str, Any]]:
        return self.table("totals")

    def table(self, name: str) -> list[dict[str, Any]]:
        """The rows of one of the stand's tables, with the fields that Arboris wrote there."""
        if name not in self.layers or not (own := self.ledger.own_fields.get(name)):
            return []
        with self.database() as database:
            rows = map(dict, database.execute(f"SELECT * FROM {name} ORDER BY rowid").fetchall())
        return [{field: row.get(field) if field in own else None for field in TABLES[name].fields} for row in rows]

    def rows(self, layer: str, tree_id: int | None = None) -> Rows:
        """A layer's rows, or one tree's, with `tree_id` among the columns. NULL is nan, or None in text.

        `Rows.row` tells the row of every vertex, for points too: a row without geometry has none.
        """
        return self._read(layer, None if tree_id is None else self._where(layer, [tree_id]))

    def rows_where(self, layer: str, tree_ids: Sequence[int], condition: str) -> Rows:
        """Those of some trees' rows that meet a condition in SQL."""
        return self._read(layer, f"{self._where(layer, tree_ids)} AND {condition}")

    def _read(self, layer: str, where: str | None) -> Rows:
        with _readable(self.path), for_pyogrio(self.file) as file:
            meta, _, geometry, columns = pyogrio.raw.read(file, layer=layer, where=where)
        named = dict(zip(meta["fields"], columns, strict=True))
        if geometry is None:
            return Rows(named)
        xyz, row = shapely.get_coordinates(shapely.from_wkb(geometry), include_z=True, return_index=True)
        return Rows(named, self.frame.to_local(np.nan_to_num(xyz)), row)

    def trees(
        self, tree_ids: Collection[int] | None = None, models: bool = True, layers: Collection[str] = LAYERS
    ) -> Iterator[Tree]:
        """The trees that are still in the layer `stems`, one at a time, as Arboris last wrote them.

        With `models`, each comes with its wood, and with its rows of those `layers` that only some jobs write.
        """
        if missing := set(tree_ids or ()) - self._bare_trees.keys():
            raise InputError(f"{self.path}: there is no tree {min(missing)}; the layer stems lists the tree_ids.")
        chosen = [i for i in self._bare_trees if tree_ids is None or i in tree_ids]
        wanted = {"segments", *(name for name in layers if name not in _BUILT_IN)} if models else set()
        readers = {name: self._each_tree(name, chosen) for name in self.tree_layers if name in wanted}
        for tree_id in chosen:
            own = {name: rows for name, reader in readers.items() if (rows := next(reader)) is not None}
            wood = self._wood(tree_id, own.pop("segments")) if "segments" in own else None
            yield replace(self._bare_trees[tree_id], wood=wood, layers=own)

    def _wood(self, tree_id: int, segments: Rows) -> WoodModel:
        try:
            return _wood(segments)
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{self.path}: the segments of tree {tree_id} no longer form a tree ({error}); "
                "undo the edit, or model the tree again."
            ) from error

    def _each_tree(self, layer: str, tree_ids: Sequence[int]) -> Iterator[Rows | None]:
        """Each tree's rows in turn, without the column `tree_id`; None where it has none."""
        spans, batch, rows = self._span(layer), list[int](), Rows({})
        for place, tree_id in enumerate(tree_ids):
            if tree_id in spans and tree_id not in batch:
                first, next_ones = spans[tree_id][0], tree_ids[place + 1 : place + _TREES_AT_ONCE]
                batch = [tree_id, *(i for i in next_ones if i in spans and 0 < spans[i][1] - first < _ROWS_AT_ONCE)]
                rows = self._read(layer, self._where(layer, batch))
            yield _of_tree(rows, tree_id) if tree_id in spans else None

    def _where(self, layer: str, tree_ids: Sequence[int]) -> str:
        """A condition that finds some trees' rows without a search of the whole layer."""
        first, last = zip(*(self._span(layer).get(tree_id, (0, 0)) for tree_id in tree_ids), strict=True)
        return f"tree_id IN ({', '.join(map(str, tree_ids))}) AND fid BETWEEN {min(first)} AND {max(last)}"

    def _span(self, layer: str) -> dict[int, tuple[int, int]]:
        """Each tree's first and last row."""
        if layer not in self._spans:
            query = f'SELECT tree_id, min(rowid), max(rowid) FROM "{layer}" GROUP BY tree_id'
            with self.database() as database:
                found = database.execute(query).fetchall()
            self._spans[layer] = {i: (first, last) for i, first, last in found}
        return self._spans[layer]


def open_package(path: str | os.PathLike[str]) -> Package:
    """Raises InputError unless the file is an inventory that this version reads."""
    path = Path(path)
    run, layers = first_run(path)
    if run["job"] == "growth":
        raise InputError(f"{path}: it holds the changes between two inventories; give one of those.")
    if "stems" not in layers:
        raise InputError(f"{path}: its layer stems was removed; restore it, or run the job again.")
    return Package(path, path.absolute(), _frame(path, run), run, layers)


def first_run(path: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """That row of `runs`, and the layers. Raises InputError unless Arboris wrote the file, in a format that we read."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give a GeoPackage that Arboris wrote.")
    with _database(path) as database:
        layers = tuple(name for (name,) in database.execute("SELECT table_name FROM gpkg_contents"))
        runs = database.execute("SELECT * FROM runs").fetchall() if "runs" in layers else []
    if not runs or not isinstance(dict(runs[0]).get("format_version"), int):
        raise InputError(f"{path}: Arboris did not write this GeoPackage; give one from `inventory` or `model`.")
    run: dict[str, Any] = {name: dict(runs[0]).get(name) for name in RUNS.fields}
    if run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: Arboris {run['arboris_version']} wrote it in format {run['format_version']}, and this is "
            f"Arboris {VERSION}, which reads format {FORMAT_VERSION}; update Arboris."
        )
    return run, layers


def _frame(path: Path, run: dict[str, Any]) -> Frame:
    from pyproj import CRS

    with _readable(path), for_pyogrio(path) as file:
        meta, _, geometry, _ = pyogrio.raw.read(file, layer="stems", columns=[])
    stems = shapely.get_coordinates(shapely.from_wkb(geometry), include_z=True)
    middle = np.median(stems, axis=0) if len(stems) else np.zeros(3)
    origin = np.round(middle) if np.abs(stems).max(initial=0) > _NEAR_ZERO else np.zeros(3)
    units = (run["xy_unit_m"] or 1.0, run["z_unit_m"] or 1.0)
    return System(CRS(meta["crs"]).to_wkt() if meta["crs"] else None, units).frame(origin, middle)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(
            f"{path}: this is not a GeoPackage, or it is damaged ({error}); give one that Arboris wrote."
        ) from error


@contextmanager
def _database(path: Path) -> Iterator[sqlite3.Connection]:
    with _readable(path), closing(sqlite3.connect(f"{sqlite_uri(path.resolve())}?mode=ro", uri=True)) as database:
        database.row_factory = sqlite3.Row
        yield database


def _as_meant(field: str, value: Any) -> Any:
    """A program that writes the layer anew may turn whole numbers into floats, and numbers or truths into text."""
    kind = int if field == "tree_id" else LAYERS["stems"].fields.get(field, str)
    if kind is not str and isinstance(value, str):
        with suppress(ValueError):
            value = float({"true": "1", "false": "0"}.get(value.lower(), value))
    return int(value) if kind in (int, bool) and isinstance(value, float) and value.is_integer() else value


def _of_tree(rows: Rows, tree_id: int) -> Rows:
    own = rows.columns["tree_id"] == tree_id
    columns = {name: column[own] for name, column in rows.columns.items() if name != "tree_id"}
    if rows.vertices is None or rows.row is None:
        return Rows(columns)
    vertices = np.flatnonzero(own[rows.row])
    return Rows(columns, rows.vertices[vertices], (np.cumsum(own) - 1)[rows.row[vertices]])


def _by_tree(rows: Rows) -> dict[int, np.ndarray]:
    assert rows.vertices is not None and rows.row is not None
    row, first = np.unique(rows.row, return_index=True)
    return dict(zip(rows.columns["tree_id"][row].tolist(), np.split(rows.vertices, first)[1:], strict=True))


def _wood(segments: Rows) -> WoodModel:
    assert segments.vertices is not None
    order = np.argsort(segments.columns["segment_id"])
    column = {name: values[order] for name, values in segments.columns.items()}
    if len(segments.vertices) != 2 * len(order):
        raise ValueError("a segment is not a line of two points")
    ends = segments.vertices.reshape(-1, 2, 3)[order]
    ids, parent_id = np.r_[0, column["segment_id"]], np.nan_to_num(column["parent_id"].astype(float))
    parent = np.searchsorted(ids, parent_id)
    if (parent > np.arange(len(parent))).any() or (ids[parent] != parent_id).any():
        raise ValueError("a segment's parent is missing")
    branch, radius = np.r_[1, column["branch_id"]], np.r_[column["start_radius_m"][0], column["end_radius_m"]]
    if not (radius >= 0).all():
        raise ValueError("a radius is missing")
    names, source = np.unique(column["radius_source"].astype(str), return_inverse=True)
    source = np.array([RadiusSource[name.upper()] for name in names])[np.r_[source[0], source]]
    sd = np.r_[column["radius_sd_m"][0], column["radius_sd_m"]]
    return WoodModel(
        np.vstack([ends[0, 0], ends[:, 1]]),
        np.r_[-1, parent],
        radius,
        source,
        np.r_[True, branch[1:] == branch[parent]],
        None if np.isnan(sd).all() else sd,
    )
