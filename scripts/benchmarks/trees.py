"""`model` on the eight leafless trees, beside PyTLidar."""

import sys
from pathlib import Path

from benchmarks._bench import Bench

READ = "import sys, laspy; [laspy.read(path).xyz for path in sys.argv[1:]]"


def run(bench: Bench) -> None:
    clouds = sorted(bench.data.glob("virtual/leaf_off/*.laz"), key=lambda path: path.stat().st_size)
    bench.process("reading the files with laspy", sys.executable, "-c", READ, *clouds, repeats=3)
    ours = bench.arboris("arboris model", "model", *clouds, "-o", "trees.gpkg", stages=True)
    bench.arboris("arboris model --workers 1", "model", *clouds, "-o", "trees.gpkg", "--workers", 1)
    if python := bench.peers.get("pytlidar"):
        driver = Path(__file__).with_name("_pytlidar.py")
        seconds = float(bench.process("PyTLidar, with warm-up", python, driver, *clouds).output.split()[-1])
        print(f"{'PyTLidar, its algorithm alone':46}{seconds:8.2f} s")
        bench.at_least("times faster than PyTLidar", seconds / ours.wall_s, 40)
