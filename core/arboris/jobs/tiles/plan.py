"""Cutting a survey into tiles, each of which fits into memory with its buffer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.options.tiles import TileOptions

#: The most points of a sparse scan, in which no two share a cell, that are worked on at once. Each needs 330 bytes.
MAX_POINTS = 10_000_000
#: The longest side of a tile, in metres. The ground's grid grows with the area, however few the points.
MAX_SIDE = 1500.0
#: Tiles are planned this much smaller, since their points are counted in a sample.
_HEADROOM = 0.92
#: A small tile is not cut if a half, with its buffer, would still hold this share of the points: that only doubles the
#: work.
_NO_RELIEF = 0.85
#: This share of the points at each end of an axis may be strays, which do not make a survey wide.
_STRAYS = 0.005


@dataclass(frozen=True)
class Box:
    """Holds the places from `low` up to, but not at, `high`. At a survey's rim, it has no end."""

    low: tuple[float, float] = (-np.inf, -np.inf)
    high: tuple[float, float] = (np.inf, np.inf)

    def depth(self, places: Floats) -> Floats:
        """How far inside the box each place is; negative outside."""
        x, y = places[..., 0], places[..., 1]
        return np.minimum(np.minimum(x - self.low[0], self.high[0] - x), np.minimum(y - self.low[1], self.high[1] - y))

    def holds(self, places: Floats) -> np.ndarray:
        x, y = places[:, 0], places[:, 1]
        return (x >= self.low[0]) & (x < self.high[0]) & (y >= self.low[1]) & (y < self.high[1])

    def cut(self, axis: int, at: float) -> tuple["Box", "Box"]:
        high, low = ((at, self.high[1]), (at, self.low[1])) if axis == 0 else ((self.high[0], at), (self.low[0], at))
        return Box(self.low, high), Box(low, self.high)


@dataclass(frozen=True)
class Plan:
    """A tile, or a box that is cut in two across an axis."""

    box: Box
    halves: tuple["Plan", ...] = ()
    axis: int = 0

    def tiles(self) -> list[Box]:
        return [box for half in self.halves for box in half.tiles()] or [self.box]

    def deal(self, xyz: Floats, buffer: float, rows: Ints | None = None) -> Iterator[tuple[Box, Ints]]:
        """The tiles that have any of the points within their buffer, each with the rows of these."""
        rows = np.arange(len(xyz)) if rows is None else rows
        if not len(rows):
            return
        if not self.halves:
            yield self.box, rows
            return
        along, at = xyz[rows, self.axis], self.halves[0].box.high[self.axis]
        yield from self.halves[0].deal(xyz, buffer, rows[along < at + buffer])
        yield from self.halves[1].deal(xyz, buffer, rows[along >= at - buffer])


def load_of(points: float, cells: float) -> float:
    """The points of a sparse scan that need as much memory: a cell's first point counts 1, each further one ½."""
    return (points + cells) / 2


def most_points(cells: int) -> int:
    """The most points that fit into memory if they fill these cells."""
    return max(2 * MAX_POINTS - cells, MAX_POINTS)


def plan_tiles(sample: Floats, cell_sample: Floats, count: int, options: TileOptions) -> Plan:
    """Cut the longer side again and again, so that the tiles get about the same load.

    The samples hold the same share of the `count` points and of their cells.
    """
    # Points and cells weigh the same in the load, so one list holds both samples. A tile may have `most` of its rows.
    most, buffer = _HEADROOM * MAX_POINTS / load_of(count / len(sample), 0), options.tile_buffer
    side = min(options.tile_size or MAX_SIDE, MAX_SIDE)

    def planned(box: Box, near: Floats) -> Plan:
        own = near[box.holds(near)]
        if len(own) < 2:
            return Plan(box)
        low, size = own.min(axis=0), np.ptp(own, axis=0)
        axis = int(size.argmax())
        if size[axis] > side:
            parts = np.ceil(size[axis] / side)
            at = low[axis] + size[axis] * (parts // 2) / parts
        elif len(near) > most and size[axis] > buffer:  # A smaller tile would be all buffer; it is thinned instead.
            parts = max(np.ceil(len(near) / most), 2)
            share = (np.quantile(own[:, axis], (parts // 2) / parts) - low[axis]) / size[axis]
            at = low[axis] + size[axis] * np.clip(share, 1 / 3, 2 / 3)
        else:
            return Plan(box)
        first, second = box.cut(axis, float(at))
        lower, upper = near[near[:, axis] < at + buffer], near[near[:, axis] >= at - buffer]
        if size[axis] <= min(side, 3 * buffer) and max(len(lower), len(upper)) > _NO_RELIEF * len(near):
            return Plan(box)
        return Plan(box, (planned(first, lower), planned(second, upper)), axis)

    return planned(Box(), np.vstack([sample, cell_sample])[:, :2])


def is_spread_out(sample: Floats) -> bool:
    """Whether the points, but for strays, reach too far for one tile."""
    return bool(np.ptp(np.quantile(sample[:, :2], (_STRAYS, 1 - _STRAYS), axis=0), axis=0).max() > MAX_SIDE)
