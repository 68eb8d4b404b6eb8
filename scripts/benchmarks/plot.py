"""`inventory` on the tripod plot, beside Sylva, and 3DFin, which measures stems only."""

import sys
from pathlib import Path

from benchmarks._bench import Bench, one_core
from benchmarks.trees import READ


def run(bench: Bench) -> None:
    cloud = bench.data / "virtual/plots/plot_tripod.laz"
    bench.process("reading the file with laspy", sys.executable, "-c", READ, cloud, repeats=3)
    ours = bench.arboris("arboris inventory", "inventory", cloud, "-o", "plot.gpkg", stages=True)
    if sylva := bench.peers.get("sylva"):
        bench.faster("Sylva", sylva_seconds(bench, sylva, cloud), ours.wall_s, 5)
    if python := bench.peers.get("3dfin"):
        defaults = next(python.parent.parent.glob("lib/*/site-packages/three_d_fin/3DFinconfig.ini"))
        words = ("cli", "--normalize", "--export_txt", cloud, bench.scratch, defaults)
        theirs = bench.process("3DFin", python.with_name("3DFin"), *words, repeats=2)
        bench.faster("3DFin", theirs.wall_s, ours.wall_s, 1.5)
    with one_core():
        ours = bench.arboris("arboris inventory, on one core", "inventory", cloud, "-o", "plot.gpkg", repeats=2)
        if sylva:
            bench.faster("Sylva", sylva_seconds(bench, sylva, cloud), ours.wall_s, 5)


def sylva_seconds(bench: Bench, python: Path, cloud: Path) -> float:
    """Its three commands from a scan to each tree's cylinders, with default settings."""
    steps = (
        ("ground", cloud, "ground.laz"),
        ("trees", "ground.laz", "--segment", "trees.laz"),
        ("qsm-plot", "trees.laz", "volumes.csv", "--cylinders", "cylinders"),
    )
    timings = [bench.process(f"sylva {step[0]}", python.with_name("sylva"), *step, repeats=2) for step in steps]
    print(f"Sylva modelled {len(list((bench.scratch / 'cylinders').iterdir()))} trees.")
    return sum(timing.wall_s for timing in timings)
