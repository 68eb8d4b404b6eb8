"""TreeQSM's MAT file, as rTwig and ITSMe read it: one variable of exactly six fields."""

from datetime import datetime
from typing import Any

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.angles import zenith
from arboris.measures.branches import branch_table
from arboris.measures.tree import Tree
from arboris.outputs.exchange.target import Target, warn_of_trees
from arboris.outputs.exchange.treedata import Columns, tree_data
from arboris.wood.model import RadiusSource, WoodModel

#: Readers choose their way through the file by the TreeQSM release whose layout it has.
_LAYOUT = "2.4.1"


def export_treeqsm(target: Target) -> None:
    from scipy.io import savemat

    predicted = []
    for tree_id, tree, wood in target.models():
        predicted += [tree_id] * (tree.dbh_source == "predicted")
        cylinder = _cylinders(wood)
        branch = _branches(wood, cylinder)
        model = {
            "cylinder": _stored(cylinder),
            "branch": _stored(branch),
            "treedata": {name: np.atleast_2d(v).astype("f4") for name, v in tree_data(tree, cylinder, branch).items()},
            "rundata": _run_data(target, tree),
            "pmdistance": _distances(tree, len(cylinder["radius"])),
            "triangulation": np.zeros((0, 0)),
        }
        savemat(target.file(f"_{tree_id}.mat"), {"QSM": model}, do_compression=True, oned_as="column")
    warn_of_trees("The DBH of these trees is predicted, and is NaN in their files", predicted)
    target.record_origin()


def _stored(table: Columns) -> Columns:
    return {name: values.astype("f4" if values.dtype.kind == "f" else "u4") for name, values in table.items()}


def _cylinders(wood: WoodModel) -> Columns:
    """Branch after branch by rising order, each segment as the cylinder of its own length and volume."""
    first = np.r_[0, np.flatnonzero(~wood.continues)]
    rank = np.argsort(np.argsort(wood.order[first], kind="stable"))[wood.branch]
    node = np.argsort(rank, kind="stable")[1:]
    number = np.zeros(len(rank), np.int64)
    number[node] = np.arange(1, len(rank))
    branch, r0, r1 = rank[node] + 1, wood.start_radius[node], wood.radius[node]
    radius, unknown = np.sqrt((r0**2 + r0 * r1 + r1**2) / 3), np.full(len(node), np.nan)
    return {
        "radius": radius,
        "length": wood.length[node],
        "start": wood.start[node],
        "axis": (wood.position - wood.start)[node] / np.maximum(wood.length[node, None], 1e-12),
        "parent": number[wood.parent[node]],
        "extension": np.where(np.diff(branch, append=0) == 0, number[node] + 1, 0),
        "added": wood.radius_source[node] != RadiusSource.FITTED,
        "UnmodRadius": radius,
        "branch": branch,
        "SurfCov": unknown,
        "mad": unknown,
        "BranchOrder": wood.order[node],
        "PositionInBranch": number[node] - np.searchsorted(branch, branch),
    }


def _branches(wood: WoodModel, cylinder: Columns) -> Columns:
    """TreeQSM's azimuths run from +x towards +y, and its volumes are litres."""
    first, index = np.flatnonzero(cylinder["PositionInBranch"] == 1), cylinder["branch"] - 1
    radius, length, axis = cylinder["radius"], cylinder["length"], cylinder["axis"][first]
    ours = branch_table(wood)
    angle: Floats = ours["angle_deg"][np.argsort(ours["branch_order"], kind="stable")]
    return {
        "order": cylinder["BranchOrder"][first],
        "parent": np.r_[0, cylinder["branch"]][cylinder["parent"][first]],
        "diameter": 2 * radius[first],
        "volume": np.bincount(index, 1000 * np.pi * radius**2 * length),
        "area": np.bincount(index, 2 * np.pi * radius * length),
        "length": np.bincount(index, length),
        "angle": np.r_[0, angle[1:]],
        "height": cylinder["start"][first, 2] - cylinder["start"][0, 2],
        "azimuth": np.degrees(np.arctan2(axis[:, 1], axis[:, 0])),
        "zenith": zenith(axis),
    }


def _run_data(target: Target, tree: Tree) -> dict[str, Any]:
    run = target.package.run
    date = datetime.fromisoformat(run["date"]).timetuple()[:6]
    inputs = {
        "name": (tree.source or target.prefix),
        "tree": tree.tree_id,
        "model": 1,
        "Tria": 0,
        "program": f"Arboris {run['arboris_version']}",
        **dict(zip(("origin_x", "origin_y", "origin_z"), target.package.frame.origin, strict=True)),
    }
    return {"inputs": inputs, "time": np.zeros(12, "f4"), "date": np.array([date, date], "f4"), "version": _LAYOUT}


def _distances(tree: Tree, cylinders: int) -> dict[str, Any]:
    """Only the mean is known without the points."""
    figures = ("Median", "Mean", "Max", "Std")
    names = [name.lower() for name in figures]
    names += [part + name for part in ("Trunk", "Branch", "Branch1", "Branch2") for name in figures]
    known = {"mean": (tree.fit_distance_cm or np.nan) / 100}
    return {"CylDist": np.full(cylinders, np.nan, "f4")} | dict.fromkeys(names, np.nan) | known
