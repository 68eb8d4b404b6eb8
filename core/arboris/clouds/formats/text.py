"""Points in plain text, one to a line, and Leica's PTS."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from statistics import median

import numpy as np

from arboris.clouds import spelling
from arboris.clouds.attributes import standard_names
from arboris.clouds.formats.columns import check_order, find_axes, find_headings
from arboris.clouds.formats.lines import COMMENTS, Dialect, Skipped, cells_of, count_in, open_lines, parse_rows
from arboris.clouds.records import Chunk, Declared, NoPoints, ScanFile, Unreadable, cut_off, damaged
from arboris.clouds.units import unit_of

#: The spelling is judged from this many filled lines, which must hold the headings and the first points.
_SAMPLE = 300
#: A value within this many times the first rows' range may be a coordinate of the same scan.
_NEAR = 100
#: At most this many lines of numbers above the headings or the points are a title, such as a date.
_TITLE_ROWS = 3
_PTS_COLUMNS = {4: ["intensity"], 6: ["red", "green", "blue"], 7: ["intensity", "red", "green", "blue"]}


@dataclass(frozen=True)
class _Layout:
    dialect: Dialect
    #: The lines above the first point.
    above: int
    names: dict[str, int]
    #: The number in a count line above the points, and whether a file with fewer is refused as cut off.
    count: int | None
    binding: bool
    oddities: tuple[str, ...]


def open_text(path: Path) -> ScanFile:
    lines, places, open_rows = _sample(path)
    separator, numbered = _rows(lines)
    rows = _without_titles(numbered, lines, separator)
    start, width = min(rows), _usual([len(cells) for cells in rows.values()])
    full = [cells for cells in rows.values() if len(cells) >= width]
    words = tuple(column for column in range(width) if _is_words([cells[column] for cells in full]))
    headings = find_headings(lines[:start], separator, full, width)
    axes, oddities = find_axes(headings, words, full, separator)
    is_pts = path.suffix.lower() == ".pts"
    if not is_pts and (len(headings) != width or "x" not in spelling.find_columns(headings, spelling.AXES)):
        doubts = check_order(full, [column for column in range(width) if column not in words])
        oddities = oddities or doubts
    for line, place in zip(lines[:start], places, strict=False):
        oddities += _check_title(cells_of(line, separator), place + 1, full, axes)
    if len(headings) != width:
        usual = _PTS_COLUMNS.get(width) if is_pts and axes == (0, 1, 2) else None
        headings = [*headings[:3], "", "", ""][:3] + (usual or [""] * (width - 3))
    others = [column for column in range(width) if column not in (*axes, *words)]
    names = standard_names(headings[column] or f"column_{column + 1}" for column in others)
    counts = [count for line in lines[:start] if (count := count_in(cells_of(line, separator))) is not None]
    layout = _Layout(
        Dialect(separator, _decimal_mark(full, axes), width, axes, words, _has_thousands(full, axes)),
        places[start],
        dict(zip(names, others, strict=True)),
        counts[-1] - open_rows[start] if counts else None,
        is_pts or lines[0].startswith("//"),
        oddities,
    )
    units = unit_of([headings[column] for column in axes[:2]]), unit_of([headings[axes[2]]])
    return ScanFile("PTS" if is_pts else "text", partial(_chunks, path, layout), Declared(units=units))


def _sample(path: Path) -> tuple[list[str], list[int], list[int]]:
    """The first filled lines, their places, and how many rows without coordinates lie above each.

    Those are passed over, since a scan may begin with many beams into the sky.
    """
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
        raise Unreadable("no line near its start has three numbers for x, y and z; export it again with all three")
    return separator, rows


def _without_titles(rows: dict[int, list[str]], lines: Sequence[str], separator: str) -> dict[int, list[str]]:
    """A title may hold three numbers too. It stands above the headings, or is not written as the rows are."""

    def words(cells: list[str]) -> set[int]:
        return {column for column, cell in enumerate(cells) if spelling.number(cell) is None}

    places = list(rows)
    later = [rows[place] for place in places[len(places) // 2 :]]
    usual, first = set().union(*map(words, later)), 0
    if len(places) > 2 * _TITLE_ROWS:
        above = enumerate(lines[: places[_TITLE_ROWS]])
        first = max((place for place, line in above if spelling.named_axes(cells_of(line, separator))), default=0)
    for number, place in enumerate(places):
        cells = rows[place]
        worded = spelling.number(cells[0]) is None and not words(cells) <= usual
        numeric = number < _TITLE_ROWS and len(later) > _TITLE_ROWS and _is_unlike(cells, later)
        if place >= first and not worded and not numeric:
            return {own: cells for own, cells in rows.items() if own >= place}
    return rows


def _is_unlike(cells: Sequence[str], rows: Sequence[list[str]]) -> bool:
    """Whether a line is of whole numbers, or a date, above rows of decimals of which it cannot be one."""
    if any(_decimals(cell) for cell in cells):
        return False
    digits = [{_decimals(row[column]) for row in rows} for column in range(min(map(len, rows)))]
    columns = [column for column, own in enumerate(digits) if any(own)][:3]
    if len(columns) < 3:
        return False
    if len(cells) != _usual([len(row) for row in rows]) or all(len(digits[column]) == 1 for column in columns):
        return True
    return not all(_is_near(cells[column], rows, column, 1) for column in columns)


def _decimals(cell: str) -> int:
    found = re.search(r"[.,](\d+)([eE].*)?$", cell)
    return len(found[1]) if found and spelling.number(cell) is not None else 0


def _is_near(cell: str, rows: Sequence[list[str]], column: int, ranges: float = _NEAR) -> bool:
    value, *others = (spelling.number(own.replace(",", ".")) for own in (cell, *(row[column] for row in rows)))
    known = [other for other in others if other is not None and math.isfinite(other)]
    return value is not None and (not known or abs(value - median(known)) <= ranges * max(max(known) - min(known), 1))


def _check_title(cells: Sequence[str], number: int, rows: Sequence[list[str]], axes: Sequence[int]) -> tuple[str, ...]:
    """What is odd about a line above the points. One is refused that is a point with a slip in one coordinate."""
    if len(cells) <= max(axes) or cells[0].startswith(COMMENTS):
        return ()
    slips = [column for column in axes if spelling.number(cells[column]) is None]
    if not slips and all(re.search(r"\d", cells[column]) for column in axes):
        return (f"line {number:,} holds numbers, but is taken for a title and not for a point",)
    near = len(slips) == 1 and all(_is_near(cells[column], rows, column) for column in axes if column not in slips)
    if near and not _is_unlike(cells, rows):
        raise Unreadable(f"line {number:,} has {cells[slips[0]][:30]!r} for a coordinate; correct or remove it")
    return ()


def _usual(widths: list[int]) -> int:
    return max(set(widths), key=lambda width: (widths.count(width), width))


def _is_words(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not filled or 2 * sum(spelling.number(cell) is None for cell in filled) > len(filled)


def _decimal_mark(rows: Sequence[list[str]], axes: Sequence[int]) -> str:
    """Where no cell proves it, the coordinates' one mark is decimal: programs write no thousands marks."""
    cells = [row[column] for row in rows for column in axes]
    marks = spelling.decimal_marks(cells) or {mark for cell in cells for mark in ".," if mark in cell}
    if len(marks) > 1 and (doubtful := next(filter(spelling.is_ambiguous, cells), None)):
        raise Unreadable(f"it has both decimal points and commas, so {doubtful!r} may be thousands; use one mark")
    return "," if marks == {","} else "."


def _has_thousands(rows: Sequence[list[str]], axes: Sequence[int]) -> bool:
    return any(len(re.findall(r"[.,]", row[column])) > 1 for row in rows for column in axes)
