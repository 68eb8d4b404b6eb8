"""The `treedata` of a TreeQSM file: totals, and sums by class. Volumes of wood are litres; what is unknown is nan."""

from typing import Any

import numpy as np
from scipy.spatial import Delaunay, QhullError

from arboris.arrays import Floats
from arboris.geometry.angles import zenith
from arboris.geometry.hulls import convex_volume
from arboris.measures.tree import Tree

Columns = dict[str, np.ndarray]

#: TreeQSM describes the crown by its diameter in this many directions.
_SECTORS = 18


def tree_data(tree: Tree, cylinder: Columns, branch: Columns) -> dict[str, Any]:
    def known(name: str) -> float:
        return np.nan if (value := getattr(tree, name)) is None else value

    volume, area, length = branch["volume"], branch["area"], branch["length"]
    height, base = known("height_m"), known("crown_base_m")
    # The format has no way to mark a prediction.
    dbh = known("dbh_cm") / 100 if tree.dbh_source == "fitted" else np.nan
    trunk = cylinder["branch"] == 1
    diameters = 2 * cylinder["radius"][trunk]
    ends = cylinder["start"] + cylinder["axis"] * cylinder["length"][:, None] - cylinder["start"][0]
    spreads = _spreads(ends, cylinder["radius"])
    totals = {
        "TotalVolume": volume.sum(),
        "TrunkVolume": volume[0],
        "BranchVolume": volume[1:].sum(),
        "TreeHeight": height,
        "TrunkLength": length[0],
        "BranchLength": length[1:].sum(),
        "TotalLength": length.sum(),
        "NumberBranches": len(volume) - 1,
        "MaxBranchOrder": branch["order"].max(),
        "TrunkArea": area[0],
        "BranchArea": area[1:].sum(),
        "TotalArea": area.sum(),
        "DBHqsm": dbh,
        "DBHcyl": dbh,
        "CrownDiamAve": _diameters(ends).mean() if tree.crown_width_m is not None else np.nan,
        "CrownDiamMax": known("crown_diameter_m"),
        "CrownAreaConv": known("crown_area_m2"),
        "CrownAreaAlpha": _alpha_area(ends, known("crown_width_m")),
        "CrownBaseHeight": base,
        "CrownLength": height - base,
        "CrownRatio": 1 - base / height,
        "CrownVolumeConv": convex_volume(ends[ends[:, 2] >= base]) or np.nan,
        "CrownVolumeAlpha": known("crown_volume_m3"),
        "location": cylinder["start"][0],
        "StemTaper": np.array([np.r_[0, np.cumsum(cylinder["length"][trunk])], np.r_[diameters, diameters[-1]]]),
        "VerticalProfile": spreads.mean(axis=1, keepdims=True),
        "spreads": spreads,
    }
    return totals | _cylinder_classes(cylinder, ends[:, 2]) | _branch_classes(branch, ends[:, 2].max())


def _sums(value: Floats, width: float, top: float, amount: Floats) -> np.ndarray:
    """By classes of one width, from 0 to `top`."""
    count = max(int(np.ceil(top / width)), 1)
    return np.bincount(np.clip(value // width, 0, count - 1).astype(int), amount, count)


def _cylinder_classes(cylinder: Columns, end_height: Floats) -> Columns:
    radius, length, axis = cylinder["radius"], cylinder["length"], cylinder["axis"]
    amounts = {"Vol": 1000 * np.pi * radius**2 * length, "Are": 2 * np.pi * radius * length, "Len": length}
    classes = {
        "Dia": (2 * radius, 0.01, 2 * radius.max()),
        "Hei": (end_height - axis[:, 2] * length / 2, 1, end_height.max()),
        "Zen": (zenith(axis), 10, 180),
        "Azi": (np.degrees(np.arctan2(axis[:, 1], axis[:, 0])) + 180, 10, 360),
    }
    return {f"{what}Cyl{by}": _sums(*classes[by], amounts[what]) for by in classes for what in amounts}


def _branch_classes(branch: Columns, height: float) -> Columns:
    side = {name: values[1:] for name, values in branch.items()}
    amounts = {"Vol": side["volume"], "Are": side["area"], "Len": side["length"], "Num": np.ones(len(side["order"]))}
    classes = {
        "Dia": (side["diameter"], 0.01, side["diameter"].max(initial=0)),
        "Hei": (side["height"], 1, height),
        "Ang": (side["angle"], 10, 180),
        "Azi": (side["azimuth"] + 180, 10, 360),
        "Zen": (side["zenith"], 10, 180),
    }
    sums = {f"{what}BranchOrd": _sums(side["order"] - 1, 1, branch["order"].max(), amounts[what]) for what in amounts}
    for by, division in classes.items():
        for what, amount in amounts.items():
            sums[f"{what}Branch{by}"] = _sums(*division, amount)
            sums[f"{what}Branch1{by}"] = _sums(*division, amount * (side["order"] == 1))
    return sums


def _spreads(ends: Floats, radius: Floats) -> Floats:
    """The diameters of each layer of the tree; none is less than that of the wood in it."""
    height = max(float(ends[:, 2].max()), 1e-6)
    layers = 20 if height > 10 else 10 if height > 2 else 5
    layer = np.clip(ends[:, 2] / height * layers, 0, layers - 1).astype(int)
    spreads = np.zeros((layers, _SECTORS))
    for i in np.unique(layer):
        spreads[i] = np.maximum(_diameters(ends[layer == i]), 2 * radius[layer == i].max())
    return spreads


def _diameters(ends: Floats) -> Floats:
    """The reach from the points' middle in each sector, plus that in the opposite one."""
    east, north = (ends - ends.mean(axis=0))[:, :2].T
    reach = np.zeros(2 * _SECTORS)
    np.maximum.at(
        reach, (np.arctan2(north, east) / np.pi * _SECTORS // 1).astype(int) % len(reach), np.hypot(east, north)
    )
    return reach[:_SECTORS] + reach[_SECTORS:]


def _alpha_area(ends: Floats, crown_width: float) -> float:
    """The area of the triangles between the cylinders' ends whose circles are at most a fifth of the crown wide."""
    try:
        corners = ends[Delaunay(ends[:, :2]).simplices, :2]
    except QhullError:
        return np.nan
    sides = corners - np.roll(corners, 1, axis=1)
    area = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    small = np.linalg.norm(sides, axis=2).prod(axis=1) <= 4 * area * np.maximum(0.5, crown_width / 10)
    return float(area[small].sum()) or np.nan
