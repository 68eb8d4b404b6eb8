"""Robust cylinder fits.

A cylinder is a row of floats, indexed by the constants below, so that kernels can pass it to one another.
"""

import numpy as np

from arboris.arrays import SD_PER_MEDIAN, Floats
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import kernel

X, Y, Z, AXIS_X, AXIS_Y, AXIS_Z, RADIUS = range(7)
#: Robust standard deviation of the points about the wall.
SCATTER = 7
#: Standard error of the radius, were the points' errors independent. It soars as the visible arc shrinks.
RADIUS_SE = 8
#: Share of the circumference that has points.
COVERAGE = 9
#: Number of points on the wall.
SUPPORT = 10
FIELDS = 11

#: Weights reach zero at this many standard deviations.
_CUTOFF = 3.5
#: No scanner is more precise; keeps exact test shapes from dividing by zero.
_LEAST_SCATTER = 2e-4
_SECTORS = 24
_ITERATIONS = 25


@kernel
def across(x: float, y: float, z: float) -> tuple[float, float, float, float, float, float]:
    """Two unit vectors at right angles to a unit vector and to each other."""
    if abs(x) < 0.8:
        norm = np.sqrt(y * y + z * z)
        ux, uy, uz = 0.0, z / norm, -y / norm
    else:
        norm = np.sqrt(x * x + z * z)
        ux, uy, uz = -z / norm, 0.0, x / norm
    return ux, uy, uz, y * uz - z * uy, z * ux - x * uz, x * uy - y * ux


@kernel
def fit_cylinder(points: Floats, guess: Floats, band: float, axis_sd: float) -> Floats:
    """Refine a guess (centre, unit axis, radius) by distance-weighted Levenberg-Marquardt (Du et al. 2019, 3.3).

    That paper weights once, by ``1 - d / d_max`` with the farthest point's distance, so one stray point evens out all
    weights. Here the weights are renewed at each step, and `d_max` is a multiple of the scatter, at most `band`.
    `axis_sd` (radians) is how far the guessed axis is trusted: it steadies slices that are shorter than they are wide.
    The centre stays in its cross-section. A fit that fails has a `RADIUS_SE` of inf.
    """
    fit = np.zeros(FIELDS)
    for j in range(7):
        fit[j] = guess[j]
    fit[RADIUS_SE] = np.inf
    local, gap = np.empty((len(points), 4)), np.empty(len(points))
    normal, gradient, step, factor = np.empty((5, 5)), np.empty(5), np.empty(5), np.empty((5, 5))
    cutoff, damping, previous, settled = band, 1e-4, np.inf, False
    for iteration in range(_ITERATIONS + 1):
        ux, uy, uz, vx, vy, vz = across(fit[AXIS_X], fit[AXIS_Y], fit[AXIS_Z])
        cx, cy, cz, ax, ay, az, radius = fit[X], fit[Y], fit[Z], fit[AXIS_X], fit[AXIS_Y], fit[AXIS_Z], fit[RADIUS]
        inside, reach = 0, min(1.5 * cutoff, band)
        for i in range(len(points)):
            x, y, z = points[i, 0] - cx, points[i, 1] - cy, points[i, 2] - cz
            u, v = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
            distance = np.sqrt(u * u + v * v) + 1e-12
            local[i, 0], local[i, 1] = u / distance, v / distance
            local[i, 2], local[i, 3] = x * ax + y * ay + z * az, distance - radius
            gap[unsigned(inside)] = abs(distance - radius)
            inside += abs(distance - radius) < reach
        if inside < 5:
            return fit
        scatter = max(SD_PER_MEDIAN * median_in_place(gap[:inside]) * np.sqrt(inside / (inside - 4)), _LEAST_SCATTER)
        # Narrowing by steps lets the wall move to the points before any are given up.
        cutoff = min(max(_CUTOFF * scatter, 0.5 * cutoff), band)
        weight = _normal_equations(local, cutoff, normal, gradient)
        prior = (scatter / axis_sd) ** 2
        normal[2, 2] += prior
        normal[3, 3] += prior
        gradient[2] += prior * (guess[AXIS_X] * ux + guess[AXIS_Y] * uy + guess[AXIS_Z] * uz)
        gradient[3] += prior * (guess[AXIS_X] * vx + guess[AXIS_Y] * vy + guess[AXIS_Z] * vz)
        if settled or iteration == _ITERATIONS:
            if weight > 3 and fit[RADIUS] > 0 and solve_normal(normal, gradient, 1e-12, factor, step):
                fit[SCATTER], fit[RADIUS_SE] = scatter, scatter / factor[4, 4]
                fit[COVERAGE], fit[SUPPORT] = _support(local, cutoff)
            return fit
        damping = damping * 10 if scatter > 1.1 * previous else damping / 3
        previous = scatter
        if not solve_normal(normal, gradient, damping, factor, step):
            return fit
        fit[X] += step[0] * ux + step[1] * vx
        fit[Y] += step[0] * uy + step[1] * vy
        fit[Z] += step[0] * uz + step[1] * vz
        x = fit[AXIS_X] + step[2] * ux + step[3] * vx
        y = fit[AXIS_Y] + step[2] * uy + step[3] * vy
        z = fit[AXIS_Z] + step[2] * uz + step[3] * vz
        norm = np.sqrt(x * x + y * y + z * z)
        fit[AXIS_X], fit[AXIS_Y], fit[AXIS_Z] = x / norm, y / norm, z / norm
        fit[RADIUS] += step[4]
        moved = abs(step[0]) + abs(step[1]) + abs(step[4]) + (abs(step[2]) + abs(step[3])) * fit[RADIUS]
        settled = moved < 0.05 * scatter and cutoff < 1.5 * _CUTOFF * scatter
    return fit


@kernel
def median_in_place(values: Floats) -> float:
    """The upper median, by selection; reorders the values.

    Each value is swapped whichever side it belongs on, which is quicker than a branch that cannot be foreseen.
    """
    left, right, middle = 0, len(values) - 1, len(values) // 2
    while left < right:
        a, b, c = values[left], values[middle], values[right]
        pivot, below = max(min(a, b), min(max(a, b), c)), left
        for i in range(unsigned(left), unsigned(right + 1)):
            value = values[i]
            values[i], values[unsigned(below)] = values[unsigned(below)], value
            below += value < pivot
        if middle < below:
            right = below - 1
        elif below > left:
            left = below
        else:  # The pivot is the least, and may be there many times.
            for i in range(unsigned(left), unsigned(right + 1)):
                value = values[i]
                values[i], values[unsigned(below)] = values[unsigned(below)], value
                below += not value > pivot
            if middle < below:
                return pivot
            left = below
    return values[middle]


@kernel
def _normal_equations(local: Floats, cutoff: float, normal: Floats, gradient: Floats) -> float:
    """Fill the lower triangle for two shifts, two tilts and the radius. Returns the sum of the weights."""
    # Sums in plain variables stay in the processor's registers; those in an array would not.
    g0 = g1 = g2 = g3 = g4 = 0.0
    n00 = n10 = n11 = n20 = n21 = n22 = n30 = n31 = n32 = n33 = n40 = n41 = n42 = n43 = n44 = 0.0
    for i in range(len(local)):
        u, v, along, residual = local[i, 0], local[i, 1], local[i, 2], local[i, 3]
        if abs(residual) < cutoff:
            w = (1 - (residual / cutoff) ** 2) ** 2
            s, t = u * along, v * along
            wu, wv, ws, wt = w * u, w * v, w * s, w * t
            g0, g1, g2 = g0 + wu * residual, g1 + wv * residual, g2 + ws * residual
            g3, g4 = g3 + wt * residual, g4 + w * residual
            n00, n10, n11 = n00 + wu * u, n10 + wv * u, n11 + wv * v
            n20, n21, n22 = n20 + ws * u, n21 + ws * v, n22 + ws * s
            n30, n31, n32, n33 = n30 + wt * u, n31 + wt * v, n32 + wt * s, n33 + wt * t
            n40, n41, n42, n43, n44 = n40 + wu, n41 + wv, n42 + ws, n43 + wt, n44 + w
    gradient[0], gradient[1], gradient[2], gradient[3], gradient[4] = g0, g1, g2, g3, g4
    normal[0, 0], normal[1, 0], normal[1, 1] = n00, n10, n11
    normal[2, 0], normal[2, 1], normal[2, 2] = n20, n21, n22
    normal[3, 0], normal[3, 1], normal[3, 2], normal[3, 3] = n30, n31, n32, n33
    normal[4, 0], normal[4, 1], normal[4, 2], normal[4, 3], normal[4, 4] = n40, n41, n42, n43, n44
    return n44


@kernel
def solve_normal(normal: Floats, gradient: Floats, damping: float, factor: Floats, step: Floats) -> bool:
    """Cholesky's method on the damped equations; False where they are singular.

    The last unknown's standard error is one over the last element of `factor`.
    """
    for j in range(len(step)):
        for m in range(j + 1):
            total = normal[j, m] * (1 + damping) if m == j else normal[j, m]
            for p in range(m):
                total -= factor[j, p] * factor[m, p]
            if m == j and not total > 1e-18:
                return False
            factor[j, m] = np.sqrt(total) if m == j else total / factor[m, m]
        step[j] = gradient[j]
        for p in range(j):
            step[j] -= factor[j, p] * step[p]
        step[j] /= factor[j, j]
    for j in range(len(step) - 1, -1, -1):
        for p in range(j + 1, len(step)):
            step[j] -= factor[p, j] * step[p]
        step[j] /= factor[j, j]
    return True


@kernel
def _support(local: Floats, cutoff: float) -> tuple[float, float]:
    seen, count = np.zeros(_SECTORS + 1, np.int64), 0
    for i in range(len(local)):
        if abs(local[i, 3]) < cutoff:
            seen[int((np.arctan2(local[i, 1], local[i, 0]) / (2 * np.pi) + 0.5) * _SECTORS)] += 1
            count += 1
    # A sector counts from a tenth of an even share, so that a few strays do not close the circle.
    sectors = 0
    for s in range(_SECTORS):
        sectors += seen[s] > 0.1 * count / _SECTORS
    return sectors / _SECTORS, float(count)
