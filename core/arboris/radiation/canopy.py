"""A canopy that repeats without end over level soil."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from arboris.arrays import Floats, Ints
from arboris.errors import InputError
from arboris.radiation.plants import Plant, plants_body
from arboris.rays.bodies import Body, Hits
from arboris.rays.copies import Copies

_MOST_CLONES = 100_000
#: Crowns are pushed apart until none overlaps by this share of the least radius, for at most this many rounds.
_SETTLED, _SETTLING_ROUNDS = 0.01, 300


@dataclass(frozen=True)
class Canopy:
    """The soil is at z = 0."""

    body: Body
    #: xmin, ymin, xmax, ymax.
    tile: Floats
    leaf_area: float

    @property
    def leaf_area_index(self) -> float:
        return self.leaf_area / float(np.prod(self.tile[2:] - self.tile[:2]))

    @property
    def top(self) -> float:
        return max(float(self.body.box[1, 2]), 0) + 1

    @property
    def clearance(self) -> float:
        """How far off a surface a ray starts: several times the rounding of Embree's 32-bit coordinates."""
        return 1e-6 * max(float(np.abs(self.tile).max()), self.top)

    def cast(self, rays: Floats) -> Hits:
        """The first hits, the soil's among them."""
        falling = rays[:, 5] < 0
        soil = np.where(falling, np.maximum(rays[:, 2], 0) / np.where(falling, -rays[:, 5], 1), np.inf)
        hits = self.body.cast(rays, soil)
        bare = falling & np.isinf(hits.distance)
        hits.distance[bare], hits.normal[bare] = soil[bare], (0, 0, 1)
        return hits


def tiled(plants: Sequence[Plant], tile: Floats, threads: int) -> Canopy:
    """Plants where they stand. What reaches over an edge of the tile comes back in at the other side."""
    body = Copies([plants_body(plants, threads)], np.zeros(1, int), np.eye(3)[None], np.zeros((1, 3)), tile=tile)
    return Canopy(body, tile, sum(plant.leaf_area() for plant in plants))


@dataclass(frozen=True)
class Planting:
    """Copies of some plants on a tile (Côté et al. 2009, 4.1)."""

    tile: Floats
    #: The point of each plant, on the ground under the middle of its crown, about which it is turned.
    pivot: Floats
    #: For each copy: its plant, its x and y, and its turn in radians.
    which: Ints
    place: Floats
    turn: Floats

    def canopy(self, plants: Sequence[Plant], threads: int) -> Canopy:
        bodies = [plants_body([plant.moved(-pivot)], threads) for plant, pivot in zip(plants, self.pivot, strict=True)]
        cos, sin, zero = np.cos(self.turn), np.sin(self.turn), np.zeros(len(self.turn))
        turn = np.column_stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1]).reshape(-1, 3, 3)
        body = Copies(bodies, self.which, turn, np.column_stack([self.place, zero]), tile=self.tile)
        area = np.array([plant.leaf_area() for plant in plants])[self.which].sum()
        return Canopy(body, self.tile, float(area))


def plant_stand(plants: Sequence[Plant], tile: Floats, cover: float | None, count: int | None, seed: int) -> Planting:
    """Equally many copies of each plant, as many as `count` says or as make the crowns' areas add up to `cover`.

    Crowns are pushed apart, as circles of their own area, since random places that do not overlap run out at a cover
    of about 55 %.
    """
    rng, size = np.random.default_rng(seed), tile[2:] - tile[:2]
    crowns = [plant.outline() for plant in plants]
    area = shapely.area(crowns)
    count = count or round((cover or 0) * size.prod() / max(area.mean(), 1e-9))
    if not 1 <= count <= _MOST_CLONES:
        raise InputError(
            f"That cover takes {count:,} trees on the tile of {size[0]:g} by {size[1]:g} m, but 1 to {_MOST_CLONES:,} "
            f"are possible; give a {'smaller' if count else 'larger'} --tile."
        )
    which = np.resize(rng.permutation(len(plants)), count)
    place = _settle(rng.random((count, 2)) * size, np.sqrt(area / np.pi)[which], size)
    pivot = np.column_stack([shapely.get_coordinates(shapely.centroid(crowns)), [plant.foot[2] for plant in plants]])
    return Planting(tile, pivot, which, tile[:2] + place, rng.uniform(0, 2 * np.pi, count))


def _settle(place: Floats, radius: Floats, size: Floats) -> Floats:
    for _ in range(_SETTLING_ROUNDS):
        a, b = KDTree(place, boxsize=size).query_pairs(2 * radius.max(), output_type="ndarray").T
        apart = (place[a] - place[b] + size / 2) % size - size / 2
        distance = np.maximum(np.linalg.norm(apart, axis=1), 1e-9)
        overlap = np.maximum(radius[a] + radius[b] - distance, 0)
        if overlap.max(initial=0) < _SETTLED * radius.min():
            break
        push = apart * (overlap / distance / 2)[:, None]
        np.add.at(place, a, push)
        np.add.at(place, b, -push)
        # A hair below zero wraps to the size itself, which is outside the tile.
        place = place % size % size
    return place
