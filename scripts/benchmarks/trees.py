"""`model` on the eight leafless trees, beside Sylva and PyTLidar."""

import sys
from pathlib import Path

from benchmarks._bench import Bench, one_core

READ = "import sys, laspy; [laspy.read(path).xyz for path in sys.argv[1:]]"
#: In one process, as Arboris does it, and likewise from the files to the written cylinders.
SYLVA = """
import pathlib, sys, sylva
from sylva import qsm
for path in sys.argv[1:]:
    qsm.build_qsm(qsm.wood_points(sylva.read(path))).to_csv(pathlib.Path(path).stem + ".csv")
"""


def run(bench: Bench) -> None:
    clouds = sorted(bench.data.glob("virtual/leaf_off/*.laz"), key=lambda path: path.stat().st_size)
    bench.process("reading the files with laspy", sys.executable, "-c", READ, *clouds, repeats=3)
    ours = bench.arboris("arboris model", "model", *clouds, "-o", "trees.gpkg", stages=True)
    if sylva := bench.peers.get("sylva"):
        bench.faster("Sylva", bench.process("Sylva", sylva, "-c", SYLVA, *clouds, repeats=3).wall_s, ours.wall_s, 4)
        bench.at_least("trees that Sylva modelled", len(list(bench.scratch.glob("*.csv"))), len(clouds))
    with one_core():
        ours = bench.arboris("arboris model, on one core", "model", *clouds, "-o", "trees.gpkg")
        if sylva:
            theirs = bench.process("Sylva, on one core", sylva, "-c", SYLVA, *clouds, repeats=3)
            bench.faster("Sylva", theirs.wall_s, ours.wall_s, 4)
        if python := bench.peers.get("pytlidar"):
            driver = Path(__file__).with_name("_pytlidar.py")
            seconds = float(bench.process("PyTLidar, with warm-up", python, driver, *clouds).output.split()[-1])
            print(f"{'PyTLidar, its algorithm alone':46}{seconds:8.2f} s")
            bench.faster("PyTLidar", seconds, ours.wall_s, 40)
