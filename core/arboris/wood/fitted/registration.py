"""Stems in scans that are out of register.

One scan's arc then stands off the others', and a single circle through both is too wide or too narrow. Two circles of
one radius explain such points. So would an oval, nearly, but not where the arcs cross or run side by side.
"""

import numpy as np

from arboris.arrays import SD_PER_MEDIAN, Floats, chance
from arboris.flags import DBH, VOLUME, Flag
from arboris.geometry.balls import points_in_drum
from arboris.geometry.cylinders import RADIUS, SCATTER, median_in_place, solve_normal
from arboris.geometry.kernel import kernel
from arboris.geometry.polygons import in_plan
from arboris.wood.fitted.chains import shortest_half
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import AXIS, CENTRE, OUTLINE_SD

OUT_OF_REGISTER = Flag("out_of_register", "the scans of its stem are {cm:.0f} cm out of register", DBH + VOLUME)

#: So many of the lowest sections are tried, every other one. Wind moves the higher ones too. If the first few show no
#: sign of two arcs, the rest are spared.
_PROBES, _FIRST_PROBES = 12, 3
#: Evidence is divided by this before it is read as log odds. Real bark is rougher than either two arcs or an oval, so
#: the plain likelihoods would be too sure.
_EVIDENCE_SCALE = 3.0
#: A smaller chance of two arcs is taken for none.
_NEGLIGIBLE = 0.03
#: Walls that are nearer than this many metres, or this many times their scatter, are one rough wall.
_LEAST_SHIFT, _APART = 0.015, 4
#: A scan is off by the same distance all along the stem. So a section agrees if its shift is within the first share
#: of the median, and at least the second share of the sections must agree.
_SAME_SHIFT, _AGREEING = 0.25, 0.6
#: About this share of the points are strays, which lie more than this many standard deviations from any wall.
_STRAY_SHARE, _STRAY = 0.05, 5.0
#: Each circle must have this share of the points.
_LEAST_SHARE = 0.15
#: Fewer points in a section cannot show two arcs, and more than the second number only cost time.
_FEWEST_POINTS, _ENOUGH_POINTS = 40, 200
#: The smooth outline that two arcs are weighed against has up to this many lobes.
_LOBES = 4
#: The sd of the radius of two arcs, as a share of their shift: an oval stem's arcs differ in curvature.
_ARCS_SD = 0.05
#: The two circles' radius must lie within these shares of the one circle's, or they show something else.
_LEAST_RADIUS, _MOST_RADIUS = 0.6, 1.4
#: Each scan's wall is as sharp as the fitted one. Circles through flutes scatter by more than this many times as much.
_MOST_SCATTER = 1.5


def in_register(trunk: Floats, sample: Sample) -> tuple[Floats, float]:
    """The trunk with the radii that it has in each scan, and how many metres the scans are apart; 0 if they agree."""
    shift, chance = _likeliest_shift(trunk[2::2][:_PROBES], sample)
    if chance < _NEGLIGIBLE:
        return trunk, 0.0
    arcs, trunk = np.array([_two_arcs(section, sample) or (np.nan,) * 3 for section in trunk]), trunk.copy()
    agrees = np.abs(arcs[:, 1] / shift - 1) < _SAME_SHIFT
    # Where the arcs cannot be told apart, one circle is as far off as it is elsewhere.
    error = np.sqrt(np.mean((trunk[agrees, RADIUS] - arcs[agrees, 0]) ** 2))
    # An oval stem can be nearly as likely as two arcs. Whichever is taken, the other may be the truth.
    doubt = error * np.sqrt(min(chance, 1 - chance))
    if chance < 0.5:
        trunk[:, OUTLINE_SD] = np.hypot(trunk[:, OUTLINE_SD], doubt)
        return trunk, 0.0
    trunk[agrees, RADIUS] = arcs[agrees, 0]
    trunk[:, OUTLINE_SD] = np.where(agrees, np.hypot(_ARCS_SD * shift, doubt), np.hypot(trunk[:, OUTLINE_SD], error))
    return trunk, shift


def _likeliest_shift(sections: Floats, sample: Sample) -> tuple[float, float]:
    """The distance between two arcs that most of the sections agree on, and the chance that it is real."""
    found = []
    for tried, section in enumerate(sections, 1):
        if (arcs := _two_arcs(section, sample)) is not None:
            found.append(arcs)
        if tried == _FIRST_PROBES and all(_chance(evidence) < _NEGLIGIBLE for *_, evidence in found):
            return 0.0, 0.0
    if len(found) < _FIRST_PROBES:
        return 0.0, 0.0
    _, shifts, evidence = np.array(found).T
    shift = float(np.median(shifts))
    agrees = np.abs(shifts / shift - 1) < _SAME_SHIFT
    if agrees.sum() < max(_AGREEING * len(sections), _FIRST_PROBES):
        return 0.0, 0.0
    return shift, _chance(float(evidence[agrees].mean()))


def _chance(evidence: float) -> float:
    return float(chance(evidence / _EVIDENCE_SCALE))


def _two_arcs(section: Floats, sample: Sample) -> tuple[float, float, float] | None:
    """The radius of two circles, their distance, and their evidence against one smooth outline."""
    centre, axis, radius = section[CENTRE], section[AXIS], section[RADIUS]
    half, reach = shortest_half(sample.spacing, radius), 1.5 * radius + 3 * section[SCATTER]
    count = points_in_drum(sample.index.tree, centre, axis, reach, half, sample.scratch)
    if count < _FEWEST_POINTS:
        return None
    plan = in_plan(sample.xyz[sample.scratch[: count : count // _ENOUGH_POINTS + 1]], centre, axis)
    offs = np.empty((3, 2, len(plan)))
    fits = [_fit_two_circles(plan, radius, 0.15 * radius * np.exp(1j * np.pi * k / 3), offs[k]) for k in range(3)]
    best = np.minimum(offs.min(axis=1), 0.1 * radius).sum(axis=1).argmin()
    off, (fitted, shift) = offs[best], fits[best]
    on_other, noise = off[1] < off[0], SD_PER_MEDIAN * float(np.median(off.min(axis=0))) + 1e-6
    if not (
        _LEAST_SHARE < on_other.mean() < 1 - _LEAST_SHARE and _LEAST_RADIUS * radius < fitted < _MOST_RADIUS * radius
    ):
        return None
    if shift < max(_LEAST_SHIFT, _APART * noise) or noise > _MOST_SCATTER * section[SCATTER]:
        return None
    return fitted, shift, _likelihood_of_arcs(plan, off, noise) - _likelihood_of_outline(plan, noise)


def _likelihood_of_arcs(plan: np.ndarray, off: Floats, noise: float) -> float:
    """Each scan sees its own side, so a point's neighbours round the stem tell which circle to expect it on."""
    off = off[:, np.argsort(np.angle(plan))]
    on_other = off[1] < off[0]
    neighbours = sum(np.roll(on_other, by) * 1.0 for by in (-3, -2, -1, 1, 2, 3))
    expected = (neighbours + _STRAY_SHARE) / (6 + 2 * _STRAY_SHARE)
    return _likelihood(off, np.array([1 - expected, expected]), noise)


def _likelihood_of_outline(plan: np.ndarray, noise: float) -> float:
    turns, reach = np.angle(plan)[:, None] * np.arange(_LOBES + 1), np.abs(plan)
    basis, off = np.c_[np.cos(turns), np.sin(turns[:, 1:])], np.zeros(len(plan))
    for _ in range(3):
        weighted = basis.T / (1 + (off / (3 * noise)) ** 2)
        off = basis @ np.linalg.solve(weighted @ basis + 1e-6 * np.eye(len(weighted)), weighted @ reach) - reach
    return _likelihood(off[None], np.ones((1, 1)), noise)


def _likelihood(off: Floats, share: Floats, noise: float) -> float:
    """The logarithm of it, for points at these distances from each wall, under the scatter that suits them best."""
    sd = noise * 1.25 ** np.arange(7)[:, None, None]
    density = (share * np.exp(-0.5 * (off / sd) ** 2) / (sd * np.sqrt(2 * np.pi))).sum(axis=1)
    return float(np.log(density + _STRAY_SHARE / (10 * _STRAY * noise)).sum(axis=1).max())


@kernel
def _fit_two_circles(plan: np.ndarray, radius: float, apart: complex, off: Floats) -> tuple[float, float]:
    """Their radius and their distance. Fills in each point's distance from each of them.

    Gauss-Newton steps from the centres `apart` and its opposite. Each point pulls at the circle that it is nearer to.
    """
    normal, gradient, factor, step = np.empty((5, 5)), np.empty(5), np.empty((5, 5)), np.empty(5)
    one, other, cutoff, nearest = apart, -apart, 0.5 * radius, np.empty(len(plan))
    for _ in range(12):
        normal.fill(0.0)
        gradient.fill(0.0)
        for i in range(len(plan)):
            a, b = plan[i] - one, plan[i] - other
            to_a, to_b = np.sqrt(a.real**2 + a.imag**2) + 1e-12, np.sqrt(b.real**2 + b.imag**2) + 1e-12
            off[0, i], off[1, i] = abs(to_a - radius), abs(to_b - radius)
            if off[0, i] < off[1, i]:
                residual, slope = to_a - radius, (a.real / to_a, a.imag / to_a, 0.0, 0.0, 1.0)
            else:
                residual, slope = to_b - radius, (0.0, 0.0, b.real / to_b, b.imag / to_b, 1.0)
            nearest[i], weight = abs(residual), max(1 - (residual / cutoff) ** 2, 0.0) ** 2
            for j in range(5):
                gradient[j] += weight * slope[j] * residual
                for m in range(j + 1):
                    normal[j, m] += weight * slope[j] * slope[m]
        if not solve_normal(normal, gradient, 1e-3, factor, step):
            break
        one, other, radius = one + step[0] + 1j * step[1], other + step[2] + 1j * step[3], radius + step[4]
        cutoff = max(0.7 * cutoff, _STRAY * SD_PER_MEDIAN * median_in_place(nearest), 1e-4)
    return radius, abs(one - other)
