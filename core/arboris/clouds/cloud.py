"""A point cloud in local metres, and the way back to its map coordinates."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from arboris.arrays import Floats, Ints
from arboris.clouds.attributes import Attributes, select_rows, unique_names
from arboris.clouds.duplicates import find_duplicates
from arboris.clouds.frame import Frame
from arboris.clouds.noise import OnlyNoise, marked_as_noise, without_noise
from arboris.clouds.placing import bounds_of, checked_frame, warn_of, with_coordinates
from arboris.clouds.records import Chunk, Declared, Unreadable, naming
from arboris.clouds.sampling import sample_of
from arboris.clouds.systems import resolve_system
from arboris.options.reading import ReadOptions


@dataclass(frozen=True)
class Source:
    """A run of a cloud's points that came from one input."""

    name: str
    count: int
    attributes: Attributes
    #: Set where the input is a LAS or LAZ file, whose records a labelled cloud copies unchanged.
    las: Path | None = None
    #: Set for any other input that has points marked as noise: all its points, in map coordinates.
    with_noise: Chunk | None = None
    #: The input's rows that are marked as noise, which `count` and `attributes` leave out.
    noise_rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True)
class Repeats:
    """The inputs of a cloud that holds each of their points only once."""

    sources: tuple[Source, ...]
    #: The cloud's row for each point of the inputs.
    rows: Ints


@dataclass(frozen=True)
class Cloud:
    """Points as (n, 3) float64 local metres, z up, with attributes by lower-case name.

    Build one with `Cloud.from_points`.
    """

    xyz: Floats
    frame: Frame
    name: str
    attributes: Attributes = field(default_factory=dict)
    #: The inputs that the points came from, in order; empty for a cloud made in memory.
    sources: tuple[Source, ...] = ()
    #: Set by `distinct`, where it left points out.
    repeats: Repeats | None = None

    @classmethod
    def from_points(
        cls,
        xyz: ArrayLike,
        name: str = "cloud",
        *,
        crs: object = None,
        units: str | None = None,
        **attributes: ArrayLike,
    ) -> "Cloud":
        """A cloud from (n, 3) map coordinates, with one value a point in each attribute.

        `crs` is anything that pyproj takes. `units` is m, cm, mm, ft or us-ft; without it the CRS decides, and without
        that the coordinates are metres. Rows that are not finite are left out. The jobs also leave out the points that
        `withheld` or `classification` (7 and 18) marks as noise.

        >>> cloud = Cloud.from_points([[500000.5, 5e6, 100], [500001.5, 5e6, 120]], "oak", intensity=[7, 9])
        >>> cloud.xyz.tolist()
        [[0.5, 0.0, 0.0], [1.5, 0.0, 20.0]]
        """
        options = ReadOptions(crs=None if crs is None else str(crs), units=units)
        with naming(name):
            points = _as_points(xyz)
            chunk = with_coordinates(Chunk(points, _as_attributes(attributes, len(points))))
            if not len(chunk.xyz):
                raise Unreadable("there are no points; give n rows of x, y and z")
            measured = without_noise(chunk).xyz
            measured = measured if len(measured) else chunk.xyz
            sample = sample_of(measured)
            system, oddities = resolve_system(Declared(), options, np.median(sample, axis=0))
            warn_of(name, oddities)
            frame = checked_frame(name, system, bounds_of(measured), measured, options)
        return cls(frame.to_local(chunk.xyz, chunk.xyz), frame, str(name), chunk.attributes)

    def distinct(self) -> "Cloud":
        """The cloud with only the first point at each place. Its labelled cloud still holds every point."""
        later, first = find_duplicates(self.xyz)
        if not len(later):
            return self
        kept = np.ones(len(self.xyz), bool)
        kept[later] = False
        rows = np.cumsum(kept) - 1
        rows[later] = rows[first]
        parts = np.split(kept, np.cumsum([source.count for source in self.inputs()])[:-1])
        sources = tuple(
            Source(source.name, int(own.sum()), select_rows(source.attributes, own))
            for source, own in zip(self.inputs(), parts, strict=True)
        )
        attributes, repeats = select_rows(self.attributes, kept), Repeats(self.inputs(), rows)
        return replace(
            self, xyz=self.xyz.compress(kept, axis=0), attributes=attributes, sources=sources, repeats=repeats
        )

    def without_noise(self) -> "Cloud":
        """The cloud without the points that are marked as noise. Its labelled cloud still holds every point."""
        marked = marked_as_noise(Chunk(self.xyz, self.attributes))
        if not marked.any():
            return self
        if marked.all():
            with naming(self.name):
                raise OnlyNoise
        attributes, whole = select_rows(self.attributes, ~marked), Chunk(self.frame.to_map(self.xyz), self.attributes)
        source = Source(self.name, int((~marked).sum()), attributes, None, whole, np.flatnonzero(marked))
        return Cloud(self.xyz[~marked], self.frame, self.name, attributes, (source,))

    def input_rows(self) -> Ints:
        """For each point of the inputs, the row that stands for it; -1 for one that is marked as noise."""
        sources = self.repeats.sources if self.repeats else self.inputs()
        rows = self.repeats.rows if self.repeats else np.arange(len(self.xyz))
        runs = np.split(rows, np.cumsum([source.count for source in sources])[:-1])
        gaps = (source.noise_rows - np.arange(len(source.noise_rows)) for source in sources)
        return np.concatenate([np.insert(run, at, -1) for run, at in zip(runs, gaps, strict=True)])

    def inputs(self) -> tuple[Source, ...]:
        """The runs of points by input; the cloud itself where it was made in memory or has lost points since."""
        if sum(source.count for source in self.sources) == len(self.xyz):
            return self.sources
        return (Source(self.name, len(self.xyz), self.attributes),)


def _as_points(xyz: ArrayLike) -> Floats:
    try:
        points = np.array(xyz, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise Unreadable("the points are not an array of numbers; give n rows of x, y and z") from None
    if points.size and (points.ndim != 2 or points.shape[1] != 3):
        raise Unreadable(f"the points have the shape {points.shape}; give n rows of x, y and z")
    return points.reshape(-1, 3)


def _as_attributes(attributes: dict[str, ArrayLike], count: int) -> Attributes:
    arrays = {}
    for name, values in zip(unique_names(attributes), attributes.values(), strict=True):
        try:
            arrays[name] = np.asarray(values)
        except ValueError:
            raise Unreadable(f"the attribute {name} is not an array; give one number a point") from None
        if arrays[name].dtype.kind not in "biuf" or arrays[name].shape[:1] != (count,):
            raise Unreadable(f"the attribute {name} must hold one number for each of the {count:,} points")
    return arrays
