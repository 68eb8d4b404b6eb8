"""Files that are open in the project, and how an inventory is updated without closing it."""

from __future__ import annotations

import sqlite3
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayer, QgsProject, QgsVectorLayer

from . import bundle
from .bridge.process import CoreError, Listener

#: Seconds to wait for the map to finish reading the file.
_PATIENCE = 20
#: Python before 3.11 has no names for these.
_SQLITE_BUSY, _SQLITE_LOCKED = 5, 6


def file_of(layer: QgsMapLayer) -> str:
    return layer.source().partition("|")[0]


def same_file(one: str, other: str) -> bool:
    return bool(one and other) and Path(one).resolve() == Path(other).resolve()


def layers_of(path: str, project: QgsProject | None) -> list[QgsMapLayer]:
    return [layer for layer in (project.mapLayers().values() if project else ()) if same_file(file_of(layer), path)]


def refuse_open(paths: Sequence[str], project: QgsProject | None) -> None:
    """Windows cannot replace an open file, and elsewhere an open GeoPackage's journal would outlive it."""
    for path in paths:
        for layer in layers_of(path, project):
            raise CoreError(
                f"{path} is open as the layer {layer.name()}; remove its layers from the project, "
                "or choose another output."
            )


def refuse_unsaved(path: str, project: QgsProject | None) -> None:
    for layer in layers_of(path, project):
        if isinstance(layer, QgsVectorLayer) and layer.isModified():
            raise CoreError(f"The layer {layer.name()} has edits that are not in its file yet; save them first.")


@contextmanager
def working_copy(path: str) -> Iterator[str]:
    """Yield a copy of a GeoPackage. If the block ends well, the copy's contents become the original's.

    SQLite makes that one transaction, so the file can stay open, on Windows too.
    """
    try:
        with closing(sqlite3.connect(path)) as original, tempfile.TemporaryDirectory(prefix="arboris-") as folder:
            copy = str(Path(folder) / Path(path).name)
            version = original.execute("PRAGMA data_version").fetchall()
            with closing(sqlite3.connect(copy)) as target:
                _copy(original, target)
            yield copy
            if original.execute("PRAGMA data_version").fetchall() != version:
                raise CoreError(f"{path} was edited during the update, and is left as you saved it; update it again.")
            with closing(sqlite3.connect(copy)) as source:
                _copy(source, original)
    except sqlite3.Error as error:
        raise CoreError(f"{path} cannot be updated ({error}); close it in other programs, and try again.") from error


def update_copy(copy: str, path: str, options: dict[str, Any], listener: Listener) -> str:
    """Run `update` on the working copy of `path`, and return the summary. Messages name the original."""
    job = next(job for job in bundle.CATALOGUE.jobs if job.name == "update")
    values = {**options, "inventory": [copy], "output": copy}
    return bundle.core(listener).run(job, values, listener, lambda message: message.replace(copy, path))


def _copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    deadline = time.monotonic() + _PATIENCE

    def give_up_if_locked(status: int, remaining: int, total: int) -> None:
        if status in (_SQLITE_BUSY, _SQLITE_LOCKED) and time.monotonic() > deadline:
            raise sqlite3.OperationalError("it is locked")

    source.backup(target, progress=give_up_if_locked)


def reload_layers(path: str, project: QgsProject | None) -> None:
    """On the main thread only."""
    for layer in layers_of(path, project):
        layer.reload()
        layer.triggerRepaint()
