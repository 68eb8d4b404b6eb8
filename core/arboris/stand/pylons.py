"""Lattice towers without a class. Their legs pass for stems from the ground, and the whole for a crown from the air.

What no tree shares is the shape of the lower half: four flat sides about a square, with braces on them and nothing
beside them. That shows even where an aircraft hit each bar only once or twice.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints, evenly_picked
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import bounds, group_members, group_rows, voxelize
from arboris.stand.faces import Face, find_face
from arboris.stand.impostors import flagged_as
from arboris.stand.stand import StandTree

#: In metres: the lowest tower, and the narrowest at half the height of its body.
_LOWEST, _NARROWEST = 8.0, 0.8
#: The body is this lower share of a tower. Its arms begin above that, and reach out by this share of its height.
_BODY, _ARMS = 0.5, 0.3
#: Shrubs hide the body up to this many metres.
_SHRUBS = 2.0
#: Cells are thinned to this many metres, so that a bar counts by its length and not by its nearness to the scanner.
_THINNED = 0.25
#: A tree is judged by at most so many of its cells, and a body needs so many places.
_MOST_CELLS, _LEAST_PLACES = 2000, 24
#: Bars lie within this many metres of their side, and the space is empty for this many metres to either hand.
_BAR, _CLEARANCE = 0.12, 0.5
#: One side holds at least this share of a tower's body, or of a leg with its braces. So do the braces of a side.
_ONE_SIDE = 0.3
#: Braces are judged on this middle share of each side, where they are this share of all within the clearance.
_BETWEEN_LEGS, _CLEAN = 0.7, 0.7
#: So many places of the opposite side are tried, for stems behind the tower can outweigh it.
_OPPOSITES = 3
#: Among so many places, wires and arms spread by less than this many metres in their thinnest direction.
_PATCH, _THIN = 6, 0.06
#: Cells are filed in squares of this many metres, about a tower's width.
_SQUARE = 8.0


class _Squares:
    """Finds the cells about a place in a time that does not grow with the scan's area."""

    def __init__(self, cells: Floats) -> None:
        self._cells, (self._corner, far) = cells, bounds(cells)
        self._shape = ((far - self._corner)[:2] / _SQUARE).astype(np.int64) + 1
        east, north = (((cells[:, d] - self._corner[d]) / _SQUARE).astype(np.int64) for d in range(2))
        self._first, self._rows = group_members(east * self._shape[1] + north, int(self._shape.prod()))

    def about(self, place: Floats, reach: float) -> Floats:
        """The cells within `reach` of it in x and in y."""
        corners = (place - self._corner)[:2] + np.array([[-reach], [reach]])
        (west, south), (east, north) = (corners / _SQUARE).astype(np.int64).clip(0, self._shape - 1)
        files = np.arange(west, east + 1) * self._shape[1]
        rows = [self._rows[self._first[file + south] : self._first[file + north + 1]] for file in files]
        near = self._cells.take(np.concatenate(rows), axis=0)
        return near[(np.abs(near[:, 0] - place[0]) < reach) & (np.abs(near[:, 1] - place[1]) < reach)]


class _Body(NamedTuple):
    """A square frustum."""

    #: On the axis.
    middle: Floats
    #: The heading of a side's normal, in radians.
    turn: float
    #: Half the width at the middle, and its change for each metre upwards.
    half: float
    taper: float

    def plan(self, xyz: Floats) -> Floats:
        """The places' level distances from the axis, along the normals of the sides."""
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        return (xyz - self.middle)[:, :2] @ np.array([[cos, -sin], [sin, cos]])

    def half_at(self, xyz: Floats) -> Floats:
        return self.half + self.taper * (xyz[:, 2] - self.middle[2])

    def off(self, xyz: Floats) -> Floats:
        """How far places lie outside the nearest side, or if negative inside it."""
        return np.abs(self.plan(xyz)).max(axis=1) - self.half_at(xyz)


def flag_pylons(cells: Floats, label: Ints, trees: list[StandTree]) -> list[StandTree]:
    """The trees, with a flag on pylons and pieces of them. `label` is each cell's place in `trees`, or -1."""
    owned = [cells[evenly_picked(rows, _MOST_CELLS)] for rows in group_rows(label, len(trees))]
    found, squares = np.zeros(len(trees), bool), cache(lambda: _Squares(cells))
    for number, (tree, own) in enumerate(zip(trees, owned, strict=True)):
        height = own[:, 2].max(initial=-np.inf) - tree.foot[2]
        if found[number] or height < _LOWEST:
            continue
        low, high = tree.foot[2] + _SHRUBS, tree.foot[2] + _BODY * height
        if not (side := _flat_side(_thinned(own, low, high))):
            continue
        # No tower is wider than its arms are long.
        around = _thinned(squares().about(side.middle, 1.5 * _ARMS * height), low, high)
        if body := _body_with(side.refitted(around, _BAR), around):
            found |= [_is_part(*each, body, (low, high), _ARMS * height) for each in zip(trees, owned, strict=True)]
    flags = flagged_as("a pylon")
    return [replace(tree, flags=flags) if is_part else tree for tree, is_part in zip(trees, found, strict=True)]


def _thinned(cells: Floats, low: float = -np.inf, high: float = np.inf) -> Floats:
    between = cells[(cells[:, 2] > low) & (cells[:, 2] < high)]
    return voxelize(between, _THINNED, anchored=True).centre if len(between) else between


def _flat_side(places: Floats) -> Face | None:
    """A face that holds much of the places and has braces. Few trees have one, which keeps the search short."""
    if len(places) < _LEAST_PLACES or not (face := find_face(places, _BAR)):
        return None
    off, along = np.abs(face.off(places)), face.along(places)
    on = off < _BAR
    if on.mean() < _ONE_SIDE:
        return None
    # Any plane through a stem holds that stem, so only what lies aside from its most crowded line speaks for it.
    aside = np.abs(along - _crowded(along[on], 1)[0]) > _NARROWEST / 2
    braces = np.sum(on & aside)
    return face if braces > max(_ONE_SIDE * on.sum(), np.sum(~on & aside & (off < _CLEARANCE))) else None


def _body_with(side: Face, places: Floats) -> _Body | None:
    """The body of which this is one side, if the other three are there."""
    off, along, rise = side.off(places), side.along(places), places[:, 2] - side.middle[2]
    # The opposite side leans as much the other way, so that its places all have the same of these distances.
    across = off + 2 * side.batter * rise
    facing = (np.abs(across) > _NARROWEST) & (np.abs(along) < np.abs(across))
    for width in _crowded(across[facing & (np.abs(off) > _BAR)], _OPPOSITES):
        taper = -np.sign(width) * side.batter
        half = abs(width) / 2 + taper * rise
        between = np.abs(off + side.batter * rise - width / 2) < _BETWEEN_LEGS * half
        middles = np.r_[(along - half)[between], (along + half)[between]]
        for shift in _crowded(middles[np.abs(middles) < abs(width) / 2], 1):
            middle = side.middle + width / 2 * side.outward + shift * side.sideways
            body = _refitted(_Body(middle, np.arctan2(*side.outward[1::-1]), abs(width) / 2, taper), places)
            if _is_lattice(body, places):
                return body
    return None


def _crowded(values: Floats, count: int) -> list[float]:
    """Up to `count` values about which the most others lie within a bar's width, the most crowded first."""
    values, peaks = np.sort(values), list[float]()
    while len(values) and len(peaks) < count:
        peaks.append(values[np.argmax(np.searchsorted(values, values + _BAR) - np.searchsorted(values, values - _BAR))])
        values = values[np.abs(values - peaks[-1]) > _CLEARANCE]
    return peaks


def _refitted(body: _Body, places: Floats) -> _Body:
    """By Gauss and Newton's method, on the places in an ever narrower layer about the sides."""
    for reach in (3 * _BAR, 2 * _BAR, _BAR):
        near = places[np.abs(body.off(places)) < reach]
        plan = body.plan(near)
        normal = np.sign(plan) * (np.abs(plan) == np.abs(plan).max(axis=1, keepdims=True))
        lever = normal[:, 1] * plan[:, 0] - normal[:, 0] * plan[:, 1]
        terms = np.c_[normal, lever, np.ones(len(near)), near[:, 2] - body.middle[2]]
        u, v, turn, half, taper = np.linalg.lstsq(terms, body.off(near))[0]
        cos, sin = np.cos(body.turn), np.sin(body.turn)
        middle = body.middle + np.array([u * cos - v * sin, u * sin + v * cos, 0])
        body = _Body(middle, body.turn + turn, body.half + half, body.taper + taper)
    return body


def _is_lattice(body: _Body, places: Floats) -> bool:
    near = places[np.abs(body.off(places)) < _CLEARANCE]
    plan, off, half = body.plan(near), np.abs(body.off(near)), body.half_at(near)
    if np.sum(off < _BAR) < _LEAST_PLACES or half.min() <= 0:
        return False
    # Four stems in a square have nothing between them but twigs, which lie as often beside the sides as on them.
    braces = np.abs(plan).min(axis=1) < _BETWEEN_LEGS * half
    side = np.rint(np.arctan2(plan[:, 1], plan[:, 0]) / (np.pi / 2)) % 4
    if len(np.unique(side[braces & (off < _BAR)])) < 4 or np.mean(off[braces] < _BAR) < _CLEAN:
        return False
    # A stout trunk is hollow too, but round.
    radius = np.hypot(*plan.T)
    return bool(np.median(off) < np.median(np.abs(radius - np.median(radius / half) * half)) / 2)


def _is_part(tree: StandTree, own: Floats, body: _Body, span: tuple[float, float], reach: float) -> bool:
    """Whether a tree's cells are of the body, which has this `span` of z, or are arms and wires within `reach`."""
    if not len(own) or np.hypot(*body.plan(own).T).min() > max(reach, 2 * body.half):
        return False
    if len(lower := _thinned(own, *span)):
        return bool(np.mean(np.abs(body.off(lower)) < 2 * _BAR) > _CLEAN)
    places = _thinned(own)
    spread = local_shape(places, PointIndex(places).nearest(places, min(_PATCH, len(places)))[1]).variance[:, 2]
    return not tree.stem_seen and bool(np.median(spread) < _THIN**2)
