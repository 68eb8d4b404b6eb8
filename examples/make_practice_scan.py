"""Write the tutorial's generated scan, `practice.laz`, and the centre of its plot, `centre.csv`, into a folder."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from synthetic import make_plot, write_las

ORIGIN, EPSG = np.array([500_000, 5_700_000, 300]), 32633
#: To leave something to correct, the scan misses the lowest metres of this tree's stem.
HIDDEN_TREE, HIDDEN_M = 11, 2.6

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    plot = make_plot(side=4, in_leaf=True)
    hidden = (plot.tree_id == HIDDEN_TREE) & (plot.xyz[:, 2] < plot.feet[HIDDEN_TREE - 1, 2] + HIDDEN_M)
    write_las(folder / "practice.laz", plot.xyz[~hidden] + ORIGIN, EPSG)
    x, y, _ = plot.feet.mean(axis=0) + ORIGIN
    (folder / "centre.csv").write_text(f"plot,x,y\nA,{x:.1f},{y:.1f}\n")
    print(f"A tape on the hidden stem would read {100 * plot.trees[HIDDEN_TREE - 1].dbh:.1f} cm.")
