"""`inventory` on the tripod plot, beside 3DFin, which measures stems only."""

import sys

from benchmarks._bench import Bench
from benchmarks.trees import READ


def run(bench: Bench) -> None:
    cloud = bench.data / "virtual/plots/plot_tripod.laz"
    bench.process("reading the file with laspy", sys.executable, "-c", READ, cloud, repeats=3)
    ours = bench.arboris("arboris inventory", "inventory", cloud, "-o", "plot.gpkg", stages=True)
    bench.arboris("arboris inventory --workers 1", "inventory", cloud, "-o", "plot.gpkg", "--workers", 1, repeats=1)
    if python := bench.peers.get("3dfin"):
        defaults = next(python.parent.parent.glob("lib/*/site-packages/three_d_fin/3DFinconfig.ini"))
        words = ("cli", "--normalize", "--export_txt", cloud, bench.scratch, defaults)
        theirs = bench.process("3DFin", python.with_name("3DFin"), *words, repeats=2)
        bench.at_least("times faster than 3DFin", theirs.wall_s / ours.wall_s, 1.5)
