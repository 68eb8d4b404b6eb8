"""The cheapest ways through a crown for something that grows as a branch does: along wood, onwards and upwards.

A link has a *price*, and entering a bough a *toll*. A course's *cost* sums these, weighted by how it turns.
"""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.graphs import Adjacency, Links, heap_pop, heap_push, links_of
from arboris.geometry.hints import assume, prefetch, unsigned
from arboris.geometry.kernel import inlined, kernel
from arboris.stand.ways import Ways

#: A course's heading is its mean direction over about this many metres, which evens out the steps between cells.
_MEMORY = 0.5
#: The price of a link that goes straight on, and what a right angle adds. A limb that crosses another is entered at
#: an angle, and so stays with the course that came along it.
STRAIGHT, _TURN = 0.1, 1.5
#: Going straight down costs this many times more, for few branches hang.
_DESCENT = 6.0
#: Even a link at right angles to its cell's line of wood is followed, as if this share of that lay along it.
_LEAST_ALIGNMENT = 0.03
#: A cell's own points count as much as those of this many neighbours.
_OWN_WEIGHT = 4


class Starts(NamedTuple):
    places: Ints
    cost: Floats
    #: The factor on all further costs of a course from here.
    rate: Floats
    #: A mean of unit vectors: the shorter, the freer the course is to turn.
    heading: Floats


class Courses(NamedTuple):
    """For each place, the cheapest course to it. Where there is none, the start is -1."""

    cost: Floats
    #: A position in the `Starts`.
    start: Ints
    heading: Floats


def favour_wood(cells: Floats, count: Ints, links: Links) -> Floats:
    """Make those links cheaper that run along a line of cells full of points, as a branch is, and the others dearer.

    The usual link keeps its price. Returns how much each cell is like wood: the points about it, if they lie in a line.
    """
    alignment, points = _alignment(cells, count, links.a, links.b)
    if len(links.a):
        factor = _resistance(cells, count, alignment, links.a, links.b)
        links.length[:] *= factor / np.median(factor)
    return (points + _OWN_WEIGHT * count) * np.einsum("nij,nij->n", alignment, alignment) ** 2


def follow(ways: Ways, starts: Starts, limit: Floats | None = None, region: Ints | None = None) -> Courses:
    """Dijkstra's algorithm, in which a link's cost also depends on the heading of the course that comes to it.

    No course enters a place at the cost of its `limit` or more, or leaves the `region` in which it starts.
    """
    limit = np.full(len(ways.places), np.inf) if limit is None else limit.copy()
    region = np.zeros(len(ways.places), np.int32) if region is None else region.astype(np.int32)
    tolls = ways.bough, ways.direction, ways.toll, ways.angle_toll
    return Courses(*_follow(ways.places, ways.links, region, tolls, limit, starts.places.astype(np.int64), *starts[1:]))


@inlined
def _squared_distance(cells: Floats, p: int, q: int) -> float:
    x, y, z = cells[p, 0] - cells[q, 0], cells[p, 1] - cells[q, 1], cells[p, 2] - cells[q, 2]
    return x * x + y * y + z * z


@kernel
def _alignment(cells: Floats, count: Ints, a: Ints, b: Ints) -> tuple[Floats, Floats]:
    """For each cell, the scatter matrix of the directions to the points linked to it, scaled to a trace of 1, and
    the number of those points.

    Offsets in place of directions would let one long link over a gap pass for a line of wood.
    """
    alignment, points = np.zeros((len(cells), 3, 3), np.float32), np.zeros(len(cells), np.float32)
    for link in range(len(a)):
        p, q = unsigned(a[link]), unsigned(b[link])
        squared = _squared_distance(cells, p, q)
        for i in range(3):
            for j in range(3):
                product = (cells[p, i] - cells[q, i]) * (cells[p, j] - cells[q, j]) / squared
                alignment[p, i, j] += count[q] * product
                alignment[q, i, j] += count[p] * product
    for p in range(len(cells)):
        points[p] = alignment[p, 0, 0] + alignment[p, 1, 1] + alignment[p, 2, 2]
        for i in range(3):
            for j in range(3):
                alignment[p, i, j] /= max(points[p], 1.0)
    return alignment, points


@kernel
def _resistance(cells: Floats, count: Ints, alignment: Floats, a: Ints, b: Ints) -> Floats:
    """A link is as much like wood as the worse of its ends."""
    factor = np.empty(len(a), np.float32)
    assume(alignment.shape[1] == 3)
    assume(alignment.shape[2] == 3)
    for link in range(len(a)):
        p, q = unsigned(a[link]), unsigned(b[link])
        squared = _squared_distance(cells, p, q)
        along, linear = 1.0, 1.0
        for end in (p, q):
            share, squares = 0.0, 0.0
            for i in range(3):
                for j in range(3):
                    share += alignment[end, i, j] * (cells[p, i] - cells[q, i]) * (cells[p, j] - cells[q, j])
                    squares += alignment[end, i, j] ** 2
            along, linear = min(along, share / squared), min(linear, squares)
        along += _LEAST_ALIGNMENT
        factor[link] = 1 / (along * linear**2 * np.sqrt(along * min(count[p], count[q])))
    return factor


@kernel
def _follow(
    places: Floats,
    links: Adjacency,
    region: Ints,
    tolls: tuple[Ints, Floats, Floats, Floats],
    cost: Floats,
    origin: Ints,
    behind: Floats,
    rate: Floats,
    aim: Floats,
) -> tuple[Floats, Ints, Floats]:
    (first, target, price), (bough, direction, toll, angle_toll), count = links, tolls, len(places)
    start, heading = np.full(count, -1, np.int32), np.zeros((count, 3), np.float32)
    heap, keys, place, size = np.empty(count, np.int64), np.empty(count), np.full(count, -1, np.int32), 0
    for s in range(len(origin)):
        if behind[s] < cost[origin[s]]:
            cost[origin[s]], start[origin[s]] = behind[s], s
            for axis in range(3):
                heading[origin[s], axis] = aim[s, axis]
            size = heap_push(heap, keys, place, size, origin[s], behind[s])
    while size:
        here = unsigned(heap[0])
        size = heap_pop(heap, keys, place, size)
        # What the next turn of the loop will most likely read, and then what this one will.
        soon = unsigned(heap[0])
        prefetch(target, first[soon])
        prefetch(price, first[soon])
        prefetch(heading, soon)
        prefetch(start, soon)
        for e in links_of(first, here):
            prefetch(cost, target[e])
            prefetch(places, target[e])
            prefetch(place, target[e])
        u, v, w = heading[here, 0], heading[here, 1], heading[here, 2]
        resolve, so_far, its_rate = np.sqrt(u * u + v * v + w * w), cost[here], rate[start[here]]
        for e in links_of(first, here):
            there = unsigned(target[e])
            if cost[there] <= so_far + its_rate * STRAIGHT * price[e] or region[there] != region[here]:
                continue
            x, y = places[there, 0] - places[here, 0], places[there, 1] - places[here, 1]
            z = places[there, 2] - places[here, 2]
            length = max(np.sqrt(x * x + y * y + z * z), 1e-9)
            x, y, z = x / length, y / length, z / length
            bend = (STRAIGHT + _TURN * (resolve - x * u - y * v - z * w)) * (1 + _DESCENT * max(-z, 0.0))
            due = price[e] * bend
            if there < len(toll) and bough[there] != bough[here]:
                along = angle_toll[there] * (
                    u * direction[there, 0] + v * direction[there, 1] + w * direction[there, 2]
                )
                due += angle_toll[there] * resolve + min(toll[there, 0] - along, toll[there, 1] + along)
            through = so_far + its_rate * due
            if through < cost[there]:
                cost[there], start[there] = through, start[here]
                new = min(length / _MEMORY, 1.0)
                heading[there, 0] = u + new * (x - u)
                heading[there, 1] = v + new * (y - v)
                heading[there, 2] = w + new * (z - w)
                size = heap_push(heap, keys, place, size, there, through)
    return cost, start, heading
