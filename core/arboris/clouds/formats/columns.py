"""Which columns of a text hold x, y and z: by their headings, or else by their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from arboris.arrays import Floats
from arboris.clouds import spelling
from arboris.clouds.formats.lines import count_in
from arboris.clouds.records import Unreadable, damaged

#: Fewer rows may be in order, or whole, by chance.
_TELLING_ROWS = 8
#: Coordinates are looked for among this many columns: an id, a time, an intensity and a colour may come before them.
_FIRST_COLUMNS = 9
#: Parts heights from map coordinates: no ground is this high, even in feet, and few eastings or northings this low.
_HIGHEST = 30_000
#: A first column this many times as large as the second is likely a time or an id: x and y are of like size.
_LOPSIDED = 100
#: Programs write a fixed number of decimals, or at least 6 significant digits; from 15 on they show only rounding.
_FEWEST_DIGITS, _ALL_DIGITS = 6, 15
_ADD_HEADINGS = "add a first line that names every column, such as x y z time"


def find_headings(above: Sequence[str], separator: str, rows: Sequence[list[str]], width: int) -> list[str]:
    """The line above the points that names the most axes, or else the last that has a word for each column."""
    best: tuple[int, list[str]] = (0, [])
    for line in above:
        bare = spelling.attach_units(line.strip().lstrip("#/% "))
        lead = [""] if separator == "\t" and line.startswith("\t") else []
        # Headings may be split otherwise than the rows. Among equals the last wins, and that is the rows' way.
        for cells in (*(spelling.split(bare, s) for s in (" ", ",")), lead + spelling.split(bare, separator)):
            fit = 2 * len(spelling.find_columns(cells, spelling.AXES))
            fit = (fit if fit > 2 else 0) + (len(cells) == width and all(spelling.number(c) is None for c in cells))
            if fit and fit >= best[0]:
                best = (fit, cells)
    headings = best[1]
    if len(headings) == width - 1 and _counts_up(rows):  # R leaves the column of row numbers without a heading.
        return ["", *headings]
    filled = len(headings) - next((i for i, heading in enumerate(reversed(headings)) if heading), 0)
    if separator == "," and 0 < filled < width and _all_whole(rows):
        raise Unreadable(
            f"its rows have {width} values under {filled} headings, as happens when commas mark both decimals and "
            "columns; save it with semicolons or decimal points"
        )
    return (
        headings[:width]
        if filled <= width <= len(headings)
        else headings + [""] * (filled == width - 1 and not rows[0][-1])
    )


def find_axes(
    headings: Sequence[str], words: Sequence[int], rows: Sequence[list[str]], separator: str
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The columns of x, y and z, and what is odd about the choice."""
    width = min(map(len, rows))
    found = spelling.find_columns(headings, spelling.AXES)
    for axis, columns in found.items():
        if len(columns) > 1:
            both = " and ".join(repr(headings[column]) for column in columns)
            raise Unreadable(f"the columns {both} could each be {axis}; rename all but one")
    named = tuple(found[axis][0] for axis in spelling.AXES if axis in found)
    if len(named) == 3:
        if max(named) >= width or (len(headings) != width and max(named) > 2):
            raise Unreadable(f"it has {len(headings)} headings over {width} columns; give each column one heading")
        if mistaken := [column for column in named if column in words]:
            raise Unreadable(f"the column {headings[mistaken[0]]!r} holds no numbers; correct it")
        return named, ()
    numeric = [column for column in range(width) if column not in words]
    if len(numeric) < 3:
        raise damaged("a table of points", "it has no three columns of numbers")
    first = tuple(numeric[:3])
    if len(named) > 1 and any(
        found[axis][0] != column for axis, column in zip(spelling.AXES, first, strict=True) if axis in found
    ):
        raise Unreadable(f"no column is named {next(axis for axis in spelling.AXES if axis not in found)}; name one so")
    if len(numeric) > 3 and _counts_up(rows):
        raise Unreadable(f"its first column counts the rows, so it is not clear which are coordinates; {_ADD_HEADINGS}")
    if separator == "," and not headings and len(numeric) >= 6 and _all_whole(rows):
        raise Unreadable(f"its commas may mark decimals as well as columns; use decimal points, or {_ADD_HEADINGS}")
    if headings and (named or len(numeric) > 3):
        taken = ", ".join(repr(headings[column]) for column in first if column < len(headings))
        return first, (f"its headings do not name x, y and z, so {taken} are taken for them; rename them if not",)
    return first, ()


def check_order(rows: Sequence[list[str]], numeric: Sequence[int]) -> tuple[str, ...]:
    """What is odd about taking the first three numeric columns for x, y and z. Refuses where later ones fit better."""
    if len(numeric) < 4:
        return ()
    cells = [[row[column] for column in numeric[:_FIRST_COLUMNS]] for row in rows]
    decimal = "," if spelling.decimal_marks(cell for row in cells for cell in row) == {","} else "."
    table = np.array([[spelling.number(cell, decimal) for cell in row] for row in cells], float)
    known = [values[np.isfinite(values)] for values in table.T]
    columns = [_Column.of(values) for values in known if len(values) >= _TELLING_ROWS]
    if len(columns) < 4:
        return ()
    x, y, z = columns[:3]
    if min(x.size, y.size) > _HIGHEST > z.size:
        return ()
    fitting = [place for place in range(1, len(columns) - 2) if _fit(columns[place : place + 3], z.decimals > 0)]
    if not x.decimals and (y.decimals or z.decimals):
        raise Unreadable(
            f"its first column is whole, as an id, a time or thousands are, unlike the next; {_ADD_HEADINGS}"
        )
    is_colour = all(not column.decimals and column.size < 256 for column in (x, y, z))
    unfit = not x.is_written_like(y) or x.size > _LOPSIDED * max(y.size, 1) or z.size > _HIGHEST
    if fitting and (unfit or x.ordered or (is_colour and columns[fitting[-1]].decimals)):
        raise Unreadable(f"its first column may be an id, a time or an intensity instead of x; {_ADD_HEADINGS}")
    as_good = 1 in fitting and z.is_written_like(columns[3])
    doubt = f"no headings tell its columns apart, so the first three are taken for x, y and z; if not, {_ADD_HEADINGS}"
    return (doubt,) if unfit or as_good or (fitting and not x.decimals) else ()


@dataclass(frozen=True)
class _Column:
    #: The most decimals and significant digits of any value, without the zeros at its end.
    decimals: int
    digits: int
    size: float
    varies: bool
    ordered: bool

    @classmethod
    def of(cls, values: Floats) -> "_Column":
        exact = [Decimal(repr(value)).normalize().as_tuple() for value in values.tolist()]
        return cls(
            max(0, *(-int(value.exponent) for value in exact)),
            max(len(value.digits) for value in exact),
            float(np.abs(values).max()),
            bool(values.min() < values.max()),
            bool((values[1:] >= values[:-1]).all()),
        )

    def is_written_like(self, other: "_Column") -> bool:
        if not self.decimals or not other.decimals:
            return self.decimals == other.decimals
        least, most = sorted((self.digits, other.digits))
        return self.decimals == other.decimals or least >= _ALL_DIGITS or least >= max(most - 1, _FEWEST_DIGITS)


def _fit(columns: Sequence[_Column], after_decimals: bool) -> bool:
    """Whether three columns could be coordinates. Whole numbers after decimals are an intensity or a colour."""
    x, y, z = columns
    on_map = min(x.size, y.size) > _HIGHEST
    alike = x.is_written_like(y) and (y.is_written_like(z) or (z.decimals > 0 and (on_map or z.decimals < y.decimals)))
    return alike and x.varies and y.varies and z.varies and z.size < _HIGHEST and (z.decimals > 0 or not after_decimals)


def _counts_up(rows: Sequence[list[str]]) -> bool:
    """Whether the first column is a row's number, perhaps with rows left out."""
    numbers = [count_in(cells[:1]) for cells in rows]
    return len(rows) > 2 and all(a is not None and b is not None and a < b for a, b in pairwise(numbers))


def _all_whole(rows: Sequence[list[str]]) -> bool:
    return not any("." in cell or "," in cell for cells in rows for cell in cells)
