"""Buttresses and flutes: the part of a trunk that no circle describes.

Its cross-sections are traced slice by slice from the ground up, until they are round. Each gets the radius of the
circle with the same area, so the segments hold the true volume.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.flags import DBH, Flag, worded
from arboris.geometry.angles import unit
from arboris.geometry.balls import points_in_drum
from arboris.geometry.cylinders import COVERAGE, RADIUS, RADIUS_SE, SCATTER, SUPPORT, Z, across
from arboris.geometry.graphs import bridge_gaps, components, neighbour_links
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.polygons import CrossSection, in_plan, trace_section
from arboris.geometry.shape import local_shape
from arboris.wood.fitted.chains import follow
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import AXIS, CENTRE, EVIDENCE, SECTION_FIELDS, is_plain
from arboris.wood.fitted.trunk import HIDDEN, ground_contact
from arboris.wood.model import RadiusSource, WoodModel

BUTTRESSED = Flag("buttressed", "buttressed or fluted up to {metres:.1f} m; its DBH is taken on the bole above", DBH)
FLUTED = Flag("fluted", "fluted far up the stem; its DBH is that of a circle with the same area", DBH)

#: A stem is not round where a tape would overstate its diameter by more than this share.
_MOST_FLUTING = 0.04
#: Buttresses are sought at this height, in metres. Lower down, most trees have roots that spread.
_FIRST_LOOK = 0.6
#: The thickness of a slice, in metres, where the points are dense enough.
_SLICE = 0.2
#: The buttress ends where so many slices in a row are round. Each is centred in at most so many steps.
_ROUND_SLICES, _CENTRINGS = 3, 5
#: Planks reach out by up to this many radii of the bole.
_REACH = 10
#: A ridge stands out from the hollows beside it by this share of the bole's radius. A twin stem or a scan that is out
#: of register makes two ridges, so buttresses must have more.
_RIDGE, _FEWEST_RIDGES = 0.15, 3
#: Points within this many spacings of each other are one wall.
_WALL = 3
#: Flutes cannot be traced on a stem whose radius is less than this many times the points' spacing.
_RESOLVED = 4
#: Bark is a sheet: across it, its points vary by less than this share of what they do along it. It is also steep: the
#: cosine of its slope is below the second number.
_FLAT, _STEEP = 0.2, 0.7
#: Ridges that are traced higher than this, in metres, are flutes that no one would climb above.
_HIGHEST_BUTTRESS = 8.0
#: The sd of a traced radius as a share of it, and what is added if none of the outline is seen.
_TRACED_SD, _UNSEEN_SD = 0.03, 0.3
#: Buttresses narrow upwards. If the girth grows by more than this factor, the ridges are the stems of one stool.
_MOST_SPREADING = 1.1
#: Sections above the buttress that have less than this share of its bole's radius follow one ridge, not the stem.
_ONE_RIDGE = 0.75


class _Slice(NamedTuple):
    centre: Floats
    axis: Floats
    outline: CrossSection
    points: Ints

    @property
    def bole(self) -> float:
        """The radius without the ridges."""
        return float(np.median(np.abs(self.outline.corners)))

    @property
    def is_round(self) -> bool:
        return self.outline.fluting <= _MOST_FLUTING


@dataclass(frozen=True)
class Buttress:
    #: The whole trunk's chain, with the bole of each traced slice in place of the circles that were fitted there.
    trunk: Floats
    #: The z of each slice, the radius of the circle with its area, and that radius's sd.
    level: Floats
    radius: Floats
    radius_sd: Floats
    #: The rows of the sample that lie on it.
    points: Ints
    #: Whether the stem is round above it, within reach.
    ends: bool

    def shaped(self, wood: WoodModel, bias: float) -> WoodModel:
        """A model that begins with `trunk`, with the slices' radii less a `bias`."""
        assert wood.radius_sd is not None
        is_low = (wood.position[:, 2] < self.level[-1] + 1e-6) & (wood.parent == np.arange(len(wood.parent)) - 1)
        count = int(np.argmin(np.r_[is_low, False]))
        z, top = wood.position[:count, 2], float(wood.travelled[count - 1]) + _SLICE / 2
        radius = np.interp(z, self.level, self.radius) - bias
        # The ground hides the foot, which goes on widening as the lowest slices do.
        radius[0] += np.clip(self.radius[0] - self.radius[1], 0, _RIDGE * radius[0])
        return replace(
            wood,
            radius=np.r_[radius, wood.radius[count:]],
            radius_sd=np.r_[np.interp(z, self.level, self.radius_sd), wood.radius_sd[count:]],
            radius_source=np.r_[np.full(count, RadiusSource.FITTED, np.int8), wood.radius_source[count:]],
            bole_start=top if self.ends else 0.0,
            flags=(*wood.flags, worded(BUTTRESSED, metres=top) if self.ends else FLUTED),
        )


def find_buttress(trunk: Floats, sample: Sample, ground_z: float) -> Buttress | None:
    """The ridged part of a trunk, if it has one."""
    # Circles among the planks may lie anywhere, so the sharpest sections show where the stem runs.
    is_sharp = is_plain(trunk) & (trunk[:, SCATTER] <= 3 * np.quantile(trunk[:, SCATTER], 0.1))
    guide = trunk[is_sharp] if is_sharp.sum() >= 3 else trunk
    radius = float(np.median(guide[guide[:, Z] <= guide[0, Z] + 2, RADIUS]))
    if radius < _RESOLVED * sample.spacing:
        return None
    line = np.vstack([ground_contact(guide, ground_z), guide[:, CENTRE]])
    thickness, depth = max(_SLICE, 6 * sample.spacing), max(_RIDGE * radius, _WALL * sample.spacing)
    centre, axis = _along(line, ground_z + _FIRST_LOOK)
    # Telling bark from undergrowth is slow. Most stems are round even with the undergrowth left in, and are spared it.
    glance = _trace(sample, centre, axis, radius, thickness, sift=False)
    if glance is None or glance.is_round:
        return None
    first = _centred(sample, centre, axis, radius, thickness)
    if first is None or first.is_round or _ridges(first.outline, depth) < _FEWEST_RIDGES:
        return None
    slices, ends = _climb(sample, line, first, thickness)
    if len(slices) < 2 or slices[-1].outline.girth > _MOST_SPREADING * max(each.outline.girth for each in slices[:2]):
        return None
    level, traced, seen = np.array([(each.centre[2], each.outline.radius, each.outline.seen) for each in slices]).T
    ends = ends and level[-1] - ground_z < _HIGHEST_BUTTRESS
    # A buttress widens downwards. Where it seems not to, the feet of its planks were taken for ground or undergrowth.
    widest = np.maximum.accumulate(traced[::-1])[::-1] if ends else traced
    return Buttress(
        np.vstack([*(_as_section(each, sample.spacing) for each in slices), _bole_above(slices[-1], trunk, sample)]),
        level,
        widest,
        traced * np.hypot(_TRACED_SD, _UNSEEN_SD * (1 - seen)) + (widest - traced),
        _beside(sample, np.concatenate([each.points for each in slices]), thickness),
        ends,
    )


def _beside(sample: Sample, rows: Ints, reach: float) -> Ints:
    """The points near these. The edges and the feet of planks would otherwise pass for branches."""
    low = np.flatnonzero(sample.xyz[:, 2] <= sample.xyz[rows, 2].max())
    return low[PointIndex(sample.xyz[rows]).nearest(sample.xyz[low], 1, reach)[1][:, 0] >= 0]


def _along(line: Floats, z: float) -> tuple[Floats, Floats]:
    """The place on a line at a level, or its end; and its direction over a metre either way."""
    level = np.maximum.accumulate(line[:, 2])
    below, place, above = np.array(
        [np.interp(min(z, level[-1]) + np.array([-1, 0, 1]), level, each) for each in line.T]
    ).T
    return place, unit(above - below)


def _climb(sample: Sample, line: Floats, first: _Slice, thickness: float) -> tuple[list[_Slice], bool]:
    """The slices from the ground up to the last ridged one, and whether the stem goes on above them."""
    slices, last, ridged, misses, z = [], first, 0, 0, line[0, 2] + 0.1 - thickness / 2
    while misses < _ROUND_SLICES:
        z += thickness
        axis = _along(line, z)[1]
        centre = last.centre + axis * (z - last.centre[2]) / max(axis[2], 0.3)
        if (found := _centred(sample, centre, axis, last.bole, thickness)) is not None:
            slices.append(last := found)
        if found is not None and not found.is_round:
            ridged, misses = len(slices), 0
        else:
            misses += z > first.centre[2]
    return slices[:ridged], len(slices) > ridged


def _centred(sample: Sample, centre: Floats, axis: Floats, radius: float, thickness: float) -> _Slice | None:
    """The slice about the middle of its bole, from where all of its wall is in sight; None unless it is clean bark."""
    for step in range(_CENTRINGS):
        if (found := _trace(sample, centre, axis, radius, thickness, sift=True)) is None:
            return None
        corners, radius = found.outline.corners, found.bole
        # The mean of a circle's corners, each weighted by its share of the turn, lies half way to the circle's centre.
        within = corners * np.minimum(radius / np.abs(corners), 1)
        middle = 2 * np.average(within, weights=np.gradient(np.unwrap(np.angle(corners))))
        if abs(middle) < 0.05 * radius or step == _CENTRINGS - 1:
            plan = in_plan(sample.xyz[found.points], centre, axis)
            return found if found.outline.explains(plan, max(1.5 * sample.spacing, _RIDGE * radius)) else None
        centre = centre + np.array([middle.real, middle.imag]) @ np.reshape(across(*axis), (2, 3))
    return None


def _trace(sample: Sample, centre: Floats, axis: Floats, radius: float, thickness: float, sift: bool) -> _Slice | None:
    """One slice's outline: through all points near the bole, or with `sift`, through its bark however far out."""
    reach = (_REACH if sift else 2.5) * radius
    count = points_in_drum(sample.index.tree, centre, axis, reach, thickness / 2, sample.scratch)
    rows = sample.scratch[:count].copy()
    plan = in_plan(sample.xyz[rows], centre, axis)
    if sift and count:
        bark = _is_bark(sample, rows, np.abs(plan) < 1.2 * radius, max(4 * sample.spacing, 0.4 * radius))
        rows, plan = rows[bark], plan[bark]
    outline = trace_section(plan, int(np.clip(len(rows) / 5, 24, 240)), _WALL * sample.spacing, radius)
    return None if outline is None else _Slice(centre, axis, outline, rows)


def _as_section(traced: _Slice, spacing: float) -> Floats:
    section = np.zeros(SECTION_FIELDS)
    section[CENTRE], section[AXIS], section[RADIUS] = traced.centre, traced.axis, traced.bole
    section[SCATTER], section[RADIUS_SE], section[COVERAGE] = spacing / 2, _TRACED_SD * traced.bole, traced.outline.seen
    section[SUPPORT] = section[EVIDENCE] = len(traced.outline.corners)
    return section


def _bole_above(last: _Slice, trunk: Floats, sample: Sample) -> Floats:
    """The trunk's sections above a slice; or new ones, if those break off there or run up a single ridge."""
    above = trunk[np.maximum.accumulate(trunk[:, Z]) > last.centre[2] + _SLICE / 2]
    if len(above) >= 3 and above[0, Z] < last.centre[2] + 1 and np.median(above[:3, RADIUS]) > _ONE_RIDGE * last.bole:
        return above
    chain = follow(sample, sample.is_wood, _as_section(last, sample.spacing), sample.spacing, HIDDEN, True, np.inf)[1:]
    return chain[np.minimum.accumulate(chain[::-1, Z])[::-1] > last.centre[2] + _SLICE / 2]


def _is_bark(sample: Sample, rows: Ints, on_bole: np.ndarray, gap: float) -> np.ndarray:
    """Which points lie on a steep sheet that hangs together with the bole. Shrubs, branches and the ground do not."""
    xyz = sample.xyz[rows]
    shape = local_shape(sample.xyz, sample.index.nearest(xyz, 24)[1])
    is_sheet = (shape.variance[:, 2] < _FLAT * shape.variance[:, 1]) & (np.abs(shape.normal[:, 2]) < _STEEP)
    bark = on_bole.copy()
    if (kept := is_sheet | on_bole).sum() > 1:
        index = PointIndex(xyz[kept])
        links = neighbour_links(*index.neighbours(8, gap))
        piece = components(len(index.xyz), links + bridge_gaps(index, links, gap))
        bark[kept] = np.isin(piece, piece[on_bole[kept]])
    return bark


def _ridges(outline: CrossSection, depth: float) -> int:
    """How often its wall goes out and in again by this much."""
    reach = np.abs(outline.corners)
    reach = np.median([np.roll(reach, by) for by in (-1, 0, 1)], axis=0)
    reach = np.roll(reach, -int(reach.argmin()))
    ridges, way, extreme = 0, 1, reach[0]
    for value in np.r_[reach, reach[0]]:
        if way * (value - extreme) > 0:
            extreme = value
        elif way * (extreme - value) > depth:
            ridges, way, extreme = ridges + (way > 0), -way, value
    return ridges
