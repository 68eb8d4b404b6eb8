"""The geometry of a layer's rows as well-known binary, in the scan's coordinates."""

import struct

import numpy as np
import shapely

from arboris.clouds.frame import Frame
from arboris.measures.records import Rows
from arboris.outputs.schema import Layer

#: The format's codes for shapes with heights.
_POINT_Z, _LINE_Z, _MULTIPOINT_Z = 1001, 1002, 1004


def rows_as_wkb(layer: Layer, frame: Frame, rows: Rows) -> np.ndarray:
    if rows.vertices is None:
        return np.full(rows.count, None)
    vertices = frame.to_map(rows.vertices)
    in_pairs = rows.row is not None and np.array_equal(rows.row, np.arange(2 * rows.count) // 2)
    if layer.geometry == "LineString Z" and in_pairs:
        return _segment_wkb(vertices)
    if layer.geometry == "MultiPoint Z" and rows.row is not None:
        return np.array([_multipoint_wkb(vertices[rows.row == row]) for row in range(rows.count)], object)
    if layer.geometry == "Point Z":
        shapes = shapely.points(vertices)
    elif layer.geometry == "LineString Z":
        shapes = shapely.linestrings(vertices, indices=rows.row)
    else:
        shapes = shapely.polygons(shapely.linearrings(vertices[:, :2], indices=rows.row))
    return shapely.to_wkb(shapes)


def _segment_wkb(ends: np.ndarray) -> np.ndarray:
    """Lines of two points each, which are most of a package. This is many times quicker than making shapes of them.

    >>> shapely.from_wkb(_segment_wkb(np.arange(6.0).reshape(2, 3)).tolist())[0].wkt
    'LINESTRING Z (0 1 2, 3 4 5)'
    """
    lines = np.empty(len(ends) // 2, [("little_endian", "u1"), ("kind", "<u4"), ("points", "<u4"), ("ends", "<f8", 6)])
    lines["little_endian"], lines["kind"], lines["points"], lines["ends"] = 1, _LINE_Z, 2, ends.reshape(-1, 6)
    return lines.view(f"V{lines.itemsize}")


def _multipoint_wkb(xyz: np.ndarray) -> bytes:
    """Shapely would first make a shape of each point.

    >>> shapely.from_wkb(_multipoint_wkb(np.arange(6.0).reshape(2, 3))).equals(shapely.MultiPoint([(0, 1), (3, 4)]))
    True
    """
    points = np.empty(len(xyz), [("little_endian", "u1"), ("kind", "<u4"), ("xyz", "<f8", 3)])
    points["little_endian"], points["kind"], points["xyz"] = 1, _POINT_Z, xyz
    return struct.pack("<BII", 1, _MULTIPOINT_Z, len(xyz)) + points.tobytes()
