"""Whether a tree is in leaf: by the shape of its own crown and, where that leaves doubt, by the trees around it."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.flags import FOLIAGE, VOLUME, Flag, worded
from arboris.perceptrons.network import load_network
from arboris.separation.blades import ROUGHEST, WIDEST_SPACING, measure_texture
from arboris.separation.geometric import wood_by_geometry
from arboris.separation.patches import sample_patches
from arboris.separation.probes import probe_crown

LEAF_STATE_DOUBTFUL = Flag(
    "leaf_state_doubtful", "taken to be {state}, but the scan leaves doubt; give --leaf-state", VOLUME + FOLIAGE
)

#: Fewer points show no shape at the scales that are compared.
FEWEST_POINTS = 100
#: In grains as large as a leaf, in metres, bare twigs blur into the same haze as foliage.
_LEAF = 0.07
#: Log odds of 20 to 1, since about one tree in twenty differs from a uniform stand, as an evergreen or a dead tree.
#: The neighbours can add no more than this, so a tree that is as clear by itself keeps its own state.
_CLEAR = 3.0
#: Log odds under about 3 to 1 are flagged.
_DOUBTFUL = 1.0
#: A neighbour's say fades to nothing at this distance, in metres. It lies within a tile's default buffer, so a tree has
#: the same neighbours in a tile as in the whole plot.
_REACH = 12.0
#: A smaller share of a tree's points on smooth sheets may be patches of bark that were taken for leaves.
_LEAST_FOLIAGE = 0.2


@dataclass(frozen=True)
class LeafState:
    #: None where the scan is too coarse to tell.
    in_leaf: bool | None
    flags: tuple[Flag, ...] = ()


class Neighbours:
    """The trees of one stand, given by their points' rows in `xyz` and their feet. Each is looked at only on demand."""

    def __init__(self, xyz: Floats, points: Sequence[Ints], feet: Sequence[Floats]) -> None:
        self._xyz, self._points, self._feet = xyz, points, np.reshape(feet, (-1, 3))
        self._votes: dict[int, float] = {}
        self._found: dict[tuple[int, Callable[[Floats], float]], float] = {}
        # Trees are modelled side by side, and two in doubt would otherwise both look at the same neighbours.
        self._looking = [threading.RLock() for _ in points]

    def measured_once(self, measure: Callable[[Floats], float], xyz: Floats, foot: Floats) -> float:
        """A measure of a tree's points, taken once for each tree of the stand, though its neighbours ask for it too."""
        for tree in np.flatnonzero((self._feet == foot).all(axis=1)).tolist():
            if len(self._points[tree]) == len(xyz):
                return self._measured(tree, measure, xyz)
        return measure(xyz)

    def stand_odds(self, foot: Floats) -> float:
        """The log odds of being in leaf that the other trees give to the one at `foot`."""
        distance = np.hypot(*(self._feet - foot)[:, :2].T)
        near = np.flatnonzero((distance > 0) & (distance < _REACH))
        # First those that no other thread is looking at, so that the threads share the work and hardly wait.
        for wait in (False, True):
            for tree in near.tolist():
                self._take_vote(tree, wait)
        return mean_odds(np.array([self._votes[tree] for tree in near.tolist()]), distance[near])

    def _take_vote(self, tree: int, wait: bool) -> None:
        if tree in self._votes or not self._looking[tree].acquire(wait):
            return
        try:
            if tree not in self._votes:
                xyz = self._xyz.take(self._points[tree], axis=0)
                tells = len(xyz) >= FEWEST_POINTS and self._measured(tree, grain_of, xyz) < _LEAF
                self._votes[tree] = self._measured(tree, leaf_odds, xyz) if tells else 0.0
        finally:
            self._looking[tree].release()

    def _measured(self, tree: int, measure: Callable[[Floats], float], xyz: Floats) -> float:
        with self._looking[tree]:
            if (tree, measure) not in self._found:
                self._found[tree, measure] = measure(xyz)
        return self._found[tree, measure]


def grain_of(xyz: Floats) -> float:
    return sample_patches(xyz).grain


def leaf_odds(xyz: Floats) -> float:
    """The strength of a tree's own evidence: the natural logarithm of the odds that it is in leaf."""
    return load_network("state").odds_of_set(probe_crown(xyz))


def shows_blades(xyz: Floats, foot: Floats, grain: float) -> bool:
    """Whether much of the tree is foliage made of smooth sheets. What passes for foliage on a bare tree is rough.

    A thin crown of narrow leaves has the shape of bare twigs in all but the smallest balls, so its odds are even.
    """
    foliage = xyz[~wood_by_geometry(xyz, foot, grain)]
    return len(foliage) >= _LEAST_FOLIAGE * len(xyz) and measure_texture(foliage).roughness <= ROUGHEST


def mean_odds(odds: Floats, distance: Floats) -> float:
    """The neighbours' mean log odds, each counted up to `_CLEAR` and by its nearness.

    A mean, not a sum: neighbours share the wind and the scanner, so many doubtful ones are no surer than one. An
    undecided tree is counted in, so that a lone neighbour has at most half a say.

    >>> mean_odds(np.array([9.0, 9.0, 9.0]), np.zeros(3)), mean_odds(np.array([9.0, -4.0]), np.ones(2))
    (2.25, 0.0)
    """
    weight = np.maximum(1 - (distance / _REACH) ** 2, 0)
    return float((weight * np.clip(odds, -_CLEAR, _CLEAR)).sum() / (weight.sum() + 1))


def find_leaf_state(xyz: Floats, foot: Floats, grain: float, neighbours: Neighbours | None = None) -> LeafState:
    """The state of the tree with these points, whose `grain` is from `grain_of`."""
    if grain >= _LEAF:
        # Such a tree takes the state of finely scanned neighbours that agree, unless it looks otherwise itself.
        of_stand = neighbours.stand_odds(foot) if neighbours else 0.0
        return LeafState(of_stand > 0 if abs(of_stand) > _CLEAR / 2 and of_stand * leaf_odds(xyz) > 0 else None)
    odds = neighbours.measured_once(leaf_odds, xyz, foot) if neighbours else leaf_odds(xyz)
    if abs(odds) < _CLEAR and grain <= WIDEST_SPACING and shows_blades(xyz, foot, grain):
        return LeafState(True)
    if neighbours and abs(odds) < _CLEAR:
        odds += neighbours.stand_odds(foot)
    doubt = worded(LEAF_STATE_DOUBTFUL, state="in leaf" if odds > 0 else "leafless")
    return LeafState(odds > 0, (doubt,) if abs(odds) < _DOUBTFUL else ())
