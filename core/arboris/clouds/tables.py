"""Users' tables, such as field sheets: text in any spelling, Excel or OpenDocument sheets, and point layers."""

import csv
import io
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pyproj import CRS

from arboris.arrays import Floats
from arboris.clouds import crs as systems
from arboris.clouds import spelling
from arboris.clouds.placing import warn_of
from arboris.clouds.records import Unreadable, damaged, naming
from arboris.clouds.units import same_unit, unit_of
from arboris.clouds.vectors import read_features, reproject
from arboris.errors import ArborisWarning, InputError
from arboris.options.reading import LAYER_EXTENSIONS

#: What `read_table` must be asked for if `Table.positions` is to be used.
POSITION: dict[str, Sequence[str]] = {
    "x": spelling.X_NAMES,
    "y": spelling.Y_NAMES,
    "longitude": spelling.LONGITUDE_NAMES,
    "latitude": spelling.LATITUDE_NAMES,
}
#: A million trees with a dozen columns take less.
MAX_BYTES = 200_000_000
#: Titles and notes may take this many rows above the headings.
_HEADING_ROWS = 50
#: How files of Excel and OpenDocument begin.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: A cell in a row of units below the headings.
_UNIT = re.compile(
    r"[(\[]?(([cdm]?m|ft|(kg|g|lb)/(c?m|ft))(\^?[23²³])?|met(er|re)s|feet|in(ch(es)?)?|deg(rees)?|°|%|kg|lb|t|l)[)\]]?"
)
#: The first cell of a row that sums up those above it.
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|mittel(wert)?|moyenne|median):?", re.IGNORECASE
)

Cell = str | float
Wanted = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Table:
    """The rows below the headings. Columns go by the names that `read_table` was asked for."""

    path: Path
    headings: list[str]
    rows: list[list[Cell]]
    #: Each row's number in the file, from 1.
    lines: list[int]
    columns: dict[str, list[int]]
    separator: str = ""
    #: A point layer's (n, 2) coordinates and their CRS.
    points: Floats | None = None
    crs: str | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def has_positions(self) -> bool:
        return self.points is not None or "x" in self or "longitude" in self

    def heading(self, name: str) -> str:
        """The column's heading as the file spells it; `spelling.name_and_unit` takes it apart."""
        return self.headings[self._column(name)]

    def texts(self, name: str) -> list[str]:
        """The column's cells, with "" for those left open."""
        return list(map(cell_text, self._cells(name)))

    def numbers(self, name: str) -> Floats:
        """The column's values, with nan for those left open. Any other text is refused by its row."""
        cells = self._cells(name)
        decimal = self._decimal_mark(cells)
        values = []
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and decimal is None and spelling.is_ambiguous(cell):
                raise self.refusal(row, name, "may have decimals or thousands; write it without a thousands mark")
            value = spelling.number(cell, decimal or ".") if isinstance(cell, str) else cell
            if value is None or math.isinf(value):
                raise self.refusal(row, name, "is not a number; correct it or leave the cell empty")
            values.append(value)
        return np.array(values, np.float64)

    def positions(self, crs: str | None, unit: float | None = None) -> Floats:
        """(n, 2) coordinates in `crs`, nan where left open. Columns x and y are in it, but for a named unit.

        `unit` is the metres in the scan's unit, which counts where it has no CRS.
        """
        if self.points is not None:
            xy, own = self.points, self.crs
        elif "x" not in self and "longitude" in self:
            xy, own = np.column_stack([self.numbers("longitude"), self.numbers("latitude")]), "EPSG:4326"
        else:
            xy, own = np.column_stack([self.numbers("x"), self.numbers("y")]) * self._scale(crs, unit), None
        with naming(self.path):
            return reproject(xy, own, crs, unit)

    def refusal(self, row: int, name: str, cause: str) -> InputError:
        """The error for one cell: "FILE, row 7: 'abc' under 'DBH' CAUSE." """
        cell = self.rows[row][self._column(name)]
        return InputError(f"{self.path}, row {self.lines[row]}: {cell!r} under {self.heading(name)!r} {cause}.")

    def _scale(self, crs: str | None, unit: float | None) -> float:
        """From the unit in the headings of x and y to the scan's. Which foot "ft" means is for the scan to say."""
        headings = [self.heading("x"), self.heading("y")]
        with naming(self.path):
            named = unit_of(headings)
            if named and crs:
                if CRS(crs).is_geographic:
                    raise Unreadable("x and y are lengths but the scan is in degrees; give longitude and latitude")
                unit = systems.unit(CRS(crs))
        return named / unit if named and unit and not same_unit(named, unit) else 1.0

    def _cells(self, name: str) -> list[Cell]:
        column = self._column(name)
        return [row[column] for row in self.rows]

    def _column(self, name: str) -> int:
        found = self.columns.get(name, [])
        if not found:
            listed = ", ".join(heading for heading in self.headings if heading)[:200]
            raise InputError(f"{self.path}: there is no column {name} among {listed}; add or rename one.")
        if len(found) > 1:
            listed = " and ".join(f"{self.headings[column]!r} (column {column + 1})" for column in found)
            raise InputError(f"{self.path}: {listed} could each be {name}; rename or remove all but one.")
        return found[0]

    def _decimal_mark(self, cells: list[Cell]) -> str | None:
        """The mark that the column proves to be decimal, or else the table; None where it stays open."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        doubtful = {mark for cell in texts if spelling.is_ambiguous(cell) for mark in ".," if mark in cell}
        if not doubtful:
            return "."
        if marks := spelling.decimal_marks(texts):
            return marks.pop() if len(marks) == 1 else None
        marks = spelling.decimal_marks(cell for row in self.rows for cell in row if isinstance(cell, str))
        usual = marks or {"," if self.separator == ";" and doubtful == {","} else "."}
        return doubtful.pop() if doubtful == usual and len(usual) == 1 else None


def cell_text(value: object) -> str:
    """A cell or a field as a name, "" if it is left open.

    >>> cell_text(7.0), cell_text(" Picea  abies"), cell_text(None), cell_text(math.nan)
    ('7', 'Picea abies', '', '')
    """
    text = f"{value:.15g}" if isinstance(value, float) else " ".join(str(value).split())
    return "" if spelling.is_missing(text) else unicodedata.normalize("NFC", text)


def read_table(path: str | os.PathLike[str], wanted: Wanted) -> Table:
    """Read the table whose headings name the most of the wanted columns, each given with its other names.

    Case, accents, blanks and punctuation do not count in a heading, and a unit may follow it. A column that is
    missing or ambiguous is refused when it is used.
    """
    path = Path(path)
    with naming(path):
        if path.suffix.lower()[1:] in LAYER_EXTENSIONS:
            return _point_layer(path, wanted)
        if path.stat().st_size > MAX_BYTES:
            raise Unreadable(f"a table may have at most {MAX_BYTES // 10**6} MB; keep only the rows that are needed")
        content = path.read_bytes()
        grids = _sheets(content) if content.startswith(_WORKBOOKS) else _splittings(path, content)
        found = [(*_heading_row(grid, wanted), separator, grid) for separator, grid in grids if grid]
        if not found:
            raise Unreadable("the table is empty; save it again")
        matches, start, separator, grid = max(found, key=lambda candidate: candidate[0])
        if not matches:
            raise Unreadable(f"no row of headings was found; name the columns, such as {', '.join(wanted)}")
        if not separator and sum(candidate[0] == matches for candidate in found) > 1:
            warnings.warn(f"{path}: several sheets hold such a table; only the first is read.", ArborisWarning, 2)
        return _table(path, grid, start, separator, wanted)


def _splittings(path: Path, content: bytes) -> Iterator[tuple[str, list[list[Cell]]]]:
    encoding = spelling.encoding_of(content)
    if encoding == spelling.LEGACY:
        message = f"{path}: is not in Unicode and is read as Western European; save it as UTF-8 if names look wrong."
        warnings.warn(message, ArborisWarning, stacklevel=2)
    text = content.decode(encoding, errors="replace").replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    for separator in spelling.SEPARATORS if text.strip() else ():
        lines = io.StringIO(text, newline=None)
        if separator == spelling.BLANKS:
            yield separator, [list(spelling.split(spelling.attach_units(line), separator)) for line in lines]
            continue
        try:
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            yield separator, [[cell.strip() for cell in row] for row in rows]
        except csv.Error as error:
            raise damaged("a table", error) from error


def _sheets(content: bytes) -> list[tuple[str, list[list[Cell]]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names]
    except CalamineError as error:
        raise damaged("a workbook", error) from error
    return [("", [[_cell(value) for value in row] for row in sheet]) for sheet in sheets]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _heading_row(grid: list[list[Cell]], wanted: Wanted) -> tuple[tuple[int, ...], int]:
    """How well the best row fits (nothing, if none does), and which it is. A title is narrower than what follows."""
    best: tuple[tuple[int, ...], int] = ((), 0)
    filled = [number for number, row in enumerate(grid[: 20 * _HEADING_ROWS]) if any(cell != "" for cell in row)]
    for number in filled[:_HEADING_ROWS]:
        matches = len(spelling.find_columns([str(cell) for cell in grid[number]], wanted))
        fit = (matches, int(len(grid[number]) == len(grid[filled[-1]])))
        if matches and fit > best[0]:
            best = (fit, number)
    return best


def _table(path: Path, grid: list[list[Cell]], start: int, separator: str, wanted: Wanted) -> Table:
    headings = [str(cell) for cell in grid[start]]
    rows: list[list[Cell]] = []
    lines: list[int] = []
    # A row that has a position is a tree, though its site be called "Median".
    place = {columns[0] for columns in spelling.find_columns(headings, POSITION).values()}
    for line, row in enumerate(grid[start + 1 :], start + 2):
        filled = [column for column, cell in enumerate(row) if cell != ""]
        if not filled or row == grid[start] or (filled == [0] and re.match(r"#(\s|$)|//|```", str(row[0]))):
            continue
        if rows and _SUMMARY.fullmatch(str(row[filled[0]])) and (not place or not place <= set(filled)):
            warn_of(path, [f"row {line} is taken for a summary and left out"] * (len(filled) == len(headings)))
            continue
        stated = [column for column in filled if not spelling.is_missing(str(row[column]).strip("()[]"))]
        if not rows and filled[-1] < len(headings) and all(_UNIT.fullmatch(str(row[column])) for column in stated):
            for column in stated:
                headings[column] += f" ({str(row[column]).strip('()[]')})"
            continue
        if filled[-1] >= len(headings) or (separator == spelling.BLANKS and len(row) != len(headings)):
            raise Unreadable(
                f"row {line} has {len(row)} cells under {len(headings)} headings, as happens when a decimal comma or "
                "a name holds the separator; save the table with semicolons or as a workbook"
            )
        rows.append(row[: len(headings)] + [""] * (len(headings) - len(row)))
        lines.append(line)
    if not rows:
        raise Unreadable("there is no row below the headings; fill the table in")
    return Table(path, headings, rows, lines, spelling.find_columns(headings, wanted), separator)


def _point_layer(path: Path, wanted: Wanted) -> Table:
    import shapely

    features = read_features(path, "Point")
    columns = [[_cell(value) for value in values.tolist()] for values in features.fields.values()]
    rows = [[column[row] for column in columns] for row in range(len(features.shapes))]
    headings, centres = list(features.fields), shapely.centroid(features.shapes)
    table = Table(path, headings, rows, list(range(1, len(rows) + 1)), spelling.find_columns(headings, wanted))
    return replace(table, points=shapely.bounds(centres)[:, :2], crs=features.crs)
