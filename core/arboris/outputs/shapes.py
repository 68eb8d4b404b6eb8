"""The geometry of a layer's rows as a GeoPackage stores it: a header with the bounds, then well-known binary.

The layouts are those of OGC 12-128r18, section 2.1.3. They are made for whole arrays, since a tree has thousands of
segments, and a library would first make an object of each.
"""

import sqlite3
import struct
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.clouds.frame import Frame
from arboris.measures.records import Rows

#: The format's code for each kind of shape.
_CODES = {"Point Z": 1001, "LineString Z": 1002, "Polygon": 3, "MultiPoint Z": 1004}
#: The header's flags, by the number of axes whose bounds it holds. The lowest bit stands for little-endian numbers.
_FLAGS = {0: 0b001, 2: 0b011, 3: 0b101}
#: "GP", the version, the flags and the CRS's id; then the byte order and the code.
_POINT_HEAD = "<2sBBiBI"


class Shapes(NamedTuple):
    #: Of all rows, end to end, in the scan's coordinates.
    vertices: Floats
    #: The number of each row's vertices. A row without any has no geometry.
    sizes: Ints

    @classmethod
    def of(cls, rows: Rows, frame: Frame) -> "Shapes":
        if rows.vertices is None:
            return cls(np.empty((0, 3)), np.zeros(rows.count, np.int64))
        sizes = np.ones(rows.count, np.int64) if rows.row is None else np.bincount(rows.row, minlength=rows.count)
        return cls(frame.to_map(rows.vertices), sizes)

    @classmethod
    def joined(cls, parts: Sequence["Shapes"]) -> "Shapes":
        return cls(*map(np.concatenate, zip((np.empty((0, 3)), np.empty(0, np.int64)), *parts, strict=True)))


def encode_shapes(shapes: Shapes, kind: str, srs_id: int) -> tuple[list[bytearray], Floats]:
    """For each row that has a geometry, its bytes, and its least and greatest x, y and z, in pairs.

    >>> import shapely
    >>> blobs, bounds = encode_shapes(Shapes(np.arange(6.0).reshape(2, 3), np.array([2])), "LineString Z", 0)
    >>> shapely.from_wkb(bytes(blobs[0][56:])).wkt, bounds.tolist()
    ('LINESTRING Z (0 1 2, 3 4 5)', [[0.0, 3.0, 1.0, 4.0, 2.0, 5.0]])
    """
    vertices, sizes = shapes.vertices, shapes.sizes[shapes.sizes > 0]
    if not len(sizes):
        return [], np.empty((0, 6))
    if kind == "Polygon":
        vertices, sizes = _closed(vertices, sizes)
    starts = np.cumsum(sizes) - sizes
    bounds = np.column_stack([end.reduceat(axis, starts) for axis in vertices.T for end in (np.minimum, np.maximum)])
    axes = {"Point Z": 0, "Polygon": 2}.get(kind, 3)
    counts: dict[str, list[Any]] = {"Point Z": [], "Polygon": [1, sizes]}  # A polygon first counts its rings.
    heads = _records(
        len(sizes),
        *(("S2", b"GP"), ("u1", 0), ("u1", _FLAGS[axes]), ("<i4", srs_id)),
        *(("<f8", end) for end in bounds.T[: 2 * axes]),
        *(("u1", 1), ("<u4", _CODES[kind])),
        *(("<u4", count) for count in counts.get(kind, [sizes])),
    )
    # Each point of a multipoint is a shape in itself.
    marks = [("u1", 1), ("<u4", _CODES["Point Z"])] if kind == "MultiPoint Z" else []
    bodies = _records(len(vertices), *marks, *(("<f8", axis) for axis in vertices.T[: axes or 3]))
    # Laid end to end, each row's head before its vertices.
    lengths = np.column_stack([np.full(len(sizes), heads.itemsize), sizes * bodies.itemsize])
    is_head = np.repeat(np.tile([True, False], len(sizes)), lengths.ravel())
    stored = bytearray(len(is_head))  # sqlite3 takes a bytearray in a fraction of the time that it needs for bytes.
    view = np.frombuffer(stored, np.uint8)
    view[is_head], view[~is_head] = heads.view(np.uint8), bodies.view(np.uint8)
    ends = np.cumsum(lengths.ravel())[1::2].tolist()
    return [stored[start:end] for start, end in zip([0, *ends], ends, strict=False)], bounds


def point_blob(srs_id: int, x: float | None, y: float | None, z: float | None) -> bytearray | None:
    if x is None:
        return None
    return encode_shapes(Shapes(np.array([[x, y, z]], float), np.ones(1, np.int64)), "Point Z", srs_id)[0][0]


def add_gis_functions(database: sqlite3.Connection) -> None:
    """Those that the triggers of a spatial index call for a changed geometry, here always one from `point_blob`."""
    database.create_function("ST_IsEmpty", 1, lambda blob: 0)
    for axis, name in enumerate("XY"):
        for end in ("Min", "Max"):
            database.create_function(f"ST_{end}{name}", 1, partial(_coordinate, axis))


def _coordinate(axis: int, point: bytes) -> float:
    return struct.unpack_from("<3d", point, struct.calcsize(_POINT_HEAD))[axis]


def _closed(vertices: Floats, sizes: Ints) -> tuple[Floats, Ints]:
    """A ring ends on its first vertex, and has at least four."""
    rings = []
    for ring in np.split(vertices, np.cumsum(sizes)[:-1]):
        lacking = max(int((ring[0, :2] != ring[-1, :2]).any()), 4 - len(ring))
        rings.append(np.vstack([ring, *[ring[0]] * lacking]))
    return np.vstack(rings), np.array([len(ring) for ring in rings])


def _records(count: int, *fields: tuple[str, Any]) -> np.ndarray:
    """So many records without padding, from each field's type and its values."""
    records = np.empty(count, [(str(number), kind) for number, (kind, _) in enumerate(fields)])
    for number, (_, values) in enumerate(fields):
        records[str(number)] = values
    return records
