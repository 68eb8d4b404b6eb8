"""How many shoots a crown has: as many as make a simulated scan of the model show what the real scan shows.

Côté et al. (2009) leave this to the eye. What is compared is the number of shoots that `seen_shoots` finds, which
depends little on the scanner: it misses hidden and overlapping shoots in both scans alike.
"""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats
from arboris.flags import FOLIAGE, Flag, worded
from arboris.geometry.voxels import voxelize
from arboris.measures.tree import Tree
from arboris.radiation.plants import plants_body, tree_plant
from arboris.radiation.scene import LIGHT_SIDES
from arboris.rays.bodies import LEAF, MATERIAL
from arboris.rays.laser import Beam
from arboris.rays.sweeps import ring_of_stations, scan_body, tripod_sweep
from arboris.shoots.crown import Crown
from arboris.shoots.placed import Shoots
from arboris.shoots.seen import seen_shoots
from arboris.work import SERIAL

#: Points on a shoot: with fewer a scan cannot tell how many shoots there are, and more tell it no better.
_FEWEST_POINTS, _MOST_POINTS = 3, 20
#: A usual tripod scanner, at the paper's three stations.
_BEAM, _STATIONS, _DISTANCE, _TRIPOD = Beam(divergence=3e-4, diameter=0.003, sub_rays=4, noise=0.002), 3, 15.0, 1.5
#: The number of shoots is adjusted this often at most, or until the two scans agree to this share.
_ROUNDS, _TOLERANCE = 5, 0.02
#: Scans that still differ by this share after that get a flag.
_MISMATCH = 3 * _TOLERANCE
#: Where doubling the shoots shows less than 2 to this power times as many, the crown is too dense to look into.
_LEAST_RESPONSE = 0.25
#: The effect of a smaller change in the number of shoots is lost in the noise of the count.
_CLEAR_CHANGE = 0.1
_DOUBT = "so the leaf area is doubtful; check the shoot's size"
UNMATCHED = Flag(
    "foliage_unmatched", "a simulated scan shows {share:.0%} of the real one's foliage, " + _DOUBT, FOLIAGE
)
TOO_DENSE = Flag("crown_too_dense", "the crown is too dense for a scan to look into, " + _DOUBT, FOLIAGE)


def match_scan(tree: Tree, crown: Crown, seed: int) -> tuple[Shoots, list[Flag]] | None:
    """The shoots and the doubts about their number; None if the scan is too sparse to tell."""
    points = voxelize(crown.foliage, crown.shoot.length / 20).centre
    if len(points) < _FEWEST_POINTS * crown.evident or not crown.evident:
        return None
    scanner = _Scanner(tree, crown, min(len(points), _MOST_POINTS * crown.evident), seed)
    wanted, shoots, response = scanner.count_in(points), crown.first(crown.evident), 1.0
    at_first = found = scanner.count_on(shoots)
    for _ in range(_ROUNDS):
        factor = np.clip((wanted / found) ** (1 / max(response, _LEAST_RESPONSE)), 0.5, 2)
        tried = crown.first(max(round(len(shoots) * factor), 1))
        if abs(found - wanted) <= _TOLERANCE * wanted or len(tried) == len(shoots):
            break
        shoots, found = tried, scanner.count_on(tried)
        if abs(change := np.log(len(shoots) / crown.evident)) > _CLEAR_CHANGE:
            response = min(np.log(found / at_first) / change, 1)
    if abs(found - wanted) > max(_MISMATCH * wanted, 1):
        return shoots, [worded(UNMATCHED, share=found / wanted)]
    return shoots, [TOO_DENSE] if response < _LEAST_RESPONSE else []


class _Scanner:
    """Counts shoots in scans that are all thinned to the same number of foliage points."""

    def __init__(self, tree: Tree, crown: Crown, points: int, seed: int) -> None:
        self._plant, self._crown, self._points, self._seed = tree_plant(tree, 1, LIGHT_SIDES), crown, points, seed
        self._box = np.array([crown.foliage.min(axis=0), crown.foliage.max(axis=0)])
        self._box += crown.shoot.length * np.array([[-1], [1]])
        size, foot = np.diff(self._box, axis=0)[0], self._plant.foot
        distance = max(_DISTANCE, size[:2].max())
        xy = ring_of_stations(self._box.mean(axis=0), distance, _STATIONS)
        self._stations = np.column_stack([xy, np.full(_STATIONS, foot[2] + _TRIPOD)])
        # At first as if every pulse that is sent at the crown's box came back from foliage.
        reach = np.linalg.norm(self._box.mean(axis=0) - self._stations[0])
        self._step = float(np.degrees(np.sqrt(_STATIONS * size[2] * size[:2].mean() / points) / reach))

    def count_in(self, points: Floats) -> int:
        kept = np.random.default_rng(self._seed).permutation(len(points))[: self._points]
        return max(len(seen_shoots(points[kept], self._crown.wood, self._crown.shoot)), 1)

    def count_on(self, shoots: Shoots) -> int:
        body = plants_body([replace(self._plant, shoots=shoots, shoot_ids=np.arange(len(shoots)))], 1)
        for _ in range(3):
            sweeps = [tripod_sweep(station, self._box, self._step) for station in self._stations]
            returns, _ = scan_body(body, sweeps, _BEAM, [self._seed], SERIAL)
            points = returns.xyz[returns.labels[:, MATERIAL] == LEAF]
            self._step *= max(np.sqrt(len(points) / (1.1 * self._points)), 0.2)
            if len(points) >= self._points:
                break
        return self.count_in(points)
