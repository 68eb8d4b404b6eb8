"""Following a trunk or limb from one fitted section to the next, across the stretches where it is hidden."""

import math
import statistics
from collections.abc import Callable, Sequence

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.cylinders import RADIUS, SCATTER, SUPPORT
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import find_section

CENTRE, AXIS = slice(0, 3), slice(3, 6)
#: Sections grow longer, up to twice this, until they hold about `_WANTED_SUPPORT` points.
_LONGEST_HALF, _WANTED_SUPPORT = 0.6, 60
#: After a hidden stretch, this many sections must agree before they count as the same wood.
_CONFIRMATIONS = 3


def shortest_half(sample: Sample, radius: float) -> float:
    """Half the length of a section: as short as still fixes its direction."""
    return max(min(0.6 * radius, 0.15), 3.5 * sample.spacing)


def follow(
    sample: Sample,
    usable: Sequence[Mask],
    seed: Floats,
    outwards: bool,
    thinnest: float,
    hidden: float,
    arrived: Callable[[Floats], bool] = lambda _: False,
) -> list[Floats]:
    """The sections beyond a seed, along its axis (`outwards`) or against it, in the order met.

    Each is sought among the points of the first mask of `usable`, then of the next. The walk ends where the wood gets
    thinner than `thinnest`, stays unseen for longer than `hidden` radii, or `arrived` is true of a place.
    """
    sections = [seed.copy()]
    sections[0][AXIS] *= 1 if outwards else -1
    heading, radius = sections[0][AXIS], seed[RADIUS]
    half, gap, confirmed, pending = shortest_half(sample, radius), 0.0, 1, 0
    cursor = seed[CENTRE] + heading * half
    while gap <= hidden * radius + 4 * half and not arrived(cursor) and len(sections) < 2000:
        scatter = statistics.median_low(s[SCATTER] for s in sections[-15:])
        slack = 0.02 * gap
        radii = (0.55 - slack, 1.15) if outwards else (0.85, 1.3 + slack)
        limits = (max(radii[0] * radius, thinnest), radii[1] * radius + 0.3 * scatter)
        fit = None
        for size in (half, min(2.5 * half, _LONGEST_HALF)):
            guess = np.concatenate([cursor + heading * size, heading, [radius]])
            shift = 0.6 * radius + 0.15 * (gap + size)
            for mask in usable:
                if fit is None:
                    fit = find_section(sample, mask, guess, limits, shift, size, scatter, 0.1, 60)
            if fit is not None or size >= _LONGEST_HALF:
                break
        if fit is None:
            cursor, gap = cursor + heading * 2 * half, gap + 2 * half
            continue
        sections.append(fit)
        pending = _CONFIRMATIONS - 1 if gap > 2 * radius + 2 * half else max(pending - 1, 0)
        confirmed = confirmed if pending else len(sections)
        heading = _heading(sections)
        radius = sorted(s[RADIUS] for s in sections[-3:])[len(sections[-3:]) // 2]
        cursor = fit[CENTRE] + heading * (size - (fit[CENTRE] - guess[CENTRE]) @ heading)
        half = max(shortest_half(sample, radius), min(size * _WANTED_SUPPORT / fit[SUPPORT], _LONGEST_HALF))
        gap = 0.0
    found = sections[1:confirmed]
    for section in found:
        section[AXIS] *= 1 if outwards else -1
    return found


def _heading(sections: list[Floats]) -> Floats:
    """Between the last section's own axis and the line through the last few, which a fork or a burl disturbs less."""
    chord = sections[-1][CENTRE] - sections[max(len(sections) - 5, 0)][CENTRE]
    length = math.sqrt(chord @ chord)
    trust = min(length / (4 * sections[-1][RADIUS]), 1.0)
    heading = sections[-1][AXIS] + sections[-2][AXIS] * 0.5 + chord * (trust / max(length, 1e-9))
    return heading / math.sqrt(heading @ heading)
