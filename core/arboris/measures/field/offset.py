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
#: The squares with the most votes that are refined and scored.
_CANDIDATES = 100
#: How closely two places (metres) and two sizes (logarithms) of one tree agree.
_PLACE, _SIZE = 1.0, 0.25
#: Any two trees can be shifted onto some pair of the other map.
_LEAST_TREES = 3
#: Chance is measured on this many copies of the reference, each tree moved by so many metres: off its partner, but not
#: out of its part of the stand.
_COPIES, _SCATTER = 5, (3.0, 6.0)


@dataclass(frozen=True)
class Offset:
    #: What is added to the reference's x and y, in metres.
    shift: Floats
    #: Whether another shift fits about as well, as in the rows of a plantation or between unrelated maps.
    doubtful: bool = False
    #: The trees that the shift lays over others, each counted by how closely.
    score: float = 0.0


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
    starts = [np.zeros(2)]
    if len(votes):
        squares = voxelize(np.c_[votes, np.zeros(len(votes))], _SQUARE)
        starts += list(squares.centre[np.argsort(-squares.count, kind="stable")[:_CANDIDATES], :2])
    scores, shifts = map(np.array, zip(*map(settle, starts), strict=True))
    # A score counts trees, so chance moves it by about its root.
    good = scores >= scores.max() - np.sqrt(scores.max()) / 2
    least = shifts[good][np.hypot(*shifts[good].T).argmin()]
    same = np.hypot(*(shifts - least).T) < 2 * _PLACE
    best = np.where(same, scores, -1).argmax()
    return Offset(shifts[best], bool((good & ~same).any()), float(scores[best]))


def is_chance(offset: Offset, found: Floats, reference: Floats, reach: float) -> bool:
    """Whether trees that are not the inventory's fit about as well. A short shift had fewer chances than a long one."""
    if min(len(found), len(reference)) < _LEAST_TREES:
        return False
    reach = min(reach, 2 * float(np.hypot(*offset.shift)))
    # Sorted, so that the order of the rows does not count.
    reference, random, scores = reference[np.lexsort(reference.T[::-1])], np.random.default_rng(0), []
    for _ in range(_COPIES):
        step = random.uniform(*_SCATTER, len(reference)) * np.exp(2j * np.pi * random.random(len(reference)))
        scores.append(find_offset(found, reference + np.c_[step.real, step.imag, np.zeros(len(step))], reach).score)
    return bool(offset.score < np.mean(scores) + np.sqrt(np.mean(scores)))
