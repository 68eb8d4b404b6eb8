"""What a file holds, found in one pass with little memory."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.duplicates import find_duplicates
from arboris.clouds.frame import Frame
from arboris.clouds.noise import MARKS, OnlyNoise, without_noise
from arboris.clouds.placing import bounds_of, frame_for, with_coordinates
from arboris.clouds.read import CloudSource, as_scan, name_of, read_points
from arboris.clouds.records import Chunk, NoPoints, naming
from arboris.clouds.review import review
from arboris.clouds.sampling import sample_of
from arboris.clouds.squares import square_keys
from arboris.clouds.systems import System, no_crs, resolve_system
from arboris.clouds.upright import UPRIGHT_POINTS
from arboris.options.reading import ReadOptions
from arboris.work import Progress

#: Beyond this many points, spacing and duplicates are judged from whole patches of ground that hold about as many.
_HELD_POINTS = 2_000_000
#: The sides of such patches, and of the squares whose points are counted for the density, in metres.
_PATCH, _SQUARE = 2.0, 2.0
_SPACING_SAMPLE = 5000
#: A file of more chunks than this is a survey, which is too wide for a sample to show its stems.
_MOST_SAMPLES = 20


@dataclass
class Tally:
    """Counts, bounds and a sample of the chunks that were added."""

    #: The points to measure, which `bounds` and the sample are of, and those marked as noise.
    points: int = 0
    noise: int = 0
    #: Rows without coordinates.
    skipped: int = 0
    scans: int = 1
    bounds: Floats = field(default_factory=lambda: np.array([[np.inf] * 3, [-np.inf] * 3]))
    bounds_with_noise: Floats = field(default_factory=lambda: np.array([[np.inf] * 3, [-np.inf] * 3]))
    attributes: dict[str, None] = field(default_factory=dict)
    classes: Counter[int] = field(default_factory=Counter)
    oddities: list[str] = field(default_factory=list)
    _samples: list[tuple[int, Floats]] = field(default_factory=list)

    def add(self, read: Chunk) -> Chunk:
        """Returns the chunk's points to measure."""
        whole = with_coordinates(read)
        chunk = without_noise(whole)
        self.points += len(chunk.xyz)
        self.noise += len(whole.xyz) - len(chunk.xyz)
        self.skipped += len(read.xyz) - len(whole.xyz)
        self.scans = max(self.scans, chunk.scan + 1)
        self.attributes |= dict.fromkeys(chunk.attributes)
        self.oddities += chunk.oddities
        if len(chunk.xyz):
            self.bounds = _widened(self.bounds, chunk.xyz)
            self._samples.append((len(chunk.xyz), sample_of(chunk.xyz)))
        if len(whole.xyz):
            self.bounds_with_noise = _widened(self.bounds_with_noise, self.bounds if chunk is whole else whole.xyz)
            if "classification" in whole.attributes:
                classes = whole.attributes["classification"]
                counts = np.bincount(classes[(classes >= 0) & (classes < 256)].astype(np.uint8))
                self.classes.update({int(code): int(counts[code]) for code in np.flatnonzero(counts)})
        if len(self._samples) > 50:
            self._samples = [(self.points, self.sample())]
        return chunk

    def sample(self) -> Floats:
        if not self.points:
            raise OnlyNoise if self.noise else NoPoints
        rate = min(len(sample) / count for count, sample in self._samples)
        return sample_of(np.concatenate([sample_of(s, max(round(rate * count), 1)) for count, s in self._samples]))


def _widened(bounds: Floats, xyz: Floats) -> Floats:
    low, high = bounds_of(xyz)
    return np.array([np.minimum(bounds[0], low), np.maximum(bounds[1], high)])


@dataclass(frozen=True)
class Inspection:
    format: str
    tally: Tally
    system: System
    frame: Frame
    #: Why no job can use the file as it is.
    refusal: str | None
    #: Points to the square metre where there are any, and the median distance to the next point, in metres.
    density: float
    spacing: float | None
    #: The share of the points that repeat another.
    duplicates: float


def inspect(source: CloudSource, options: ReadOptions, progress: Progress | None = None) -> Inspection:
    with naming(name_of(source)):
        scan, tally, chunks, larger = as_scan(source), Tally(), [], list[Floats]()
        for chunk in map(tally.add, scan.read(MARKS)):
            chunks += [chunk.xyz] if tally.points <= _HELD_POINTS else []
            larger = [*larger, sample_of(chunk.xyz, UPRIGHT_POINTS)] if len(larger) < _MOST_SAMPLES else larger
            if progress and scan.count and scan.count > _HELD_POINTS:
                progress("Reading", tally.points + tally.noise, scan.count)
        sample = tally.sample()
        system, oddities = resolve_system(scan.declared, options, np.median(sample, axis=0))
        # Stems show only in more points than the tally's sample has.
        dense = np.concatenate(larger) if len(larger) < _MOST_SAMPLES else sample
        frame = frame_for(system, tally.bounds, sample_of(dense, UPRIGHT_POINTS), options)
        refusal, more = review(dense, system, frame)
        if tally.points <= _HELD_POINTS:
            held = frame.from_file(np.concatenate(chunks))
        else:
            parts = (frame.from_file(chunk.xyz) for chunk in read_points(scan, []))
            held = np.concatenate([xyz[_patch_draws(xyz) < _HELD_POINTS / tally.points] for xyz in parts])
            held = held if len(held) else frame.from_file(chunks[0])
    tally.attributes |= dict.fromkeys(scan.las_fields or ())
    tally.oddities += [*oddities, *more, *([] if system.crs else [f"it {no_crs(system)}"])]
    later, _ = find_duplicates(held)
    distinct = np.delete(held, later, axis=0)
    density = len(distinct) / (len(np.unique(square_keys(distinct, _SQUARE))) * _SQUARE**2)
    share = len(later) / len(held)
    return Inspection(scan.format, tally, system, frame, refusal, density, _spacing(distinct), share)


def _patch_draws(xyz: Floats) -> Floats:
    """For each point, a number between 0 and 1 that looks random and is the same throughout its patch."""
    return square_keys(xyz, _PATCH).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) / 2.0**64


def _spacing(xyz: Floats) -> float | None:
    from scipy.spatial import KDTree

    if len(xyz) < 2:
        return None
    index = KDTree(xyz, leafsize=64, balanced_tree=False, compact_nodes=False)
    return float(np.median(index.query(sample_of(xyz, _SPACING_SAMPLE), 2)[0][:, 1]))
