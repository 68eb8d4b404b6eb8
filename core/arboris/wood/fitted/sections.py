"""Finding one short cylinder of wood near a guess, and judging whether the points really show one."""

import numpy as np

from arboris.arrays import Floats, Mask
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
from arboris.geometry.kernel import kernel
from arboris.geometry.outlines import fit_outline
from arboris.wood.fitted.sample import Points, Sample

#: A section is a cylinder's row with one more field: the sd of its radius from what is not seen of its outline.
OUTLINE_SD, SECTION_FIELDS = FIELDS, FIELDS + 1
#: Less than a quarter of a real stem's outline says little about its size.
_LEAST_COVERAGE, _LEAST_ARC = 0.25, 0.2
#: Scatter, as a share of the radius, at which a wall cannot be told from a filled disc.
_MOST_SCATTER = 0.3
#: A wall scatters by the scanner's noise, in metres, and by its own roughness, as a share of its radius. A thicker
#: one is a ring drawn through twigs or foliage. Once a tree's scatter is known, it may grow by the last factor.
_MOST_NOISE, _ROUGHNESS, _GROWTH = 0.03, 0.05, 1.5
#: An arc must bow by more than its points scatter, or any circle through a thin stem or a shoot would do.
_LEAST_DEPTH = 1.5
_TRIAL_POINTS = 150


def find_section(
    sample: Sample,
    usable: Mask,
    guess: Floats,
    radii: tuple[float, float],
    shift: float,
    half_length: float,
    scatter: float,
    axis_sd: float,
    trials: int,
) -> Floats | None:
    """A cylinder with a radius within `radii` and a centre within `shift` of the guess's, or None.

    The guess (centre, axis, radius; a radius of 0 if unknown) is refined first. If that fails, the best of `trials`
    circles through three points is. `scatter` is that of the wood fitted so far, or inf.
    """
    section = np.empty(SECTION_FIELDS)
    search = tuple(map(float, (*radii, shift, half_length, scatter, axis_sd, trials)))
    return section if seek_section(sample.points, usable, False, guess, search, section) else None


@kernel
def seek_section(
    cloud: Points, usable: Mask, take_all: bool, guess: Floats, search: tuple[float, ...], section: Floats
) -> bool:
    """`find_section` for kernels: fills `section`, and tells whether one was found."""
    tree, xyz, variance, found = cloud
    low, high, shift, half_length, scatter, axis_sd, trials = search
    count, blur = 0, 0.0
    for j in range(points_in_drum(tree, xyz, guess[:3], guess[3:6], 1.3 * high + shift, half_length, found)):
        if take_all or usable[found[j]]:
            found[count] = found[j]
            count += 1
    if count < 10:
        return False
    points, start = np.empty((count, 3)), guess.copy()
    for j in range(count):
        points[j, 0], points[j, 1], points[j, 2] = xyz[found[j], 0], xyz[found[j], 1], xyz[found[j], 2]
        blur += variance[found[j]] / count
    for attempt in range(2):
        if attempt:
            _best_circle(points, guess, low, high, shift, int(trials), start)
        if not start[RADIUS] > 0:
            continue
        band = min(max(5 * scatter, 0.2 * start[RADIUS]), 0.6 * start[RADIUS])
        fit = fit_cylinder(points, start, band, axis_sd)
        moved = np.sqrt((fit[X] - guess[X]) ** 2 + (fit[Y] - guess[Y]) ** 2 + (fit[Z] - guess[Z]) ** 2)
        straight = fit[AXIS_X] * guess[AXIS_X] + fit[AXIS_Y] * guess[AXIS_Y] + fit[AXIS_Z] * guess[AXIS_Z]
        sharp = fit[SCATTER] <= min(_GROWTH * scatter, _MOST_NOISE) + _ROUGHNESS * fit[RADIUS]
        if low <= fit[RADIUS] <= high and moved <= shift and straight > 0.8 and sharp and _is_wall(points, fit, band):
            section[OUTLINE_SD] = fit_outline(points, fit)
            # Thinning pulls a wall in, by half the cells' variance over the diameter; noise pushes it out.
            fit[RADIUS] += (blur / 2 - fit[SCATTER] ** 2) / (2 * fit[RADIUS])
            for j in range(FIELDS):
                section[j] = fit[j]
            return True
    return False


@kernel
def _is_wall(points: Floats, fit: Floats, band: float) -> bool:
    """Whether the fit is well determined, thin-walled and empty. Slides its centre to the middle of its points."""
    radius, scatter = fit[RADIUS], fit[SCATTER]
    if not (fit[RADIUS_SE] < 0.1 * radius and fit[COVERAGE] >= _LEAST_COVERAGE):
        return False
    # A few points can lie near a circle by chance, the more easily the thicker its wall.
    if scatter > min(_MOST_SCATTER * radius, 0.55 * band) or fit[SUPPORT] < 9 + 60 * scatter / radius:
        return False
    wall = max(2.5 * scatter, 0.1 * radius)
    inside = on = outside = middle = 0.0
    ux, uy, uz, vx, vy, vz = across(fit[AXIS_X], fit[AXIS_Y], fit[AXIS_Z])
    sectors = np.zeros(int(min(max(fit[SUPPORT] / 3, 8), 36)))
    for i in range(len(points)):
        x, y, z = points[i, 0] - fit[X], points[i, 1] - fit[Y], points[i, 2] - fit[Z]
        along = x * fit[AXIS_X] + y * fit[AXIS_Y] + z * fit[AXIS_Z]
        off = np.sqrt(max(x * x + y * y + z * z - along * along, 0.0)) - radius
        if off < -min(max(wall, 0.25 * radius), 0.55 * radius):
            inside += 1
        elif abs(off) <= wall:
            on += 1
            middle += along
            turn = np.arctan2(x * ux + y * uy + z * uz, x * vx + y * vy + z * vz) / (2 * np.pi) + 0.5
            sectors[int(turn * len(sectors)) % len(sectors)] += 1
        elif 0 < off < 2 * wall:
            outside += 1
    for d in range(3):
        fit[X + d] += fit[AXIS_X + d] * middle / max(on, 1.0)
    curved = _depth(sectors, on) * radius > _LEAST_DEPTH * scatter
    return inside < 0.12 * on and outside < 0.45 * on and curved and _is_an_arc(sectors, on)


@kernel
def _depth(sectors: Floats, total: float) -> float:
    """The sd of the points across the chord of their arc, on a circle of radius 1."""
    x = y = xx = xy = 0.0
    for s in range(len(sectors)):
        turn, share = 2 * np.pi * s / len(sectors), sectors[s] / total
        x, y = x + share * np.cos(turn), y + share * np.sin(turn)
        xx, xy = xx + share * np.cos(turn) ** 2, xy + share * np.cos(turn) * np.sin(turn)
    xx, xy, yy = xx - x * x, xy - x * y, 1 - xx - y * y
    return np.sqrt(max((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0.0))


@kernel
def _is_an_arc(sectors: Floats, total: float) -> bool:
    """Whether the points spread along the circle; a ring of separate branches has them in a few clumps."""
    run = longest = 0
    pairs = 0.0
    for s in range(2 * len(sectors)):
        count = sectors[s % len(sectors)]
        run = run + 1 if count > 0.15 * total / len(sectors) else 0
        longest, pairs = max(longest, run), pairs + count * (count - 1) / 2
    effective_sectors = total * (total - 1) / (pairs + 1e-9)
    return min(longest, effective_sectors) >= max(_LEAST_ARC * len(sectors), 3)


@kernel
def _best_circle(
    points: Floats, guess: Floats, low: float, high: float, shift: float, trials: int, best: Floats
) -> None:
    """Sample consensus across the guessed axis; points inside a circle count against it. Leaves radius 0 if none."""
    ux, uy, uz, vx, vy, vz = across(guess[AXIS_X], guess[AXIS_Y], guess[AXIS_Z])
    n = min(len(points), max(_TRIAL_POINTS, trials))
    u, v = np.empty(n), np.empty(n)
    for j in range(n):
        i = j * len(points) // n
        x, y, z = points[i, 0] - guess[X], points[i, 1] - guess[Y], points[i, 2] - guess[Z]
        u[j], v[j] = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
    best[RADIUS], most = 0.0, 0.0
    for trial in range(trials):
        # An evenly spread sequence stands in for random draws, so no result hangs on a seed. The points are sorted by
        # place, and every other trial takes close ones, to find a thin stem among much else.
        window = n if trial % 2 else n // 4
        a = int(trial * 0.8191725134 % 1 * n)
        b, c = (a + int(trial * 0.6710436067 % 1 * window)) % n, (a + int(trial * 0.5497004779 % 1 * window)) % n
        bu, bv, cu, cv = u[b] - u[a], v[b] - v[a], u[c] - u[a], v[c] - v[a]
        twice_area = 2 * (bu * cv - bv * cu)
        du = (cv * (bu * bu + bv * bv) - bv * (cu * cu + cv * cv)) / twice_area
        dv = (bu * (cu * cu + cv * cv) - cu * (bu * bu + bv * bv)) / twice_area
        radius, mu, mv = np.sqrt(du * du + dv * dv), u[a] + du, v[a] + dv
        if not (low <= radius <= high and mu * mu + mv * mv <= shift * shift):
            continue
        wall, score = min(0.006 + 0.12 * radius, 0.4 * radius), 0.0
        for j in range(n):
            off = (np.sqrt((u[j] - mu) ** 2 + (v[j] - mv) ** 2) - radius) / wall
            score += -1.5 if off < -1.5 else 1 - 0.5 * off * off if abs(off) < 2 else -0.5 if off < 3 else 0.0
        if score > most:
            most, best[RADIUS] = score, radius
            best[X], best[Y] = guess[X] + mu * ux + mv * vx, guess[Y] + mu * uy + mv * vy
            best[Z] = guess[Z] + mu * uz + mv * vz
