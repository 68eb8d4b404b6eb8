"""The order in which a crown gets its shoots (Côté et al. 2009, 2.2)."""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.angles import unit
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.rays.directions import uniform
from arboris.shoots.placed import LIGHT, TIP, Shoots
from arboris.shoots.seen import seen_shoots
from arboris.shoots.shade import Shade
from arboris.shoots.shoot import Shoot
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan

#: Wood of a larger radius, in metres, is too old to bear shoots.
_THICKEST_BEARER = 0.02
#: A crown is full when less than this share of its sites has light.
_LEAST_LIT = 0.005
#: The fewest trials in a round, so that chance alone does not end the filling of a small crown.
_LEAST_TRIALS = 2000
#: A scan shows foliage if it has at least this many points on it.
_LEAST_POINTS = 10


class Crown:
    """First come shoots at the tips of the branches, then where the scan shows foliage, then wherever there is light.

    Wood that the scan shows bare while the tree is in leaf is dead or has shed its needles, and gets none.
    """

    def __init__(self, wood: WoodModel, scan: TreeScan, shoot: Shoot, seed: int) -> None:
        self.wood, self.shoot, self.foliage = wood, shoot, scan.xyz[~scan.is_wood]
        self.in_leaf = len(self.foliage) >= _LEAST_POINTS
        self._rng = np.random.default_rng(seed)
        shoots, sites = self._tips(), self._wood_sites()
        if self.in_leaf:
            leaves, bark = PointIndex(self.foliage), PointIndex(scan.xyz[scan.is_wood])
            shoots = _drawn_back(shoots[~self._is_bare(shoots.base, leaves, bark)], leaves)
            uncovered = ~_is_near(self.foliage, PointIndex(shoots.centre), shoot.length / 2)
            seen = seen_shoots(self.foliage[uncovered], wood, shoot)
            shoots += seen[self._rng.permutation(len(seen))]
            sites = np.vstack([sites[~self._is_bare(sites, leaves, bark)], seen.centre])
        self._shoots, self._sites, self._full = shoots, sites, not len(sites)
        #: The shoots at tips and on the scan's foliage.
        self.evident = len(shoots)
        self._shade = Shade.around(np.vstack([wood.position, sites, shoots.tip]))
        self._shade.add((wood.start + wood.position) / 2, np.pi * (wood.start_radius + wood.radius) * wood.length / 2)
        self._shade.add(shoots.centre, shoot.area + shoot.twig_area / 2)

    def first(self, count: int) -> Shoots:
        """That many shoots, or as many as the light allows."""
        while len(self._shoots) < count and not self._full:
            self._fill(max(len(self._sites), _LEAST_TRIALS))
        return self._shoots[:count]

    def lit_once(self) -> Shoots:
        """The evident shoots, and one more at each site that has the light for it."""
        self._fill(len(self._sites))
        return self._shoots

    def _fill(self, trials: int) -> None:
        base = self._sites[np.resize(self._rng.permutation(len(self._sites)), trials)]
        axis = uniform(trials, self._rng)
        # Centred on their sites, so that those at the crown's edge jut out no more than the foliage there does.
        new = self._made(base - axis * self.shoot.middle, axis, LIGHT)
        lit = self._shade.admit(base, self.shoot.area + self.shoot.twig_area / 2, self._rng)
        self._shoots, self._full = self._shoots + new[lit], bool(lit.sum() < _LEAST_LIT * trials)

    def _made(self, base: Floats, axis: Floats, reason: int) -> Shoots:
        return Shoots(self.shoot, base, axis, self._rng.uniform(0, 2 * np.pi, len(base)), np.full(len(base), reason))

    def _tips(self) -> Shoots:
        """Tips that lie closer than the twigs of one shoot do share it."""
        wood = self.wood
        is_tip = (wood.length > 0) & ~np.isin(np.arange(len(wood.parent)), wood.parent)
        tips = self._rng.permutation(np.flatnonzero(is_tip))
        cell = voxelize(wood.position[tips], self.shoot.length / 2).of_point
        tips = tips[np.sort(np.unique(cell, return_index=True)[1])]
        return self._made(wood.position[tips], unit(wood.position - wood.start)[tips], TIP)

    def _wood_sites(self) -> Floats:
        """Places on the thin wood, a shoot's length apart."""
        wood = self.wood
        reach = np.cumsum(wood.length * (wood.radius < _THICKEST_BEARER))
        at = np.arange(self.shoot.length / 2, reach[-1], self.shoot.length)
        segment = np.searchsorted(reach, at)
        back = (reach[segment] - at) / wood.length[segment]
        return wood.position[segment] + (wood.start - wood.position)[segment] * back[:, None]

    def _is_bare(self, places: Floats, leaves: PointIndex, bark: PointIndex) -> Mask:
        reach = self.shoot.length / 2
        return _is_near(places, bark, reach) & ~_is_near(places, leaves, reach)


def _drawn_back(tips: Shoots, leaves: PointIndex) -> Shoots:
    """A modelled branch may already reach to the end of its foliage; its shoot must not make the crown any wider."""
    base = tips.base.copy()
    for _ in range(4):
        jutting = ~_is_near(base + tips.axis * tips.shoot.length, leaves, tips.shoot.length / 4)
        base[jutting] -= tips.axis[jutting] * tips.shoot.length / 4
    return replace(tips, base=base)


def _is_near(places: Floats, index: PointIndex, reach: float) -> Mask:
    return index.nearest(places, 1, reach)[1][:, 0] >= 0
