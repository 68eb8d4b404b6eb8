"""Stems that are no trees. A tree tapers and is a little crooked; a post is dead straight, and a liana winds."""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, Ints, evenly_picked
from arboris.geometry import cylinders
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import Voxels, group_rows
from arboris.stand.ceiling import Ceiling
from arboris.stand.sections import CELL, Section, SectionFinder, wall_width
from arboris.stand.stems import Stem
from arboris.stand.tracks import STEP

#: Only a stem that mostly has this contrast is seen well enough to be judged.
_CLEAR = 0.7
#: A post's axis keeps within this many metres of a straight line, and its track within this many.
_STRAIGHT, _STRAIGHT_TRACK = 0.0015, 0.02
#: It leans less than this, and its radius changes less than this, for each metre.
_PLUMB, _NO_TAPER = 0.035, 0.002
#: One that tapers differs less from a dead stem, so it must be this plumb, and straight for this many metres.
_DEAD_PLUMB, _MAST = 0.01, 5.0
#: A post ends with at least this share of its radius.
_BLUNT = 0.4
#: Within this many metres of the stem's end, a crown has cells in so many blocks half as large: a quarter of them.
_CROWN, _CROWN_BLOCKS = 1.0, 25
#: A liana is at most this many metres thick, at least this many times as long, and this far off any even curve.
_LIANA, _SLENDER, _WINDING = 0.1, 100.0, 0.03
#: Most of its length is as thick as usual to within this share. A tree loses a third from its lower half to its upper.
_EVEN = 0.15
#: A stem is judged in at least so many slices of so many points, and by no more than so many in all.
_LEAST_SLICES, _LEAST_POINTS, _MOST_POINTS = 3, 12, 20_000


def mark_impostors(xyz: Floats, cells: Voxels, index: PointIndex, stems: list[Stem], ceiling: Ceiling) -> list[Stem]:
    """The stems, with what each is if it is no tree. Only those with suspect tracks are judged by their points."""
    finder = SectionFinder(index, cells.count)
    suspects = [
        (number, kind)
        for number, stem in enumerate(stems)
        if len(stem.trunk) > _LEAST_SLICES and np.median([section.contrast for section in stem.trunk]) > _CLEAR
        if (kind := _suspicion(finder, stem.trunk, ceiling))
    ]
    if not suspects:
        return stems
    suspect = np.full(len(cells.count) + 1, -1, np.int32)
    for row, (number, _) in enumerate(suspects):
        for section in stems[number].trunk:
            suspect[finder.inside(section._replace(radius=section.radius + wall_width(0.0)), STEP)] = row
    marked = list(stems)
    for (number, kind), rows in zip(suspects, _points_of(suspect, cells.of_point, len(suspects)), strict=True):
        if (_is_post if kind == "a post" else _is_liana)(xyz[evenly_picked(rows, _MOST_POINTS)], stems[number].trunk):
            marked[number] = replace(stems[number], impostor=kind)
    return marked


def _points_of(group: Ints, cell_of_point: Ints, groups: int) -> list[Ints]:
    chosen = np.flatnonzero((group >= 0)[cell_of_point])
    return [chosen[rows] for rows in group_rows(group[cell_of_point[chosen]].astype(np.int64), groups)]


def _suspicion(finder: SectionFinder, trunk: list[Section], ceiling: Ceiling) -> str | None:
    middles = np.array([section.middle for section in trunk])
    if ceiling.is_low(middles[0]):
        return None
    if _off_curve(middles, 1) < _STRAIGHT_TRACK:
        is_blunt = trunk[-2].radius > _BLUNT * trunk[0].radius
        return "a post" if is_blunt and not _has_crown(finder, trunk[-1]) else None
    if _off_curve(middles, 2) < _WINDING:
        return None
    # A track widens to hold a stem that winds, so the amount of bark tells better how thick that is.
    bark = np.median([len(finder.inside(section, STEP)) for section in trunk[::3]]) * CELL**2
    return "a liana" if bark < 2 * np.pi * _LIANA * STEP else None


def _has_crown(finder: SectionFinder, end: Section) -> bool:
    """Whether the space about a stem's end is filled on all sides. A lamp or a sign takes up little of it."""
    around = finder.cells[finder.inside(end._replace(radius=_CROWN), 2 * _CROWN)] - end.middle
    return len(np.unique(np.rint(around / (_CROWN / 2)), axis=0)) > _CROWN_BLOCKS


def _off_curve(places: Floats, degree: int) -> float:
    """How far places usually lie, in plan, from the line or parabola through them."""
    powers = np.vander(places[:, 2] - places[:, 2].mean(), degree + 1)
    return float(np.median(np.hypot(*(places[:, :2] - powers @ np.linalg.lstsq(powers, places[:, :2])[0]).T)))


def _is_post(xyz: Floats, trunk: list[Section]) -> bool:
    fits = []
    for section in trunk[:-1]:
        points, axis = xyz[np.abs(xyz[:, 2] - section.z) < STEP / 2], np.array([*section.slope, 1.0])
        if len(points) >= _LEAST_POINTS:
            guess = np.r_[section.middle, axis / np.linalg.norm(axis), section.radius]
            fits.append(cylinders.fit_cylinder(points, guess, wall_width(0.0), 0.1))
    sure = np.array([fit for fit in fits if fit[cylinders.RADIUS_SE] < _STRAIGHT])
    if len(sure) < max(_LEAST_SLICES, len(trunk) / 2) or _off_curve(sure[:, :3], 1) > _STRAIGHT:
        return False
    z = sure[:, cylinders.Z]
    lean = np.hypot(*np.polyfit(z, sure[:, :2], 1)[0])
    # By the median, for many posts narrow in steps.
    taper = abs(np.median(np.diff(sure[:, cylinders.RADIUS]) / np.diff(z)))
    return bool(lean < _PLUMB if taper < _NO_TAPER else lean < _DEAD_PLUMB and np.ptp(z) > _MAST)


def _is_liana(xyz: Floats, trunk: list[Section]) -> bool:
    layer = ((xyz[:, 2] - xyz[:, 2].min()) / (STEP / 3)).astype(np.int64)
    count = np.bincount(layer)
    full = count >= _LEAST_POINTS
    if full.sum() < 2 * len(trunk):
        return False
    middle = np.column_stack([np.bincount(layer, column) for column in xyz.T]) / np.maximum(count, 1)[:, None]
    offset = (xyz - middle[layer]).T
    products = np.array([[np.bincount(layer, a * b)[full] for a in offset] for b in offset]).T
    thickness = 2 * np.sqrt(np.linalg.eigvalsh(products / (count[full, None, None] - 1))[:, :2].sum(axis=1))
    usual = np.median(thickness)
    lower, upper = (np.median(half) for half in np.array_split(thickness, 2))
    return bool(
        usual < min(_LIANA, np.ptp(xyz[:, 2]) / _SLENDER)
        and np.median(np.abs(thickness / usual - 1)) < _EVEN / 2
        and abs(upper / lower - 1) < _EVEN
    )
