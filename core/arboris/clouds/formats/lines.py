"""Lines of numbers to arrays: the part that all formats in text share."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np

from arboris.arrays import Floats
from arboris.clouds import spelling
from arboris.clouds.records import Unreadable, cut_off, damaged

#: Characters read at a time, and the most in a line: a thousand columns of doubles take a tenth of that.
_BLOCK, _LONGEST_LINE = 2_000_000, 250_000
COMMENTS = ("#", "//", "%")


class Lines:
    """A text's lines, whatever ends them, with their numbers."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._ahead: list[str] = []
        self._rest = ""
        #: The lines taken so far.
        self.taken = 0
        #: Whether the last line has been taken and no line break follows it.
        self.broken_off = False

    def take(self, most: int | None = None) -> list[str]:
        """The next lines: a block of them or less, and none only at the end."""
        while not self._ahead:
            block = self._file.read(_BLOCK)
            if not block:
                self._ahead, self._rest = [self._rest] * bool(self._rest.strip()), ""
                self.broken_off |= bool(self._ahead)
                break
            *self._ahead, self._rest = (self._rest + block.replace("\ufeff", "").replace("\x1a", "")).split("\n")
            if len(self._rest) > _LONGEST_LINE:
                raise damaged("text", f"a line has more than {_LONGEST_LINE:,} characters")
        lines, self._ahead = (self._ahead, []) if most is None else (self._ahead[:most], self._ahead[most:])
        self.taken += len(lines)
        return lines

    def filled(self, count: int) -> list[str]:
        """The next lines that are not blank; fewer than `count` only at the end."""
        found: list[str] = []
        while len(found) < count and (lines := self.take(count - len(found))):
            found += [line for line in lines if line.strip()]
        return found


@contextmanager
def open_lines(path: Path, start: int = 0) -> Iterator[Lines]:
    with path.open("rb") as file:
        file.seek(start)
        encoding = spelling.encoding_of(file.read(65536))
        file.seek(start)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield Lines(text)


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    #: The cells in a row.
    width: int
    #: The columns of x, y and z.
    axes: tuple[int, ...] = (0, 1, 2)
    #: Columns of words, which are not read.
    words: tuple[int, ...] = ()
    #: Whether the coordinates are known to have thousands marks.
    thousands: bool = False


@dataclass
class Skipped:
    """Lines among the rows that are no points."""

    #: Lines of one whole number, with which PTS announces each scan.
    counts: list[int] = field(default_factory=list)
    #: The numbers of lines of words.
    lines: list[int] = field(default_factory=list)


def parse_rows(text: Lines, lines: Sequence[str], dialect: Dialect, skipped: Skipped | None = None) -> Floats:
    """The lines last taken from `text` as (n, width) numbers, nan where open. Without `skipped`, all must be rows."""
    if (table := _plain_rows(lines, dialect)) is not None:
        return table
    if skipped is None:  # Formats with a header have no thousands marks, but some programs give them decimal commas.
        lines = [line.replace(",", ".") for line in lines]
    first, tables = text.taken - len(lines) + 1, []
    for start in range(0, len(lines), 1000):  # Only the neighbours of an odd line take the slow way.
        part = lines[start : start + 1000]
        if (table := _plain_rows(part, dialect)) is None:
            rows = (_row(line, first + start + i, text, dialect, skipped) for i, line in enumerate(part))
            table = np.array([row for row in rows if row], np.float64).reshape(-1, dialect.width)
        tables.append(table)
    return np.concatenate(tables)


def counted_rows(text: Lines, count: int, dialect: Dialect, held: int = 0) -> Iterator[Floats]:
    """Rows, a block at a time, until `count` are held."""
    while held < count:
        if not (lines := text.take(count - held)):
            raise cut_off(count, held)
        table = parse_rows(text, lines, dialect)
        held += len(table)
        yield table


def _plain_rows(lines: Sequence[str], dialect: Dialect) -> Floats | None:
    """Numpy's parser, which is thirty times as fast as `_row`; None for anything that it might read otherwise."""
    separator = None if dialect.separator == spelling.BLANKS else dialect.separator
    if dialect.decimal == "," and separator != ",":
        joined = "\n".join(lines)
        if "." in joined:
            return None
        lines = joined.replace(",", ".").split("\n")
    elif dialect.decimal == ",":
        return None
    columns = [column for column in range(dialect.width) if column not in dialect.words]
    if dialect.words and any(len(line.split(separator)) != dialect.width for line in lines):
        return None
    if not any(map(str.strip, lines)):
        return np.empty((0, dialect.width))
    try:
        read = np.loadtxt(
            lines, delimiter=separator, comments=None, usecols=columns if dialect.words else None, ndmin=2
        )
    except ValueError:
        return None
    if not dialect.words:
        return read if read.shape[1] == dialect.width else None
    table = np.full((len(read), dialect.width), np.nan)
    table[:, columns] = read
    return table


def _row(line: str, number: int, text: Lines, dialect: Dialect, skipped: Skipped | None) -> list[float] | None:
    cells = cells_of(line, dialect.separator)
    values = [spelling.number(cell, dialect.decimal) for cell in cells]
    if not any(cells) or (line.lstrip().startswith(COMMENTS) and values[0] is None):
        return None
    last = text.broken_off and number == text.taken
    if skipped is not None and not last and (count := count_in(cells)) is not None:
        skipped.counts.append(count)
        return None
    if skipped is not None and "\0" not in line and _is_words(cells, values, dialect):
        if (axes := spelling.named_axes(cells)) and axes != dialect.axes:
            raise Unreadable(f"line {number:,} names the columns in another order than above; split the file there")
        skipped.lines.append(number)
        return None
    if len(cells) < dialect.width - sum(column >= len(cells) for column in dialect.words) and last:
        raise Unreadable(f"the file is cut off inside line {number:,}; copy or export it again")
    # Between blanks, a missing cell would shift those after it.
    least = dialect.width if dialect.separator == spelling.BLANKS and max(dialect.axes) > 2 else max(dialect.axes) + 1
    if skipped is None:
        least = dialect.width
    if len(cells) < least or (any(cells[dialect.width :]) and dialect.width - 1 not in dialect.words):
        raise Unreadable(f"line {number:,} has {len(cells)} values where the others have {dialect.width}; correct it")
    for column in dialect.axes:
        if values[column] is None:
            raise Unreadable(f"line {number:,} has {cells[column][:30]!r} for a coordinate; correct or remove it")
        if not dialect.thousands and dialect.decimal not in cells[column] and spelling.is_ambiguous(cells[column]):
            raise Unreadable(
                f"line {number:,} has {cells[column]!r}, which may have decimals or thousands; use one mark"
            )
    values = [*values, *[None] * dialect.width][: dialect.width]
    return [np.nan if value is None else value for value in values]


def cells_of(line: str, separator: str) -> list[str]:
    """A row's cells, without a remark that follows them."""
    return spelling.split(line.partition(" #")[0] if " # " in line else line, separator)


def count_in(cells: Sequence[str]) -> int | None:
    """The number in a line that holds one whole number and nothing else."""
    filled = [cell for cell in cells if cell]
    return (
        int(filled[0])
        if len(filled) == 1 and cells[0].isascii() and cells[0].isdigit() and len(cells[0]) < 20
        else None
    )


def _is_words(cells: Sequence[str], values: Sequence[float | None], dialect: Dialect) -> bool:
    """A repeated heading or a footer, rather than a point with a slip in it."""
    at_axes = [values[column] for column in dialect.axes if column < len(values)]
    numbers = sum(value is not None and not np.isnan(value) for value in at_axes)
    return (
        values[0] is None
        and not cells[0].lstrip("+-.")[:1].isdigit()
        and numbers < 2
        and (None in at_axes or len(at_axes) < 3 or not dialect.words)
    )
