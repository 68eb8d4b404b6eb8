"""The stems of a stand, put together from tracks."""

from dataclasses import dataclass
from itertools import dropwhile
from math import dist
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.stand.bare import find_bare_stems
from arboris.stand.butts import find_butts
from arboris.stand.ceiling import Ceiling
from arboris.stand.edges import Outline
from arboris.stand.grouping import LEAST_GAIN, TOUCH, axes_apart, group_tracks
from arboris.stand.sections import Section, SectionFinder
from arboris.stand.seeds import find_seeds
from arboris.stand.stand import BREAST_HEIGHT
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import CHANCE, STEP, Track, follow_seeds
from arboris.stand.walls import is_wall
from arboris.work import SERIAL, Work

#: An arm of a fork needs this gain for each step, and any limb this much more for each metre of gap before it.
_ARM_GAIN, _GAIN_PER_GAP = 0.2, 0.5
#: A trunk needs this evidence. Its gain counts in full up to about this many metres, and by this share far above.
_LEAST_EVIDENCE, _BUTT, _HIGH_WEIGHT = 1.7, 5.0, 0.6
#: A wide section on a crown's outside gains this much false contrast from the empty air beside it, in full from this
#: radius in metres.
_LENT, _WIDE = 0.15, 0.5
#: A trunk that is too short to gain much counts if it has this contrast over this many metres below breast height.
_CLEAR, _SHORT, _SHORT_EVIDENCE = 0.85, 1.1, 3.0
#: The depth and the undersides, in metres, of the slabs in which stems are sought. Deep slabs show sparse stems.
_SLABS = ((2.0, (0.3, 1.3, 2.3, 3.8, 5.3, 7.0, 9.0, 11.5, 14.0)), (5.0, (0.8, 4.0, 7.5, 11.0)))
#: Limbs curve in towards their trunk, so that a straight line misses it by up to this many metres.
_LIMB_REACH = 0.8
#: The slope of a stem that leans by 35 degrees.
_STRONG_LEAN = 0.7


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
    groups = group_tracks(follow_seeds(finder, bare, seeds, terrain, work), terrain)
    stems = [stem for group in groups if (stem := _as_stem(group, terrain, edge))]
    stems = _adopt_floating([stem for stem in stems if not is_wall(finder, stem.trunk)], terrain)
    seeds = find_seeds(index.xyz, height, weight, [BREAST_HEIGHT - _SHORT], _SHORT)
    finder = SectionFinder(index, count)
    stems += _short_stems(finder, seeds, stems, terrain)
    butts = find_butts(finder, bare, [stem.trunk for stem in stems], terrain, ceiling)
    butts = [butt for butt in butts if not is_wall(finder, [butt])]
    stems += [Stem([butt, butt.at(butt.z + STEP)], []) for butt in butts]
    bare += [butt for butt in butts if butt not in bare]
    return Found(sorted(stems, key=lambda stem: stem.trunk[0].middle), bare, ceiling)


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
            if np.hypot(*other.trunk[0].slope) > _STRONG_LEAN and any(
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
                and not is_wall(finder, [section])
            ):
                taken[len(stems) + len(found)] = section.x, section.y, section.radius
                found.append(Stem([section, section.at(section.z + STEP)], []))
    return found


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
        return axes_apart(track.at(z), sections[0].at(z)) < sections[0].radius + TOUCH

    def carries(track: Track) -> bool:
        """A slight track that is out of line with the trunk is undergrowth, and would lead to a wrong foot."""
        return track.sections[0].z < sections[0].z - 1.5 * STEP and (is_in_line(track) or track.gain > LEAST_GAIN)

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
        if (start := track.sections[0]).z > end.z - STEP and axes_apart(start, end.at(start.z)) < end.radius + 2 * TOUCH
    ]
    if max(_evidence_of_tree(sections + more, terrain, edge) for more in [[], *above]) < _LEAST_EVIDENCE:
        return None
    limbs, in_trunk, wood = [], set(sections), [section.middle for section in sections]
    for track in group:
        start = track.sections[0]
        # The arms in which a trunk ends may be short. The farther from the tree's wood, the likelier a neighbour's.
        needed = _ARM_GAIN * len(track.sections) if start.z > sections[-1].z - STEP else LEAST_GAIN
        gap = min(dist(start.middle, place) for place in wood)
        if track.gain > min(needed, LEAST_GAIN) + _GAIN_PER_GAP * max(gap - _LIMB_REACH, 0):
            limbs.append([section for section in track.sections if section not in in_trunk and section.radius < widest])
            wood += [section.middle for section in limbs[-1]]
    return Stem(sections, [limb for limb in limbs if limb])
