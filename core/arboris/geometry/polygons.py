"""The cross-section of a stem of any shape, as a polygon round its axis.

Points and corners are given *in plan*: as complex numbers across the axis, with the axis at 0.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from arboris.arrays import Floats, evenly_picked
from arboris.geometry.cylinders import across

#: Nearer points hide a sector's further ones if they are at least this share of its fullest wall; fewer are strays.
_LEAST_WALL = 0.3
#: Two corners that lie within this share of the stem's radius of each other have wall between them.
_LONGEST_SIDE = 0.7
#: Of about so many points, this share may lie off a true outline.
_ENOUGH_POINTS, _MOST_ASTRAY = 200, 0.1


@dataclass(frozen=True)
class CrossSection:
    """A corner in each sector that has one, counter-clockwise."""

    corners: np.ndarray
    #: The share of the full turn that was seen; the rest is filled in as round.
    seen: float
    #: The share of the points that lie behind its wall or in front of it, apart from it.
    apart: float

    @property
    def area(self) -> float:
        return float((self.corners.conj() * np.roll(self.corners, -1)).imag.sum() / 2)

    @property
    def radius(self) -> float:
        """Of the circle with the same area."""
        return float(np.sqrt(max(self.area, 0) / np.pi))

    @property
    def girth(self) -> float:
        """The length of a tape round it."""
        return float(shapely.convex_hull(shapely.linestrings(self.corners.real, self.corners.imag)).length)

    @property
    def fluting(self) -> float:
        """By what share a tape overstates its diameter: 0 for a circle, and under 0.01 for an oval stem."""
        return self.girth / (2 * np.pi * max(self.radius, 1e-9)) - 1

    def distance_to(self, plan: np.ndarray) -> Floats:
        """How far points lie from its wall."""
        side, offset = np.roll(self.corners, -1) - self.corners, plan[:, None] - self.corners
        along = np.clip((offset * side.conj()).real / (np.abs(side) ** 2 + 1e-18), 0, 1)
        return np.abs(offset - along * side).min(axis=1)

    def explains(self, plan: np.ndarray, tolerance: float) -> bool:
        """Whether nearly all points lie on it. Twigs, a second stem and the double wall of a spoilt scan do not."""
        astray = np.mean(self.distance_to(evenly_picked(plan, _ENOUGH_POINTS)) > tolerance)
        return bool(astray <= _MOST_ASTRAY and self.apart <= _MOST_ASTRAY)


def in_plan(xyz: Floats, centre: Floats, axis: Floats) -> np.ndarray:
    """Points as seen along a unit axis."""
    u, v = np.reshape(across(*axis), (2, 3))
    return (xyz - centre) @ (u + 1j * v)


def trace_section(
    plan: np.ndarray, sectors: int, thickness: float, radius: float, fewest: int = 1
) -> CrossSection | None:
    """The wall nearest to the axis in each direction, since whatever lies beyond the bark is not the stem.

    Points that are more than `thickness` apart belong to different walls, and a wall has at least `fewest`. Where none
    is seen, the stem is taken to be no stouter than its `radius`. None if under a third of it is seen.
    """
    if len(plan) < sectors / 3:
        return None
    step, turn, distance = 2 * np.pi / sectors, np.angle(plan) % (2 * np.pi), np.abs(plan)
    sector = np.minimum(turn // step, sectors - 1).astype(int)
    order = np.lexsort((distance, sector))
    sector, turn, distance = sector[order], turn[order], distance[order]
    first = np.flatnonzero(np.r_[True, (np.diff(sector) > 0) | (np.diff(distance) > thickness)])
    count, fullest = np.diff(np.r_[first, len(plan)]), np.zeros(sectors)
    np.maximum.at(fullest, sector[first], count)
    walls = np.flatnonzero(count >= np.maximum(_LEAST_WALL * fullest[sector[first]], fewest))
    if len(walls) < 6:
        return None
    has_wall, nearest = np.unique(sector[first[walls]], return_index=True)
    first, count, bearing = (each[walls[nearest]] for each in (first, count, np.add.reduceat(turn, first) / count))
    reach = (distance[first + (count - 1) // 2] + distance[first + count // 2]) / 2
    corners = reach * np.exp(1j * bearing)

    empty = np.setdiff1d(np.arange(sectors), has_wall)
    side = np.abs(corners - np.roll(corners, 1))[np.searchsorted(has_wall, empty) % len(corners)]
    unseen = (empty[side > _LONGEST_SIDE * radius] + 0.5) * step
    if len(unseen) > 2 / 3 * sectors:
        return None
    filled = np.interp(unseen, bearing, np.minimum(reach, radius), period=2 * np.pi) * np.exp(1j * unseen)
    return CrossSection(
        np.r_[corners, filled][np.argsort(np.r_[bearing, unseen])],
        1 - len(unseen) / sectors,
        1 - count.sum() / len(plan),
    )
