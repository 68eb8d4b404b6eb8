"""Points as rows of named, typed fields below a header in text: what PLY and PCD share."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arboris.clouds import spelling
from arboris.clouds.attributes import standard_names
from arboris.clouds.formats.lines import Dialect, counted_rows, open_lines
from arboris.clouds.records import CHUNK_POINTS, Chunk, Unreadable, cut_off, damaged

#: Real headers take a few hundred bytes, and real points have a few dozen fields.
_HEADER_BYTES, MAX_FIELDS = 1_000_000, 2000
_CHUNK_BYTES = 100_000_000


def header_lines(path: Path, kind: str, last: str) -> tuple[list[list[str]], int]:
    """The words of each line up to that which begins with `last`, and the position after it."""
    lines = []
    with path.open("rb") as file:
        while file.tell() < _HEADER_BYTES and (line := file.readline(_HEADER_BYTES)):
            lines.append(line.decode("utf-8-sig", "replace").split() or [""])
            if lines[-1][0].lower() == last:
                return lines, file.tell()
    raise damaged(kind, "its header has no end")


def row_type(names: Sequence[str], types: Sequence[str], kind: str) -> np.dtype[Any]:
    if len(names) > MAX_FIELDS:
        raise damaged(kind, f"its points have more than {MAX_FIELDS:,} fields")
    row = np.dtype(list(zip(standard_names(names), types, strict=True)))
    if not {"x", "y", "z"} <= set(row.names or ()):
        raise Unreadable("its points have no fields x, y and z; export it again")
    return row


def check_size(path: Path, start: int, count: int, row: np.dtype[Any], as_text: bool) -> None:
    """In text, a value takes at least a digit and a blank."""
    room = path.stat().st_size - start
    if as_text and count * 2 * len(row.names or ()) > room + 1:
        raise cut_off(count)
    if not as_text and count * row.itemsize > room:
        raise cut_off(count, room // row.itemsize)


def binary_chunks(path: Path, start: int, count: int, row: np.dtype[Any]) -> Iterator[Chunk]:
    step = min(CHUNK_POINTS, _CHUNK_BYTES // row.itemsize)
    with path.open("rb") as file:
        file.seek(start)
        for done in range(0, count, step):
            rows = np.fromfile(file, row, min(step, count - done))
            if len(rows) < min(step, count - done):
                raise cut_off(count, done + len(rows))
            yield chunk_of({name: rows[name] for name in row.names or ()})


def text_chunks(path: Path, start: int, count: int, row: np.dtype[Any], above: int = 0) -> Iterator[Chunk]:
    """`above` rows of something else come first. Values keep all their digits, whatever type is declared."""
    names = list(row.names or ())
    with open_lines(path, start) as text:
        while above > 0 and (lines := text.filled(min(above, CHUNK_POINTS))):
            above -= len(lines)
        dialect = Dialect(spelling.BLANKS, ".", len(names), tuple(names.index(axis) for axis in "xyz"))
        for table in counted_rows(text, count, dialect):
            yield chunk_of(dict(zip(names, table.T, strict=True)))


def chunk_of(fields: Mapping[str, NDArray[Any]]) -> Chunk:
    with np.errstate(invalid="ignore"):  # Any bytes may stand in a float.
        xyz = np.stack([fields[axis] for axis in "xyz"], axis=1, dtype=np.float64)
    others = {name: values for name, values in fields.items() if name not in ("x", "y", "z")}
    return Chunk(xyz, {name: values.astype(values.dtype.newbyteorder("=")) for name, values in others.items()})
