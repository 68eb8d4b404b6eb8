"""Giving each cell of a thinned cloud to the stem that carries it."""

import numpy as np

from arboris.arrays import Ints
from arboris.geometry.graphs import bridge_gaps, neighbour_links, shortest_paths
from arboris.geometry.neighbours import PointIndex
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import STEP
from arboris.stand.tubes import TubeFinder
from arboris.work import SERIAL, Work

_NEIGHBOURS = 8
#: No tree reaches over a wider gap, in metres.
_WIDEST_GAP = 2.0
#: A link of this length costs its length. Cost rises with the cube, so paths keep to unbroken wood.
_UNIT = 0.1
#: What stands lower than this, and is no stem, is the foot of a shrub.
_SHRUB_FOOT = 0.5
#: Up to this height a shrub keeps what touches a stem, unless its own way there is longer than the handicap.
_SHRUB_HEIGHT, _HANDICAP = 2.5, 2.5


def grow_trees(
    index: PointIndex, count: Ints, stems: list[Stem], terrain: Terrain, work: Work = SERIAL, shrubs: bool = True
) -> Ints:
    """Each cell's place in `stems`, or -1 for a shrub and for what no stem reaches.

    Trees grow from the stem upwards, as in Wang et al. 2024 (2.2.2), but by shortest paths instead of random walks,
    and from the whole of each tracked stem and limb, so that a tall tree is as near to its top as a small one is.
    """
    if not stems:
        return np.full(len(count), -1)
    height = terrain.above(index.xyz)
    owner = _stem_cells(TubeFinder(index, count), len(count), stems, terrain)
    links = neighbour_links(*index.neighbours(_NEIGHBOURS, _WIDEST_GAP, work))
    links += bridge_gaps(index, links, _WIDEST_GAP)
    sources = np.flatnonzero((owner >= 0) | ((height < _SHRUB_FOOT) & shrubs))
    head_start = np.where((owner[sources] >= 0) & (height[sources] < _SHRUB_HEIGHT), _HANDICAP, 0.0)
    paths = shortest_paths(len(count), links, sources, links.length**3 / _UNIT**2, head_start)
    return np.where(owner >= 0, owner, np.r_[owner[sources], -1][paths.source])


def _stem_cells(finder: TubeFinder, cells: int, stems: list[Stem], terrain: Terrain) -> Ints:
    owner = np.full(cells, -1)
    for number, stem in enumerate(stems):
        lowest, foot = stem.trunk[0], stem.foot(terrain)[2]
        butt = [lowest.at(z) for z in np.arange(lowest.z - STEP, foot - STEP, -STEP)]
        for tube in butt + [tube for tube in stem.trunk if tube.z < foot + _SHRUB_HEIGHT]:
            # Butts swell, and are seldom round.
            owner[finder.inside(tube._replace(radius=1.3 * tube.radius + 0.03), 1.2 * STEP)] = number
    for number, stem in enumerate(stems):
        for track in (stem.trunk, *stem.limbs):
            for tube in track:
                owner[finder.inside(tube, 1.2 * STEP)] = number
    return owner
