"""The stems of a stand, put together from tracks."""

from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.stand.feet import butt_of
from arboris.stand.seeds import find_seeds
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import STEP, Track, follow_seeds
from arboris.stand.tubes import Tube, TubeFinder

#: The edge, in metres, of the cells to which a cloud is thinned: bark and twigs stay apart from what they touch.
CELL = 0.08
#: Foresters count the arms of a fork below breast height as trees of their own.
_BREAST_HEIGHT = 1.3
#: Tracks in foliage gain up to about this by chance,
_LEAST_GAIN = 2.0
#: and a track must gain this much more for each metre by which it fails to reach breast height.
_GAIN_PER_HIDDEN_METRE = 0.5
#: A sapling's stem is too short to gain much, but counts if it has this contrast.
_CLEAR = 0.7
#: The most, in metres, of a stem that may be hidden between two of its tracks.
_LONGEST_GAP = 7.0


@dataclass(frozen=True)
class Stem:
    #: From the bottom up.
    trunk: list[Tube]
    limbs: list[list[Tube]]

    def foot(self, terrain: Terrain) -> Floats:
        """Where the axis meets the ground."""
        tube = self.trunk[0]
        for _ in range(3):
            tube = tube.at(terrain.height_at(np.array([tube[:3]]))[0])
        return np.array(tube[:3])


def find_stems(index: PointIndex, count: Ints, terrain: Terrain, below: float = np.inf) -> list[Stem]:
    """The stems, from west to east, that show `below` a height among the cells of a thinned cloud without ground."""
    seeds = find_seeds(index.xyz, terrain.above(index.xyz), np.sqrt(count), below)
    tracks = follow_seeds(TubeFinder(index, count), seeds, terrain)
    return sorted(_assemble(tracks, terrain), key=lambda stem: stem.trunk[0][:2])


def level_with_feet(index: PointIndex, count: Ints, stems: list[Stem], terrain: Terrain) -> Terrain:
    """For a cloud without ground, the unseen terrain through the lower ends of the stems that reach down to it."""
    finder, feet = TubeFinder(index, count), []
    for stem in stems:
        butt = index.xyz[finder.inside(stem.trunk[0].at(stem.foot(terrain)[2]), 2 * _BREAST_HEIGHT)]
        if len(butt):
            feet.append(butt_of(butt))
    if not feet:
        return terrain
    return replace(Terrain.through(np.array(feet), terrain.corner, terrain.cell, terrain.z.shape), seen=terrain.seen)


def _assemble(tracks: list[Track], terrain: Terrain) -> list[Stem]:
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
    return [stem for group in groups if (stem := _as_stem(group, terrain))]


def _misfit(lower: Track, upper: Track, terrain: Terrain) -> float:
    """Below 1 where `upper` grows from `lower`."""
    start, end = upper.tubes[0], lower.tubes[-1]
    gap = start.z - end.z
    if gap > _LONGEST_GAP:
        return np.inf
    if gap > 0:
        middle = start.z - gap / 2
        return _apart(start.at(middle), end.at(middle)) / (0.2 + end.radius + 0.08 * gap)
    beside = lower.tubes[round((start.z - lower.tubes[0].z) / STEP)]
    if terrain.above(np.array([start[:3]]))[0] < _BREAST_HEIGHT + STEP:
        return _apart(start, beside) / (start.radius + beside.radius) * 1.25
    # A limb's track ends short of its fork, where the two walls spoil each other's contrast.
    apart = min(_apart(start.at(start.z - drop), beside.at(start.z - drop)) for drop in (0, STEP, 2 * STEP))
    return apart / (0.25 + beside.radius)


def _apart(a: Tube, b: Tube) -> float:
    return float(np.hypot(a.x - b.x, a.y - b.y))


def _as_stem(group: list[Track], terrain: Terrain) -> Stem | None:
    best = max(group, key=lambda track: track.gain)
    trunk = [track for track in group if track is best or track.tubes[-1].z <= best.tubes[0].z + STEP]
    tubes = [tube for track in trunk for tube in track.tubes]
    hidden = max(terrain.above(np.array([tubes[0][:3]]))[0] - _BREAST_HEIGHT, 0.0)
    gain = sum(track.gain for track in trunk)
    sapling = not hidden and len(tubes) > 2 and np.mean([tube.contrast for tube in tubes]) > _CLEAR
    if gain < _LEAST_GAIN + _GAIN_PER_HIDDEN_METRE * hidden and not sapling:
        return None
    limbs = [track for track in group if track.gain > _LEAST_GAIN and not any(track is part for part in trunk)]
    return Stem(tubes, [track.tubes for track in limbs])
