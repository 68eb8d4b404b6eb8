"""The turn and the shift between two maps of the same trees, which may lie any way against each other."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from arboris.arrays import Floats

#: The largest trees are surely in both maps. Each pair among the first so many proposes poses, and a pose is scored
#: by how well it places the second so many.
_PROPOSERS, _JUDGES = 7, 60
#: The proposals of each pair that are judged, by how well their sizes fit, and the best of all that are refined.
_MOST_PROPOSALS, _REFINED = 1500, 40
#: How closely the logarithms of two sizes of one tree agree.
_SIZE = 0.25
#: With fewer trees, some turn and shift lays them over trees of any map.
_LEAST_TREES = 4


@dataclass(frozen=True)
class Pose:
    """Places as complex numbers, x + iy, are moved to ``place * turn + shift``."""

    turn: complex = 1
    shift: complex = 0
    #: The trees that it lays over others, each counted by how closely; the same for the best pose that is another.
    score: float = 0.0
    rival: float = 0.0

    @property
    def clockwise_deg(self) -> float:
        return -float(np.degrees(np.angle(self.turn)))

    @property
    def is_clear(self) -> bool:
        """A score counts trees, so chance moves it by about its root. In a plantation, several poses fit alike."""
        return self.score > self.rival + np.sqrt(self.rival) and self.score > _LEAST_TREES - 1

    def moved(self, xy: Floats) -> Floats:
        """Rows of x and y in this pose.

        >>> Pose(1j, 10).moved(np.array([[1.0, 0]])).tolist()
        [[10.0, 1.0]]
        """
        places = _complex(xy) * self.turn + self.shift
        return np.column_stack([places.real, places.imag])


def find_pose(found: Floats, reference: Floats, tolerance: float = 1.0) -> Pose:
    """The pose that lays the reference on the found trees, from rows of x, y and the logarithm of a size or nan.

    `tolerance` is how closely two places of one tree agree, in metres.
    """
    if min(len(found), len(reference)) < _LEAST_TREES:
        return Pose()
    judges = reference[np.argsort(-reference[:, 2], kind="stable")[:_JUDGES]]
    index, own, theirs = cKDTree(found[:, :2]), _complex(found), _complex(judges)

    def partners(turn: np.ndarray, shift: np.ndarray, spread: float) -> tuple[np.ndarray, Floats]:
        """For each pose and judge: the nearest found tree's place, and how well it fits."""
        placed = theirs * turn[:, None] + shift[:, None]
        distance, nearest = index.query(np.stack([placed.real, placed.imag], axis=-1))
        unlike = np.nan_to_num((found[nearest, 2] - judges[:, 2]) / _SIZE)
        return own[nearest], np.exp(-((distance / spread) ** 2 + unlike**2) / 2)

    turn, shift = _proposals(found, judges[:_PROPOSERS], index, tolerance)
    if not len(turn):
        return Pose()
    best = np.argsort(-partners(turn, shift, 2 * tolerance)[1].sum(axis=1), kind="stable")
    # Many proposals are one pose. Each is refined once, so that its rivals get their chance.
    centre, chosen = theirs.mean(), list[int]()
    radius = float(np.abs(theirs - centre).mean())

    def apart(one: int, others: np.ndarray) -> Floats:
        change = turn[others] - turn[one]
        return np.abs(centre * change + shift[others] - shift[one]) + radius * np.abs(change)

    while len(best) and len(chosen) < _REFINED:
        chosen.append(best[0])
        best = best[apart(best[0], best) > 2 * tolerance]
    turn, shift = turn[chosen], shift[chosen]
    for spread in (2, 1.5, 1, 1):
        places, weight = partners(turn, shift, spread * tolerance)
        weight = (weight + 1e-12) / (weight + 1e-12).sum(axis=1, keepdims=True)
        target, source = (weight * places).sum(axis=1), weight @ theirs
        turn = np.exp(
            1j * np.angle((weight * (places - target[:, None]) * (theirs - source[:, None]).conj()).sum(axis=1))
        )
        shift = target - source * turn
    score = partners(turn, shift, tolerance)[1].sum(axis=1)
    first = int(score.argmax())
    rival = score[apart(first, np.arange(len(score))) > 2 * tolerance].max(initial=0)
    return Pose(complex(turn[first]), complex(shift[first]), float(score[first]), float(rival))


def _proposals(found: Floats, proposers: Floats, index: cKDTree, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The turns and shifts that lay two of the proposers on two found trees as far apart, and of like sizes."""
    own, theirs = _complex(found), _complex(proposers)
    near = index.query_pairs(np.abs(theirs[:, None] - theirs).max() + 2 * tolerance, output_type="ndarray")
    first, second = np.r_[near, near[:, ::-1]].T
    span, turns, shifts = np.abs(own[second] - own[first]), [], []
    for a, b in combinations(range(len(proposers)), 2):
        fits = np.flatnonzero(np.abs(span - abs(theirs[b] - theirs[a])) < 2 * tolerance)
        unlike = np.nan_to_num(
            np.abs(found[first[fits], 2] - proposers[a, 2]) + np.abs(found[second[fits], 2] - proposers[b, 2])
        )
        fits = fits[np.argsort(unlike, kind="stable")[:_MOST_PROPOSALS]]
        turns.append(np.exp(1j * (np.angle(own[second[fits]] - own[first[fits]]) - np.angle(theirs[b] - theirs[a]))))
        shifts.append((own[first[fits]] + own[second[fits]] - (theirs[a] + theirs[b]) * turns[-1]) / 2)
    return np.concatenate(turns), np.concatenate(shifts)


def _complex(places: Floats) -> np.ndarray:
    return places[:, 0] + 1j * places[:, 1]
