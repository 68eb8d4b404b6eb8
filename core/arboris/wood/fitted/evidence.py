"""The one measure by which circles, and whole stems, are accepted and compared.

Some circle passes through almost any points, so closeness alone proves little. The evidence for a section is the log
of a likelihood ratio: how much better a hollow wall explains the points in and on it than a blur of those same points
does. Bark gains with every point. A circle through twigs loses, because its points come in clumps, which the blur
describes better, and because some lie inside it. Evidence adds up along a stem.
"""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.cylinders import AXIS_X, AXIS_Y, AXIS_Z, RADIUS, SCATTER, X, Y, Z, across
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import LANES, if_below, load, most, root, store

#: Bark departs from a circle by at least this share of the radius, however precise the scanner.
_LEAST_ROUGHNESS = 0.05
#: A wall's points lie within this many standard deviations of it.
WALL_SDS = 2.5
#: The share of points that a wall need not explain, such as mixed returns and furrows. It bounds what one point costs.
_STRAY_SHARE = 0.15
#: A thin stem that runs along a false wall fills a strip of it, and a twig that crosses it a patch of that strip.
#: These are half the strip's width and half the patch's length, in radii.
_STRIP, _PATCH = 0.15, 0.25
#: The blur is taken from about this many points, and judged at as many.
_ENOUGH_POINTS = 80


@kernel
def wall_evidence(points: Floats, fit: Floats, length: float) -> float:
    """The evidence, in nats, that the points of a slice of this length show this cylinder's wall."""
    ux, uy, uz, vx, vy, vz = across(fit[AXIS_X], fit[AXIS_Y], fit[AXIS_Z])
    # Lengths are in radii from here on, so that thin and thick stems are judged alike.
    sd = max(fit[SCATTER] / fit[RADIUS], _LEAST_ROUGHNESS)
    u, v, along, near = np.empty(len(points)), np.empty(len(points)), np.empty(len(points)), 0
    for i in range(len(points)):
        x, y, z = points[i, 0] - fit[X], points[i, 1] - fit[Y], points[i, 2] - fit[Z]
        u[near], v[near] = (x * ux + y * uy + z * uz) / fit[RADIUS], (x * vx + y * vy + z * vz) / fit[RADIUS]
        along[near] = (x * fit[AXIS_X] + y * fit[AXIS_Y] + z * fit[AXIS_Z]) / fit[RADIUS]
        near += u[near] ** 2 + v[near] ** 2 < (2 + WALL_SDS * sd) ** 2
    used = min(near, _ENOUGH_POINTS)
    distance, on_wall = np.empty(used), np.zeros(used)
    walled, side_u, side_v = 1e-9, 0.0, 0.0
    for i in range(used):
        pick = i * near // used
        u[i], v[i], along[i] = u[pick], v[pick], along[pick]
        distance[i] = np.sqrt(u[i] ** 2 + v[i] ** 2) + 1e-9
        if abs(distance[i] - 1) < WALL_SDS * sd:
            on_wall[i] = 1 / distance[i]
            walled, side_u, side_v = walled + 1, side_u + u[i] / distance[i], side_v + v[i] / distance[i]
    # A scanner may see one side only, so the wall's points may favour one half of it, but no narrower part.
    side = max(walled / 2, np.sqrt(side_u**2 + side_v**2))
    total, patch_share = 0.0, min(2 * _PATCH / length * fit[RADIUS], 1.0)
    counts = np.empty((3, LANES))
    for i in range(used):
        if i % LANES == 0:
            _count_around(u, v, along, on_wall, i, counts)
        if distance[i] - 1 > WALL_SDS * sd:
            continue
        blur, in_strip, in_patch = counts[0, i % LANES], counts[1, i % LANES], counts[2, i % LANES]
        per_radian = walled * (1 + (u[i] * side_u + v[i] * side_v) / (distance[i] * side)) / (2 * np.pi)
        wall = per_radian * np.exp(-0.5 * ((distance[i] - 1) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        # Where more points crowd together than the wall and chance allow, a clump explains them that much better.
        even = 2 * _STRIP * per_radian
        clumped = 3 / np.pi * blur * max(_crowding(in_strip, even), _crowding(in_patch, even * patch_share), 1.0)
        total += np.log(_STRAY_SHARE + (1 - _STRAY_SHARE) * wall / clumped)
    return total * near / max(used, 1)


@inlined
def _count_around(u: Floats, v: Floats, along: Floats, on_wall: Floats, first: int, rows: Floats) -> None:
    """Fill a lane for each point from `first` on: with the blur, and the wall's points in its strip and its patch."""
    for lane in range(LANES):
        i = min(first + lane, len(on_wall) - 1)
        rows[0, lane], rows[1, lane], rows[2, lane] = u[i], v[i], along[i]
    own_u, own_v, own_along = load(rows, 0), load(rows, 1), load(rows, 2)
    limit = np.cos(_STRIP) * (root(own_u * own_u + own_v * own_v) + 1e-9)
    blur = in_strip = in_patch = own_u * 0.0
    for j in range(len(on_wall)):
        du, dv, apart = own_u - u[j], own_v - v[j], own_along - along[j]
        nearness = most(1.0 - du * du - dv * dv, 0.0)
        same_strip = if_below(limit, (own_u * u[j] + own_v * v[j]) * on_wall[j], 1.0, 0.0)
        blur, in_strip = blur + nearness * nearness, in_strip + same_strip
        in_patch = in_patch + if_below(apart * apart, _PATCH**2, same_strip, 0.0)
    store(rows, 0, blur)
    store(rows, 1, in_strip)
    store(rows, 2, in_patch)


@inlined
def _crowding(count: float, expected: float) -> float:
    """A count that includes the point itself, over what chance could give."""
    return count / (1 + expected + np.sqrt(expected))
