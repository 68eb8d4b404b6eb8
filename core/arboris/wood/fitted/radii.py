"""A radius and its standard deviation for every node.

The pipe model makes a radius grow as the root of the wood that it carries, and taper makes it grow with the distance
to the tip. A node's *size* is the geometric mean of the two lengths, and its radius is

    sqrt(twig² + (stoutness × size)²)

so that every path runs down to the true twig. Stoutness is measured wherever a section was fitted and carried along
each branch by a Kalman smoother; a branch without a fit follows the tree's own median.
"""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.cylinders import RADIUS, RADIUS_SE, SCATTER
from arboris.geometry.kernel import kernel
from arboris.wood.branching import continuations, most_beyond, sum_from_root
from arboris.wood.fitted.sections import EVIDENCE, OUTLINE_SD, RIVAL_SD, is_plain
from arboris.wood.fitted.skeleton import FittedSkeleton
from arboris.wood.fitted.stoutness import are_credible, largest_plausible, usual_stoutness
from arboris.wood.model import RadiusSource, WoodModel

#: Stoutness of a tree without any fit (a 20 m tree then is about 30 cm thick), and how far off its logarithm may be.
_USUAL_STOUTNESS, _USUAL_SD = 0.007, 0.4
#: A stem drawn up in a dense stand is slender and an open-grown one stout, but their branches, which only carry
#: themselves, differ less. Their stoutness is expected this share of the way from the tree's own to the usual.
_BRANCH_INDEPENDENCE = 1 / 3
#: Standard deviations of the logarithm: between one tree's branches, and its drift along a metre of one branch.
_BRANCH_SD, _DRIFT_SD = 0.25, 0.07
#: A trunk whose walls are mostly not plain drifts less, or one doubtful section would set the radius of all above it.
_BLURRED_DRIFT_SD = 0.03
#: The part of an inferred radius's error that all of a tree's branches share: on seen wood, and under foliage.
_SHARED_SD, _HIDDEN_SD = 0.15, 0.3
#: How far a species' twigs may differ from the size given, as a share of it.
_TWIG_SD = 0.35
#: Up to this length along the trunk, butt swell and buttresses make any stoutness possible.
_BUTT = 2.0
#: A fitted side branch may be this much thicker than its parent, and an inferred one this thick at most.
_FITTED_CAP, _INFERRED_CAP = 1.1, 0.75
#: The beam's width and the scans' alignment shift a wall by at least this, in metres. A sparse scan was taken from
#: afar, with a wide beam: there it is this share of the spacing, unless the wall scatters by less.
_BEAM_SD, _BEAM_PER_SPACING = 0.0008, 0.12
#: A section with little evidence may be partly twigs: its radius is off by this share, over its evidence.
_FALSE_WALL_SD = 1.0
#: Rough bark, as a share of the scatter.
_BARK_SD = 0.2
#: A section counts only if its radius is this many times a twig's; nearer to that, it tells nothing of stoutness.
_LEAST_TWIGS = 1.5
#: The butt swell adds this many times the usual variance of drift at the foot, fading over this many metres.
_SWELL_DRIFT, _SWELL_LENGTH = 20, 0.7
#: A fit loses weight once it is this many standard deviations from what its neighbours predict.
_SURPRISING = 2.5
#: It is still called fitted if the smoothed radius is within this share of it, plus twice its own noise.
_AGREEING = 0.1


def assign_radii(skeleton: FittedSkeleton, twig: float, spacing: float) -> WoodModel:
    parent, length, travelled, size = skeleton.parent, skeleton.length, skeleton.travelled, skeleton.size
    own = usual_stoutness(skeleton, size)
    stoutness, section = own or _USUAL_STOUTNESS, skeleton.section
    credible = are_credible(section, largest_plausible(stoutness, size), skeleton) | (travelled < _BUTT)
    fitted = credible & (section[:, RADIUS] > _LEAST_TWIGS * twig)
    measured = np.where(fitted, section[:, RADIUS], 2 * twig)
    lasting = _lasting_sd(section, spacing)
    noise = ((2 * section[:, RADIUS_SE]) ** 2 + (lasting / 2) ** 2) / measured**2
    noise = np.where(fitted, noise + (_FALSE_WALL_SD / np.maximum(section[:, EVIDENCE], 1)) ** 2, np.inf)

    continues = _choose_leaders(parent, stoutness * size, fitted, measured)
    on_trunk = sum_from_root(parent, 1.0 * ~continues) == 0
    expected = size * stoutness * np.where(on_trunk, 1, (_USUAL_STOUTNESS / stoutness) ** _BRANCH_INDEPENDENCE)
    observed = np.log(np.sqrt(measured**2 - twig**2) / expected)
    blurred = on_trunk & (2 * np.sum(on_trunk & fitted & is_plain(section)) < np.sum(on_trunk & fitted))
    drift = _drift(parent, length, size, travelled, continues, blurred, _BRANCH_SD if own else _USUAL_SD)
    departure, variance, agrees = _robust_smooth(parent, continues, observed, noise, drift)
    fitted &= agrees
    radius = np.hypot(twig, expected * np.exp(departure))
    radius[0] = max(radius[0], radius[1])
    cap = np.where(fitted, np.where(continues, np.inf, _FITTED_CAP), np.where(continues, 1.0, _INFERRED_CAP))
    # No cap applies where a fit lies further along the same branch: the radius must be free to grow towards it.
    cap[continues & (most_beyond(np.where(continues, parent, np.arange(len(parent))), 1.0 * fitted) > 0)] = np.inf
    capped = _cap(parent, radius, cap, twig)
    fitted &= capped == radius

    shared = np.hypot(np.where(skeleton.seen, _SHARED_SD, _HIDDEN_SD), 0 if fitted.any() else _USUAL_SD)
    # The smoother's variance is mostly how branches and their fits differ, which averages out over a tree. The volume's
    # deviation adds up the radii's, so only the part that all branches share is kept. Fitted limbs share none of it.
    unknown = np.where(fitted & ~on_trunk, 0, np.minimum(np.sqrt(variance), shared))
    typical = np.median(lasting[fitted] / measured[fitted]) if fitted.any() else 0.0
    inferred = np.hypot(typical * capped, _TWIG_SD * twig**2 / capped)
    sd = np.hypot(np.where(fitted, lasting, inferred), unknown * capped)
    source = np.where(fitted, RadiusSource.FITTED, RadiusSource.INFERRED).astype(np.int8)
    return WoodModel(skeleton.position, parent, capped, source, continues, sd)


def _lasting_sd(section: Floats, spacing: float) -> Floats:
    """The error of a section's radius that neither more points nor more sections would average out."""
    beam = np.maximum(_BEAM_SD, np.minimum(_BEAM_PER_SPACING * spacing, section[:, SCATTER]))
    return np.linalg.norm([beam, _BARK_SD * section[:, SCATTER], section[:, OUTLINE_SD], section[:, RIVAL_SD]], axis=0)


def _choose_leaders(parent: Ints, expected: Floats, fitted: Mask, measured: Floats) -> Mask:
    """At a fork the thicker limb goes on; where a limb is not measured, its size speaks for it."""
    thickest = most_beyond(parent, np.where(fitted, measured, 0))
    return continuations(parent, np.where(thickest > 0, thickest, expected / 2) + expected / 2)


def _drift(
    parent: Ints, length: Floats, size: Floats, travelled: Floats, continues: Mask, blurred: Mask, first_sd: float
) -> Floats:
    """Variance of the step from each node's parent: larger in the butt swell, and where the size itself jumps."""
    per_metre = np.where(blurred, _BLURRED_DRIFT_SD, _DRIFT_SD) ** 2 + _SWELL_DRIFT * _DRIFT_SD**2 * np.exp(
        -travelled / _SWELL_LENGTH
    )
    drift = per_metre * length + (0.5 * np.log(size / size[np.maximum(parent, 0)])) ** 2
    drift = np.where(continues, drift, _BRANCH_SD**2)
    drift[0] = 4 * first_sd**2
    return drift


def _robust_smooth(
    parent: Ints, continues: Mask, observed: Floats, noise: Floats, drift: Floats
) -> tuple[Floats, Floats, Mask]:
    """Smooth, giving little weight to a fit that disagrees with what its neighbours alone would predict."""
    inflation = np.ones(len(parent))
    for _ in range(4):
        mean, variance = _smooth(parent, continues, observed, noise * inflation, drift)
        share = np.minimum(variance / (noise * inflation), 0.999)
        surprise = np.abs(observed - mean) / (1 - share) / np.sqrt(variance / (1 - share) + noise)
        inflation = np.sqrt(inflation * np.maximum(surprise / _SURPRISING, 1) ** 8)
    mean, variance = _smooth(parent, continues, observed, noise * inflation, drift)
    return mean, variance, np.abs(observed - mean) < _AGREEING + 2 * np.sqrt(noise)


@kernel
def _smooth(parent: Ints, continues: Mask, observed: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Floats]:
    """Rauch-Tung-Striebel smoothing of a random walk along each branch, which starts from 0."""
    mean, variance = np.zeros(len(parent)), np.zeros(len(parent))
    for i in range(len(parent)):
        follows = i > 0 and continues[i]
        before, spread = (mean[parent[i]], variance[parent[i]] + drift[i]) if follows else (0.0, drift[i])
        gain = spread / (spread + noise[i])
        mean[i], variance[i] = before + gain * (observed[i] - before), (1 - gain) * spread
    for i in range(len(parent) - 1, 0, -1):
        if continues[i]:
            p = parent[i]
            spread = variance[p] + drift[i]
            gain = variance[p] / (spread + 1e-18)
            mean[p] += gain * (mean[i] - mean[p])
            variance[p] += gain * gain * (variance[i] - spread)
    return mean, variance


@kernel
def _cap(parent: Ints, radius: Floats, cap: Floats, twig: float) -> Floats:
    capped = radius.copy()
    for i in range(1, len(parent)):
        capped[i] = max(min(radius[i], cap[i] * capped[parent[i]]), twig)
    return capped
