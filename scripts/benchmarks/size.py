"""`inventory` on mosaics of the tripod plot: ten times the area, and 100 million points.

The larger needs some 15 GB of disk. Set ARBORIS_BENCHMARK_HUGE=0 to leave it out.
"""

import os
import sqlite3
import statistics
from contextlib import closing
from pathlib import Path

import laspy

from benchmarks._bench import Bench, Timing


def run(bench: Bench) -> None:
    plot = bench.data / "virtual/plots/plot_tripod.laz"
    # A long run meets the machine's slow spells as well as its quick ones, so the best short run is no match for it.
    before = [_inventory(bench, plot, 1, 1) for _ in range(3)]
    ten, found = _inventory(bench, plot, 5, 2)
    after = [_inventory(bench, plot, 1, 1) for _ in range(3)]
    one_s, trees = statistics.median(timing.wall_s for timing, _ in before + after), before[0][1]
    bench.at_most("times as long for ten times the area", ten.wall_s / one_s, 11)
    bench.at_most("GB", ten.peak_gb, 4)
    bench.at_most("% of trees lost or doubled", 100 * abs(found / (10 * trees) - 1), 2)
    if os.environ.get("ARBORIS_BENCHMARK_HUGE") != "0":
        huge, found = _inventory(bench, plot, 9, 5)
        bench.at_most("GB", huge.peak_gb, 4)
        bench.at_most("% of trees lost or doubled", 100 * abs(found / (45 * trees) - 1), 2)


def _inventory(bench: Bench, plot: Path, columns: int, rows: int) -> tuple[Timing, int]:
    """The timing, and the trees found."""
    survey = bench.scratch / "survey.laz"
    count = write_mosaic(plot, columns, rows, survey)
    label = f"{columns * rows} plots, {count / 1e6:.1f} million points"
    timing = bench.arboris(label, "inventory", survey, "-o", "survey.gpkg", repeats=1, stages=columns > 1)
    with closing(sqlite3.connect(bench.scratch / "survey.gpkg")) as package:
        return timing, package.execute("SELECT count(*) FROM stems").fetchone()[0]


def write_mosaic(plot: Path, columns: int, rows: int, path: Path) -> int:
    """Copies of the plot side by side, every other one mirrored, so that the ground runs on. Returns the points."""
    las = laspy.read(plot)
    own = {axis: las.points.array[axis].copy() for axis in "XY"}
    with laspy.open(path, "w", header=las.header) as writer:
        for column in range(columns):
            for row in range(rows):
                for axis, place in (("X", column), ("Y", row)):
                    low, high = own[axis].min(), own[axis].max()
                    las.points.array[axis] = (low + high - own[axis] if place % 2 else own[axis]) + place * (high - low)
                writer.write_points(las.points)
    return columns * rows * len(las.points)
