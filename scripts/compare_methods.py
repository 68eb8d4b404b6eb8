"""The picture of docs/methods/published-wood.md, and the figures on those methods in docs/accuracy.md.

python scripts/compare_methods.py --picture docs/images/methods.png   # on two generated trees
python scripts/compare_methods.py --table DATA                        # on the simulated acceptance scans
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import arboris
from arboris.wood.methods import METHODS
from arboris.wood.model import RadiusSource, WoodModel
from synthetic import grow_tree, scan_leaves, scan_wood, write_las

VARIANTS: dict[str, dict[str, Any]] = {f"`{name}`": {"method": name} for name in METHODS}
VARIANTS["`adtree`, radius exponent 0.5"] = {"method": "adtree", "adtree_radius_exponent": 0.5}


def draw_picture(path: Path, scratch: Path) -> None:
    import matplotlib.pyplot as plt

    tree = grow_tree(4, height=7, dbh=0.24, branches=16, fork=True)
    wood, leaves = scan_wood(tree), scan_leaves(tree, count=2500)
    clouds = [write_las(scratch / "bare.laz", wood, 32633)]
    clouds.append(write_las(scratch / "in_leaf.laz", np.vstack([wood, leaves]), 32633))
    figure, axes = plt.subplots(2, 1 + len(METHODS), figsize=(12, 8), sharex=True, sharey=True, layout="tight")
    for plot in axes[:, 0]:
        plot.plot(wood[:, 0], wood[:, 2], ",", color="#5b4632")
        plot.set_title(f"true: {1000 * tree.volumes.sum():.0f} L")
    axes[1, 0].plot(leaves[::3, 0], leaves[::3, 2], ",", color="#4e8a3a")
    for column, method in enumerate(METHODS, 1):
        result = arboris.model(clouds, method=method)
        for tree_id, plot in enumerate(axes[:, column], 1):
            model = result.tree(tree_id)
            assert model.wood is not None, model.notes
            _draw_wood(plot, model.wood)
            plot.set_title(f"{method}: {1000 * model.wood.volume_m3:.0f} L")
    for plot in axes.flat:
        plot.set(aspect="equal", ylim=(2.6, 7.1))
        plot.set_axis_off()
    figure.savefig(path, dpi=100)


def _draw_wood(plot: Any, wood: WoodModel) -> None:
    from matplotlib.collections import PolyCollection

    start, end = wood.start[:, ::2], wood.position[:, ::2]
    side = (end - start)[:, ::-1] * [1, -1] / (np.linalg.norm(end - start, axis=1, keepdims=True) + 1e-9)
    below, above = side * wood.start_radius[:, None], side * wood.radius[:, None]
    outlines = np.stack([start + below, end + above, end - above, start - below], axis=1)
    colours = np.where(wood.radius_source == RadiusSource.FITTED, "#d9701a", "#2b3a55")
    plot.add_collection(PolyCollection(list(outlines), color=colours, linewidth=0.2))


def print_table(data: Path) -> None:
    print("| Method | Scans | Volume error, RMS | Range | DBH RMSE | Distance to model |\n|---|---|---|---|---|---|")
    for folder in ("leaf_off", "leaf_on"):
        clouds = sorted(data.glob(f"virtual/{folder}/*.laz"))
        truth = [json.loads(cloud.with_suffix(".truth.json").read_text()) for cloud in clouds]
        for name, options in VARIANTS.items():
            stems = arboris.model(clouds, **options).stems
            found, true = (np.array([[r["volume_m3"], r["dbh_cm"]] for r in rows], float) for rows in (stems, truth))
            volume, dbh = 100 * (found[:, 0] / true[:, 0] - 1), found[:, 1] - true[:, 1]
            print(
                f"| {name} | {len(clouds)} {folder} | {np.sqrt(np.mean(volume**2)):.1f} % "
                f"| {volume.min():+.0f} to {volume.max():+.0f} % | {np.sqrt(np.mean(dbh**2)):.2f} cm "
                f"| {np.mean([stem['fit_distance_cm'] for stem in stems]):.2f} cm |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--table", type=Path, metavar="DATA")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.picture:
            draw_picture(arguments.picture, Path(scratch))
        if arguments.table:
            print_table(arguments.table)


if __name__ == "__main__":
    main()
