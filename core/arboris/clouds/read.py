"""The front door: any input to a Cloud."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes, LazyAttributes, join_attributes, select_rows
from arboris.clouds.cloud import Cloud, Source
from arboris.clouds.formats import open_scan
from arboris.clouds.noise import MARKS, OnlyNoise, marked_as_noise, without_noise
from arboris.clouds.placing import bounds_of, checked_frame, warn_of, with_coordinates
from arboris.clouds.records import CHUNK_POINTS, Chunk, Declared, NoPoints, ScanFile, naming
from arboris.clouds.sampling import sample_of
from arboris.clouds.systems import System, common_system, resolve_system
from arboris.errors import InputError
from arboris.options.reading import CLOUD_EXTENSIONS, TABLE_EXTENSIONS, TEXT_EXTENSIONS, ReadOptions

CloudSource = str | os.PathLike[str] | Cloud


@dataclass(frozen=True)
class _Input:
    """One input's points in its own coordinates."""

    xyz: Floats
    system: System
    attributes: Attributes
    sources: tuple[Source, ...]


def read_cloud(source: CloudSource, options: ReadOptions | None = None, *, one_of_many: bool = False) -> Cloud:
    """Read one file, without the points that it marks as noise.

    A Cloud passes through, less such points, unless its CRS, its units or a turn are given anew.
    For `one_of_many`, it is left to the caller to warn of a missing CRS.
    """
    options = options or ReadOptions()
    if isinstance(source, Cloud) and options.crs is None and options.units is None and not options.turns:
        return source.without_noise()
    name, read = name_of(source), _read(source, options)
    return _placed(name, [read], read.system if one_of_many else common_system([(name, read.system)]), options)


def read_survey(sources: Sequence[CloudSource], options: ReadOptions | None = None) -> Cloud:
    """Read the tiles of one survey as one cloud, in the order given. An empty tile is left out."""
    if len(sources) == 1:
        return read_cloud(sources[0], options)
    named = []
    for source in sources:
        with unless_empty(source):
            named.append((name_of(source), _read(source, options or ReadOptions())))
    if not named:
        raise no_points()
    system = common_system([(name, read.system) for name, read in named])
    return _placed(named[0][0], [read for _, read in named], system, options or ReadOptions())


def scans_in(folder: Path) -> list[Path]:
    """A folder's scans by name. Beside scans in any other format, text is taken for notes, tables or copies."""
    with naming(folder):
        files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    for endings in (set(CLOUD_EXTENSIONS) - set(TEXT_EXTENSIONS), set(TEXT_EXTENSIONS)):
        if found := [path for path in files if path.suffix.lower()[1:] in endings]:
            clouds = set(TEXT_EXTENSIONS) - set(TABLE_EXTENSIONS) - endings
            if left := [path.name for path in files if path.suffix.lower()[1:] in clouds]:
                warn_of(folder, [f"its scans in text, such as {left[0]}, are left out; name them to include them"])
            return found
    raise InputError(f"{folder}: this folder holds no scan; name one with files in {', '.join(CLOUD_EXTENSIONS)}.")


def as_scan(source: CloudSource) -> ScanFile:
    """The header of a file, or a cloud in the guise of one."""
    if not isinstance(source, Cloud):
        return open_scan(Path(source))

    def read(_: object) -> Iterator[Chunk]:
        for start in range(0, len(source.xyz), CHUNK_POINTS):
            rows = slice(start, start + CHUNK_POINTS)
            yield Chunk(source.frame.to_map(source.xyz[rows]), select_rows(source.attributes, rows))

    declared = Declared(source.frame.crs, units=System.of(source.frame).units or (None, None))
    return ScanFile("in memory", read, declared, len(source.xyz))


def read_points(scan: ScanFile, names: Sequence[str] | None) -> Iterator[Chunk]:
    """The points to measure, a chunk at a time, in the file's own coordinates."""
    return map(without_noise, read_with_noise(scan, names))


def read_with_noise(scan: ScanFile, names: Sequence[str] | None) -> Iterator[Chunk]:
    """All the file's points, with their marks of noise, but without the rows that are no points."""
    return map(with_coordinates, scan.read(None if names is None else [*names, *MARKS]))


def check_source(source: object) -> None:
    if not isinstance(source, str | os.PathLike | Cloud):
        raise InputError(f"An input is a {type(source).__name__}; give a path, or a cloud from Cloud.from_points.")


def name_of(source: CloudSource) -> str:
    return source.name if isinstance(source, Cloud) else str(source)


def no_points() -> InputError:
    return InputError("None of the files holds a point; export the scan again.")


@contextmanager
def unless_empty(source: CloudSource, quietly: bool = False) -> Iterator[None]:
    """Among the tiles of a survey, one without points is no fault."""
    try:
        yield
    except InputError as error:
        if not isinstance(error.__cause__, NoPoints):
            raise
        warn_of(name_of(source), [] if quietly else ["holds no points and is left out"])


def _read(source: CloudSource, options: ReadOptions) -> _Input:
    with naming(name_of(source)):
        return _read_scan(as_scan(source), Path(name_of(source)), options)


def _read_scan(scan: ScanFile, path: Path, options: ReadOptions) -> _Input:
    # A LAS file's other attributes are left for later, since each costs time to decode.
    chunks = list(read_with_noise(scan, ()))
    warn_of(path, [oddity for chunk in chunks for oddity in chunk.oddities])
    if not (chunks := [chunk for chunk in chunks if len(chunk.xyz)]):
        raise NoPoints
    whole = Chunk(_joined([c.xyz for c in chunks]), dict(join_attributes([c.attributes for c in chunks])))
    measured = without_noise(whole)
    xyz = measured.xyz
    attributes: Attributes = dict(measured.attributes)
    if scan.las_fields is not None:
        attributes = LazyAttributes(scan.las_fields, partial(_attribute, path, scan), attributes)
    system, oddities = resolve_system(
        scan.declared, options, np.median(sample_of(xyz if len(xyz) else whole.xyz), axis=0)
    )
    warn_of(path, oddities)
    las = path.resolve() if scan.las_fields is not None and len(whole.xyz) == scan.count else None
    with_noise = None if las or measured is whole else whole
    source = Source(path.name, len(xyz), attributes, las, with_noise, np.flatnonzero(marked_as_noise(whole)))
    return _Input(xyz, system, attributes, (source,))


def _attribute(path: Path, scan: ScanFile, name: str) -> NDArray[Any]:
    with naming(path):
        return _joined([chunk.attributes[name] for chunk in read_points(scan, [name])])


def _placed(name: object, inputs: Sequence[_Input], system: System, options: ReadOptions) -> Cloud:
    xyz = _joined([read.xyz for read in inputs])
    with naming(name):
        if not len(xyz):
            raise OnlyNoise
        frame = checked_frame(name, system, bounds_of(xyz), xyz, options)
    attributes = inputs[0].attributes if len(inputs) == 1 else join_attributes([read.attributes for read in inputs])
    sources = tuple(source for read in inputs for source in read.sources)
    return Cloud(frame.from_file(xyz), frame, sources[0].name, attributes, sources)


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
