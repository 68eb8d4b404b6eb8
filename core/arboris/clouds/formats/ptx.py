"""Leica's PTX: scans in text, each a grid of returns below its pose."""

from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from arboris.arrays import Floats
from arboris.clouds import spelling
from arboris.clouds.formats.lines import Dialect, count_in, counted_rows, open_lines, parse_rows
from arboris.clouds.records import Chunk, ScanFile, cut_off, damaged

_COLUMNS = ("intensity", "red", "green", "blue")


def open_ptx(path: Path) -> ScanFile:
    return ScanFile("PTX", partial(_chunks, path))


def _chunks(path: Path, _: Collection[str] | None) -> Iterator[Chunk]:
    with open_lines(path) as text:
        scan = 0
        while header := text.filled(10):
            count, pose = _header(header, scan)
            if count and not (first := text.filled(1)):
                raise cut_off(count, 0)
            if count:
                dialect = Dialect(spelling.BLANKS, ".", max(len(first[0].split()), 3))
                yield _posed(parse_rows(text, first, dialect), pose, scan)
                for table in counted_rows(text, count, dialect, held=1):
                    yield _posed(table, pose, scan)
            scan += 1


def _header(lines: list[str], scan: int) -> tuple[int, Floats]:
    """The cells of the scan's grid, and the matrix by which a row vector (x, y, z, 1) is placed."""
    sides = [count_in(line.split()) for line in lines[:2]]
    pose = [[spelling.number(cell.replace(",", ".")) for cell in line.split()] for line in lines[6:]]
    if len(lines) < 10 or sides[0] is None or sides[1] is None or any(len(row) != 4 or None in row for row in pose):
        raise damaged("PTX", f"scan {scan + 1} does not begin with its size and pose")
    return sides[0] * sides[1], np.array(pose, np.float64)


def _posed(table: Floats, pose: Floats, scan: int) -> Chunk:
    table = table[table[:, :3].any(axis=1)]  # A beam without a return is written as 0 0 0.
    attributes = {name: table[:, column].copy() for column, name in enumerate(_COLUMNS[: table.shape[1] - 3], 3)}
    with np.errstate(all="ignore"):
        return Chunk(table[:, :3] @ pose[:3, :3] + pose[3, :3], attributes, scan)
