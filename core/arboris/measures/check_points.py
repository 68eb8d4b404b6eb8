"""The few points of a tree that are kept with it, so that its numbers can be checked without the scan."""

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.sampling import spread_rows
from arboris.measures.records import Rows
from arboris.measures.stem import StemLine
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan

_WOOD_POINTS, _LEAF_POINTS, _SLICE_POINTS = 1500, 1500, 400
#: Half the thickness of the slice at breast height: the first that holds enough points to show an outline.
_SLICE_HALVES, _ENOUGH = (0.05, 0.15, 0.5), 80


def check_points(scan: TreeScan, wood: WoodModel | None, along: float) -> Rows:
    """A row each for a sample of the wood, of the leaves, and of the slice `along` the stem where the DBH is."""
    chosen = {
        "wood": _spread(np.flatnonzero(scan.is_wood), _WOOD_POINTS),
        "leaf": _spread(np.flatnonzero(~scan.is_wood), _LEAF_POINTS),
    }
    if wood is not None and (stem := StemLine.of(wood)).length > along:
        chosen["breast_height"] = _spread(_slice(scan.xyz, stem, along), _SLICE_POINTS)
    chosen = {kind: points for kind, points in chosen.items() if len(points)}
    row = np.repeat(np.arange(len(chosen)), [len(points) for points in chosen.values()])
    return Rows({"kind": np.array(list(chosen))}, scan.xyz[np.concatenate(list(chosen.values()))], row)


def breast_height_view(xyz: Floats, stem: StemLine, along: float) -> Floats:
    """Points as seen down the stem at breast height, from its centre: across (east, north), and along."""
    axis = stem.centre_at(along + 0.5) - stem.centre_at(along - 0.5)
    axis /= np.linalg.norm(axis)
    north = np.cross(axis, [1.0, 0, 1e-6])
    north /= np.linalg.norm(north)
    return (xyz - stem.centre_at(along)) @ np.array([np.cross(north, axis), north, axis]).T


def _slice(xyz: Floats, stem: StemLine, along: float) -> np.ndarray:
    reach = float(stem.diameter_at(np.array(along))) + 0.1
    near = np.flatnonzero(np.abs(xyz[:, 2] - stem.centre_at(along)[2]) < _SLICE_HALVES[-1] + reach)
    view = breast_height_view(xyz[near], stem, along)
    apart = np.where(np.hypot(view[:, 0], view[:, 1]) < reach, np.abs(view[:, 2]), np.inf)
    half = next((half for half in _SLICE_HALVES if np.sum(apart < half) >= _ENOUGH), _SLICE_HALVES[-1])
    return near[apart < half]


def _spread(points: np.ndarray, most: int) -> np.ndarray:
    return points[spread_rows(len(points), most)]
