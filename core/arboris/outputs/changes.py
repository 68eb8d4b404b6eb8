"""The GeoPackage that `growth` writes."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
import shapely

from arboris.clouds.frame import Frame
from arboris.derive.growth.fates import Change
from arboris.derive.growth.increments import is_significant
from arboris.errors import InputError
from arboris.outputs.geopackage import write_table
from arboris.outputs.schema import ALIGNMENT, CHANGES, GROWTH, INCREMENTS, RUNS
from arboris.outputs.stored import first_run
from arboris.outputs.styles import add_styles
from arboris.paths import for_pyogrio, sqlite_uri

Row = dict[str, Any]


@dataclass(frozen=True)
class ChangeTables:
    #: With `x`, `y` and `z` in the earlier inventory's coordinates.
    changes: list[Row]
    growth: list[Row]
    #: One row, or none for files of single trees.
    alignment: list[Row]
    run: Row


def change_row(change: Change, frame: Frame) -> Row:
    old, new, gains = change.earlier, change.later, change.increments
    place = frame.to_map(change.place[None])[0].tolist() if np.isfinite(change.place).all() else [None] * 3
    doubts = [
        f"{date}: {flag.sentence}"
        for date, tree in (("earlier", old), ("later", new))
        for flag in (tree.flags if tree else ())
        if {"dbh_cm", "height_m", "volume_m3"} & set(flag.affects)
    ]
    row = {
        "tree_id": old and old.tree_id,
        "later_id": new and new.tree_id,
        "fate": change.fate,
        "notes": "; ".join(filter(None, [change.note, *doubts])) or None,
        "species": (old and old.species) or (new and new.species),
        "earlier_dbh_cm": old and old.dbh_cm,
        "later_dbh_cm": new and new.dbh_cm,
        "dbh_change_source": gains.dbh and gains.dbh.source,
        "timber_change_source": gains.timber and gains.timber.source,
        **dict(zip("xyz", place, strict=True)),
    }
    for name, unit in INCREMENTS.items():
        gain = getattr(gains, name)
        row[f"{name}_change_{unit}"], row[f"{name}_change_sd_{unit}"] = (gain.value, gain.sd) if gain else (None, None)
        row[f"{name}_change_significant"] = is_significant(gain)
    return row


def write_changes(path: Path, tables: ChangeTables, crs: str | None) -> None:
    """`path` is a scratch file."""
    write_table(path, "changes", CHANGES, tables.changes, crs)
    for name, layer, rows in (("growth", GROWTH, tables.growth), ("alignment", ALIGNMENT, tables.alignment)):
        if rows:
            write_table(path, name, layer, rows)
    write_table(path, "runs", RUNS, [tables.run])
    add_styles(path)


def read_changes(path: Path) -> ChangeTables | None:
    """None for the package of another job."""
    run, layers = first_run(path)
    if run["job"] != "growth":
        return None

    def rows(name: str, fields: Sequence[str]) -> list[Row]:
        found = database.execute(f"SELECT {', '.join(fields)} FROM {name} ORDER BY rowid") if name in layers else ()
        return [dict(zip(fields, row, strict=True)) for row in found]

    try:
        with closing(sqlite3.connect(f"{sqlite_uri(path.resolve())}?mode=ro", uri=True)) as database:
            changes, growth, alignment = (
                rows(name, list(layer.fields))
                for name, layer in (("changes", CHANGES), ("growth", GROWTH), ("alignment", ALIGNMENT))
            )
    except sqlite3.Error as error:
        raise InputError(f"{path}: a field was removed ({error}); run `arboris growth` again.") from error
    with for_pyogrio(path) as file:
        points = shapely.from_wkb(pyogrio.raw.read(file, layer="changes", columns=[])[2]) if changes else []
    for row, point in zip(changes, points, strict=True):
        row["x"], row["y"] = (point.x, point.y) if point else (None, None)
    return ChangeTables(changes, growth, alignment, run)
