"""The stems of a stand, put together from tracks."""

from dataclasses import dataclass
from itertools import dropwhile
from math import dist
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import group_rows
from arboris.stand.bare import find_bare_stems
from arboris.stand.butts import find_butts
from arboris.stand.ceiling import Ceiling
from arboris.stand.edges import Outline
from arboris.stand.sections import Section, SectionFinder
from arboris.stand.seeds import find_seeds
from arboris.stand.stand import BREAST_HEIGHT
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import CHANCE, STEP, Track, follow_seeds
from arboris.work import SERIAL, Work

#: The edge, in metres, of the cells to which a cloud is thinned: bark and twigs stay apart from what they touch.
CELL = 0.08
#: Tracks in foliage gain up to about this by chance.
_LEAST_GAIN = 2.0
#: An arm of a fork needs this gain for each step, and any limb this much more for each metre of gap before it.
_ARM_GAIN, _GAIN_PER_GAP = 0.2, 0.5
#: A trunk needs this evidence. Its gain counts in full up to about this many metres, and by this share far above.
_LEAST_EVIDENCE, _BUTT, _HIGH_WEIGHT = 1.7, 5.0, 0.6
#: The contrast that empty space beside foliage lends a section, which it does in full from this radius in metres.
_LENT, _WIDE = 0.15, 0.5
#: Tracks touch where their walls are this many metres apart. Sections that gain less than this may be tufts.
_TOUCH, _SLIGHT = 0.25, 0.25
#: A trunk that is too short to gain much counts if it has this contrast over this many metres below breast height.
_CLEAR, _SHORT, _SHORT_EVIDENCE = 0.85, 1.1, 3.0
#: The depth and the undersides, in metres, of the slabs in which stems are sought. Deep slabs show sparse stems.
_SLABS = ((2.0, (0.3, 1.3, 2.3, 3.8, 5.3, 7.0, 9.0, 11.5, 14.0)), (5.0, (0.8, 4.0, 7.5, 11.0)))
#: The most, in metres, of a stem that may be hidden between two of its tracks.
_LONGEST_GAP = 7.0
#: Limbs curve in towards their trunk, so that a straight line misses it by up to this many metres.
_LIMB_REACH = 0.8
#: Over runs of so many sections of this contrast, no wood grows so many times thicker.
_RUN, _SURE, _THICKER = 5, 0.55, 1.5
#: The slope of a stem that leans by 35 degrees.
_WINDTHROWN = 0.7
#: A wall is at least this many metres wide, and this many times as wide as thick. Half a stem is twice as wide.
_FLAT_WIDTH, _FLATNESS = 0.5, 6.0
#: Fewer cells can face one way by chance.
_LEAST_CORNER = 30


@dataclass(frozen=True)
class Stem:
    #: From the bottom up.
    trunk: list[Section]
    limbs: list[list[Section]]
    #: What it is, such as "a post", if it is no tree.
    impostor: str | None = None

    def foot(self, terrain: Terrain) -> Floats:
        """Where the axis meets the ground."""
        section = self.trunk[0]
        if terrain.above(np.array([section.middle]))[0] > 2 * BREAST_HEIGHT:
            # Over a long way, the lean of one section says little; and stems bend more than they lean from the root.
            slope = 0.7 * np.median([above.slope for above in self.trunk[:12]], axis=0)
            section = section._replace(slope_x=slope[0], slope_y=slope[1])
        # By secants, for a stem that leans far down a steep slope. The axis rises by `rate` over the ground per metre.
        rate, height = 1.0, terrain.above(np.array([section.middle]))[0]
        for _ in range(2):
            drop = height / rate
            section = section.at(section.z - drop)
            before, height = height, terrain.above(np.array([section.middle]))[0]
            rate = max((before - height) / drop, 0.5) if drop else 1.0
        section = section.at(section.z - height)
        return np.array(section.middle)


class Found(NamedTuple):
    #: From west to east.
    stems: list[Stem]
    #: Whatever is plainly a stem at breast height, whether or not it became one of those.
    bare: list[Section]
    ceiling: Ceiling


def find_stems(
    index: PointIndex,
    count: Ints,
    terrain: Terrain,
    work: Work = SERIAL,
    below: float = np.inf,
    edge: Outline | None = None,
) -> Found:
    """The stems that show `below` a height among the cells of a thinned cloud without ground."""
    finder, height, weight = SectionFinder(index, count), terrain.above(index.xyz), np.sqrt(count)
    seeds = np.vstack(
        [find_seeds(index.xyz, height, weight, [z for z in floors if z < below], depth) for depth, floors in _SLABS]
    )
    bare, ceiling = find_bare_stems(index.xyz, height), Ceiling(index.xyz, height)
    tracks = _splice(follow_seeds(finder, bare, seeds, terrain, work))
    groups = _group(_cut_at_forks([part for track in tracks for part in _cut_where_thicker(track)]), terrain)
    stems = [stem for group in groups if (stem := _as_stem(group, terrain, edge))]
    stems = _adopt_floating([stem for stem in stems if not _is_flat(finder, stem.trunk)], terrain)
    seeds = find_seeds(index.xyz, height, weight, [BREAST_HEIGHT - _SHORT], _SHORT)
    finder = SectionFinder(index, count)
    stems += _short_stems(finder, seeds, stems, terrain)
    butts = find_butts(finder, bare, [stem.trunk for stem in stems], terrain, ceiling)
    butts = [butt for butt in butts if not _is_flat(finder, [butt])]
    stems += [Stem([butt, butt.at(butt.z + STEP)], []) for butt in butts]
    bare += [butt for butt in butts if butt not in bare]
    return Found(sorted(stems, key=lambda stem: stem.trunk[0].middle), bare, ceiling)


def _is_flat(finder: SectionFinder, trunk: list[Section]) -> bool:
    """Whether a plane explains the cells about most of a trunk: it is then a strip of a wall or a fence."""

    def is_flat(section: Section) -> bool:
        cells = finder.cells[finder.inside(section._replace(radius=section.radius + _FLAT_WIDTH), STEP)]
        if len(cells) < _FLAT_WIDTH / CELL:
            return False
        if section.radius > _FLAT_WIDTH / 2 and _is_corner(cells):
            return True
        around = cells[:, :2] - cells[:, :2].mean(axis=0)
        across, along = (around @ np.linalg.eigh(around.T @ around)[1]).T
        unbroken = np.diff(np.sort(along)).max() < 2 * CELL
        return bool(unbroken and np.ptp(along) > _FLAT_WIDTH and np.std(across) < np.std(along) / _FLATNESS)

    return bool(np.mean([is_flat(section) for section in trunk[:: len(trunk) // 5 + 1]]) > 0.5)


def _is_corner(cells: Floats) -> bool:
    """Whether the cells' surfaces are upright, and either parallel or at right angles to each other."""
    normal = local_shape(cells, PointIndex(cells).nearest(cells, min(len(cells), 10))[1]).normal
    return len(cells) > _LEAST_CORNER and bool(abs(np.mean((normal[:, 0] + 1j * normal[:, 1]) ** 4)) > 2 / 3)


def _adopt_floating(stems: list[Stem], terrain: Terrain) -> list[Stem]:
    """A stem that ends in mid-air, and points at a thicker one's trunk or starts among its limbs, is its limb."""
    feet = np.array([stem.foot(terrain) for stem in stems]).reshape(-1, 3)
    rooted = np.array([stem.trunk[0].z for stem in stems]) - feet[:, 2] < 2 * BREAST_HEIGHT
    kept = np.ones(len(stems), bool)
    for number in np.flatnonzero(~rooted) if rooted.any() else ():
        start = stems[number].trunk[0]
        line = np.array([start.at(z).middle[:2] for z in np.linspace(feet[number, 2], start.z, 8)])
        apart = np.linalg.norm(line[:, None] - feet[rooted, :2], axis=2).min(axis=0)
        host = stems[np.flatnonzero(rooted)[apart.argmin()]]
        among = any(dist(section.middle, start.middle) < 2 * _LIMB_REACH for limb in host.limbs for section in limb)
        radius = np.median([section.radius for section in stems[number].trunk])
        for other in (stems[row] for row in np.flatnonzero(rooted)):
            # The branches of a tree that leans far stand upright, and nowhere near its foot.
            if np.hypot(*other.trunk[0].slope) > _WINDTHROWN and any(
                dist(section.middle, start.middle) < 2 * _LIMB_REACH for section in other.trunk
            ):
                host, among = other, True
        if (among or apart.min() < host.trunk[0].radius + _LIMB_REACH) and radius < host.trunk[0].radius:
            host.limbs.extend([stems[number].trunk, *stems[number].limbs])
            kept[number] = False
    return [stem for stem, keep in zip(stems, kept, strict=True) if keep]


def _short_stems(finder: SectionFinder, seeds: Floats, stems: list[Stem], terrain: Terrain) -> list[Stem]:
    """The trunks of orchard trees and saplings, which end in a crown before they are a whole section long."""
    taken = np.empty((len(stems) + len(seeds), 3))
    for row, stem in enumerate(stems):
        taken[row] = *stem.foot(terrain)[:2], stem.trunk[0].radius
    found: list[Stem] = []

    def is_free(x: float, y: float, radius: float) -> bool:
        rows = taken[: len(stems) + len(found)]
        return bool((np.hypot(rows[:, 0] - x, rows[:, 1] - y) > 1.5 * (rows[:, 2] + radius) + 0.4).all())

    def has_crown(section: Section) -> bool:
        drums = (Section(*section.at(section.z + rise).middle, 0.0, 0.0, 0.8) for rise in (1.0, 1.5, 2.0))
        return min(len(finder.inside(drum, 0.5)) for drum in drums) > len(finder.inside(section, 0.5))

    for (x, y, height), ground in zip(seeds.tolist(), terrain.height_at(seeds).tolist(), strict=True):
        if is_free(x, y, 0):
            section = finder.search(x, y, ground + height, _SHORT)
            clear = section.contrast > _CLEAR and section.evidence > _SHORT_EVIDENCE
            if (
                clear
                and is_free(section.x, section.y, section.radius)
                and has_crown(section)
                and not _is_flat(finder, [section])
            ):
                taken[len(stems) + len(found)] = section.x, section.y, section.radius
                found.append(Stem([section, section.at(section.z + STEP)], []))
    return found


def _splice(tracks: list[Track]) -> list[Track]:
    """Where a sure track runs up into one that has no sure wood below, it takes over that one's upper part."""
    owner = [number for number, track in enumerate(tracks) for _ in track.sections]
    index = PointIndex(np.array([section.middle for track in tracks for section in track.sections]).reshape(-1, 3))
    for track in tracks:
        if track.gain > _LEAST_GAIN:
            end = track.sections[-1]
            near = index.nearest(np.array([end.at(end.z + STEP).middle]), 1, 0.3)[1][0, 0]
            other = tracks[owner[near]] if near >= 0 else track
            lower = Track([section for section in other.sections if section.z < end.z + STEP / 2])
            if other is not track and lower.gain < _LEAST_GAIN / 2:
                track.sections, other.sections = track.sections + other.sections[len(lower.sections) :], lower.sections
    return [track for track in tracks if track.gain > 0]


def _cut_where_thicker(track: Track) -> list[Track]:
    """Wood does not thicken upwards. A track that does has crossed into a neighbour's limb, which may find its own."""
    if len(track.sections) < 3 * _RUN:
        return [track]
    runs = np.median(sliding_window_view(np.array([(s.radius, s.contrast) for s in track.sections]), _RUN, 0), axis=2)
    radius, is_sure = runs[:, 0], runs[:, 1] > _SURE
    growth = (radius[_RUN:] / radius[:-_RUN] * (is_sure[_RUN:] & is_sure[:-_RUN]))[_RUN:]
    if growth.max() < _THICKER:
        return [track]
    first = int(growth.argmax()) + 2 * _RUN
    return [Track(track.sections[:first]), Track(track.sections[first:])]


def _is_thicker(upper: Track, lower: Track) -> bool:
    below = [section.radius for section in lower.sections if section.z < upper.sections[0].z][-_RUN:]
    return bool(below) and median(section.radius for section in upper.sections[:_RUN]) > _THICKER * median(below)


def _cut_at_forks(tracks: list[Track]) -> list[Track]:
    """A limb's track can run on past its fork, down through tufts or along the trunk's flank. It is cut at the fork."""
    if not tracks:
        return []
    sections = [section for track in tracks for section in track.sections]
    owner = np.repeat(np.arange(len(tracks)), [len(track.sections) for track in tracks])
    radius, gain = np.array([(section.radius, section.contrast - CHANCE) for section in sections]).T
    strength = np.bincount(owner, gain)[owner]
    apart, other = PointIndex(np.array([section.middle for section in sections])).neighbours(8)
    touches = (apart < radius[:, None] + radius[other] + _TOUCH) & (strength[other] > strength[:, None])
    gain[(touches & (radius[other] > 2 * radius[:, None])).any(axis=1)] = 0
    cut = []
    for track, rows in zip(tracks, group_rows(owner, len(tracks)), strict=True):
        unsure = (np.cumsum(gain[rows]) < _LEAST_GAIN / 2) & (np.maximum.accumulate(gain[rows]) < _SLIGHT)
        forks = np.flatnonzero(touches[rows].any(axis=1) & unsure)
        cut.append(Track(track.sections[forks.max(initial=0) :]))
    return [track for track in cut if track.gain > 0]


def _group(tracks: list[Track], terrain: Terrain) -> list[list[Track]]:
    """Tracks are taken from the ground up. Each continues one below it, leaves one as a limb, or starts a stem."""
    tracks = sorted(tracks, key=lambda track: track.sections[0].z)
    groups: list[list[Track]] = []
    ends = np.empty((len(tracks), 3))
    group_of: list[int] = []
    for number, track in enumerate(tracks):
        start = track.sections[0]
        ends[number] = start.middle
        near = np.flatnonzero(np.hypot(*(ends[:number, :2] - start.middle[:2]).T) < 10)
        misfits = [_misfit(tracks[other], track, terrain) for other in near]
        misfits = [
            2 * misfit if misfit < 1 and _fork_is_unseen(groups[group_of[other]], start.z) else misfit
            for misfit, other in zip(misfits, near, strict=True)
        ]
        if misfits and min(misfits) < 1:
            group_of.append(group_of[near[np.argmin(misfits)]])
            groups[group_of[-1]].append(track)
        else:
            group_of.append(len(groups))
            groups.append([track])
    return groups


def _fork_is_unseen(group: list[Track], z: float) -> bool:
    """Whether a group has sure wood above a height but none below. A second track from there must fit twice as well."""
    sections = [section for track in group for section in track.sections]
    below, above = (Track([section for section in sections if (section.z < z) == side]).gain for side in (True, False))
    return below < _LEAST_GAIN / 2 and above > _LEAST_GAIN


def _misfit(lower: Track, upper: Track, terrain: Terrain) -> float:
    """Below 1 where `upper` grows from `lower`."""
    start, end = upper.sections[0], lower.sections[-1]
    gap = start.z - end.z
    if gap > _LONGEST_GAP or _apart(start, lower.at(start.z)) > 1 + max(gap, 2):
        return np.inf
    height = terrain.above(np.array([start.middle]))[0]
    if height < BREAST_HEIGHT + STEP:
        beside = lower.at(start.z)
        return 1.25 * _apart(start, beside) / (start.radius + beside.radius)
    # A limb's track ends short of its fork, where the walls spoil each other's contrast. So does the trunk's.
    deepest = min(max(gap, 0) + 2.5, height - BREAST_HEIGHT, start.z - lower.sections[0].z + STEP / 4)
    drops = np.arange(0, deepest, STEP / 2).tolist()
    pairs = ((start.at(start.z - drop), lower.at(start.z - drop), drop) for drop in drops)
    misfit = min(_apart(a, b) / (0.25 + b.radius + 0.08 * max(drop, b.z - end.z)) for a, b, drop in pairs)
    if misfit >= 1:
        return misfit
    # Of two tracks that fit, the one that ends just below is the likelier, and one that is too thin is a last resort.
    return (9 + misfit) / 10 if _is_thicker(upper, lower) else misfit * (0.5 if -STEP <= gap <= 3 else 1)


def _apart(a: Section, b: Section) -> float:
    return float(np.hypot(a.x - b.x, a.y - b.y))


def _evidence_of_tree(trunk: list[Section], terrain: Terrain, edge: Outline | None = None) -> float:
    """The gain of a trunk, counted most near the ground: wood higher up may as well be a neighbour's limb."""
    middles = np.array([section.middle for section in trunk])
    gain, radius = np.array([(section.contrast - CHANCE, section.radius) for section in trunk]).T
    # Empty space on one side lends contrast to foliage: at the scan's edge, and to a wide section on a crown's outside.
    lent = _LENT * (edge.borders(middles) if edge else 0.0) + _LENT * np.minimum(radius / _WIDE, 1)
    return float((gain - lent) @ (_HIGH_WEIGHT + (1 - _HIGH_WEIGHT) / (1 + (terrain.above(middles) / _BUTT) ** 4)))


def _as_stem(group: list[Track], terrain: Terrain, edge: Outline | None) -> Stem | None:
    """The trunk is the clearest track and the way from it down to the ground."""
    best = max(group, key=lambda track: track.gain)
    sections = best.sections

    def is_in_line(track: Track) -> bool:
        z = min(track.sections[-1].z, sections[0].z)
        return _apart(track.at(z), sections[0].at(z)) < sections[0].radius + _TOUCH

    def carries(track: Track) -> bool:
        """A slight track that is out of line with the trunk is undergrowth, and would lead to a wrong foot."""
        return track.sections[0].z < sections[0].z - 1.5 * STEP and (is_in_line(track) or track.gain > _LEAST_GAIN)

    while lower := list(filter(carries, group)):
        below = max(lower, key=lambda track: (is_in_line(track), track.gain))
        sections = [section for section in below.sections if section.z < sections[0].z - STEP / 2] + sections
    usual = np.median([section.radius for section in sections[: len(sections) // 2 + 1]])
    widest = 1.6 * usual + 0.04
    # Undergrowth about the butt can pass for a wall, but a faint one, and far too wide for the stem above.
    sections = list(dropwhile(lambda section: section.radius > widest and section.contrast < _CLEAR, sections))
    # Dense foliage can break a stem's track in two. The upper part, in line with the trunk, speaks for it as well.
    end = sections[-1]
    above = [
        track.sections
        for track in group
        if (start := track.sections[0]).z > end.z - STEP and _apart(start, end.at(start.z)) < end.radius + 2 * _TOUCH
    ]
    if max(_evidence_of_tree(sections + more, terrain, edge) for more in [[], *above]) < _LEAST_EVIDENCE:
        return None
    limbs, in_trunk, wood = [], set(sections), [section.middle for section in sections]
    for track in group:
        start = track.sections[0]
        # The arms in which a trunk ends may be short. The farther from the tree's wood, the likelier a neighbour's.
        needed = _ARM_GAIN * len(track.sections) if start.z > sections[-1].z - STEP else _LEAST_GAIN
        gap = min(dist(start.middle, place) for place in wood)
        if track.gain > min(needed, _LEAST_GAIN) + _GAIN_PER_GAP * max(gap - _LIMB_REACH, 0):
            limbs.append([section for section in track.sections if section not in in_trunk and section.radius < widest])
            wood += [section.middle for section in limbs[-1]]
    return Stem(sections, [limb for limb in limbs if limb])
