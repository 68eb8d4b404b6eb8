"""Writing to a GeoPackage through SQLite."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

#: SQLite before 3.32 takes no more values in one statement.
_MOST_VALUES = 999


@contextmanager
def scratch_database(path: Path, last: bool = False) -> Iterator[sqlite3.Connection]:
    """One transaction on a scratch file. Any failure, such as a full disk, is an OSError.

    A scratch file is thrown away if anything fails, so it needs no journal. After the `last` transaction it is sent to
    the disk, so that a power cut cannot leave a part of it in the place of the old file.
    """
    try:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("PRAGMA synchronous = OFF")
            database.execute("PRAGMA cache_size = -64000")  # In KiB.
            database.execute("BEGIN")
            yield database
            database.commit()
    except sqlite3.Error as error:
        raise OSError(str(error)) from error
    if last:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def insert_columns(database: sqlite3.Connection, table: str, columns: Mapping[str, np.ndarray]) -> None:
    """Add rows, many to a statement, which is several times as quick as one to each. SQLite stores nan as NULL."""
    values = np.empty((len(next(iter(columns.values()))), len(columns)), object)
    for place, column in enumerate(columns.values()):
        values[:, place] = column
    head, row = f"INSERT INTO {quoted(table)} ({', '.join(map(quoted, columns))}) VALUES ", ",".join("?" * len(columns))
    step = _MOST_VALUES // len(columns)
    whole = len(values) // step * step
    for part, rows in ((values[:whole], step), (values[whole:], len(values) - whole)):
        if len(part):
            database.executemany(head + ",".join([f"({row})"] * rows), part.reshape(-1, rows * len(columns)).tolist())


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
