"""What one tree has gained between two dates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import SD_PER_MEDIAN, Floats
from arboris.derive.frusta import Frusta
from arboris.derive.growth.visit import VisitedTree
from arboris.derive.prediction import lacks_top
from arboris.measures.records import Estimate
from arboris.measures.stem import StemLine
from arboris.measures.tree import Tree, dbh_height

#: The spacing, in metres along the stem, at which the two dates' diameters are compared.
_STEP = 0.1
#: The change of DBH is the median from this many metres below breast height to this many above, over which bumps and
#: the noise of single fits average out.
_BELOW, _ABOVE = 0.6, 1.2
#: Fits within this length, in metres, share points, so they count as one.
_INDEPENDENT = 0.5
#: Stations that are not quite aligned, and a noisy scanner, shift a diameter alike all along a stem: by this share of
#: the points' scatter, and by at least so many metres. The stem's own shape, which no circle fits, cancels.
_SYSTEMATIC_SHARE, _LEAST_SYSTEMATIC = 0.4, 0.001
#: The ring of new wood is measured on the trunk. That of a limb as thick may differ by this share.
_LIMB_RING_SD = 0.3
#: Two models that differ from the ring's wood by more deviations than this have lost or gained whole limbs.
_CONTRADICTION = 3.0
#: A change of more deviations than this arises by chance in one tree of twenty.
SIGNIFICANT = 2.0


@dataclass(frozen=True)
class Increments:
    """None where a date lacks the measure, or has only a prediction of it."""

    #: Its source is `stem`, `field` for two typed values, or `difference` of the two DBHs.
    dbh: Estimate | None = None
    height: Estimate | None = None
    volume: Estimate | None = None
    #: Its source is `ring`, or `difference` of the two models.
    timber: Estimate | None = None
    carbon: Estimate | None = None


@dataclass(frozen=True)
class _Ring:
    """Where both dates have fits: how far along the stem, its later diameter, and the gain. In metres."""

    along: Floats
    diameter: Floats
    gain: Floats
    #: The error that is the same all along.
    systematic_sd: float


def measure_increments(earlier: VisitedTree, later: VisitedTree, sunk: float, timber_min_cm: float) -> Increments:
    """`sunk` is how much lower the later model's foot lies than the earlier one's."""
    old, new, ring = earlier.tree, later.tree, _ring(earlier, later, sunk)
    dbh = _dbh_change(old, new, ring)
    if lacks_top(old) or lacks_top(new):
        return Increments(dbh)
    height = None
    if old.height_m and new.height_m and "predicted" not in (old.height_source, new.height_source):
        height = _difference(Estimate(old.height_m, old.height_sd_m, ""), Estimate(new.height_m, new.height_sd_m, ""))
    # Two models tell no change of volume unless both have measured the stem.
    if not (dbh and earlier.frusta and later.frusta and old.volume_source == new.volume_source == "model"):
        return Increments(dbh, height)
    assert old.scan_volume and new.scan_volume
    before, after = earlier.frusta.timber(timber_min_cm), later.frusta.timber(timber_min_cm)
    timber = _difference(before, after)
    if ring and timber.sd:
        ring = replace(ring, systematic_sd=max(ring.systematic_sd, (dbh.sd or 0) / 100))
        laid_on = _timber_of_ring(later.frusta, ring, timber_min_cm)
        timber = laid_on if abs(laid_on.value - timber.value) < _CONTRADICTION * timber.sd else timber
    thin = _difference(_rest(old.scan_volume, before), _rest(new.scan_volume, after))
    volume = Estimate(timber.value + thin.value, _combined(timber.sd, thin.sd), "model")
    return Increments(dbh, height, volume, timber, _carbon(volume, _weighed(old, new)))


def _weighed(old: Tree, new: Tree) -> Tree:
    """The one whose wood density holds for both dates: a species named since then is no growth."""
    return new if old.wood_density_source == "default" and new.wood_density_source != "default" else old


def is_significant(change: Estimate | None) -> bool | None:
    return None if change is None or change.sd is None else abs(change.value) > SIGNIFICANT * change.sd


def _ring(earlier: VisitedTree, later: VisitedTree, sunk: float) -> _Ring | None:
    if earlier.frusta is None or later.frusta is None:
        return None
    old, new = earlier.frusta.stem(), later.frusta.stem()
    along = np.arange(max(-sunk, 0), min(old.length, new.length - sunk), _STEP)
    along = along[_between_fits(old, along) & _between_fits(new, along + sunk)]
    sds = [_systematic_sd(one) for one in (earlier, later)]
    if len(along) < _INDEPENDENT / _STEP or not np.isfinite(sds).all():
        return None
    diameter = new.diameter_at(along + sunk)
    return _Ring(along, diameter, diameter - old.diameter_at(along), math.hypot(*sds))


def _between_fits(stem: StemLine, along: Floats) -> np.ndarray:
    return np.interp(along, stem.along, stem.is_fitted.astype(float)) == 1


def _systematic_sd(one: VisitedTree) -> float:
    """Where the stem is in doubt at breast height, or its points are not kept, nothing is taken to cancel."""
    if one.scatter is None or one.tree.flags.affect("dbh_cm"):
        return one.tree.scan_dbh.sd / 100 if one.tree.scan_dbh and one.tree.scan_dbh.sd else math.nan
    return max(_SYSTEMATIC_SHARE * one.scatter, _LEAST_SYSTEMATIC)


def _dbh_change(old: Tree, new: Tree, ring: _Ring | None) -> Estimate | None:
    typed = [tree.dbh_source == "field" for tree in (old, new)]
    if ring and not all(typed):
        gain = ring.gain[(ring.along > dbh_height(old) - _BELOW) & (ring.along < dbh_height(old) + _ABOVE)]
        if (stretches := len(gain) * _STEP / _INDEPENDENT) >= 1:
            middle = float(np.median(gain))
            scatter = SD_PER_MEDIAN * float(np.median(np.abs(gain - middle)))
            return Estimate(100 * middle, 100 * math.hypot(ring.systematic_sd, scatter / stretches**0.5), "stem")
    if not old.dbh_cm or not new.dbh_cm or "predicted" in (old.dbh_source, new.dbh_source):
        return None
    if not all(typed) and dbh_height(old) != dbh_height(new):
        return None
    change = _difference(Estimate(old.dbh_cm, old.dbh_sd_cm, ""), Estimate(new.dbh_cm, new.dbh_sd_cm, ""))
    return replace(change, source="field") if all(typed) else change


def _timber_of_ring(frusta: Frusta, ring: _Ring, least_cm: float) -> Estimate:
    """The later timber less what it would be without the ring, as in a stem analysis.

    Unlike the difference of two models, this does not depend on which limbs each scan gave to the tree. The ring's
    width is a line over the diameter, through the medians of the trunk's thinner and thicker half.
    """
    halves = np.array_split(np.argsort(ring.diameter), 2)
    diameters, gains = ([np.median(values[half]) for half in halves] for values in (ring.diameter, ring.gain))

    def gained(part: Frusta, error: float = 0.0) -> float:
        start, end = (
            r - (np.interp(2 * r, diameters, gains) + error) / 2 for r in (part.start_radius, part.end_radius)
        )
        return part.timber(least_cm).value - replace(part, start_radius=start, end_radius=end).timber(least_cm).value

    of_ring = (gained(frusta, ring.systematic_sd) - gained(frusta, -ring.systematic_sd)) / 2
    of_limbs = _LIMB_RING_SD * gained(frusta.taken(frusta.order > 0))
    return Estimate(gained(frusta), math.hypot(of_ring, of_limbs), "ring")


def _rest(whole: Estimate, part: Estimate) -> Estimate:
    sd = None if whole.sd is None or part.sd is None else math.sqrt(max(whole.sd**2 - part.sd**2, 0))
    return Estimate(whole.value - part.value, sd, whole.source)


def _carbon(volume: Estimate, tree: Tree) -> Estimate | None:
    density, fraction = tree.derived.density, tree.derived.carbon_fraction
    if density is None or fraction is None:
        return None
    sd = None if volume.sd is None else fraction * math.hypot(volume.sd * density.mean, volume.value * density.sd)
    return Estimate(volume.value * density.mean * fraction, sd, volume.source)


def _difference(before: Estimate, after: Estimate) -> Estimate:
    return Estimate(after.value - before.value, _combined(before.sd, after.sd), "difference")


def _combined(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else math.hypot(one, other)
