"""Following upright wood up and down from the seeds."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from math import hypot

import numpy as np

from arboris.arrays import Floats
from arboris.stand.terrain import Terrain
from arboris.stand.tubes import LENGTH, Tube, TubeFinder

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
_LEAST_GAIN, _WORTH_CHECKING = 0.6, 1.5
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


def follow_seeds(finder: TubeFinder, seeds: Floats, terrain: Terrain) -> list[Track]:
    """A track for each seed that lies on upright wood which no earlier track has taken."""
    tracks: list[Track] = []
    claims = _Claims()

    def trace(start: Tube) -> Track:
        down, up = (_follow(finder, claims, terrain, start, step) for step in (-STEP, STEP))
        return Track([*down[::-1], start, *up])

    def begin(start: Tube) -> None:
        if claims.cover(start, 0.06):
            return
        track = trace(start)
        best = max(track.tubes, key=_strength)
        if track.gain > _WORTH_CHECKING:
            tubes = track.tubes[len(track.tubes) // 6 :: len(track.tubes) // 3 + 1]
            best = max(best, *(finder.widen(tube) for tube in tubes), key=_strength)
        if _strength(best) > _BETTER_START * _strength(start):
            track = max(track, trace(best), key=lambda found: sum(map(_strength, found.tubes)))
        if track.gain > _LEAST_GAIN:
            tracks.append(track)
            for tube in track.tubes:
                claims.add(tube)
                finder.take(tube, 1.2 * STEP)

    faint = []
    levels = np.rint((seeds[:, 2] + terrain.height_at(seeds)) / STEP) * STEP
    for (x, y, _), z in zip(seeds.tolist(), levels.tolist(), strict=True):
        if not claims.cover(Tube(x, y, z, 0, 0, 0), 0.15):
            start = finder.search(x, y, z)
            if start.evidence >= _LEAST_EVIDENCE and start.contrast >= _CLEAR:
                begin(start)
            elif start.evidence >= _LEAST_EVIDENCE and start.contrast >= _FAINT:
                faint.append(start)
    for start in sorted(faint, key=lambda tube: -tube.contrast):
        # Its points may have been taken since.
        again = finder.follow(start, _FREEDOM)
        if again.contrast >= _FAINT:
            begin(again)
    # The arms of a fork lean too much to pile up in plan, so they have no seeds.
    for end in [track.tubes[-1] for track in tracks if track.gain > _WORTH_CHECKING and track.tubes[-1].radius > 0.05]:
        over = end.at(end.z + 2 * STEP)
        for turn in np.arange(8) * np.pi / 4:
            away = 0.4 + end.radius
            start = finder.search(over.x + away * np.cos(turn), over.y + away * np.sin(turn), over.z)
            if start.contrast >= _FAINT:
                begin(start)
    return tracks


def _strength(tube: Tube) -> float:
    return tube.evidence * max(tube.contrast, 0.0)


def _follow(finder: TubeFinder, claims: _Claims, terrain: Terrain, start: Tube, step: float) -> list[Tube]:
    tubes: list[Tube] = []
    last, loss, kept = start, 0.0, 0
    while loss < _PATIENCE:
        guess = last.at(start.z + step * (len(tubes) + 1))
        if step < 0 and terrain.above(np.array([guess[:3]]))[0] < LENGTH / 4:
            break
        tube = finder.follow(guess, _FREEDOM * np.sqrt((guess.z - last.z) / step))
        # In another track's wood, go straight on: a stem that only crosses it comes out on its far side.
        if tube.contrast >= _STEERS and not claims.cover(tube, 0.03):
            last = tube
        tubes.append(tube if last is tube else guess)
        loss = max(loss + _CHANCE - tubes[-1].contrast, 0.0)
        if not loss:
            kept = len(tubes)
    return tubes[:kept]
