"""A tile's points on disk, and back in memory within a bound."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.clouds.cloud import Cloud, Source
from arboris.clouds.frame import Frame
from arboris.clouds.records import CHUNK_POINTS, Chunk
from arboris.clouds.survey import Survey, SurveyFile
from arboris.errors import InputError
from arboris.jobs.tiles import plan
from arboris.jobs.tiles.folder import Folder

#: The first cells that an overfull tile is thinned to, in metres, and by how much they then grow.
_THINNEST, _GROWTH = 0.004, 1.3


@dataclass(frozen=True)
class Tile:
    """All that a worker needs to know of one tile."""

    number: int
    box: plan.Box
    #: The points within its buffer, about how many cells they fill, and the type of one on disk.
    count: int
    cells: int
    record: np.dtype[Any]
    frame: Frame
    parts: tuple[SurveyFile, ...]


@dataclass(frozen=True)
class Loaded:
    cloud: Cloud
    #: For each of the tile's points, its place in the survey, and the cloud's row that stands for it.
    index: Ints
    rows: Ints
    #: The side of the cells in which only one point was kept, if the tile was thinned.
    thinned_to: float | None


def cut_tiles(
    survey: Survey,
    chunks: Iterable[Chunk],
    planned: plan.Plan,
    buffer: float,
    folder: Folder,
    report: Callable[[int, int], None],
) -> list[Tile]:
    """Write each point to the file of every tile that it is in or near."""
    attributes = [(f"_{name}", values.dtype, values.shape[1:]) for name, values in survey.attributes.items()]
    record = np.dtype([("xyz", np.float64, (3,)), ("index", np.int64), *attributes])
    numbers = {box: number for number, box in enumerate(planned.tiles(), 1)}
    counts, done = dict.fromkeys(numbers, 0), 0
    for chunk in chunks:
        report(done, survey.count)
        records = np.empty(len(chunk.xyz), record)
        records["xyz"], records["index"] = chunk.xyz, np.arange(done, done := done + len(records))
        for name in survey.attributes:
            records[f"_{name}"] = chunk.attributes[name]
        for box, rows in planned.deal(chunk.xyz, buffer):
            with folder.points(numbers[box]).open("ab") as file:
                file.write(records.take(rows).data)
            counts[box] += len(rows)
    if done != survey.count:
        raise InputError(f"{survey.parts[0].name}: the survey changed while it was in use; run again.")
    report(done, done)
    cells = {box: len(rows) * done // len(survey.sample) for box, rows in planned.deal(survey.cell_sample, buffer)}
    return [
        Tile(numbers[box], box, count, cells.get(box, 0), record, survey.frame, survey.parts)
        for box, count in counts.items()
        if count
    ]


def load_tile(tile: Tile, folder: Folder) -> Loaded:
    """The tile's distinct points, or one in each small cell where they are more than fit."""
    path = folder.points(tile.number)
    if not path.exists() or path.stat().st_size != tile.count * tile.record.itemsize:
        raise folder.damaged(path.name)
    step, kept, rows = _thinning(path, tile) if tile.count > plan.most_points(tile.cells) else (None, None, None)
    count = tile.count if kept is None else np.count_nonzero(kept)
    whole = {name: np.empty(count, tile.record[name]) for name in tile.record.names or ()}
    index, filled = whole["index"] if kept is None else np.empty(tile.count, np.int64), 0
    for run, records in _blocks(path, tile):
        if kept is not None:
            index[run], records = records["index"], records[kept[run]]
        for name, values in whole.items():
            values[filled : filled + len(records)] = records[name]
        filled += len(records)
    attributes = {name[1:]: values for name, values in whole.items() if name.startswith("_")}
    counts = np.diff(np.searchsorted(whole["index"], np.cumsum([part.count for part in tile.parts])), prepend=0)
    sources = tuple(Source(part.name, int(n), {}) for part, n in zip(tile.parts, counts, strict=True) if n)
    cloud = Cloud(whole["xyz"], tile.frame, sources[0].name, attributes, sources).distinct()
    distinct = cloud.repeats.rows if cloud.repeats else np.arange(len(cloud.xyz))
    return Loaded(cloud, index, distinct if rows is None else distinct[rows], step)


def _blocks(path: Path, tile: Tile) -> Iterator[tuple[slice, np.ndarray]]:
    with path.open("rb") as file:
        for start in range(0, tile.count, CHUNK_POINTS):
            yield slice(start, start + CHUNK_POINTS), np.fromfile(file, tile.record, CHUNK_POINTS)


def _thinning(path: Path, tile: Tile) -> tuple[float, np.ndarray, Ints]:
    """The finest cells that leave few enough points, which points are first in theirs, and the row of each's cell."""
    steps = (_THINNEST * _GROWTH**power for power in itertools.count())
    step, cells = next((step, cells) for step in steps if (cells := _cells(path, tile, step)) is not None)
    row_of_cell, rows = np.full(len(cells), -1, np.int32), np.empty(tile.count, np.int32)
    kept, held = np.zeros(tile.count, bool), 0
    for run, records in _blocks(path, tile):
        keys, first, own = np.unique(_keys(records["xyz"], step), return_index=True, return_inverse=True)
        cell = np.searchsorted(cells, keys)
        new = np.sort(first[row_of_cell[cell] < 0])
        row_of_cell[cell[own[new]]] = np.arange(held, held := held + len(new))
        kept[run.start + new], rows[run] = True, row_of_cell[cell[own]]
    return step, kept, rows


def _cells(path: Path, tile: Tile, step: float) -> Ints | None:
    """The sorted keys of the cells that hold a point; None as soon as they are too many."""
    cells = np.empty(0, np.int64)
    for _, records in _blocks(path, tile):
        cells = np.concatenate([cells, np.sort(_keys(records["xyz"], step))])
        cells.sort(kind="stable")  # Merges the two sorted runs.
        cells = cells[np.r_[True, cells[1:] != cells[:-1]]]
        if len(cells) > plan.most_points(tile.cells):
            return None
    return cells


def _keys(xyz: Floats, step: float) -> Ints:
    """21 bits an axis repeat only after 8 km, which no tile spans."""
    x, y, z = (np.floor(xyz / step).astype(np.int64) & (2**21 - 1)).T
    return x << 42 | y << 21 | z
