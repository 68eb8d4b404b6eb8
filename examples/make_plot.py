"""Write `plot.laz`, a generated scan of nine trees in leaf, and `truth.csv`, their true measures, into a folder."""

import csv
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from synthetic import make_plot, write_las

ORIGIN, EPSG = np.array([500_000, 5_700_000, 300]), 32633

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    plot = make_plot(in_leaf=True)
    write_las(folder / "plot.laz", plot.xyz + ORIGIN, EPSG)
    with (folder / "truth.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["x", "y", "height_m", "dbh_cm", "volume_m3"])
        for tree, foot in zip(plot.trees, plot.feet + ORIGIN, strict=True):
            table.writerow(np.round([*foot[:2], tree.height, 100 * tree.dbh, tree.volumes.sum()], 4))
