"""Stakes and shelters: columns that stand on the ground, do not taper, and end at about a person's height.

Above a stake there is nothing. Out of a shelter comes a thinner stem.
"""

from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.flags import DBH, VOLUME, Flag, worded
from arboris.geometry.angles import unit
from arboris.geometry.cylinders import RADIUS, SCATTER, Z
from arboris.geometry.polygons import in_plan
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import CENTRE
from arboris.wood.model import RadiusSource, WoodModel

SHELTERED = Flag(
    "sheltered", "a shelter hides its stem up to {metres:.1f} m; the stem inside is inferred", DBH + VOLUME
)

#: Fixtures are between these heights, and at most this radius, in metres.
_LOWEST, _HIGHEST, _WIDEST = 0.5, 2.5, 0.15
#: Their sections differ from the median radius by less than this share, and their axis keeps at least this cosine with
#: the vertical.
_EVEN, _UPRIGHT = 0.12, 0.9
#: Their lowest third is no thicker than their highest by more than this share. A young stem is.
_MOST_TAPER = 0.05
#: What lies above a column is judged over this length, in metres.
_ABOVE = 0.3
#: The column ends if it has under this share as many points there as just below; a stem that went on would have more.
_EMPTY = 0.05
#: A stem that comes out of a shelter has at most this share of its width. No stem narrows so without forking.
_NARROWER = 0.7
#: How far off the radius of a stem inside a shelter may be, as a share of it.
_HIDDEN_SD = 0.15


@dataclass(frozen=True)
class Fixture:
    #: The middle of its upper end.
    top: Floats
    axis: Floats
    #: Its points lie within this distance of the axis.
    extent: float
    is_shelter: bool

    def holds(self, xyz: Floats) -> Mask:
        return ((xyz - self.top) @ self.axis < 0) & (np.abs(in_plan(xyz, self.top, self.axis)) < self.extent)


def find_fixture(chain: Floats, sample: Sample, ground_z: float) -> Fixture | None:
    """The stake or shelter with which a chain begins, if it does."""
    if chain[0, Z] > ground_z + _LOWEST or (radius := float(np.median(chain[:5, RADIUS]))) > _WIDEST:
        return None
    is_even = np.abs(chain[:, RADIUS] / radius - 1) < _EVEN
    column, beyond = chain[is_even], chain[np.flatnonzero(is_even).max(initial=0) + 1 :][:3, RADIUS]
    tapers_on = len(beyond) == 3 and beyond.min() > _NARROWER * radius
    if len(column) < 3 or column[-1, Z] > ground_z + _HIGHEST or tapers_on:
        return None
    lower, upper = (np.median(part) for part in np.array_split(column[:, RADIUS], 3)[::2])
    if lower > (1 + _MOST_TAPER) * upper:
        return None
    axis = unit(column[-1, CENTRE] - column[0, CENTRE])
    is_low = sample.xyz[:, 2] < ground_z + _HIGHEST + 3 * _ABOVE
    low = sample.xyz[is_low]
    plan, along = in_plan(low, column[-1, CENTRE], axis), (low - column[-1, CENTRE]) @ axis
    wall = max(3 * float(np.median(column[:, SCATTER])), _EVEN * radius)
    on_wall, within = np.abs(np.abs(plan) - radius) < wall, np.abs(plan) < radius + wall
    below = on_wall & (along < 0) & (along > -_ABOVE)
    if axis[2] < _UPRIGHT or below.sum() < 1 / _EMPTY:
        return None
    # The rim is where the wall's points, counted upwards, fall furthest behind half of their rate below.
    rising = np.sort(along[on_wall & (along > -_ABOVE)])
    rim = rising[np.argmax(np.arange(len(rising)) - 0.5 * below.sum() / _ABOVE * rising)] + wall
    top, layer = column[-1, CENTRE] + rim * axis, (along > rim) & (along < rim + _ABOVE)
    above = layer & within
    if not ground_z + _LOWEST < top[2] < min(ground_z + _HIGHEST, sample.xyz[:, 2].max() - _ABOVE):
        return None
    if above.sum() < _EMPTY * below.sum():
        return Fixture(top, axis, radius + 2 * wall, False)
    # Limbs that fork off there would pass through the wall, or beside it.
    wood = above | (layer & sample.is_wood[is_low] & (np.abs(plan) < 3 * radius))
    is_inside = np.mean(np.abs(plan[wood]) < radius - wall) > 0.5 and _spread(plan[above]) < _NARROWER * _spread(
        plan[below]
    )
    return Fixture(top, axis, radius + 2 * wall, True) if is_inside else None


def _spread(plan: np.ndarray) -> float:
    return float(np.median(np.abs(plan - plan.mean())))


def down_to_ground(wood: WoodModel, shelter: Fixture, ground_z: float) -> WoodModel:
    """The model of what stands above a shelter, with the stem inside it, which tapers as a paraboloid does."""
    assert wood.radius_sd is not None
    hidden = float((shelter.top[2] - ground_z) / shelter.axis[2])
    foot, length = shelter.top - hidden * shelter.axis, wood.travelled[wood.order == 0].max()
    radius = wood.radius[0] * np.sqrt(1 + hidden / length)
    return replace(
        wood,
        position=np.vstack([foot, wood.position]),
        parent=np.r_[-1, wood.parent + 1],
        radius=np.r_[radius, wood.radius],
        radius_sd=np.r_[np.hypot(wood.radius_sd[0], _HIDDEN_SD * radius), wood.radius_sd],
        radius_source=np.r_[np.int8(RadiusSource.INFERRED), wood.radius_source],
        continues=np.r_[wood.continues[0], True, wood.continues[1:]],
        bole_start=hidden,
        flags=(*wood.flags, worded(SHELTERED, metres=hidden)),
    )
