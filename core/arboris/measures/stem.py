"""Measures of the trunk: diameter at breast height, lean and profile."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import SD_PER_MEDIAN, Floats, Ints, Mask
from arboris.geometry.angles import azimuth, unit, zenith
from arboris.geometry.polygons import in_plan, trace_section
from arboris.measures.records import Estimate
from arboris.stand.stand import BREAST_HEIGHT
from arboris.wood.model import RadiusSource, WoodModel

#: Metres between the diameters of the stem's profile.
PROFILE_STEP = 0.5
#: A diameter counts as fitted if a fit lies this near along the stem; further off, butt swell and taper are guesses.
_NEAR_A_FIT = 0.75
#: A stem ends bluntly if it still has this share of its DBH near its end: within this many metres of it, or within
#: this many of its own diameters.
_BLUNT, _BLUNT_LENGTH, _BLUNT_DIAMETERS = 0.65, 2.0, 10
#: Inventories take the diameter this far above a buttress, in metres.
_ABOVE_BUTTRESS = 0.3
#: A tape's reading comes from the points within this many metres along the stem, and this share of the radius of its
#: wall.
_TAPE_BAND, _TAPE_REACH = 0.15, 0.45
#: Its outline needs so many corners of so many points each.
_FEWEST_CORNERS, _PER_CORNER = 12, 5
#: This share of the girth must be seen.
_LEAST_TAPED = 0.7
#: On a short stem, `_BLUNT_DIAMETERS` and `_BLUNT_LENGTH` reach back no further than these shares of its length.
_MOST_FOR_DIAMETERS, _MOST_FOR_LENGTH = 0.4, 0.2


@dataclass(frozen=True)
class StemLine:
    """The trunk as a line, on which places are given by their distance from the foot."""

    nodes: Ints
    along: Floats
    position: Floats
    radius: Floats
    radius_sd: Floats | None
    is_fitted: Mask

    @classmethod
    def of(cls, wood: WoodModel) -> "StemLine":
        nodes = np.flatnonzero(wood.order == 0)
        sd = None if wood.radius_sd is None else wood.radius_sd[nodes]
        is_fitted = wood.radius_source[nodes] == RadiusSource.FITTED
        return cls(nodes, np.cumsum(wood.length[nodes]), wood.position[nodes], wood.radius[nodes], sd, is_fitted)

    @property
    def length(self) -> float:
        return float(self.along[-1])

    def centre_at(self, along: float) -> Floats:
        return np.array([np.interp(along, self.along, column) for column in self.position.T])

    def diameter_at(self, along: Floats) -> Floats:
        return 2 * np.interp(along, self.along, self.radius)

    def is_fitted_at(self, along: Floats) -> Mask:
        return np.abs(along[:, None] - self.along[self.is_fitted]).min(axis=1, initial=np.inf) <= _NEAR_A_FIT


def measure_dbh(stem: StemLine, along: float = BREAST_HEIGHT) -> Estimate | None:
    """The diameter across the axis, so many metres along the stem, in cm; None for a shorter stem."""
    if stem.length <= along:
        return None
    at = np.array([along])
    sd = None if stem.radius_sd is None else 200 * float(np.interp(along, stem.along, stem.radius_sd))
    return Estimate(100 * float(stem.diameter_at(at)[0]), sd, "fitted" if stem.is_fitted_at(at)[0] else "predicted")


def dbh_place(wood: WoodModel, stem: StemLine, breast_height: float) -> float:
    """How far along the stem its DBH is taken: at breast height, or above buttresses or a shelter that reach it."""
    above = round(wood.bole_start + _ABOVE_BUTTRESS, 1)
    return above if wood.bole_start and breast_height < above < stem.length else breast_height


def measure_tape(xyz: Floats, stem: StemLine, along: float) -> float | None:
    """The diameter that a girth tape would read there, in cm; None where too little of the bark is seen.

    A tape spans flutes and furrows, so it follows the convex hull of the cross-section. Noise would widen that hull.
    So the outline gets only as many corners as can each be placed more exactly than a circle bulges between them.
    """
    centre, radius = stem.centre_at(along), float(stem.diameter_at(np.array(along))) / 2
    axis = unit(stem.centre_at(along + 0.5) - stem.centre_at(along - 0.5))
    near = xyz[np.abs(xyz[:, 2] - centre[2]) < _TAPE_BAND + 2 * radius * np.hypot(*axis[:2])]
    plan = in_plan(near[np.abs((near - centre) @ axis) < _TAPE_BAND], centre, axis)
    plan = plan[np.abs(np.abs(plan) / radius - 1) < _TAPE_REACH]
    if len(plan) < _FEWEST_CORNERS * _PER_CORNER:
        return None
    # A point differs from its near neighbours on either side by noise alone, whatever the stem's shape.
    reach = np.abs(plan[np.argsort(np.angle(plan))])
    between = (np.roll(reach, _PER_CORNER) + np.roll(reach, -_PER_CORNER)) / 2
    noise = max(SD_PER_MEDIAN * float(np.median(np.abs(reach - between))) / 1.5**0.5, 1e-4)
    corners = int(
        np.clip((np.pi**2 * radius * len(plan) ** 0.5 / noise) ** 0.4, _FEWEST_CORNERS, len(plan) / _PER_CORNER)
    )
    outline = trace_section(plan, corners, max(4 * noise, 0.1 * radius), 1.1 * radius, _PER_CORNER // 2 + 1)
    if outline is None or outline.seen < _LEAST_TAPED or abs(outline.radius / radius - 1) > _TAPE_REACH / 4:
        return None
    if not outline.explains(plan, float(np.clip(3 * noise, 0.1 * radius, 0.25 * radius))):
        return None
    # Only the outline's shape is used, since the fitted radius rests on more points than this slice has. Even a round
    # stem's polygon has more girth than a circle of its area, so that excess is divided out.
    return 200 * radius * max((1 + outline.fluting) / float(np.sqrt(np.tan(np.pi / corners) * corners / np.pi)), 1)


def measure_lean(stem: StemLine, crown_base_z: float | None) -> tuple[float, float]:
    """The angle to the vertical, and the azimuth, of the line from the foot to the trunk's top (Wang et al. 2024).

    That paper's trunk ends at the crown base. Here it is at least a third of the stem, since the crown of a spruce
    begins at the ground.
    """
    top = stem.length if crown_base_z is None else stem.along[np.argmax(stem.position[:, 2] >= crown_base_z)]
    rise = stem.centre_at(max(top, stem.length / 3)) - stem.position[0]
    return float(zenith(rise)), float(azimuth(rise))


def ends_abruptly(wood: WoodModel, stem: StemLine) -> bool:
    """Whether the stem was fitted, still thick, just below the tree's end: no living top tapers so.

    What is left is measured straight on, since a snag's model may wander sideways into a neighbour's foliage.
    """
    if not stem.is_fitted.any():
        return False
    onwards = unit(stem.position[stem.is_fitted][-1] - stem.position[0])
    left = (wood.position @ onwards).max() - stem.position @ onwards
    stubby = left < np.minimum(_BLUNT_DIAMETERS * 2 * stem.radius, _MOST_FOR_DIAMETERS * left[0])
    near_top = (
        stem.is_fitted
        & (stem.along > BREAST_HEIGHT)
        & (stubby | (left < min(_BLUNT_LENGTH, _MOST_FOR_LENGTH * left[0])))
    )
    return bool((2 * stem.radius[near_top] > _BLUNT * stem.diameter_at(np.array(BREAST_HEIGHT))).any())


def stem_profile(stem: StemLine, dbh_height: float = BREAST_HEIGHT) -> dict[str, np.ndarray]:
    """Diameters every half metre along the stem, and where the DBH was taken."""
    along = np.union1d(np.arange(0, stem.length, PROFILE_STEP), [dbh_height])
    along = along[along < stem.length]
    source = np.where(stem.is_fitted_at(along), "fitted", "inferred")
    return {"height_m": along, "diameter_cm": 100 * stem.diameter_at(along), "diameter_source": source}
