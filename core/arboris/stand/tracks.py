"""Following upright wood up and down from the seeds."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from math import cos, hypot, pi, sin
from statistics import median

import numpy as np

from arboris.arrays import Floats
from arboris.stand.terrain import Terrain
from arboris.stand.tubes import LENGTH, Tube, TubeFinder
from arboris.work import Work

#: Tubes lie at whole multiples of this height, so that those of different tracks can be compared.
STEP = 0.6
#: The best tube in foliage reaches a contrast of about 0.4 by chance. Clear tubes start their tracks first.
_CLEAR, _FAINT = 0.65, 0.45
_LEAST_EVIDENCE = 1.8
#: A track gains what its tubes' contrast has over this, and ends where its gain was greatest,
_CHANCE = 0.36
#: which it knows on having lost this much since: as much as 3 m of empty space cost.
_PATIENCE = 1.7
#: A tube with less contrast than this does not steer the track.
_STEERS = 0.25
#: A track is traced again from a tube that is this much better than its start, which may have been a flank.
_BETTER_START = 1.3
#: The gain for which a track is kept, and that for which it may be a stem.
_LEAST_GAIN, _WORTH_CHECKING = 0.6, 1.5
#: Thinner wood, by its radius in metres, does not end in a fork.
_LEAST_FORK = 0.05
_BATCH = 16
#: How far, in metres, a stem bends away from its line in a step.
_FREEDOM = 0.05


@dataclass
class Track:
    #: From the bottom up, one at each step; where the wood was hidden they have no evidence.
    tubes: list[Tube]

    def at(self, z: float) -> Tube:
        """Its tube at a height, continued straight beyond its ends."""
        return self.tubes[min(max(round((z - self.tubes[0].z) / STEP), 0), len(self.tubes) - 1)].at(z)

    @property
    def gain(self) -> float:
        """How much more contrast it has gathered than chance would. A metre of clear stem gains about 1."""
        return sum(tube.contrast - _CHANCE for tube in self.tubes)


class _Claims:
    """The tubes of the tracks so far, by level and square metre."""

    def __init__(self) -> None:
        self._tubes: dict[tuple[int, int, int], list[Tube]] = defaultdict(list)

    def add(self, tube: Tube) -> None:
        reach = 1.2 * tube.radius + 0.5
        spans = (range(int((c - reach) // 1), int((c + reach) // 1) + 1) for c in (tube.x, tube.y))
        for i, j in product(*spans):
            self._tubes[round(tube.z / STEP), i, j].append(tube)

    def cover(self, tube: Tube, margin: float) -> bool:
        """Whether a track's wood comes within `margin` of the tube's axis, or its axis lies in the tube."""
        return any(
            hypot(tube.x - other.x, tube.y - other.y) < 1.2 * max(tube.radius, other.radius) + margin
            for other in self._tubes.get((round(tube.z / STEP), int(tube.x // 1), int(tube.y // 1)), ())
        )


def follow_seeds(finder: TubeFinder, seeds: Floats, terrain: Terrain, work: Work) -> list[Track]:
    """A track for each seed that lies on upright wood which no earlier track has taken."""
    tracker, faint = _Tracker(finder, terrain, work), []
    places = np.c_[seeds[:, :2], np.rint((seeds[:, 2] + terrain.height_at(seeds)) / STEP) * STEP]
    for slab in np.unique(seeds[:, 2]):
        for start in tracker.search(places[seeds[:, 2] == slab].tolist()):
            if start.contrast >= _CLEAR:
                tracker.begin(start)
            elif start.evidence >= _LEAST_EVIDENCE:
                faint.append(start)
    for start in sorted(faint, key=lambda tube: -tube.contrast):
        tracker.begin(start)
    # The arms of a fork lean too much to pile up in plan, so they have no seeds.
    ends = [track.tubes[-1] for track in tracker.tracks if track.gain > _WORTH_CHECKING]
    for start in tracker.search([place for end in ends if end.radius > _LEAST_FORK for place in _ring_over(end)]):
        tracker.begin(start)
    return tracker.tracks


def _ring_over(end: Tube) -> list[list[float]]:
    over, away = end.at(end.z + 2 * STEP), 0.4 + end.radius
    return [[over.x + away * cos(turn * pi / 4), over.y + away * sin(turn * pi / 4), over.z] for turn in range(8)]


def _strength(tube: Tube) -> float:
    return tube.evidence * max(tube.contrast, 0.0)


class _Tracker:
    def __init__(self, finder: TubeFinder, terrain: Terrain, work: Work) -> None:
        self._finder, self._terrain, self._work, self._claims = finder, terrain, work, _Claims()
        self.tracks: list[Track] = []

    def search(self, places: list[list[float]]) -> list[Tube]:
        """The tubes that stand out at the places which no track has yet, the strongest first."""
        free = [(x, y, z) for x, y, z in places if not self._claims.cover(Tube(x, y, z, 0, 0, 0), 0.15)]
        batches = [free[first : first + _BATCH] for first in range(0, len(free), _BATCH)]
        found = self._work.map(lambda batch: [self._finder.search(*place) for place in batch], batches)
        tubes = [tube for batch in found for tube in batch if tube.contrast >= _FAINT]
        return sorted(tubes, key=_strength, reverse=True)

    def begin(self, start: Tube) -> None:
        """Add the track through a tube, unless another has taken its place or its points meanwhile."""
        if self._claims.cover(start, 0.06):
            return
        start = self._finder.follow(start, _FREEDOM)
        if start.contrast < _FAINT:
            return
        track = self._trace(start)
        rivals = track.tubes
        if track.gain > _WORTH_CHECKING:
            rivals = rivals + [self._finder.widen(tube) for tube in rivals[len(rivals) // 6 :: len(rivals) // 3 + 1]]
        best = max(rivals, key=_strength)
        if _strength(best) > _BETTER_START * _strength(start):
            track = max(track, self._trace(best), key=lambda found: sum(map(_strength, found.tubes)))
        if track.gain > _LEAST_GAIN:
            self.tracks.append(track)
            for tube in track.tubes:
                self._claims.add(tube)
                self._finder.take(tube, 1.2 * STEP)

    def _trace(self, start: Tube) -> Track:
        return Track([*self._follow(start, -STEP)[::-1], start, *self._follow(start, STEP)])

    def _follow(self, start: Tube, step: float) -> list[Tube]:
        tubes: list[Tube] = []
        last, loss, kept = start, 0.0, 0
        while loss < _PATIENCE:
            # Held to the last tube's radius alone, a tube could swell step by step to wrap a shrub.
            radius = min(last.radius, median(tube.radius for tube in [start, *tubes][-7:]))
            guess = last.at(start.z + step * (len(tubes) + 1))._replace(radius=radius)
            if step < 0 and self._terrain.above(np.array([guess[:3]]))[0] < LENGTH / 4:
                break
            tube = self._finder.follow(guess, _FREEDOM * np.sqrt((guess.z - last.z) / step))
            # In another track's wood, go straight on: a stem that only crosses it comes out on its far side.
            if tube.contrast >= _STEERS and not self._claims.cover(tube, 0.03):
                last = tube
            tubes.append(tube if last is tube else guess)
            loss = max(loss + _CHANCE - tubes[-1].contrast, 0.0)
            if not loss:
                kept = len(tubes)
        return tubes[:kept]
