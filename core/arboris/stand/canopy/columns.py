"""Points filed in upright columns, to find those in an upright cylinder of any height."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel

#: In metres: about the radius of the narrowest cylinder that is asked for.
_WIDTH = 0.7


class Columns(NamedTuple):
    #: The points, sorted by the number of their column, and the rows that they came from.
    xyz: Floats
    number: Ints
    row: Ints
    west: float
    south: float
    #: The columns from south to north.
    across: int


def file_in_columns(xyz: Floats) -> Columns:
    corner = xyz[:, :2].min(axis=0)
    square = ((xyz[:, :2] - corner) / _WIDTH).astype(np.int64)
    across = int(square[:, 1].max()) + 1
    number = square[:, 0] * across + square[:, 1]
    row = np.argsort(number, kind="stable")
    return Columns(xyz[row], number[row], row, float(corner[0]), float(corner[1]), across)


def rows_in_cylinder(columns: Columns, place: Floats, radius: float) -> Ints:
    """The rows of the points within the radius of a place, in plan."""
    found = np.empty(len(columns.row), np.int64)
    return columns.row[found[: points_in_cylinder(columns, float(place[0]), float(place[1]), float(radius), found)]]


@kernel
def points_in_cylinder(columns: Columns, x: float, y: float, radius: float, found: Ints) -> int:
    """Write their places in `columns.xyz` to `found`, and count them."""
    xyz, number, count = columns.xyz, columns.number, 0
    south = max(int((y - radius - columns.south) / _WIDTH), 0)
    north = min(int((y + radius - columns.south) / _WIDTH), columns.across - 1)
    for file in range(max(int((x - radius - columns.west) / _WIDTH), 0), int((x + radius - columns.west) / _WIDTH) + 1):
        i = np.searchsorted(number, file * columns.across + south)
        while i < len(number) and number[i] <= file * columns.across + north:
            if (xyz[i, 0] - x) ** 2 + (xyz[i, 1] - y) ** 2 < radius * radius:
                found[count] = i
                count += 1
            i += 1
    return count
