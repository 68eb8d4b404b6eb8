"""The ways through the crowns: links between cells, with the cells of each bough drawn together into its nodes."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.graphs import Adjacency, Links, adjacency
from arboris.geometry.kernel import kernel
from arboris.stand.boughs import Boughs

#: The points in a metre of a well-scanned branch about 2 cm thick. Prices and tolls are those of such a bough.
_USUAL_DENSITY = 45.0
#: The price of a metre along a bough that stands clear. It rises as the contrast falls, with this power.
_ALONG, _FAINTNESS = 0.12, 3
#: A course that enters a bough pays this for each metre between there and its base, up to this many metres,
_TOLL, _LONGEST = 0.125, 2.5
#: and this for each metre of the whole bough if it comes at a right angle.
_ANGLE_TOLL = 0.075
#: The lower end of a bough that rises by this share of its length is surely its base.
_STEEP = 0.5


class Ways(NamedTuple):
    #: The boughs' nodes, and after them the cells that are part of none.
    places: Floats
    #: Between places, with their prices.
    links: Adjacency
    #: Each cell's place.
    of_cell: Ints
    #: Each place's bough, or -1.
    bough: Ints
    #: For each node: its bough's direction; the toll for entering there, to go with that direction or against it;
    direction: Floats
    toll: Floats
    #: and what coming at a right angle adds.
    angle_toll: Floats

    @property
    def least_toll(self) -> Floats:
        """For each place."""
        return np.r_[self.toll.min(axis=1), np.zeros(len(self.places) - len(self.toll))]


def plain_ways(cells: Floats, links: Links) -> Ways:
    """The ways where no bough is traced."""
    return Ways(
        cells,
        adjacency(len(cells), links.a, links.b, links.length),
        np.arange(len(cells), dtype=np.int32),
        np.full(len(cells), -1, np.int32),
        np.empty((0, 3)),
        np.empty((0, 2)),
        np.empty(0),
    )


def lay_ways(cells: Floats, links: Links, boughs: Boughs, onward: Links) -> Ways:
    """`links` are between cells, and `onward` from the nodes at the boughs' ends to cells. Both have their prices.

    A bough is free to enter at its base, and dear anywhere else. So it goes as a whole to the tree that it grows from,
    however near to a neighbour's stem it passes.
    """
    nodes, free = len(boughs.bough), boughs.of_cell < 0
    of_cell = np.where(free, nodes + np.cumsum(free) - 1, boughs.of_cell).astype(np.int32)
    bough = np.r_[boughs.bough, np.full(free.sum(), -1)].astype(np.int32)
    thickness = boughs.density / _USUAL_DENSITY
    a = np.flatnonzero(np.diff(boughs.bough) == 0)
    length = np.linalg.norm(boughs.position[a + 1] - boughs.position[a], axis=1)
    quality = thickness * boughs.contrast**_FAINTNESS
    price = np.r_[_ALONG * length / np.minimum(quality[a], quality[a + 1]), onward.length]
    by_wood = np.r_[a, onward.a].astype(np.int32), np.r_[a + 1, of_cell[onward.b]].astype(np.int32)
    ways = Links(*_between_places(links.a, links.b, links.length, of_cell, bough))
    ways += Links(*by_wood, price.astype(np.float32))
    places = np.r_[boughs.position, cells[free]]
    between = adjacency(len(places), ways.a, ways.b, ways.length)
    return Ways(places, between, of_cell, bough, np.ascontiguousarray(boughs.direction), *_tolls(boughs, a, length))


def _tolls(boughs: Boughs, a: Ints, length: Floats) -> tuple[Floats, Floats]:
    """`length` is that from each of the nodes `a` to the next."""
    bough, (first, last) = boughs.bough, boughs.ends
    wood = np.cumsum(np.bincount(a + 1, length * boughs.density[a] / _USUAL_DENSITY, len(bough)))
    behind = np.c_[wood - wood[first][bough], wood[last][bough] - wood]
    whole = np.minimum(behind.sum(axis=1), _LONGEST)
    rise = (boughs.position[last, 2] - boughs.position[first, 2]) / np.bincount(bough[a], length)
    from_tip = (np.c_[-rise, rise] / _STEEP).clip(0, 1)[bough]
    return _TOLL * (np.minimum(behind, _LONGEST) + whole[:, None] * from_tip), _ANGLE_TOLL * whole


@kernel
def _between_places(a: Ints, b: Ints, price: Floats, of_cell: Ints, bough: Ints) -> tuple[Ints, Ints, Floats]:
    """The links between cells as links between their places, without those inside a bough."""
    here, there, its_price, count = np.empty_like(a), np.empty_like(b), np.empty_like(price), 0
    for link in range(len(a)):
        p, q = of_cell[a[link]], of_cell[b[link]]
        if bough[p] < 0 or bough[p] != bough[q]:
            here[count], there[count], its_price[count] = p, q, price[link]
            count += 1
    return here[:count], there[:count], its_price[:count]
