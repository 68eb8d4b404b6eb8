"""Stems that are no trees. A tree tapers and is a little crooked; a post is dead straight, and a liana winds."""

from dataclasses import replace
from math import dist

import numpy as np

from arboris.arrays import Floats, Ints, evenly_picked
from arboris.flags import NOT_A_TREE, Flag, worded
from arboris.geometry import cylinders
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import Voxels, group_rows
from arboris.stand.ceiling import Ceiling
from arboris.stand.faces import Face
from arboris.stand.section_evidence import wall_width
from arboris.stand.sections import CELL, Section, SectionFinder
from arboris.stand.stems import Stem
from arboris.stand.tracks import STEP
from arboris.stand.walls import is_pipe, wall_beside

#: Only a stem that mostly has this contrast is seen well enough to be judged.
_CLEAR = 0.7
#: A post's axis keeps within this many metres of a straight line, and its track within this many.
_STRAIGHT, _STRAIGHT_TRACK = 0.0015, 0.02
#: It leans less than this, and its radius changes less than this, for each metre.
_PLUMB, _NO_TAPER = 0.035, 0.002
#: One that tapers differs less from a dead stem, so it must be this plumb, and straight for this many metres.
_DEAD_PLUMB, _MAST = 0.01, 5.0
#: One that leans more, or stands in a crown, must keep to its line within this share of at least this many metres.
#: Stems stray more the longer they are, and the straightest by twice that share.
_DEAD_STRAIGHT, _POLE = 1e-4, 2.5
#: A post may stand in the crown of a thicker stem that is this many metres from its end.
_CROWN_REACH = 6.0
#: A post ends with at least this share of its radius.
_BLUNT = 0.4
#: Within this many metres of the stem's end, a crown has cells in so many blocks half as large: a quarter of them.
_CROWN, _CROWN_BLOCKS = 1.0, 25
#: A liana is at most this many metres thick, at least this many times as long, and this far off any even curve.
_LIANA, _SLENDER, _WINDING = 0.1, 100.0, 0.03
#: Most of its length is as thick as usual to within this share. A tree loses a third from its lower half to its upper.
_EVEN = 0.15
#: This share of its length has nothing beside it.
_BARE = 0.85
#: A liana goes on if other cells lie within this many metres of the highest that it was given.
_GOES_ON = 2 * CELL
#: A stem is judged in at least so many slices of so many points, and by no more than so many in all.
_LEAST_SLICES, _LEAST_POINTS, _MOST_POINTS = 3, 12, 20_000


def flagged_as(impostor: str) -> tuple[Flag, ...]:
    """The only flag of something that is no tree, such as "a post"."""
    return (worded(NOT_A_TREE, reason=f"it is shaped like {impostor}"),)


def mark_impostors(xyz: Floats, cells: Voxels, index: PointIndex, stems: list[Stem], ceiling: Ceiling) -> list[Stem]:
    """The stems, with what each is if it is no tree. Only those with suspect tracks are judged by their points."""
    finder = SectionFinder(index, cells.count)
    kinds = {number: "a pipe" for number, stem in enumerate(stems) if _is_on_wall(finder, stem.trunk)}
    suspects = [
        (number, kind)
        for number, stem in enumerate(stems)
        if len(stem.trunk) > _LEAST_SLICES and np.median([section.contrast for section in stem.trunk]) > _CLEAR
        if number not in kinds and (kind := _suspicion(finder, stem.trunk, ceiling))
    ]
    points = _points_of(xyz, cells, finder, [stems[number].trunk for number, _ in suspects])
    posts = {}
    for (number, kind), own in zip(suspects, points, strict=True):
        trunk = stems[number].trunk
        if kind == "a liana" and _is_liana(own, len(trunk), _SLENDER):
            kinds[number] = kind
        elif kind == "a post" and (shaft := _straight_shaft(own, trunk)) is not None:
            posts[number] = shaft
    hosts = [stem.trunk for number, stem in enumerate(stems) if number not in kinds and number not in posts]
    kinds |= {number: "a post" for number in posts if _is_post(finder, stems[number].trunk, posts[number], hosts)}
    return [replace(stem, impostor=kinds.get(number)) for number, stem in enumerate(stems)]


def mark_pieces_of_lianas(xyz: Floats, cells: Voxels, index: PointIndex, label: Ints, stems: list[Stem]) -> list[Stem]:
    """As `mark_impostors` for lianas whose tracks are too short to tell, now that `label` gives each stem its cells.

    A track loses a liana at a sharp bend. Where one touches a tree, its upper part can also pass for that tree's limb.
    """
    marked = list(stems)
    for number, rows in enumerate(group_rows(label, len(stems))):
        own = cells.centre[rows]
        if stems[number].impostor or not _is_winding_strand(own):
            continue
        near = index.nearest(own[own[:, 2].argmax()][None], _LEAST_POINTS, _GOES_ON)[1][0]
        is_foot = len(stems[number].trunk) <= _LEAST_SLICES and (label[near[near >= 0]] != number).any()
        points = xyz[evenly_picked(np.flatnonzero(np.isin(cells.of_point, rows)), _MOST_POINTS)]
        # A foot is short only because the rest of it went to another stem.
        if _is_liana(points, _LEAST_SLICES, 1.0 if is_foot else _SLENDER):
            marked[number] = replace(stems[number], impostor="a liana")
    return marked


def _is_winding_strand(cells: Floats) -> bool:
    """Whether the cells are those of one thin stem without branches, which winds."""
    if len(cells) < _LEAST_POINTS or len(cells) * CELL**2 > 2 * np.pi * _LIANA * np.ptp(cells[:, 2]):
        return False
    middle, thickness = _layers(cells, 2)
    is_bare = len(middle) > 2 * _LEAST_SLICES and np.quantile(thickness, _BARE) < 2 * _LIANA
    return bool(is_bare and _off_curve(middle, 2) > _WINDING)


def _points_of(xyz: Floats, cells: Voxels, finder: SectionFinder, trunks: list[list[Section]]) -> list[Floats]:
    if not trunks:
        return []
    owner = np.full(len(cells.count) + 1, -1, np.int32)
    for number, trunk in enumerate(trunks):
        for section in trunk:
            owner[finder.inside(section._replace(radius=section.radius + wall_width(0.0)), STEP)] = number
    chosen = np.flatnonzero((owner >= 0)[cells.of_point])
    groups = group_rows(owner[cells.of_point[chosen]].astype(np.int64), len(trunks))
    return [xyz[evenly_picked(chosen[rows], _MOST_POINTS)] for rows in groups]


def _is_on_wall(finder: SectionFinder, trunk: list[Section]) -> bool:
    """Whether it is a downpipe, which needs no close scan to be told: it follows a wall, and carries nothing."""
    if len(trunk) <= _LEAST_SLICES or _off_curve(np.array(trunk)[:, :3], 1) > wall_width(0.0):
        return False
    wall = wall_beside(finder, trunk)
    return wall is not None and is_pipe(finder, trunk, wall) and not _has_crown(finder, trunk[-1], wall)


def _suspicion(finder: SectionFinder, trunk: list[Section], ceiling: Ceiling) -> str | None:
    middles = np.array([section.middle for section in trunk])
    if ceiling.is_low(middles[0]):
        return None
    if _off_curve(middles, 1) < _STRAIGHT_TRACK:
        return "a post" if trunk[-2].radius > _BLUNT * trunk[0].radius else None
    if _off_curve(middles, 2) < _WINDING:
        return None
    # A track widens to hold a stem that winds, so the amount of bark tells better how thick that is.
    bark = np.median([len(finder.inside(section, STEP)) for section in trunk[::3]]) * CELL**2
    return "a liana" if bark < 2 * np.pi * _LIANA * STEP else None


def _has_crown(finder: SectionFinder, end: Section, wall: Face | None = None) -> bool:
    """Whether the space about a stem's end is filled on all sides. A lamp or a sign takes up little of it."""
    around = finder.cells[finder.inside(end._replace(radius=_CROWN), 2 * _CROWN)]
    if wall:
        around = around[np.abs(wall.off(around)) > CELL]
    return len(np.unique(np.rint((around - end.middle) / (_CROWN / 2)), axis=0)) > _CROWN_BLOCKS


def _off_curve(places: Floats, degree: int) -> float:
    """How far places usually lie, in plan, from the line or parabola through them."""
    powers = np.vander(places[:, 2] - places[:, 2].mean(), degree + 1)
    return float(np.median(np.hypot(*(places[:, :2] - powers @ np.linalg.lstsq(powers, places[:, :2])[0]).T)))


def _straight_shaft(xyz: Floats, trunk: list[Section]) -> Floats | None:
    """The cylinders that fit the slices of a trunk well, if most do and they lie on a line."""
    fits = []
    for section in trunk[:-1]:
        points, axis = xyz[np.abs(xyz[:, 2] - section.z) < STEP / 2], np.array([*section.slope, 1.0])
        if len(points) >= _LEAST_POINTS:
            guess = np.r_[section.middle, axis / np.linalg.norm(axis), section.radius]
            fits.append(cylinders.fit_cylinder(points, guess, wall_width(0.0), 0.1))
    sure = np.array([fit for fit in fits if fit[cylinders.RADIUS_SE] < _STRAIGHT])
    if len(sure) < max(_LEAST_SLICES, len(trunk) / 2) or _off_curve(sure[:, :3], 1) > _STRAIGHT:
        return None
    return sure


def _is_post(finder: SectionFinder, trunk: list[Section], shaft: Floats, hosts: list[list[Section]]) -> bool:
    """The more else a straight shaft has in common with a tree, the straighter it must be."""
    z, end = shaft[:, cylinders.Z], trunk[-1]
    is_dead_straight = np.ptp(z) > _POLE and _off_curve(shaft[:, :3], 1) < _DEAD_STRAIGHT * np.ptp(z)
    if _has_crown(finder, end):
        # A palm can be as straight, so the crown must have another stem to carry it.
        return bool(is_dead_straight) and any(
            host[0].radius > trunk[0].radius and dist(host[-1].middle[:2], end.middle[:2]) < _CROWN_REACH
            for host in hosts
        )
    # By the median, for many posts narrow in steps.
    taper = abs(np.median(np.diff(shaft[:, cylinders.RADIUS]) / np.diff(z)))
    lean = np.hypot(*np.polyfit(z, shaft[:, :2], 1)[0])
    is_upright_post = lean < _PLUMB if taper < _NO_TAPER else lean < _DEAD_PLUMB and np.ptp(z) > _MAST
    return bool(is_upright_post or is_dead_straight)


def _layers(xyz: Floats, least_points: int) -> tuple[Floats, Floats]:
    """The middle and the thickness of a strand in each thin, level layer that has enough points."""
    layer = ((xyz[:, 2] - xyz[:, 2].min()) / (STEP / 3)).astype(np.int64)
    count = np.bincount(layer)
    full = count >= least_points
    middle = np.column_stack([np.bincount(layer, column) for column in xyz.T]) / np.maximum(count, 1)[:, None]
    offset = (xyz - middle[layer]).T
    products = np.array([[np.bincount(layer, a * b)[full] for a in offset] for b in offset]).T
    across = np.linalg.eigvalsh(products / (count[full, None, None] - 1))[:, :2].sum(axis=1)
    return middle[full], 2 * np.sqrt(across.clip(0))


def _is_liana(xyz: Floats, steps: int, slender: float) -> bool:
    """Whether a strand of so many steps is thin, `slender` times as long as thick, and without taper."""
    thickness = _layers(xyz, _LEAST_POINTS)[1]
    if len(thickness) < 2 * steps:
        return False
    usual = np.median(thickness)
    lower, upper = (np.median(half) for half in np.array_split(thickness, 2))
    return bool(
        usual < min(_LIANA, float(np.ptp(xyz[:, 2])) / slender)
        and np.median(np.abs(thickness / usual - 1)) < _EVEN / 2
        and abs(upper / lower - 1) < _EVEN
    )
