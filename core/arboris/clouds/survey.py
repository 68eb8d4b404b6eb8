"""The files of a survey of any size, read a chunk at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes, join_attributes
from arboris.clouds.cloud import Cloud
from arboris.clouds.frame import Frame
from arboris.clouds.inspection import Tally
from arboris.clouds.labelled import Labelling, write_labellings
from arboris.clouds.noise import MARKS, OnlyNoise
from arboris.clouds.placing import bounds_of, checked_frame, warn_of
from arboris.clouds.read import CloudSource, as_scan, name_of, no_points, read_points, read_with_noise, unless_empty
from arboris.clouds.records import Chunk, naming
from arboris.clouds.sampling import sample_of_cells, spread_rows
from arboris.clouds.systems import common_system, resolve_system
from arboris.options.reading import ReadOptions

#: The sample holds about this many points, and at least this share of them.
_SAMPLE_POINTS, _LEAST_SHARE = 200_000, 1 / 2000
#: A line of three coordinates to the millimetre is hardly shorter.
_LINE_BYTES = 18


@dataclass(frozen=True)
class SurveyFile:
    """One input that holds points."""

    #: Its place among the inputs that were given.
    source: int
    name: str
    #: Without those marked as noise.
    count: int
    #: Whether it is a LAS or LAZ file, all of whose records are points.
    las: bool


@dataclass(frozen=True)
class Survey:
    """What one pass over the inputs tells."""

    frame: Frame
    parts: tuple[SurveyFile, ...]
    #: The least and the greatest coordinates, and an even sample of the points, in local metres.
    bounds: Floats
    sample: Floats
    #: The middles of the same share of the filled cells. Where these were not counted, each point stands for one.
    cell_sample: Floats
    #: The sample's values of the attributes that were asked for and that every input has.
    attributes: dict[str, np.ndarray]
    #: All attributes that every input has.
    names: tuple[str, ...]

    @property
    def count(self) -> int:
        return sum(part.count for part in self.parts)

    def sample_cloud(self) -> Cloud:
        """For checks of the attributes. Those that were not asked for are there by name alone."""
        attributes = dict.fromkeys(self.names, np.empty((len(self.sample), 0))) | self.attributes
        return Cloud(self.sample, self.frame, self.parts[0].name, attributes)

    def chunks(self, sources: Sequence[CloudSource], kept: list[Chunk] | None = None) -> Iterator[Chunk]:
        """The points to measure, in order, in local metres, with the sample's attributes.

        They are read again, unless `open_survey` has `kept` them. That list is used up.
        """
        names = list(self.attributes)
        read = (chunk for part in self.parts for chunk in _chunks(read_points, sources[part.source], names))
        for chunk in (kept.pop(0) for _ in range(len(kept))) if kept else read:
            yield Chunk(self.frame.from_file(chunk.xyz), chunk.attributes)

    def write_labelled(self, path: Path, sources: Sequence[CloudSource], labels: Callable[[slice], Attributes]) -> None:
        """`labels` gives those of a run of the survey's points."""

        def own(first: int, run: slice) -> Attributes:
            return labels(slice(first + run.start, first + run.stop))

        inputs, first = [], 0
        for part in self.parts:
            source = sources[part.source]
            points = Path(name_of(source)) if part.las else partial(_chunks, read_with_noise, source, None)
            inputs.append(Labelling(part.name, part.count, points, partial(own, first)))
            first += part.count
        write_labellings(path, inputs, self.frame)


def likely_count(sources: Sequence[CloudSource]) -> int:
    """The points that the headers promise. Text is judged by its size, and generously."""
    count = 0
    for source in sources:
        with unless_empty(source, quietly=True), naming(name_of(source)):
            promised = as_scan(source).count
            count += Path(name_of(source)).stat().st_size // _LINE_BYTES if promised is None else promised
    return count


def open_survey(
    sources: Sequence[CloudSource],
    names: Sequence[str],
    options: ReadOptions,
    report: Callable[[int, int], None],
    kept: list[Chunk] | None = None,
    cell: float | None = None,
) -> Survey:
    """Go through every input, so that a bad one is refused before any work.

    `names` are the attributes to read. The points are added to `kept`, if that is given. With `cell`, the filled
    cells of that side are counted. Its unit is the files', since theirs is only known at the end.
    """
    likely = max(likely_count(sources), 1)
    share = max(_SAMPLE_POINTS / likely, _LEAST_SHARE)
    parts: list[SurveyFile] = []
    systems, bounds, samples, cells, held = [], [], [], [], []
    for place, source in enumerate(sources):
        name, tally, before = name_of(source), Tally(), sum(part.count for part in parts)
        with unless_empty(source), naming(name):
            scan = as_scan(source)
            for chunk in map(tally.add, scan.read([*names, *MARKS])):
                if len(rows := spread_rows(len(chunk.xyz), math.ceil(share * len(chunk.xyz)))):
                    own = {name: chunk.attributes[name] for name in names if name in chunk.attributes}
                    samples.append(Chunk(chunk.xyz[rows], {name: values[rows] for name, values in own.items()}))
                    if cell:
                        cells.append(sample_of_cells(chunk.xyz, cell, share))
                    if kept is not None:
                        kept.append(Chunk(chunk.xyz, own))
                report(min(before + tally.points, likely), likely)
            # A file of nothing but noise still belongs in the labelled cloud.
            sample = tally.bounds_with_noise if tally.noise and not tally.points else tally.sample()
            system, oddities = resolve_system(scan.declared, options, np.median(sample, axis=0))
            warn_of(name, [*tally.oddities, *oddities])
            parts.append(
                SurveyFile(place, Path(name).name, tally.points, scan.las_fields is not None and not tally.skipped)
            )
            systems.append((name, system))
            bounds += [tally.bounds] * bool(tally.points)
            held.append(scan.las_fields or tuple(tally.attributes))
    if not parts:
        raise no_points()
    if not bounds:
        with naming(systems[0][0]):
            raise OnlyNoise
    report(likely, likely)
    system, sample = common_system(systems), np.concatenate([chunk.xyz for chunk in samples])
    low, high = np.min(bounds, axis=(0, 1)), np.max(bounds, axis=(0, 1))
    with naming(systems[0][0]):
        frame = checked_frame(systems[0][0], system, np.array([low, high]), sample, options)
    # In a unit below the metre too many cells are counted, which is safe. In degrees, far too few would be.
    is_counted = cells and not frame.reprojected and max(frame.units) <= 1
    cell_sample = np.unique(np.concatenate(cells), axis=0) if is_counted else sample.copy()
    return Survey(
        frame,
        tuple(parts),
        bounds_of(frame.from_file(np.array(list(product(*zip(low, high, strict=True)))))),
        frame.from_file(sample),
        frame.from_file(cell_sample),
        dict(join_attributes([chunk.attributes for chunk in samples])),
        tuple(name for name in held[0] if all(name in own for own in held)),
    )


def _chunks(read: Callable[..., Iterator[Chunk]], source: CloudSource, names: Sequence[str] | None) -> Iterator[Chunk]:
    with naming(name_of(source)):
        yield from (chunk for chunk in read(as_scan(source), names) if len(chunk.xyz))
