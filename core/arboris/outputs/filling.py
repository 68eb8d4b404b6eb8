"""Filling a layer of a GeoPackage.

GDAL makes the layer, with its CRS and all that the format asks for. The rows go in through SQLite, as whole columns,
in half the time that GDAL needs for them.
"""

import sqlite3
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyogrio.errors
import pyogrio.raw

from arboris.arrays import Floats
from arboris.outputs.schema import Layer
from arboris.outputs.shapes import Shapes, encode_shapes
from arboris.outputs.spatial_index import SpatialIndex, index_name
from arboris.outputs.sql import insert_columns, quoted, scratch_database
from arboris.paths import for_pyogrio

#: The name that GDAL gives to a layer's geometry.
GEOMETRY = "geom"
#: QGIS before 3.36 warns about version 1.4, which is GDAL's default.
_VERSION = "1.3"
_TYPES = {float: np.float64, int: np.int64, bool: np.bool_, str: object}
_SYNC = "OGR_SQLITE_SYNCHRONOUS"

_TRIGGERS = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND lower(name) IN (lower(?), lower(?))"
_HAS_TABLE = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND lower(name) = lower(?)"
_SHAPE_COLUMN = "SELECT column_name, srs_id FROM gpkg_geometry_columns WHERE table_name = ?"
_COUNT = "UPDATE gpkg_ogr_contents SET feature_count = feature_count + ? WHERE lower(table_name) = lower(?)"
_STAMP = "UPDATE gpkg_contents SET last_change = strftime('%Y-%m-%dT%H:%M:%fZ', 'now') WHERE table_name = ?"
_WIDEN = """UPDATE gpkg_contents SET
    min_x = min(coalesce(min_x, :min_x), :min_x), max_x = max(coalesce(max_x, :max_x), :max_x),
    min_y = min(coalesce(min_y, :min_y), :min_y), max_y = max(coalesce(max_y, :max_y), :max_y)
    WHERE table_name = :name"""


def create_layer(path: Path, name: str, layer: Layer, crs: str | None) -> None:
    """Add an empty layer to a scratch file, which is made if need be."""
    try:
        with warnings.catch_warnings(), _unsynced(), for_pyogrio(path) as file:
            # The reader has already warned of a missing CRS, in the user's terms.
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                file,
                np.empty(0, object) if layer.geometry else None,
                [np.empty(0, _TYPES[kind]) for kind in layer.fields.values()],
                list(layer.fields),
                layer=name,
                driver="GPKG",
                geometry_type=layer.geometry,
                crs=crs if layer.geometry else None,
                dataset_options=None if path.exists() else {"VERSION": _VERSION},
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error)) from error


class Filling:
    """Adds rows to a layer of a scratch file, in batches. The layer is whole once this is finished."""

    def __init__(self, path: Path, name: str, layer: Layer) -> None:
        self._path, self._name, self._layer = path, name, layer
        self._index: SpatialIndex | None = None
        #: The rows added so far.
        self.count = 0

    def add(self, pieces: Mapping[str, Sequence[np.ndarray]], shapes: Shapes | None = None) -> None:
        """`pieces` holds each field's values in parts. None, and a number that is not finite, are NULL."""
        columns = {field: _column(pieces[field], kind) for field, kind in self._layer.fields.items()}
        if not (count := len(next(iter(columns.values())))):
            return
        with scratch_database(self._path) as database:
            if self._layer.geometry and shapes:
                self._add_with_shapes(database, columns, self._layer.geometry, shapes)
            else:
                self._insert(database, columns, "")
        self.count += count

    def finish(self) -> None:
        if self._index:
            with scratch_database(self._path) as database:
                self._index.finish(database)

    def _add_with_shapes(
        self, database: sqlite3.Connection, columns: dict[str, np.ndarray], kind: str, shapes: Shapes
    ) -> None:
        if not (described := database.execute(_SHAPE_COLUMN, (self._name,)).fetchone()):
            raise OSError(f"the layer {self._name} has lost its geometry")
        column, srs_id = described
        index, shaped = index_name(self._name, column), np.flatnonzero(shapes.sizes)
        columns[column], (blobs, bounds) = np.full(len(shapes.sizes), None), encode_shapes(shapes, kind, srs_id)
        columns[column][shaped] = np.fromiter(blobs, object, len(blobs))
        first = self._insert(database, columns, f"{index}_insert")
        placed = np.isfinite(bounds[:, :4]).all(axis=1)
        if placed.any():
            self._place(database, index, first + shaped[placed], bounds[placed, :4])

    def _insert(self, database: sqlite3.Connection, columns: dict[str, np.ndarray], indexing: str) -> int:
        """Returns the number of the first new row.

        The triggers that would count and index the rows one by one are set aside meanwhile.
        """
        count = len(next(iter(columns.values())))
        triggers = database.execute(_TRIGGERS, (f"trigger_insert_feature_count_{self._name}", indexing)).fetchall()
        for trigger, _ in triggers:
            database.execute(f"DROP TRIGGER {quoted(trigger)}")
        insert_columns(database, self._name, columns)
        (last,) = database.execute("SELECT last_insert_rowid()").fetchone()
        for _, definition in triggers:
            database.execute(definition)
        if database.execute(_HAS_TABLE, ("gpkg_ogr_contents",)).fetchall():
            database.execute(_COUNT, (count, self._name))
        database.execute(_STAMP, (self._name,))
        return last - count + 1

    def _place(self, database: sqlite3.Connection, index: str, rows: np.ndarray, boxes: Floats) -> None:
        """Enter the rows' boxes in the layer's extent, and in its index, unless a user has removed that."""
        sides = boxes[:, 0].min(), boxes[:, 1].max(), boxes[:, 2].min(), boxes[:, 3].max()
        extent = dict(zip(("min_x", "max_x", "min_y", "max_y"), map(float, sides), strict=True))
        database.execute(_WIDEN, {"name": self._name, **extent})
        if database.execute(_HAS_TABLE, (index,)).fetchall():
            self._index = self._index or SpatialIndex(index)
            self._index.add(database, rows, boxes)


def _column(pieces: Sequence[np.ndarray], kind: type) -> np.ndarray:
    """With nan for NULL. Whole numbers and truths stay floats, which their columns turn into integers."""
    if kind is str:
        texts = [text for piece in pieces for text in piece.tolist()]
        # A file's name may hold bytes that are no text.
        stored = {text: np.nan if text is None else text.encode(errors="replace").decode() for text in set(texts)}
        return np.fromiter(map(stored.get, texts), object, len(texts))
    numbers = np.concatenate([np.empty(0), *(piece.astype(np.float64, copy=False) for piece in pieces)])
    values = numbers > 0 if kind is bool else np.trunc(numbers) if kind is int else numbers
    return np.where(np.isfinite(numbers), values, np.nan)


@contextmanager
def _unsynced() -> Iterator[None]:
    """A scratch file need not reach the disk after each step."""
    before = pyogrio.get_gdal_config_option(_SYNC)
    pyogrio.set_gdal_config_options({_SYNC: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_SYNC: before})
