"""Following a trunk or limb from one section to the next, across the stretches where it is hidden.

The result is a *chain*: an array of sections, from the wood's base to its tip.
"""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.cylinders import AXIS_X, RADIUS, SCATTER, SUPPORT, Z, median_in_place
from arboris.geometry.kernel import kernel
from arboris.wood.fitted.sample import Points, Sample
from arboris.wood.fitted.sections import AXIS, SECTION_FIELDS, Search, seek_section
from arboris.wood.fitted.skeleton import FittedSkeleton, enclosing

#: Sections grow longer, up to twice this, until they hold about `_WANTED_SUPPORT` points.
_LONGEST_HALF, _WANTED_SUPPORT = 0.6, 60
#: Sections whose centres are further apart than this have a hidden stretch between them.
LONGEST_STEP = 2.5 * _LONGEST_HALF
#: After a hidden stretch, this many sections must agree before they count as the same wood.
_CONFIRMATIONS = 3
#: Room for the longest chain.
_MOST_SECTIONS = 2000
#: `Search.trials` and `Search.axis_sd` for each next section.
_TRIALS, _AXIS_SD = 60, 0.1
#: The next section's radius, as a share of the last few's, on the way to the tip and on the way to the base.
_LEAST_TO_TIP, _MOST_TO_TIP = 0.55, 1.15
_LEAST_TO_BASE, _MOST_TO_BASE = 0.85, 1.3
#: Each metre of hidden wood widens that range by this much, since the taper goes on unseen.
_HIDDEN_TAPER = 0.02
#: Its centre may be off the expected line by this many radii, and by this much more for each metre since the last.
_SHIFT_IN_RADII, _SHIFT_PER_METRE = 0.6, 0.15


class _Limits(NamedTuple):
    spacing: float
    thinnest: float
    hidden: float


class _Wood(NamedTuple):
    position: Floats
    parent: Ints
    extent: Floats


_NO_WOOD = _Wood(np.empty((0, 3)), np.empty(0, np.int64), np.empty(0))


@kernel
def shortest_half(spacing: float, radius: float) -> float:
    """Half the length of a section: as short as still fixes its direction.

    That takes a quarter of the diameter at least: a thinner slice of a giant's tapering butt fits as well aslant.
    """
    return max(min(0.6 * radius, 0.15), min(0.25 * radius, _LONGEST_HALF), 3.5 * spacing)


def follow(
    sample: Sample,
    usable: Mask,
    seed: Floats,
    thinnest: float,
    hidden: float,
    or_any: bool = False,
    floor: float = -np.inf,
    modelled: FittedSkeleton | None = None,
) -> Floats:
    """The chain through a seed, from its base to its tip.

    Each section is sought among the `usable` points and then, with `or_any`, among all. The chain ends where the wood
    gets thinner than `thinnest` or stays unseen for longer than `hidden` radii, and its base also at the z of `floor`
    or inside the `modelled` wood.
    """
    wood = _NO_WOOD if modelled is None else _Wood(modelled.position, modelled.parent, modelled.extent)
    limits = _Limits(sample.spacing, float(thinnest), float(hidden))
    down = _walk(sample.points, usable, or_any, seed, -1.0, limits, float(floor), wood)
    up = _walk(sample.points, usable, or_any, seed, 1.0, limits, -np.inf, _NO_WOOD)
    down[:, AXIS] *= -1
    return np.concatenate([down[:0:-1], up])


@kernel
def _walk(
    points: Points,
    usable: Mask,
    or_any: bool,
    seed: Floats,
    way: float,
    limits: _Limits,
    floor: float,
    wood: _Wood,
) -> Floats:
    """The seed and the sections beyond it, along its axis (`way` 1) or against it (-1), with their axes that way."""
    spacing, thinnest, hidden = limits
    sections = np.empty((_MOST_SECTIONS, SECTION_FIELDS))
    for j in range(SECTION_FIELDS):
        sections[0, j] = seed[j] * (way if AXIS_X <= j < RADIUS else 1.0)
    guess, cursor = sections[0].copy(), np.empty(3)
    radius, scatter, half = seed[RADIUS], seed[SCATTER], shortest_half(spacing, seed[RADIUS])
    _step(cursor, seed, guess, half)
    gap, count, confirmed, pending = 0.0, 1, 1, 0
    while gap <= hidden * radius + 4 * half and count < _MOST_SECTIONS and cursor[Z] >= floor:
        if enclosing(wood.position, wood.parent, wood.extent, cursor, 0.0) >= 0:
            break
        low, high = (
            (_LEAST_TO_TIP - _HIDDEN_TAPER * gap, _MOST_TO_TIP)
            if way > 0
            else (_LEAST_TO_BASE, _MOST_TO_BASE + _HIDDEN_TAPER * gap)
        )
        low, high = max(low * radius, thinnest), high * radius + 0.3 * scatter
        fit, found, size = sections[count], False, half
        # First among the usable points and then among all; failing both, the same with a longer section.
        for attempt in range(4):
            if found or (attempt % 2 and not or_any) or (attempt >= 2 and half >= _LONGEST_HALF):
                continue
            size = half if attempt < 2 else min(2.5 * half, _LONGEST_HALF)
            _step(guess, cursor, guess, size)
            guess[RADIUS] = radius
            shift = _SHIFT_IN_RADII * radius + _SHIFT_PER_METRE * (gap + size)
            search = Search(low, high, shift, size, scatter, _AXIS_SD, _TRIALS)
            found = seek_section(points, usable, attempt % 2 == 1, guess, search, fit)
        if not found:
            _step(cursor, cursor, guess, 2 * half)
            gap += 2 * half
            continue
        count += 1
        pending = _CONFIRMATIONS - 1 if gap > 2 * radius + 2 * half else max(pending - 1, 0)
        confirmed = confirmed if pending else count
        _aim(sections, count, guess)
        radius, scatter = _recent(sections, count, RADIUS, 3), _recent(sections, count, SCATTER, 15)
        ahead = 0.0
        for d in range(3):
            ahead += (fit[d] - guess[d]) * guess[AXIS_X + d]
        _step(cursor, fit, guess, size - ahead)
        half = max(shortest_half(spacing, radius), min(size * _WANTED_SUPPORT / fit[SUPPORT], _LONGEST_HALF))
        gap = 0.0
    return sections[:confirmed].copy()


@kernel
def _step(place: Floats, start: Floats, cylinder: Floats, length: float) -> None:
    """Set a place to a length along a cylinder's axis from a start."""
    for d in range(3):
        place[d] = start[d] + length * cylinder[AXIS_X + d]


@kernel
def _recent(sections: Floats, count: int, field: int, window: int) -> float:
    """The median of a field over the last sections."""
    values = np.empty(min(window, count))
    for j in range(len(values)):
        values[j] = sections[count - 1 - j, field]
    return median_in_place(values)


@kernel
def _aim(sections: Floats, count: int, guess: Floats) -> None:
    """Aim between the last section's axis and the line through the last few, which a fork or a burl disturbs less."""
    last, back = count - 1, max(count - 5, 0)
    length = norm = 1e-18
    for d in range(3):
        length += (sections[last, d] - sections[back, d]) ** 2
    trust = min(1 / (4 * sections[last, RADIUS]), 1 / np.sqrt(length))
    for d in range(3):
        own = sections[last, AXIS_X + d] + 0.5 * sections[last - 1, AXIS_X + d]
        guess[AXIS_X + d] = own + trust * (sections[last, d] - sections[back, d])
        norm += guess[AXIS_X + d] ** 2
    for d in range(3):
        guess[AXIS_X + d] /= np.sqrt(norm)
