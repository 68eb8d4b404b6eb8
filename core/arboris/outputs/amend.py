"""Bringing a copy of a GeoPackage up to date in place, so that whatever its user has added to it stays."""

import os
import shutil
import sqlite3
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from arboris.derive.deriving import Outcome
from arboris.errors import warn
from arboris.measures.tree import Tree
from arboris.outputs.edits import Review
from arboris.outputs.filling import GEOMETRY
from arboris.outputs.geopackage import append_logs, append_models, write_table
from arboris.outputs.layers import stem_fields
from arboris.outputs.ledger import basis_row, tree_row
from arboris.outputs.schema import BASIS, FORMAT_VERSION, LAYERS, TABLES, TREES, Layer
from arboris.outputs.shapes import add_gis_functions, point_blob
from arboris.outputs.spatial_index import release_rows
from arboris.outputs.sql import quoted, scratch_database
from arboris.outputs.stored import Package
from arboris.outputs.styles import add_styles

_SQL_TYPES = {float: "REAL", int: "INTEGER", bool: "BOOLEAN", str: "TEXT"}
#: A package is copied in blocks of the first size, in bytes, or sent on to the disk in runs of the second.
_BLOCK, _RUN = 1 << 20, 64 << 20
#: The numbers of so many rows fit into the million bytes that some builds of SQLite allow a statement.
_ROWS_AT_ONCE = 50_000

Row = Mapping[str, Any]


class _TreeRows(NamedTuple):
    #: By tree_id.
    stems: dict[int, Row]
    ledger: list[Row]

    @classmethod
    def of(cls, trees: Sequence[Tree]) -> "_TreeRows":
        stems: dict[int, Row] = {tree.tree_id: stem_fields(tree) for tree in trees}
        return cls(stems, [tree_row(tree, stems[tree.tree_id]) for tree in trees])


def copy_package(package: Package, path: Path) -> None:
    """With the saved edits that a GIS, which has the file open, still holds in a log beside it."""
    with package.database() as source:
        # Reading in a transaction keeps writers out until the copy is made.
        source.execute("BEGIN")
        source.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if source.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
            # With no log, the file is the whole package, and a plain copy is quicker than SQLite's.
            _copy_file(Path(source.execute("PRAGMA database_list").fetchone()[2]), path)
            return
        try:
            with closing(sqlite3.connect(path)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.OperationalError as error:  # SQLite's word for a full disk.
            raise OSError(str(error)) from error


def _copy_file(source: Path, path: Path) -> None:
    """Where the system can be told to, it writes a large copy out as it grows, and uses the same memory again."""
    with source.open("rb") as original, path.open("wb") as copy:
        if sys.platform == "linux":
            with suppress(OSError):
                while os.sendfile(copy.fileno(), original.fileno(), None, _RUN):
                    os.posix_fadvise(copy.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        # Not every file system allows that. This copies whatever is left, and fails again if the disk is full.
        shutil.copyfileobj(original, copy, _BLOCK)


def write_amended(path: Path, package: Package, outcome: Outcome, run: Row, review: Review) -> None:
    """Write a copy of the package that holds the outcome. `path` is a scratch file."""
    # Copying a large package leaves the interpreter free to spell out the trees' rows.
    with ThreadPoolExecutor(1) as meanwhile:
        rows = meanwhile.submit(_TreeRows.of, outcome.trees)
        copy_package(package, path)
    tables, own = outcome.all_tables(), package.ledger.own_fields
    wanted = [*(name for name, filled in tables.items() if filled), *(["logs"] if outcome.basis.assortments else [])]
    ours = _own_names(package, wanted)
    layers = {"arboris_trees": TREES, "arboris_basis": BASIS} | {name: TABLES[name] for name in ours if name in TABLES}
    new = [name for name in (*layers, *(ours & {"logs"})) if name not in package.layers]
    for name in layers.keys() & new:
        write_table(path, name, layers[name], [])
    with scratch_database(path) as database:
        add_gis_functions(database)
        _amend_trees(database, package, outcome, review, rows.result())
        for name in (name for name in TABLES if name in ours):
            _add_fields(database, name, TABLES[name], TABLES[name].fields if name in new else own[name])
            _amend_table(database, name, TABLES[name], tables.get(name, []))
        unwritten = outcome.trees if "logs" in new else _amend_logs(database, outcome.trees) if "logs" in ours else []
        database.execute("DELETE FROM arboris_basis")
        _insert(database, "arboris_basis", [basis_row(outcome.basis, ours)])
        database.execute("UPDATE runs SET format_version = ?", (FORMAT_VERSION,))
        _insert(database, "runs", [run])
        database.executemany(
            "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ', 'now') WHERE table_name = ?",
            [(name,) for name in ("stems", *ours)],
        )
    append_models(
        path, [tree for tree in outcome.trees if tree.tree_id in review.renewed], package.frame.crs, package.layers
    )
    if "logs" in ours:
        append_logs(path, unwritten, package.frame.crs, "logs" not in new)
    add_styles(path, [*new, *(ours & {"logs"}), *(["stems"] if package.run["format_version"] < FORMAT_VERSION else [])])


def _own_names(package: Package, wanted: Sequence[str]) -> set[str]:
    """The stand's tables and `logs`, as far as Arboris has written them before, or is to and finds the name free."""
    ours = {name for name in ("logs", *TABLES) if name in package.layers and name in package.ledger.own_fields}
    with package.database() as database:
        taken = {name.lower() for (name,) in database.execute("SELECT name FROM sqlite_master")} - ours
    for name in (name for name in wanted if name in taken):
        warn(
            f"{package.path}: your own layer {name} is kept, so Arboris does not write its own; rename yours to get it."
        )
    return ours | (set(wanted) - taken)


def _amend_trees(
    database: sqlite3.Connection, package: Package, outcome: Outcome, review: Review, rows: _TreeRows
) -> None:
    kept = {tree.tree_id for tree in outcome.trees}
    gone = package.ledger.entries.keys() - kept
    for name in package.tree_layers:
        # The user has deleted some trees. Others are merged or modelled anew, and what was entered for them is kept.
        replaced = (gone & set(package.tree_ids)) | (set() if name == "stems" else review.renewed)
        layer = replace(LAYERS[name], key=LAYERS[name].key or ("tree_id",))
        _drop_rows(database, name, layer, _rows_of(database, name, replaced, review))
        _delete_rows(database, name, _rows_of(database, name, gone, review))
        if name != "stems":  # The user may have deleted a field that new rows need.
            _add_fields(database, name, LAYERS[name], LAYERS[name].fields)
    _add_fields(database, "stems", LAYERS["stems"], package.ledger.own_fields["stems"])
    _place_stems(database, package, [tree for tree in outcome.trees if tree.tree_id in review.renewed], review.new_rows)
    _update(database, "stems", rows.stems)
    if "crowns" in package.tree_layers:
        _update(database, "crowns", {tree.tree_id: {"height_m": tree.height_m} for tree in outcome.trees})
    database.execute("DELETE FROM arboris_trees")
    _insert(database, "arboris_trees", rows.ledger)


def _rows_of(database: sqlite3.Connection, name: str, tree_ids: Collection[int], review: Review) -> list[int]:
    """Without the added points, whatever tree_id the user has given them."""
    added = {*review.added, *review.new_rows.values()} if name == "stems" else ()
    found = database.execute(f'SELECT rowid FROM "{name}" WHERE tree_id IN ({", ".join(map(str, tree_ids))})')
    return [rowid for (rowid,) in found if rowid not in added]


def _place_stems(
    database: sqlite3.Connection, package: Package, trees: Sequence[Tree], rows: Mapping[int, int]
) -> None:
    """Give each newly modelled tree a row of `stems` with its id and its point. `rows` are those of added points."""
    column, system = database.execute(
        "SELECT column_name, srs_id FROM gpkg_geometry_columns WHERE table_name = 'stems'"
    ).fetchone()
    known = set(package.tree_ids)
    rows = {row["tree_id"]: number for number, row in package.stem_rows.items() if row["tree_id"] in known} | dict(rows)
    for tree in trees:
        values = {"tree_id": tree.tree_id, column: point_blob(system, tree.x, tree.y, tree.z)}
        if tree.tree_id in rows:
            _set(database, "stems", rows[tree.tree_id], values)
        else:
            _insert(database, "stems", [values])


def _amend_table(database: sqlite3.Connection, name: str, layer: Layer, rows: Sequence[Row]) -> None:
    """A row that is still there keeps what the user has entered in columns of their own."""
    unused, theirs = _rows_by_key(database, name, layer), _users_columns(database, name, layer)
    entered = f"SELECT {', '.join(['rowid', *map(quoted, theirs)])} FROM {name}"
    entries = {rowid: dict(zip(theirs, values, strict=True)) for rowid, *values in database.execute(entered)}
    keys = (tuple(row[field] for field in layer.key) for row in rows)
    kept = [entries[unused[key].pop(0)] if unused[key] else {} for key in keys]
    _drop_rows(database, name, layer, [rowid for rowids in unused.values() for rowid in rowids])
    # Written anew, so that a new DBH class stands between its neighbours.
    database.execute(f"DELETE FROM {name}")
    database.execute("DELETE FROM sqlite_sequence WHERE name = ?", (name,))
    _insert(database, name, ({**own, **row} for own, row in zip(kept, rows, strict=True)))


def _amend_logs(database: sqlite3.Connection, trees: Sequence[Tree]) -> list[Tree]:
    """A log that is cut as before keeps its row. Returns the trees with those of their logs that have none yet."""
    layer, unwritten = LAYERS["logs"], []
    _add_fields(database, "logs", layer, layer.fields)
    unused = _rows_by_key(database, "logs", layer)
    for tree in trees:
        new = []
        for log in tree.logs:
            if not (rowids := unused[tree.tree_id, log.assortment, log.start_m, log.length_m]):
                new.append(log)
            elif (rowid := rowids.pop(0)) and log.axis is not None:
                _set(database, "logs", rowid, {field: getattr(log, field) for field in layer.fields})
        unwritten.append(replace(tree, derived=replace(tree.derived, logs=tuple(new))))
    _drop_rows(database, "logs", layer, [rowid for rowids in unused.values() for rowid in rowids])
    return unwritten


def _rows_by_key(database: sqlite3.Connection, name: str, layer: Layer) -> dict[tuple[Any, ...], list[int]]:
    rowids = defaultdict(list)
    for rowid, *key in database.execute(f"SELECT rowid, {', '.join(layer.key)} FROM {name} ORDER BY rowid"):
        rowids[tuple(key)].append(rowid)
    return rowids


def _users_columns(database: sqlite3.Connection, name: str, layer: Layer) -> list[str]:
    columns = database.execute("SELECT name FROM pragma_table_info(?) WHERE NOT pk", (name,))
    return [column for (column,) in columns if column not in (*layer.fields, *layer.key, GEOMETRY)]


def _drop_rows(database: sqlite3.Connection, name: str, layer: Layer, rowids: Sequence[int]) -> None:
    """What the user has entered in them is moved to a table of its own."""
    dropped = f"FROM {name} WHERE rowid IN ({', '.join(map(str, rowids))})"
    theirs = _users_columns(database, name, layer)
    entered = " OR ".join(f"{quoted(column)} IS NOT NULL" for column in theirs)
    if theirs and database.execute(f"SELECT 1 {dropped} AND ({entered})").fetchall():
        other = _free_name(f"{name}_replaced", [name for (name,) in database.execute("SELECT name FROM sqlite_master")])
        database.execute(f"CREATE TABLE {other} AS SELECT {', '.join(map(quoted, (*layer.key, *theirs)))} {dropped}")
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier) VALUES (?, 'attributes', ?)", (other, other)
        )
        warn(f"What you entered in {name} for rows that are now replaced is in the table {other}.")
    _delete_rows(database, name, rowids)


def _delete_rows(database: sqlite3.Connection, name: str, rowids: Sequence[int]) -> None:
    for first in range(0, len(rowids), _ROWS_AT_ONCE):
        release_rows(database, name, some := rowids[first : first + _ROWS_AT_ONCE])
        database.execute(f'DELETE FROM "{name}" WHERE rowid IN ({", ".join(map(str, some))})')


def _free_name(name: str, taken: Collection[str]) -> str:
    return next(free for number in range(len(taken) + 1) if (free := f"{name}{number or ''}") not in taken)


def _add_fields(database: sqlite3.Connection, name: str, layer: Layer, own: Iterable[str]) -> None:
    """Add the fields that the layer lacks. A user's column that has the name of one makes way for it."""
    present = {
        column.lower(): column for (column,) in database.execute("SELECT name FROM pragma_table_info(?)", (name,))
    }
    for field, kind in layer.fields.items():
        if field in present and field not in own:
            other = _free_name(f"{field}_own", present)
            database.execute(f'ALTER TABLE "{name}" RENAME COLUMN "{field}" TO "{other}"')
            warn(f"Your column {present.pop(field)} of {name} is now called {other}, since Arboris uses that name.")
        if field not in present:
            database.execute(f'ALTER TABLE "{name}" ADD COLUMN "{field}" {_SQL_TYPES[kind]}')


def _update(database: sqlite3.Connection, name: str, rows: Mapping[int, Row]) -> None:
    """Set fields in the rows of some trees."""
    for rowid, tree_id in database.execute(f'SELECT rowid, tree_id FROM "{name}"').fetchall():
        if tree_id in rows:
            _set(database, name, rowid, rows[tree_id])


def _set(database: sqlite3.Connection, name: str, rowid: int, row: Row) -> None:
    database.execute(_setting(name, tuple(row)), (*row.values(), rowid))


@cache
def _setting(name: str, fields: tuple[str, ...]) -> str:
    return f'UPDATE "{name}" SET {", ".join(f"{quoted(field)} = ?" for field in fields)} WHERE rowid = ?'


def _insert(database: sqlite3.Connection, name: str, rows: Iterable[Row]) -> None:
    for row in rows:
        fields, marks = ", ".join(map(quoted, row)), ", ".join("?" * len(row))
        database.execute(f'INSERT INTO "{name}" ({fields}) VALUES ({marks})', tuple(row.values()))
