"""Which tracks belong to one tree: its trunk, in pieces where foliage hid it, and its limbs."""

from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_rows
from arboris.stand.sections import Section
from arboris.stand.stand import BREAST_HEIGHT
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import CHANCE, STEP, Track

#: Tracks in foliage gain up to about this by chance.
LEAST_GAIN = 2.0
#: Tracks touch where their walls are this many metres apart. Sections that gain less than this may be tufts.
TOUCH, _SLIGHT = 0.25, 0.25
#: The most, in metres, of a stem that may be hidden between two of its tracks.
_LONGEST_GAP = 7.0
#: Over runs of so many sections of this contrast, no wood grows so many times thicker.
_RUN, _SURE, _THICKER = 5, 0.55, 1.5
#: In metres: a track that is continued this near to another runs into it, and no tree's tracks start farther apart.
_MEETS, _ONE_TREE = 0.3, 10.0
#: In metres: a limb's track starts up to this far beside its trunk, and up to this far above its fork.
_FORK_REACH, _SHORT_OF_FORK = 3.0, 2.5
#: Near the ground, two tracks are one stem only if their axes are within this share of the sum of their radii.
_OVERLAP = 0.8
#: Unseen wood bends away from its line by up to this many metres in each.
_BEND = 0.08
#: A track that ends within this many metres under another's start is likelier to carry it than one that passes by.
_JUST_BELOW = 3.0


def group_tracks(tracks: list[Track], terrain: Terrain) -> list[list[Track]]:
    """The tracks of each tree, mended first where one has run from its own wood into another's."""
    parts = [part for track in _splice(tracks) for part in _cut_where_thicker(track)]
    return _group(_cut_at_forks(parts), terrain)


def _splice(tracks: list[Track]) -> list[Track]:
    """Where a sure track runs up into one that has no sure wood below, it takes over that one's upper part."""
    owner = [number for number, track in enumerate(tracks) for _ in track.sections]
    index = PointIndex(np.array([section.middle for track in tracks for section in track.sections]).reshape(-1, 3))
    for track in tracks:
        if track.gain > LEAST_GAIN:
            end = track.sections[-1]
            near = index.nearest(np.array([end.at(end.z + STEP).middle]), 1, _MEETS)[1][0, 0]
            other = tracks[owner[near]] if near >= 0 else track
            lower = Track([section for section in other.sections if section.z < end.z + STEP / 2])
            if other is not track and lower.gain < LEAST_GAIN / 2:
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


def _thickening(upper: Track, lower: Track) -> float:
    """From 0 where the upper track is no thicker than the lower, to 1 where it is thicker than wood ever grows."""
    below = [section.radius for section in lower.sections if section.z < upper.sections[0].z][-_RUN:]
    ratio = median(section.radius for section in upper.sections[:_RUN]) / median(below) if below else 1.0
    return float(np.clip(np.log(ratio) / np.log(_THICKER), 0, 1))


def _cut_at_forks(tracks: list[Track]) -> list[Track]:
    """A limb's track can run on past its fork, down through tufts or along the trunk's flank. It is cut at the fork."""
    if not tracks:
        return []
    sections = [section for track in tracks for section in track.sections]
    owner = np.repeat(np.arange(len(tracks)), [len(track.sections) for track in tracks])
    radius, gain = np.array([(section.radius, section.contrast - CHANCE) for section in sections]).T
    strength = np.bincount(owner, gain)[owner]
    apart, other = PointIndex(np.array([section.middle for section in sections])).neighbours(8)
    touches = (apart < radius[:, None] + radius[other] + TOUCH) & (strength[other] > strength[:, None])
    gain[(touches & (radius[other] > 2 * radius[:, None])).any(axis=1)] = 0
    cut = []
    for track, rows in zip(tracks, group_rows(owner, len(tracks)), strict=True):
        unsure = (np.cumsum(gain[rows]) < LEAST_GAIN / 2) & (np.maximum.accumulate(gain[rows]) < _SLIGHT)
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
        near = np.flatnonzero(np.hypot(*(ends[:number, :2] - start.middle[:2]).T) < _ONE_TREE)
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
    return below < LEAST_GAIN / 2 and above > LEAST_GAIN


def _misfit(lower: Track, upper: Track, terrain: Terrain) -> float:
    """Below 1 where `upper` grows from `lower`."""
    start, end = upper.sections[0], lower.sections[-1]
    gap = start.z - end.z
    if gap > _LONGEST_GAP or axes_apart(start, lower.at(start.z)) > max(1 + gap, _FORK_REACH):
        return np.inf
    height = terrain.above(np.array([start.middle]))[0]
    if height < BREAST_HEIGHT + STEP:
        beside = lower.at(start.z)
        return axes_apart(start, beside) / (_OVERLAP * (start.radius + beside.radius))
    # A limb's track ends short of its fork, where the walls spoil each other's contrast. So does the trunk's.
    deepest = min(max(gap, 0) + _SHORT_OF_FORK, height - BREAST_HEIGHT, start.z - lower.sections[0].z + STEP / 4)
    drops = np.arange(0, deepest, STEP / 2).tolist()
    pairs = ((start.at(start.z - drop), lower.at(start.z - drop), drop) for drop in drops)
    misfit = min(axes_apart(a, b) / (TOUCH + b.radius + _BEND * max(drop, b.z - end.z)) for a, b, drop in pairs)
    if misfit >= 1:
        return misfit
    # Of two tracks that fit, the one that ends just below is the likelier, and one that is too thin is a last resort.
    # A small step in thickness is mostly the radii's noise, so it counts by its square.
    usual, last_resort = misfit * (0.5 if -STEP <= gap <= _JUST_BELOW else 1), (9 + misfit) / 10
    return usual + _thickening(upper, lower) ** 2 * (last_resort - usual)


def axes_apart(a: Section, b: Section) -> float:
    return float(np.hypot(a.x - b.x, a.y - b.y))
