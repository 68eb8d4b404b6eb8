"""The stems of a stand, put together from tracks."""

from dataclasses import dataclass, replace
from itertools import dropwhile
from math import dist

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.stand.feet import butt_of
from arboris.stand.seeds import find_seeds
from arboris.stand.stand import BREAST_HEIGHT
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import STEP, Track, follow_seeds
from arboris.stand.tubes import Tube, TubeFinder
from arboris.work import SERIAL, Work

#: The edge, in metres, of the cells to which a cloud is thinned: bark and twigs stay apart from what they touch.
CELL = 0.08
#: Tracks in foliage gain up to about this by chance,
_LEAST_GAIN = 2.0
#: and a track must gain this much more for each metre by which it fails to reach breast height.
_GAIN_PER_HIDDEN_METRE = 0.5
#: A wide tube finds a wall by chance on the outside of any crown, so a thick stem must be clearer somewhere.
_THIN_CONTRAST, _CONTRAST_PER_RADIUS = 0.5, 0.7
#: A trunk that is too short to gain much counts if it has this contrast over this many metres below breast height.
_CLEAR, _SHORT, _SHORT_EVIDENCE = 0.85, 1.1, 3.0
#: The depth and the undersides of the slabs in which stems are sought, from under the shrubs to over the undergrowth.
_SLAB, _FLOORS = 2.0, (0.3, 1.3, 2.3, 3.8, 5.3, 7.0, 9.0, 11.5, 14.0)
#: The most, in metres, of a stem that may be hidden between two of its tracks.
_LONGEST_GAP = 7.0
#: Limbs curve in towards their trunk, so that a straight line misses it by up to this many metres.
_LIMB_REACH = 0.8
#: Without ground, a stem that ends higher over another's foot than this slope explains has lost its butt.
_STEEPEST = 0.7


@dataclass(frozen=True)
class Stem:
    #: From the bottom up.
    trunk: list[Tube]
    limbs: list[list[Tube]]

    def foot(self, terrain: Terrain) -> Floats:
        """Where the axis meets the ground."""
        tube = self.trunk[0]
        if terrain.above(np.array([tube[:3]]))[0] > 2 * BREAST_HEIGHT:
            # Over a long way, the lean of one tube says little; and stems bend more than they lean from the root.
            slope = 0.7 * np.median([above[3:5] for above in self.trunk[:12]], axis=0)
            tube = tube._replace(slope_x=slope[0], slope_y=slope[1])
        for _ in range(3):
            tube = tube.at(terrain.height_at(np.array([tube[:3]]))[0])
        return np.array(tube[:3])


def find_stems(
    index: PointIndex, count: Ints, terrain: Terrain, work: Work = SERIAL, below: float = np.inf
) -> list[Stem]:
    """The stems, from west to east, that show `below` a height among the cells of a thinned cloud without ground."""
    finder, height, weight = TubeFinder(index, count), terrain.above(index.xyz), np.sqrt(count)
    seeds = find_seeds(index.xyz, height, weight, [floor for floor in _FLOORS if floor < below], _SLAB)
    groups = _group(_splice(follow_seeds(finder, seeds, terrain, work)), terrain)
    stems = _adopt_floating([stem for group in groups if (stem := _as_stem(group, terrain))], terrain)
    seeds = find_seeds(index.xyz, height, weight, [BREAST_HEIGHT - _SHORT], _SHORT)
    stems += _short_stems(TubeFinder(index, count), seeds, stems, terrain)
    return sorted(stems, key=lambda stem: stem.trunk[0][:2])


def _adopt_floating(stems: list[Stem], terrain: Terrain) -> list[Stem]:
    """A stem that ends in mid-air, and points at a thicker one's trunk or starts among its limbs, is its limb."""
    feet = np.array([stem.foot(terrain) for stem in stems]).reshape(-1, 3)
    rooted = np.array([stem.trunk[0].z for stem in stems]) - feet[:, 2] < 2 * BREAST_HEIGHT
    kept = np.ones(len(stems), bool)
    for number in np.flatnonzero(~rooted) if rooted.any() else ():
        start = stems[number].trunk[0]
        line = np.array([start.at(z)[:2] for z in np.linspace(feet[number, 2], start.z, 8)])
        apart = np.linalg.norm(line[:, None] - feet[rooted, :2], axis=2).min(axis=0)
        host = stems[np.flatnonzero(rooted)[apart.argmin()]]
        among = any(dist(tube[:3], start[:3]) < 2 * _LIMB_REACH for limb in host.limbs for tube in limb)
        radius = np.median([tube.radius for tube in stems[number].trunk])
        if (among or apart.min() < host.trunk[0].radius + _LIMB_REACH) and radius < host.trunk[0].radius:
            host.limbs.extend([stems[number].trunk, *stems[number].limbs])
            kept[number] = False
    return [stem for stem, keep in zip(stems, kept, strict=True) if keep]


def _short_stems(finder: TubeFinder, seeds: Floats, stems: list[Stem], terrain: Terrain) -> list[Stem]:
    """The trunks of orchard trees and saplings, which end in a crown before they are a whole tube long."""
    taken = np.empty((len(stems) + len(seeds), 3))
    for row, stem in enumerate(stems):
        taken[row] = *stem.foot(terrain)[:2], stem.trunk[0].radius
    found: list[Stem] = []

    def is_free(x: float, y: float, radius: float) -> bool:
        rows = taken[: len(stems) + len(found)]
        return bool((np.hypot(rows[:, 0] - x, rows[:, 1] - y) > 1.5 * (rows[:, 2] + radius) + 0.4).all())

    def has_crown(tube: Tube) -> bool:
        drums = (Tube(*tube.at(tube.z + rise)[:3], 0.0, 0.0, 0.8) for rise in (1.0, 1.5, 2.0))
        return min(len(finder.inside(drum, 0.5)) for drum in drums) > len(finder.inside(tube, 0.5))

    for (x, y, height), ground in zip(seeds.tolist(), terrain.height_at(seeds).tolist(), strict=True):
        if is_free(x, y, 0):
            tube = finder.search(x, y, ground + height, _SHORT)
            clear = tube.contrast > _CLEAR and tube.evidence > _SHORT_EVIDENCE
            if clear and is_free(tube.x, tube.y, tube.radius) and has_crown(tube):
                taken[len(stems) + len(found)] = tube.x, tube.y, tube.radius
                found.append(Stem([tube, tube.at(tube.z + STEP)], []))
    return found


def level_with_feet(index: PointIndex, count: Ints, stems: list[Stem], terrain: Terrain) -> Terrain:
    """For a cloud without ground, the unseen terrain through the lower ends of the stems that reach down to it."""
    finder = TubeFinder(index, count)
    butts = [index.xyz[finder.inside(stem.trunk[0], 3 * BREAST_HEIGHT)] for stem in stems]
    feet = np.array([butt_of(butt) for butt in butts])
    near = feet[PointIndex(feet * [1, 1, 0]).nearest(feet * [1, 1, 0], min(len(feet), 8))[1]] - feet[:, None]
    floating = (-near[..., 2] > 0.5 + _STEEPEST * np.hypot(near[..., 0], near[..., 1])).any(axis=1)
    return replace(Terrain.through(feet[~floating], terrain.corner, terrain.cell, terrain.z.shape), seen=terrain.seen)


def _splice(tracks: list[Track]) -> list[Track]:
    """Where a sure track runs up into one that has no sure wood below, it takes over that one's upper part."""
    owner = [number for number, track in enumerate(tracks) for _ in track.tubes]
    index = PointIndex(np.array([tube[:3] for track in tracks for tube in track.tubes]).reshape(-1, 3))
    for track in tracks:
        if track.gain > _LEAST_GAIN:
            end = track.tubes[-1]
            near = index.nearest(np.array([end.at(end.z + STEP)[:3]]), 1, 0.3)[1][0, 0]
            other = tracks[owner[near]] if near >= 0 else track
            lower = Track([tube for tube in other.tubes if tube.z < end.z + STEP / 2])
            if other is not track and lower.gain < _LEAST_GAIN / 2:
                track.tubes, other.tubes = track.tubes + other.tubes[len(lower.tubes) :], lower.tubes
    return [track for track in tracks if track.gain > 0]


def _group(tracks: list[Track], terrain: Terrain) -> list[list[Track]]:
    """Tracks are taken from the ground up. Each continues one below it, leaves one as a limb, or starts a stem."""
    tracks = sorted(tracks, key=lambda track: track.tubes[0].z)
    groups: list[list[Track]] = []
    ends = np.empty((len(tracks), 3))
    group_of: list[int] = []
    for number, track in enumerate(tracks):
        start = track.tubes[0]
        ends[number] = start[:3]
        near = np.flatnonzero(np.hypot(*(ends[:number, :2] - start[:2]).T) < 10)
        misfits = [_misfit(tracks[other], track, terrain) for other in near]
        if misfits and min(misfits) < 1:
            group_of.append(group_of[near[np.argmin(misfits)]])
            groups[group_of[-1]].append(track)
        else:
            group_of.append(len(groups))
            groups.append([track])
    return groups


def _misfit(lower: Track, upper: Track, terrain: Terrain) -> float:
    """Below 1 where `upper` grows from `lower`."""
    start, end = upper.tubes[0], lower.tubes[-1]
    gap = start.z - end.z
    if gap > _LONGEST_GAP or _apart(start, lower.at(start.z)) > 1 + max(gap, 2):
        return np.inf
    height = terrain.above(np.array([start[:3]]))[0]
    if height < BREAST_HEIGHT + STEP:
        beside = lower.at(start.z)
        return 1.25 * _apart(start, beside) / (start.radius + beside.radius)
    # A limb's track ends short of its fork, where the walls spoil each other's contrast. So does the trunk's.
    deepest = min(max(gap, 0) + 2.5, height - BREAST_HEIGHT, start.z - lower.tubes[0].z + STEP / 4)
    drops = np.arange(0, deepest, STEP / 2).tolist()
    pairs = ((start.at(start.z - drop), lower.at(start.z - drop), drop) for drop in drops)
    misfit = min(_apart(a, b) / (0.25 + b.radius + 0.08 * max(drop, b.z - end.z)) for a, b, drop in pairs)
    # Of two tracks that fit, the one that ends just below is the likelier.
    return misfit if misfit >= 1 else misfit * (0.5 if -STEP <= gap <= 3 else 1)


def _apart(a: Tube, b: Tube) -> float:
    return float(np.hypot(a.x - b.x, a.y - b.y))


def _as_stem(group: list[Track], terrain: Terrain) -> Stem | None:
    """The trunk is the clearest track and the way from it down to the ground."""
    best = max(group, key=lambda track: track.gain)
    tubes = best.tubes
    while lower := [track for track in group if track.tubes[0].z < tubes[0].z - 1.5 * STEP]:
        below = max(lower, key=lambda track: track.gain)
        tubes = [tube for tube in below.tubes if tube.z < tubes[0].z - STEP / 2] + tubes
    usual = np.median([tube.radius for tube in tubes[: len(tubes) // 2 + 1]])
    widest = 1.6 * usual + 0.04
    # Undergrowth about the butt can pass for a wall, but a faint one, and far too wide for the stem above.
    tubes = list(dropwhile(lambda tube: tube.radius > widest and tube.contrast < _CLEAR, tubes))
    hidden = max(terrain.above(np.array([tubes[0][:3]]))[0] - BREAST_HEIGHT, 0.0)
    if Track(tubes).gain < _LEAST_GAIN + _GAIN_PER_HIDDEN_METRE * hidden:
        return None
    clearest = max(tubes, key=lambda tube: tube.contrast)
    if clearest.contrast < min(_THIN_CONTRAST + _CONTRAST_PER_RADIUS * clearest.radius, _CLEAR):
        return None
    limbs, in_trunk = [], set(tubes)
    for track in group:
        is_arm = track.gain > 0.2 * len(track.tubes) and track.tubes[0].z > tubes[-1].z - STEP
        if track.gain > _LEAST_GAIN or is_arm:
            limbs.append([tube for tube in track.tubes if tube not in in_trunk and tube.radius < widest])
    return Stem(tubes, [limb for limb in limbs if limb])
