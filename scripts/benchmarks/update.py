"""`update` of 4,000 trees without the scan. They are copies of the tripod plot's, and need some 5 GB of disk."""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from benchmarks._bench import Bench

TREES = 4000


def run(bench: Bench) -> None:
    cloud, package = bench.data / "virtual/plots/plot_tripod.laz", bench.scratch / "stand.gpkg"
    bench.process("making the package", sys.executable, Path(__file__).with_name("_copies.py"), cloud, package, TREES)
    print(f"It has {package.stat().st_size / 1e9:.1f} GB.")
    with closing(sqlite3.connect(package)) as database, database:
        database.execute("DELETE FROM stems WHERE tree_id % 100 = 0")
    words = ("update", package, "-o", "updated.gpkg", "--species", "Fagus sylvatica")
    timing = bench.arboris("40 trees deleted, and a new species", *words, repeats=2)
    bench.at_most("seconds", timing.wall_s, 10)
    with closing(sqlite3.connect(bench.scratch / "updated.gpkg")) as database:
        beeches = database.execute("SELECT count(*) FROM stems WHERE species = 'Fagus sylvatica'").fetchone()[0]
    bench.at_least("trees updated", beeches, TREES - TREES // 100)
