"""Finding the trunk: the best supported tube that leads down to the tree's foot."""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.geometry.cylinders import COVERAGE, RADIUS, SCATTER, SUPPORT, Z
from arboris.wood.fitted.evidence import is_plain
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import find_section
from arboris.wood.fitted.tubes import AXIS, CENTRE, follow, shortest_half

#: Heights at which to look for a first section: about breast height, then past shrubs, buttresses and low forks.
_SEED_HEIGHTS = (1.3, 0.7, 2.0, 0.35, 2.8, 3.8, 5.0, 7.0)
#: A trunk may be hidden for this many radii: neighbours' crowns cast long shadows.
_HIDDEN = 25
_THINNEST = 0.004
#: A tube is weak evidence with fewer sections than this, if it begins above this height.
_MANY_SECTIONS, _SEEN_FROM = 8, 1.8
#: Few forest trees are less than this many diameters tall.
_SLENDER = 40
#: Bark scatters by less than this share of a stout stem's radius; the shell of a hedge or of a low crown by more.
_BARK = 0.03
#: No stem's radius is larger, in metres.
_THICKEST = 3.0


def find_trunk(sample: Sample, foot: Floats) -> Floats | None:
    """The trunk's sections from the ground up, or None where the points show no stem."""
    usable = [sample.is_wood] if sample.is_wood.all() else [sample.is_wood, np.ones_like(sample.is_wood)]
    height = sample.xyz[:, 2].max() - foot[2]
    thinnest, thickest = max(_THINNEST, 0.6 * sample.spacing), 0.15 + height / 15
    best, best_score = None, 0.0
    for seed_height in np.array(_SEED_HEIGHTS) * min(height / 8, 1):
        if best is not None and np.abs(best[:, Z] - foot[2] - seed_height).min() < 0.3 and _is_convincing(best, height):
            continue
        seed = _find_seed(sample, usable, foot, seed_height, thinnest, thickest)
        if seed is None:
            continue
        tube = follow(sample, sample.is_wood, seed, thinnest, _HIDDEN, or_any=len(usable) > 1, floor=foot[2] + 0.05)
        tube = tube[tube[:, Z] > foot[2] + 0.02]
        if _is_credible(tube, foot, height) and (score := _score(tube, foot)) > best_score:
            best, best_score = tube, score
    if best is None or best[0, Z] - foot[2] > _SEED_HEIGHTS[0]:
        stout = _stout_trunk(sample, foot, min(_SEED_HEIGHTS[0], height / 2), thinnest, thickest)
        if stout is not None and _score(stout, foot) > best_score:
            return stout
    return best


def ground_contact(tube: Floats, ground_z: float) -> Floats:
    """Where the line of the lowest sections meets the ground."""
    along = np.linalg.norm(tube[:, CENTRE] - tube[0, CENTRE], axis=1)
    low = tube[along <= max(1.0, 2 * (tube[0, Z] - ground_z))]
    heading = low[-1, CENTRE] - low[0, CENTRE] + 0.2 * low[:, AXIS].mean(axis=0)
    heading /= np.linalg.norm(heading)
    contact = tube[0, CENTRE] - heading * (tube[0, Z] - ground_z) / max(heading[2], 0.3)
    contact[2] = ground_z
    return contact


def _stout_trunk(sample: Sample, foot: Floats, above: float, thinnest: float, usual: float) -> Floats | None:
    """A stump, a snag or an old pollard, whose radius is beyond the `usual` limit for its height."""
    ring = sample.xyz[sample.is_wood & (np.abs(sample.xyz[:, 2] - foot[2] - above) < 0.15), :2]
    thickest = min(0.7 * float(np.ptp(ring, axis=0).max()), _THICKEST) if len(ring) else 0.0
    seed = _find_seed(sample, [sample.is_wood], foot, above, usual, thickest) if thickest > usual else None
    if seed is None:
        return None
    tube = follow(sample, sample.is_wood, seed, thinnest, _HIDDEN, floor=foot[2] + 0.05)
    tube = tube[tube[:, Z] > foot[2] + 0.02]
    return tube if len(tube) >= 3 and np.median(tube[:, SCATTER] / tube[:, RADIUS]) < _BARK else None


def _find_seed(
    sample: Sample, usable: list, foot: Floats, above: float, thinnest: float, thickest: float
) -> Floats | None:
    """A section at a height above the foot; the search widens, since a leaning stem is no longer above its foot."""
    guess = np.array([foot[0], foot[1], foot[2] + above, 0, 0, 1, 0])
    for mask in usable:
        for shift in (0.25 + 0.1 * above, 0.3 + 0.5 * thickest + 0.6 * above):
            for half in (shortest_half(sample.spacing, 0.1), 0.5):
                for high in (thickest, thickest / 4):
                    seed = find_section(sample, mask, guess, (thinnest, high), shift, half, np.inf, 0.5, 400)
                    if seed is not None:
                        return _lengthened(sample, mask, seed, half)
    return None


def _lengthened(sample: Sample, usable: Mask, seed: Floats, half: float) -> Floats:
    """A thin slice of an oval stem tilts until it looks round, and then has the shorter diameter."""
    radius, half = seed[RADIUS], max(half, shortest_half(sample.spacing, seed[RADIUS]))
    longer = find_section(sample, usable, seed, (0.8 * radius, 1.2 * radius), radius / 2, half, seed[SCATTER], 0.5, 0)
    return seed if longer is None else longer


def _score(tube: Floats, foot: Floats) -> float:
    """Many sections count for more than many points in a few; discounted as the tube misses the foot."""
    miss = np.linalg.norm(ground_contact(tube, foot[2]) - foot)
    allowed = 0.15 + 2 * tube[0, RADIUS] + 0.15 * (tube[0, Z] - foot[2])
    return float(np.sqrt(tube[:, SUPPORT]).sum() / (1 + (miss / allowed) ** 4))


def _is_credible(tube: Floats, foot: Floats, height: float) -> bool:
    """A few rough sections, up in the foliage and too thick for the tree's height, are rings through a crown."""
    if len(tube) < 3:
        return False
    weak = len(tube) < _MANY_SECTIONS and tube[0, Z] - foot[2] > _SEEN_FROM and is_plain(tube).mean() < 0.5
    return not (weak and height < _SLENDER * 2 * np.median(tube[:, RADIUS]))


def _is_convincing(tube: Floats, height: float) -> bool:
    return bool(
        np.ptp(tube[:, Z]) > 0.3 * height and len(tube) >= _MANY_SECTIONS and np.median(tube[:, COVERAGE]) > 0.3
    )
