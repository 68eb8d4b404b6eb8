"""The constant shift between two maps of the same trees."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from arboris.arrays import Floats
from arboris.geometry.voxels import voxelize

#: A handheld receiver under trees errs by less than this, in metres. Maps that do not overlap may be any way apart.
NEAR = 30.0
#: The largest trees, which both maps surely have, vote for shifts, in squares of this side.
_VOTERS, _SQUARE = 40, 2.0
_CANDIDATES = 100
#: How closely two places (metres) and two sizes (logarithms) of one tree agree.
_PLACE, _SIZE = 1.0, 0.25
#: Any two trees can be shifted onto some pair of the other map.
_LEAST_TREES = 3


@dataclass(frozen=True)
class Offset:
    #: What is added to the reference's x and y, in metres.
    shift: Floats
    #: Whether another shift fits about as well, as in the rows of a plantation or between unrelated maps.
    doubtful: bool = False


def find_offset(found: Floats, reference: Floats, reach: float) -> Offset:
    """From rows of x, y and the logarithm of a size or nan. Of shifts that fit about as well, the least is taken."""
    if min(len(found), len(reference)) < _LEAST_TREES:
        return Offset(np.zeros(2))
    index = cKDTree(found[:, :2])
    largest = reference[np.argsort(-reference[:, 2], kind="stable")]
    sample = largest[: 10 * _VOTERS]

    def settle(shift: Floats) -> tuple[float, Floats]:
        for scale in (2, 1.5, 1, 1, 1):
            nearest = index.query(sample[:, :2] + shift)[1]
            miss = found[nearest] - sample - np.r_[shift, 0]
            misfit = (miss[:, :2] ** 2).sum(axis=1) / (scale * _PLACE) ** 2 + np.nan_to_num(miss[:, 2] / _SIZE) ** 2
            weight = np.exp(-misfit / 2)
            shift = shift + weight @ miss[:, :2] / (weight.sum() + 1e-9)
        return float(weight.sum()), shift

    votes = np.concatenate([found[:, :2] - voter[:2] for voter in largest[:_VOTERS]])
    votes = votes[np.hypot(*votes.T) < reach]
    squares = voxelize(np.c_[votes, np.zeros(len(votes))], _SQUARE)
    starts = [np.zeros(2), *squares.centre[np.argsort(-squares.count, kind="stable")[:_CANDIDATES], :2]]
    scores, shifts = map(np.array, zip(*map(settle, starts), strict=True))
    # A score counts trees, so chance moves it by about its root.
    good = scores >= scores.max() - np.sqrt(scores.max()) / 2
    least = shifts[good][np.hypot(*shifts[good].T).argmin()]
    same = np.hypot(*(shifts - least).T) < 2 * _PLACE
    return Offset(shifts[np.where(same, scores, -1).argmax()], bool((good & ~same).any()))
