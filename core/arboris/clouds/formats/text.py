"""Points in plain text, one to a line, and Leica's PTS."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from arboris.clouds import spelling
from arboris.clouds.attributes import standard_names
from arboris.clouds.formats.lines import COMMENTS, Dialect, Skipped, cells_of, count_in, open_lines, parse_rows
from arboris.clouds.records import Chunk, Declared, NoPoints, ScanFile, Unreadable, cut_off, damaged
from arboris.clouds.units import unit_of

#: The spelling is judged from this many filled lines, which must hold the headings and the first points.
_SAMPLE = 300
#: Fewer rows may be in order by chance.
_TELLING_ROWS = 8
#: A value within this many times the first rows' range may be a coordinate of the same scan.
_NEAR = 100
_AXES = {
    "x": (*spelling.X_NAMES, *spelling.LONGITUDE_NAMES),
    "y": (*spelling.Y_NAMES, *spelling.LATITUDE_NAMES),
    "z": ("elevation", "elev", "height", "h", "altitude", "alt", "hohe", "zcoord", "coordz", "pointz", "positionz"),
}
_PTS_COLUMNS = {4: ["intensity"], 6: ["red", "green", "blue"], 7: ["intensity", "red", "green", "blue"]}
_ADD_HEADINGS = "add a first line that names the columns, such as x y z"


@dataclass(frozen=True)
class _Layout:
    dialect: Dialect
    #: The lines above the first point.
    above: int
    names: dict[str, int]
    #: The number in a count line above the points, and whether the format makes it a promise.
    count: int | None
    binding: bool
    oddities: tuple[str, ...]


def open_text(path: Path) -> ScanFile:
    lines, places, open_rows = _sample(path)
    separator, rows = _rows(lines)
    start, width = min(rows), _usual([len(cells) for cells in rows.values()])
    full = [cells for cells in rows.values() if len(cells) >= width]
    words = tuple(column for column in range(width) if _is_words([cells[column] for cells in full]))
    headings = _headings(lines[:start], separator, full, width)
    axes, oddities = _axes(headings, words, full, separator)
    is_pts = path.suffix.lower() == ".pts"
    if not is_pts and "x" not in spelling.find_columns(headings, _AXES):
        _check_first_column(full, [column for column in range(width) if column not in words])
    for line, place in zip(lines[:start], places, strict=False):
        _check_title(cells_of(line, separator), place + 1, full, axes)
    if len(headings) != width:
        usual = _PTS_COLUMNS.get(width) if is_pts and axes == (0, 1, 2) else None
        headings = [*headings[:3], "", "", ""][:3] + (usual or [""] * (width - 3))
    others = [column for column in range(width) if column not in (*axes, *words)]
    names = standard_names(headings[column] or f"column_{column + 1}" for column in others)
    counts = [count for line in lines[:start] if (count := count_in(cells_of(line, separator))) is not None]
    layout = _Layout(
        Dialect(separator, _decimal_mark(full, axes), width, axes, words),
        places[start],
        dict(zip(names, others, strict=True)),
        counts[-1] - open_rows[start] if counts else None,
        is_pts or lines[0].startswith("//"),
        oddities,
    )
    units = unit_of([headings[column] for column in axes[:2]]), unit_of([headings[axes[2]]])
    return ScanFile("PTS" if is_pts else "text", partial(_chunks, path, layout), Declared(units=units))


def _sample(path: Path) -> tuple[list[str], list[int], list[int]]:
    """The first filled lines, their places, and the open rows above each: a scan may start in the sky."""
    lines: list[str] = []
    places, open_rows, passed = [], [], 0
    with open_lines(path) as text:
        while len(lines) < _SAMPLE and (block := text.take()):
            for place, line in enumerate(block, text.taken - len(block)):
                if _is_open(line):
                    passed += bool(line.strip())
                    continue
                lines.append(line)
                places.append(place)
                open_rows.append(passed)
                if len(lines) == _SAMPLE:
                    break
    return lines, places, open_rows


@lru_cache(maxsize=256)
def _is_open(line: str) -> bool:
    """Whether a line is empty, or a row with too many cells left open to be a point."""
    values = [spelling.number(cell) for cell in re.findall(r'[^\s,;|"]+', line)]
    known = sum(value == value for value in values)
    return not values or (None not in values and known < min(3, len(values)))


def _check_first_column(rows: Sequence[list[str]], numeric: Sequence[int]) -> None:
    """Refuse a first column that looks like an id or a time, where the three after it could be the coordinates."""
    if len(numeric) < 4 or len(rows) < _TELLING_ROWS:
        return
    table = np.array([[spelling.number(row[column]) for column in numeric[:4]] for row in rows], float)
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _TELLING_ROWS:
        return
    # Whole numbers after a column of decimals are an intensity or a colour, and no z.
    first, _, third, fourth = (any(re.search(r"[.,]\d*[1-9]", row[c]) for row in rows) for c in numeric[:4])
    ordered = (np.diff(table[:, 0]) >= 0).all()
    if (ordered and (fourth or not third)) or (not first and third and fourth):
        raise Unreadable(f"its first column may be an id or a time instead of x; {_ADD_HEADINGS}")


def _check_title(cells: Sequence[str], number: int, rows: Sequence[list[str]], axes: Sequence[int]) -> None:
    """Refuse a line above the points that is a point with a slip: two of its coordinates lie near the others'."""
    if len(cells) <= max(axes) or cells[0].startswith(COMMENTS):
        return
    values = {column: spelling.number(cells[column]) for column in axes}
    slips = [column for column in axes if values[column] is None]
    if len(slips) != 1:
        return
    for column, value in values.items():
        if value is not None:
            others = np.array([spelling.number(row[column]) for row in rows], float)
            others = others[np.isfinite(others)]
            if len(others) and not abs(value - np.median(others)) <= _NEAR * max(np.ptp(others), 1):
                return
    raise Unreadable(f"line {number:,} has {cells[slips[0]][:30]!r} for a coordinate; correct or remove it")


def _chunks(path: Path, layout: _Layout, _: Collection[str] | None) -> Iterator[Chunk]:
    skipped, held = Skipped(), 0
    with open_lines(path) as text:
        while text.taken < layout.above and text.take(layout.above - text.taken):
            pass
        while lines := text.take():
            table = parse_rows(text, lines, layout.dialect, skipped)
            held += len(table)
            attributes = {name: table[:, column].copy() for name, column in layout.names.items()}
            yield Chunk(table.take(layout.dialect.axes, axis=1), attributes, len(skipped.counts) * layout.binding)
    oddities = list(layout.oddities)
    if layout.count is not None and (promised := layout.count + sum(skipped.counts)) != held:
        if layout.binding and held < promised:
            raise cut_off(promised, held)
        oddities.append(f"its count line says {promised:,} but it holds {held:,} points; check that it is whole")
    if skipped.lines:
        oddities.append(f"lines of words were skipped: {len(skipped.lines):,}, first line {skipped.lines[0]:,}")
    if skipped.counts and layout.count is None:
        oddities.append(f"lines of a single number were skipped: {len(skipped.counts):,}")
    yield Chunk(np.empty((0, 3)), {name: np.empty(0) for name in layout.names}, oddities=tuple(oddities))


def _rows(lines: Sequence[str]) -> tuple[str, dict[int, list[str]]]:
    """The separator that makes the most lines into points, and those lines' cells by their place."""
    if any("\0" in line for line in lines):
        raise damaged("a scan in LAS, LAZ, E57, PLY, PCD, PTS, PTX or text", "it holds binary data")
    best: tuple[tuple[int, int], str, dict[int, list[str]]] = ((0, 0), "", {})
    for separator in spelling.SEPARATORS:
        if separator != spelling.BLANKS and not any(separator in line for line in lines):
            continue
        rows, strange = {}, 0
        for place, line in enumerate(lines):
            cells = cells_of(line, separator)
            values = [spelling.number(cell) for cell in cells]
            if sum(v is not None and v == v for v in values) >= 3 and not line.lstrip().startswith(("# ", "//")):
                rows[place], strange = cells, strange + values.count(None)
        # Split at its commas, "1,5 2,5 3,5 4,5" leaves cells that are no numbers.
        if (fit := (len(rows), -strange)) > best[0] or (rows and not best[2]):
            best = (fit, separator, rows)
    _, separator, rows = best
    if not rows:
        if sum(any(c.isdigit() for c in line) for line in lines) <= 1 and not re.match(
            r"\s*-?\d+[^\d\s]", lines[0] if lines else ""
        ):
            raise NoPoints
        raise damaged("a table of points", "no line near its start has three numbers for x, y and z")
    return separator, _without_titles(rows)


def _without_titles(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """A title may hold three numbers too, but its words stand where the rows have none."""

    def words(cells: list[str]) -> set[int]:
        return {column for column, cell in enumerate(cells) if spelling.number(cell) is None}

    places = list(rows)
    usual = set().union(*(words(rows[place]) for place in places[len(places) // 2 :]))
    first = next(
        place for place in places if words(rows[place]) <= usual or spelling.number(rows[place][0]) is not None
    )
    return {place: cells for place, cells in rows.items() if place >= first}


def _usual(widths: list[int]) -> int:
    return max(set(widths), key=lambda width: (widths.count(width), width))


def _is_words(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not filled or 2 * sum(spelling.number(cell) is None for cell in filled) > len(filled)


def _headings(above: Sequence[str], separator: str, rows: Sequence[list[str]], width: int) -> list[str]:
    """The line above the points that names the most axes, or else the last that has a word for each column."""
    best: tuple[int, list[str]] = (0, [])
    for line in above:
        bare = spelling.attach_units(line.strip().lstrip("#/% "))
        lead = [""] if separator == "\t" and line.startswith("\t") else []
        # Headings may be split otherwise than the rows. Among equals the last wins, and that is the rows' way.
        for cells in (*(spelling.split(bare, s) for s in (" ", ",")), lead + spelling.split(bare, separator)):
            fit = 2 * len(spelling.find_columns(cells, _AXES))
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


def _axes(
    headings: Sequence[str], words: Sequence[int], rows: Sequence[list[str]], separator: str
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The columns of x, y and z, and what is odd about the choice."""
    width = min(map(len, rows))
    found = spelling.find_columns(headings, _AXES)
    for axis, columns in found.items():
        if len(columns) > 1:
            both = " and ".join(repr(headings[column]) for column in columns)
            raise Unreadable(f"the columns {both} could each be {axis}; rename all but one")
    named = tuple(found[axis][0] for axis in _AXES if axis in found)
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
        found[axis][0] != column for axis, column in zip(_AXES, first, strict=True) if axis in found
    ):
        raise Unreadable(f"no column is named {next(axis for axis in _AXES if axis not in found)}; name one so")
    if len(numeric) > 3 and _counts_up(rows):
        raise Unreadable(f"its first column counts the rows, so it is not clear which are coordinates; {_ADD_HEADINGS}")
    if separator == "," and not headings and len(numeric) >= 6 and _all_whole(rows):
        raise Unreadable(f"its commas may mark decimals as well as columns; use decimal points, or {_ADD_HEADINGS}")
    if headings and len(numeric) > 3:
        taken = ", ".join(repr(headings[column]) for column in first if column < len(headings))
        return first, (f"its headings do not name x, y and z, so {taken} are taken for them; rename them if not",)
    return first, ()


def _counts_up(rows: Sequence[list[str]]) -> bool:
    """Whether the first column is a row's number, perhaps with rows left out."""
    numbers = [count_in(cells[:1]) for cells in rows]
    return len(rows) > 2 and all(a is not None and b is not None and a < b for a, b in pairwise(numbers))


def _all_whole(rows: Sequence[list[str]]) -> bool:
    return not any("." in cell or "," in cell for cells in rows for cell in cells)


def _decimal_mark(rows: Sequence[list[str]], axes: Sequence[int]) -> str:
    """Where no cell proves it, the coordinates' one mark is decimal: programs write no thousands marks."""
    cells = [row[column] for row in rows for column in axes]
    marks = spelling.decimal_marks(cells) or {mark for cell in cells for mark in ".," if mark in cell}
    if len(marks) > 1 and (doubtful := next(filter(spelling.is_ambiguous, cells), None)):
        raise Unreadable(f"it has both decimal points and commas, so {doubtful!r} may be thousands; use one mark")
    return "," if marks == {","} else "."
