"""Finding one section: a short cylinder of wood near a guess."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import EVEN_STEPS, Floats, Mask
from arboris.geometry.balls import points_in_drum
from arboris.geometry.cylinders import (
    AXIS_X,
    AXIS_Y,
    AXIS_Z,
    COVERAGE,
    FIELDS,
    RADIUS,
    RADIUS_SE,
    SCATTER,
    SUPPORT,
    X,
    Y,
    Z,
    across,
    fit_cylinder,
)
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import kernel
from arboris.geometry.outlines import fit_outline
from arboris.wood.fitted.evidence import WALL_SDS, wall_evidence
from arboris.wood.fitted.sample import Points, Sample

#: A section is a cylinder's row with more fields: its `wall_evidence`; the sd of its radius from what is not seen of
#: its outline; and that from the other stems that could explain the same points.
EVIDENCE, OUTLINE_SD, RIVAL_SD, SECTION_FIELDS = range(FIELDS, FIELDS + 4)
CENTRE, AXIS = slice(X, Z + 1), slice(AXIS_X, AXIS_Z + 1)
#: Less than a quarter of a real stem's outline says little about its size.
_LEAST_COVERAGE = 0.25
#: The best of many circles through a few scattered points reaches about this much evidence by chance.
_CHANCE_EVIDENCE = 3.0
#: The best of all a crown's circles through twigs seldom reaches this much.
CLEAR_EVIDENCE = 10.0
#: A wall scatters by the scanner's noise, in metres, and by its own roughness, as a share of its radius. A thicker
#: one is a ring drawn through twigs or foliage. Once a tree's scatter is known, it may grow by the last factor.
_MOST_NOISE, _ROUGHNESS, _GROWTH = 0.03, 0.05, 1.5
#: A wall with at most this scatter for its radius, and at least this many points, is plain: twigs give none by chance.
_PLAIN_SCATTER, _PLAIN_SUPPORT = 0.08, 50
#: Trial circles are scored on about this many points, which bounds their cost.
_TRIAL_POINTS = 150
#: Twice the unknowns of a cylinder.
_FEWEST_POINTS = 10
#: A fit is refused if the standard error of its radius is a larger share of it.
_MOST_RADIUS_SE = 0.1
#: Its axis must keep at least this cosine with the guessed one, which allows a turn of 37°.
_STRAIGHT = 0.8


class Search(NamedTuple):
    """How far a section may differ from the guess. Lengths are in metres."""

    #: The least and the greatest radius.
    thinnest: float
    thickest: float
    #: How far the centre may lie from the guess's.
    shift: float
    half_length: float
    #: The scatter of the wood fitted so far, or inf.
    scatter: float
    #: How far the guessed axis is trusted, in radians.
    axis_sd: float
    #: How many circles through three points are tried where the guess leads to no wall.
    trials: int


def is_plain(section: Floats) -> Mask:
    return (section[:, SCATTER] < _PLAIN_SCATTER * section[:, RADIUS]) & (section[:, SUPPORT] >= _PLAIN_SUPPORT)


def find_section(sample: Sample, usable: Mask, guess: Floats, search: Search) -> Floats | None:
    """A section among the `usable` points near a guess (centre, axis, and radius or 0), or None."""
    section = np.empty(SECTION_FIELDS)
    return section if seek_section(sample.points, usable, False, guess, search, section) else None


@kernel
def seek_section(cloud: Points, usable: Mask, take_all: bool, guess: Floats, search: Search, section: Floats) -> bool:
    """`find_section` for kernels: fills `section`, and tells whether one was found."""
    tree, xyz, variance, found = cloud
    count, blur, reach = 0, 0.0, 1.3 * search.thickest + search.shift
    for j in range(points_in_drum(tree, guess[:3], guess[3:6], reach, search.half_length, found)):
        found[unsigned(count)] = point = found[j]
        count += take_all | usable[unsigned(point)]
    if count < _FEWEST_POINTS:
        return False
    points, start = np.empty((count, 3)), guess.copy()
    for j in range(count):
        points[j, 0], points[j, 1], points[j, 2] = xyz[found[j], 0], xyz[found[j], 1], xyz[found[j], 2]
        blur += variance[found[j]] / count
    # A wall found at the place and radius that the chain predicts is unlikely to be chance, so it needs less evidence.
    # The best of many trial circles, which is the second attempt, may well be chance and needs more.
    credit = _CHANCE_EVIDENCE if guess[RADIUS] > 0 else 0.0
    for attempt in range(2):
        if attempt:
            _best_circle(points, guess, search, start)
        if not start[RADIUS] > 0:
            continue
        band = min(max(5 * search.scatter, 0.2 * start[RADIUS]), 0.6 * start[RADIUS])
        fit = fit_cylinder(points, start, band, search.axis_sd)
        evidence = wall_evidence(points, fit, 2 * search.half_length) if _is_as_sought(fit, guess, search) else -np.inf
        if evidence + credit > attempt * _CHANCE_EVIDENCE:
            _slide_to_middle(points, fit)
            section[EVIDENCE], section[OUTLINE_SD], section[RIVAL_SD] = evidence, fit_outline(points, fit), 0.0
            # Thinning pulls a wall in, by half the cells' variance over the diameter; noise pushes it out.
            fit[RADIUS] += (blur / 2 - fit[SCATTER] ** 2) / (2 * fit[RADIUS])
            for j in range(FIELDS):
                section[j] = fit[j]
            return True
    return False


@kernel
def _is_as_sought(fit: Floats, guess: Floats, search: Search) -> bool:
    """Whether the points fix the fit's radius, and it lies within the bounds of the search."""
    moved = np.sqrt((fit[X] - guess[X]) ** 2 + (fit[Y] - guess[Y]) ** 2 + (fit[Z] - guess[Z]) ** 2)
    straight = fit[AXIS_X] * guess[AXIS_X] + fit[AXIS_Y] * guess[AXIS_Y] + fit[AXIS_Z] * guess[AXIS_Z]
    fixed = fit[RADIUS_SE] < _MOST_RADIUS_SE * fit[RADIUS] and fit[COVERAGE] >= _LEAST_COVERAGE
    sharp = fit[SCATTER] <= min(_GROWTH * search.scatter, _MOST_NOISE) + _ROUGHNESS * fit[RADIUS]
    sized = search.thinnest <= fit[RADIUS] <= search.thickest
    return fixed and sharp and sized and moved <= search.shift and straight > _STRAIGHT


@kernel
def _slide_to_middle(points: Floats, fit: Floats) -> None:
    """Move the centre along the axis to the middle of the wall's points, where the radius holds."""
    count = middle = 0.0
    for i in range(len(points)):
        x, y, z = points[i, 0] - fit[X], points[i, 1] - fit[Y], points[i, 2] - fit[Z]
        along = x * fit[AXIS_X] + y * fit[AXIS_Y] + z * fit[AXIS_Z]
        if abs(np.sqrt(max(x * x + y * y + z * z - along * along, 0.0)) - fit[RADIUS]) < WALL_SDS * fit[SCATTER]:
            count, middle = count + 1, middle + along
    for d in range(3):
        fit[X + d] += fit[AXIS_X + d] * middle / max(count, 1.0)


@kernel
def _best_circle(points: Floats, guess: Floats, search: Search, best: Floats) -> None:
    """Sample consensus across the guessed axis; points inside a circle count against it. Leaves radius 0 if none."""
    ux, uy, uz, vx, vy, vz = across(guess[AXIS_X], guess[AXIS_Y], guess[AXIS_Z])
    n = min(len(points), max(_TRIAL_POINTS, search.trials))
    u, v, votes = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        i = j * len(points) // n
        x, y, z = points[i, 0] - guess[X], points[i, 1] - guess[Y], points[i, 2] - guess[Z]
        u[j], v[j] = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
    best[RADIUS], most = 0.0, 0.0
    for trial in range(search.trials):
        # An evenly spread sequence stands in for random draws, so no result hangs on a seed. The points are sorted by
        # place, and every other trial takes close ones, to find a thin stem among much else.
        window = n if trial % 2 else n // 4
        a = int(trial * EVEN_STEPS[0] % 1 * n)
        b, c = (a + int(trial * EVEN_STEPS[1] % 1 * window)) % n, (a + int(trial * EVEN_STEPS[2] % 1 * window)) % n
        bu, bv, cu, cv = u[b] - u[a], v[b] - v[a], u[c] - u[a], v[c] - v[a]
        twice_area = 2 * (bu * cv - bv * cu)
        du = (cv * (bu * bu + bv * bv) - bv * (cu * cu + cv * cv)) / twice_area
        dv = (bu * (cu * cu + cv * cv) - cu * (bu * bu + bv * bv)) / twice_area
        radius, mu, mv = np.sqrt(du * du + dv * dv), u[a] + du, v[a] + dv
        if not (search.thinnest <= radius <= search.thickest and mu * mu + mv * mv <= search.shift**2):
            continue
        wall, score = min(0.006 + 0.12 * radius, 0.4 * radius), 0.0
        for j in range(n):
            off = (np.sqrt((u[j] - mu) ** 2 + (v[j] - mv) ** 2) - radius) / wall
            votes[j] = -1.5 if off < -1.5 else 1 - 0.5 * off * off if abs(off) < 2 else -0.5 if off < 3 else 0.0
        for j in range(n):  # Summed apart, so that the loop above runs on vector instructions.
            score += votes[j]
        if score > most:
            most, best[RADIUS] = score, radius
            best[X], best[Y] = guess[X] + mu * ux + mv * vx, guess[Y] + mu * uy + mv * vy
            best[Z] = guess[Z] + mu * uz + mv * vz
