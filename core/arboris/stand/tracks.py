"""Following upright wood up and down from the seeds."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from math import ceil, cos, hypot, pi, sin
from statistics import median

import numpy as np

from arboris.arrays import Floats
from arboris.stand.sections import LENGTH, Section, SectionFinder
from arboris.stand.terrain import Terrain
from arboris.work import Work

#: Sections lie at whole multiples of this height, so that those of different tracks can be compared.
STEP = 0.6
#: The best section in foliage reaches a contrast of about 0.4 by chance. Clear sections start their tracks first.
_CLEAR, _FAINT = 0.65, 0.45
_LEAST_EVIDENCE = 1.8
#: A track's gain is the sum of its sections' contrast above this, which chance gives.
CHANCE = 0.36
#: Tracing stops once the gain is this far below its peak, as after 3 m of empty space. The track ends at the peak.
_PATIENCE = 1.7
#: A section begins to steer its track at the first of these contrasts, and steers it alone from the second.
_STEERS, _CERTAIN = 0.25, 0.8
#: A track is traced again from a section that is this much better than its start, which may have been a flank.
_BETTER_START = 1.3
#: The gain for which a track is kept, and that for which it may be a stem.
_LEAST_GAIN, _WORTH_CHECKING = 0.6, 1.5
#: Thinner wood, by its radius in metres, does not end in a fork.
_LEAST_FORK = 0.05
#: A stem is about straight for this many metres up and down. Held to such an axis, foliage has this contrast.
_STRAIGHT, _HELD_CHANCE = 1.5, 0.25
_BATCH = 16
#: How far, in metres, a stem bends away from its line in a step.
_FREEDOM = 0.05


@dataclass
class Track:
    #: From the bottom up, one at each step; where the wood was hidden they have no evidence.
    sections: list[Section]

    def at(self, z: float) -> Section:
        """Its section at a height, continued straight beyond its ends."""
        return self.sections[min(max(round((z - self.sections[0].z) / STEP), 0), len(self.sections) - 1)].at(z)

    @property
    def gain(self) -> float:
        """How much more contrast it has gathered than chance would. A metre of clear stem gains about 1."""
        return sum(section.contrast - CHANCE for section in self.sections)


class _Claims:
    """The sections of the tracks so far, by level and square metre."""

    def __init__(self) -> None:
        self._sections: dict[tuple[int, int, int], list[Section]] = defaultdict(list)

    def add(self, section: Section) -> None:
        reach = 1.2 * section.radius + 0.5
        spans = (range(int((c - reach) // 1), int((c + reach) // 1) + 1) for c in (section.x, section.y))
        for i, j in product(*spans):
            self._sections[round(section.z / STEP), i, j].append(section)

    def cover(self, section: Section, margin: float) -> bool:
        """Whether a track's wood comes within `margin` of the section's axis, or its axis lies in the section."""
        return any(
            hypot(section.x - other.x, section.y - other.y) < 1.2 * max(section.radius, other.radius) + margin
            for other in self._sections.get((round(section.z / STEP), int(section.x // 1), int(section.y // 1)), ())
        )


def follow_seeds(
    finder: SectionFinder, bare: list[Section], seeds: Floats, terrain: Terrain, work: Work
) -> list[Track]:
    """A track for each bare stem, and for each seed that lies on upright wood which no earlier track has taken."""
    tracker, faint = _Tracker(finder, terrain, work), []
    for start in sorted(bare, key=lambda section: -section.radius):
        tracker.begin(start.at(ceil(start.z / STEP - 0.25) * STEP))
    places = np.c_[seeds[:, :2], np.rint((seeds[:, 2] + terrain.height_at(seeds)) / STEP) * STEP]
    for slab in np.unique(seeds[:, 2]):
        for start in tracker.search(places[seeds[:, 2] == slab].tolist()):
            if start.contrast >= _CLEAR:
                tracker.begin(start)
            elif start.evidence >= _LEAST_EVIDENCE:
                faint.append(start)
    for start in sorted(faint, key=lambda section: -section.contrast):
        tracker.begin(start)
    # The arms of a fork lean too much to pile up in plan, so they have no seeds.
    ends = [track.sections[-1] for track in tracker.tracks if track.gain > _WORTH_CHECKING]
    for start in tracker.search([place for end in ends if end.radius > _LEAST_FORK for place in _ring_over(end)]):
        tracker.begin(start)
    return tracker.tracks


def _ring_over(end: Section) -> list[list[float]]:
    over, away = end.at(end.z + 2 * STEP), 0.4 + end.radius
    return [[over.x + away * cos(turn * pi / 4), over.y + away * sin(turn * pi / 4), over.z] for turn in range(8)]


def _strength(section: Section) -> float:
    return section.evidence * max(section.contrast, 0.0)


def _steered(guess: Section, fit: Section) -> Section:
    """The fit, with a lean and radius nearer to the guess's the fainter it is, so that no tuft turns a track aside."""
    trust = min((fit.contrast - _STEERS) / (_CERTAIN - _STEERS), 1.0)
    return fit._replace(
        slope_x=guess.slope_x + trust * (fit.slope_x - guess.slope_x),
        slope_y=guess.slope_y + trust * (fit.slope_y - guess.slope_y),
        radius=guess.radius + trust * (fit.radius - guess.radius),
    )


def _smoothed(sections: list[Section]) -> list[Section]:
    """Each section on the straight line through those about it, among which the clear ones count most."""
    z, contrast = np.array([(section.z, section.contrast) for section in sections]).T
    values = np.array([(section.x, section.y, section.radius) for section in sections])
    rise = z - z[:, None]
    weight = np.exp(-0.5 * (rise / _STRAIGHT) ** 2) * (contrast.clip(0) ** 2 + 0.01)
    weight /= weight.sum(axis=1, keepdims=True)
    mean, lever = weight @ values, (weight * rise).sum(axis=1, keepdims=True)
    # The sections' own lean decides where they are too few to give one.
    lean = weight @ np.array([section.slope for section in sections])
    spread = (weight * (rise - lever) ** 2).sum(axis=1, keepdims=True)
    slope = ((weight * (rise - lever)) @ values[:, :2] + STEP**2 * lean) / (spread + STEP**2)
    return [Section(*row) for row in np.c_[mean[:, :2] - lever * slope, z, slope, mean[:, 2]].tolist()]


class _Tracker:
    def __init__(self, finder: SectionFinder, terrain: Terrain, work: Work) -> None:
        self._finder, self._terrain, self._work, self._claims = finder, terrain, work, _Claims()
        self.tracks: list[Track] = []

    def search(self, places: list[list[float]]) -> list[Section]:
        """The sections that stand out at the places which no track has yet, the strongest first."""
        free = [(x, y, z) for x, y, z in places if not self._claims.cover(Section(x, y, z, 0, 0, 0), 0.15)]
        batches = [free[first : first + _BATCH] for first in range(0, len(free), _BATCH)]
        found = self._work.map(lambda batch: [self._finder.search(*place) for place in batch], batches)
        sections = [section for batch in found for section in batch if section.contrast >= _FAINT]
        return sorted(sections, key=_strength, reverse=True)

    def begin(self, start: Section) -> None:
        """Add the track through a section, unless another has taken its place or its points meanwhile."""
        if self._claims.cover(start, 0.06):
            return
        start = self._finder.follow(start, _FREEDOM)
        if start.contrast < _FAINT:
            return
        track = self._trace(start)
        rivals = track.sections
        if track.gain > _WORTH_CHECKING:
            rivals = rivals + [
                self._finder.widen(section) for section in rivals[len(rivals) // 6 :: len(rivals) // 3 + 1]
            ]
        best = max(rivals, key=_strength)
        if _strength(best) > _BETTER_START * _strength(start):
            track = max(track, self._trace(best), key=lambda found: sum(map(_strength, found.sections)))
        if track.gain > _LEAST_GAIN:
            self.tracks.append(track)
            for section in track.sections:
                self._claims.add(section)
                self._finder.take(section, 1.2 * STEP)

    def _trace(self, start: Section) -> Track:
        return Track(self._checked([*self._follow(start, -STEP)[::-1], start, *self._follow(start, STEP)]))

    def _checked(self, fits: list[Section]) -> list[Section]:
        """The stretch of a track that gains most once its faint sections are held to one smooth axis.

        Free to move, a section finds some tuft in any crown. Only wood still stands out when the tufts must line up.
        """
        sections = [self._held(fit, smooth) for fit, smooth in zip(fits, _smoothed(fits), strict=True)]
        gained = np.r_[0, np.cumsum([section.contrast - CHANCE for section in sections])]
        end = max(int(np.argmax(gained - np.minimum.accumulate(gained))), 1)
        return sections[int(gained[:end].argmin()) : end]

    def _held(self, fit: Section, smooth: Section) -> Section:
        """The smooth section in place of a faint fit, with a contrast that can be compared with a free fit's."""
        if fit.contrast >= _CERTAIN:
            return fit
        if self._claims.cover(smooth, 0.03):
            return smooth
        held = self._finder.judge(smooth)
        contrast = min(held.contrast + CHANCE - _HELD_CHANCE, max(fit.contrast, held.contrast))
        # A crooked stem is better explained by the free fit, at a discount that grows with its faintness.
        free = 2 * fit.contrast - _CERTAIN
        return held._replace(contrast=contrast) if contrast >= free else fit._replace(contrast=free)

    def _follow(self, start: Section, step: float) -> list[Section]:
        sections: list[Section] = []
        last, loss, kept = start, 0.0, 0
        while loss < _PATIENCE:
            # Held to the last section's radius alone, a section could swell step by step to wrap a shrub.
            radius = min(last.radius, median(section.radius for section in [start, *sections][-7:]))
            guess = last.at(start.z + step * (len(sections) + 1))._replace(radius=radius)
            if step < 0 and self._terrain.above(np.array([guess.middle]))[0] < LENGTH / 4:
                break
            section = self._finder.follow(guess, _FREEDOM * np.sqrt((guess.z - last.z) / step))
            # In another track's wood, go straight on: a stem that only crosses it comes out on its far side.
            if section.contrast >= _STEERS and not self._claims.cover(section, 0.03):
                last = guess = _steered(guess, section)
            sections.append(guess)
            loss = max(loss + CHANCE - sections[-1].contrast, 0.0)
            if not loss:
                kept = len(sections)
        return sections[:kept]
