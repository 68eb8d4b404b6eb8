"""A layer's spatial index, which is an R-tree of SQLite.

Entering or deleting its entries one by one takes several times as long as writing the rows. So many at once go straight
into, or out of, the three tables that hold it, whose layout is described at the head of SQLite's rtree.c. A new index
is packed by the sort-tile-recursive method (Leutenegger et al. 1997).
"""

import math
import sqlite3
from collections.abc import Sequence

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.outputs.sql import insert_columns, quoted

#: A node's entry: a row or a lower node, with its least and greatest x and y.
_ENTRY = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
#: A node begins with the tree's depth, if it is the root, and the number of its entries, in two bytes each.
_HEAD = 4
_ROOT = 1
#: Packing begins with at least so many rows. They fill several nodes, and SQLite needs a root with more than one.
_LEAST_PACKED = 500


class SpatialIndex:
    """Takes a layer's new rows in batches, and is whole once it is finished."""

    def __init__(self, name: str) -> None:
        self._name = name
        #: The entries for the lowest nodes that were packed so far, the next free node, and the bytes in one.
        self._leaves: list[np.ndarray] = []
        self._next, self._size = _ROOT + 1, 0

    def add(self, database: sqlite3.Connection, rows: Ints, boxes: Floats) -> None:
        if not len(rows):
            return
        if self._leaves or (len(rows) >= _LEAST_PACKED and self._begin_packing(database)):
            entries = np.empty(len(rows), _ENTRY)
            entries["id"], entries["box"] = rows, _rounded_outwards(boxes)
            self._leaves.append(self._pack(database, entries, 0, False))
        else:
            sides = dict(zip(("minx", "maxx", "miny", "maxy"), boxes.T, strict=True))
            insert_columns(database, self._name, {"id": rows, **sides})

    def finish(self, database: sqlite3.Connection) -> None:
        if not self._leaves:
            return
        entries, height = np.concatenate(self._leaves), 0
        while len(entries) > 1:
            height += 1
            entries = self._pack(database, entries, height, len(entries) <= self._capacity)

    @property
    def _capacity(self) -> int:
        return (self._size - _HEAD) // _ENTRY.itemsize

    def _begin_packing(self, database: sqlite3.Connection) -> bool:
        """Takes the root away, if the index is empty and can be packed."""
        nodes = quoted(f"{self._name}_node")
        if not _lies_open(database, self._name):
            return False
        (root,) = database.execute(f"SELECT data FROM {nodes} WHERE nodeno = {_ROOT}").fetchone()
        if any(root[:_HEAD]):
            return False
        database.execute(f"DELETE FROM {nodes}")
        self._size = len(root)
        return True

    def _pack(self, database: sqlite3.Connection, entries: np.ndarray, height: int, is_root: bool) -> np.ndarray:
        """Write nodes that hold these entries in equal shares, and return the entries for those nodes."""
        count, boxes = math.ceil(len(entries) / self._capacity), entries["box"].astype(np.float32)
        starts = np.arange(count + 1) * len(entries) // count
        order, sizes = _tiled(boxes, starts), np.diff(starts)
        numbers = np.array([_ROOT]) if is_root else np.arange(self._next, self._next + count)
        self._next += count

        nodes = np.zeros((count, self._size), np.uint8)
        nodes[:, 1], nodes[:, 2], nodes[:, 3] = height * is_root, *np.divmod(sizes, 256)
        held = np.arange(self._size - _HEAD) < _ENTRY.itemsize * sizes[:, None]
        nodes[:, _HEAD:][held] = entries.take(order).astype(_ENTRY).view(np.uint8)
        data = np.array([node.tobytes() for node in nodes], object)
        insert_columns(database, f"{self._name}_node", {"nodeno": numbers, "data": data})
        holder = np.empty(len(entries), np.int64)
        holder[order] = np.repeat(numbers, sizes)
        if height:
            insert_columns(database, f"{self._name}_parent", {"nodeno": entries["id"], "parentnode": holder})
        else:
            insert_columns(database, f"{self._name}_rowid", {"rowid": entries["id"], "nodeno": holder})

        above = np.empty(count, _ENTRY)
        above["id"] = numbers
        for side, end in enumerate((np.minimum, np.maximum) * 2):
            above["box"][:, side] = end.reduceat(boxes[:, side][order], starts[:-1])
        return above


def index_name(layer: str, column: str) -> str:
    return f"rtree_{layer}_{column}"


def release_rows(database: sqlite3.Connection, layer: str, rows: Sequence[int]) -> None:
    """Take rows that are about to be deleted out of the layer's index, if it has one.

    SQLite would rearrange the tree again and again as its nodes empty. Here each node keeps its box and at least one
    entry, so the tree stays valid, and the layer's trigger deletes the few that are left.
    """
    column = database.execute("SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?", (layer,)).fetchone()
    if not column or not _lies_open(database, name := index_name(layer, column[0])):
        return
    nodes, holders, gone, released = quoted(f"{name}_node"), quoted(f"{name}_rowid"), set(rows), []
    holding = f"SELECT nodeno FROM {holders} WHERE rowid IN ({', '.join(map(str, rows))})"
    for number, data in database.execute(f"SELECT nodeno, data FROM {nodes} WHERE nodeno IN ({holding})").fetchall():
        entries = np.frombuffer(data, _ENTRY, int.from_bytes(data[2:_HEAD], "big"), _HEAD)
        stays = np.array([row not in gone for row in entries["id"].tolist()])
        stays[0] |= not stays.any()
        node = data[:2] + int(stays.sum()).to_bytes(2, "big") + entries[stays].tobytes()
        database.execute(f"UPDATE {nodes} SET data = ? WHERE nodeno = ?", (node.ljust(len(data), b"\0"), number))
        released += entries["id"][~stays].tolist()
    database.execute(f"DELETE FROM {holders} WHERE rowid IN ({', '.join(map(str, released))})")


def _lies_open(database: sqlite3.Connection, name: str) -> bool:
    """Whether there is such an index, and its tables may be written, which some builds of SQLite forbid."""
    try:
        database.execute(f"DELETE FROM {quoted(name + '_node')} WHERE 0")
    except sqlite3.OperationalError:
        return False
    return True


def _tiled(boxes: np.ndarray, starts: Ints) -> Ints:
    """An order in which the boxes between two starts lie close together: strips along x, each sorted along y."""
    order, y = np.argsort(boxes[:, 0]), boxes[:, 2].copy()
    strips = np.split(order, starts[:-1][:: math.isqrt(len(starts))][1:])
    return np.concatenate([strip[np.argsort(y[strip])] for strip in strips])


def _rounded_outwards(boxes: Floats) -> np.ndarray:
    """In the index's 32-bit numbers."""
    rounded, outwards = boxes.astype(np.float32), np.array([-np.inf, np.inf] * 2, np.float32)
    return np.nextafter(rounded, outwards, out=rounded, where=(boxes - rounded) * np.sign(outwards) > 0)
