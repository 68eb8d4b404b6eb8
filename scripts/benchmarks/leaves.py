"""`leaves` on a tree of a million points."""

from benchmarks._bench import Bench


def run(bench: Bench) -> None:
    timing = bench.arboris("arboris leaves", "leaves", bench.data / "virtual/leaves/sapling_2.laz", "-o", "leaves.gpkg")
    bench.at_most("seconds", timing.wall_s, 15)
    bench.at_most("GB", timing.peak_gb, 2)
