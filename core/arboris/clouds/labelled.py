"""Labelled clouds: every input point, in input order, with its own attributes and our labels."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from laspy.vlrs.known import WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList
from numpy.typing import NDArray

from arboris._version import VERSION
from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes, unique_names
from arboris.clouds.cloud import Cloud, Frame, Source
from arboris.clouds.formats.las import open_las
from arboris.clouds.records import Unreadable, naming
from arboris.errors import ArborisWarning

UNCLASSIFIED, GROUND, NOISE = 1, 2, 7
_LABEL_TYPES = {"tree_id": np.uint32, "is_wood": np.uint8, "leaf_id": np.uint32}
_NAME_BYTES = 32
_LARGEST_INTEGER = 2**31 - 2
#: Steps of a labelled cloud's grid, in metres, coarsest first. The last is far below any scanner's noise.
_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)

Columns = dict[str, NDArray[Any]]


@dataclass
class _Part:
    """One input's points in map coordinates, with its fields by the names they are written under."""

    xyz: Floats
    columns: Columns
    header: laspy.LasHeader | None


def write_labelled(path: str | Path, clouds: Sequence[Cloud], labels: Sequence[Attributes]) -> None:
    """Write the clouds as one LAS or LAZ file, with one mapping of per-point labels for each.

    In the label `classification`, 2 is ground, 7 is noise, and 0 leaves a point its own class unless that is one of
    those two. An input's own field with the name of another label is kept as `input_NAME`. A row without
    coordinates is no point, and LAS cannot hold it.
    """
    parts = [part for cloud, own in zip(clouds, labels, strict=True) for part in _parts(cloud, own)]
    header = _header(parts, clouds[0].frame)
    with laspy.open(Path(path), "w", header=header) as writer:
        for part in parts:
            points = laspy.ScaleAwarePointRecord.zeros(len(part.xyz), header=header)
            for axis, name in enumerate("XYZ"):
                points[name] = np.rint((part.xyz[:, axis] - header.offsets[axis]) / header.scales[axis])
            for name, values in part.columns.items():
                points[name] = np.broadcast_to(values, (len(points), *values.shape[1:]))
            writer.write_points(points)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)


def _parts(cloud: Cloud, labels: Attributes) -> Iterator[_Part]:
    for name, values in labels.items():
        if len(values) != len(cloud.xyz):
            raise ValueError(f"{len(values)} values of {name} for the {len(cloud.xyz)} points of {cloud.name}")
    start = 0
    for source in cloud.inputs():
        rows = slice(start, start + source.count)
        start = rows.stop
        columns, header = _own_columns(source)
        _add_labels(columns, {name: np.asarray(values)[rows] for name, values in labels.items()})
        yield _Part(cloud.frame.to_map(cloud.xyz[rows]), columns, header)


def _own_columns(source: Source) -> tuple[Columns, laspy.LasHeader | None]:
    if source.las is None:
        return _plain_columns(source.attributes), None
    with naming(source.las), open_las(source.las) as reader:
        points = reader.read_points(-1)
        if len(points) != source.count:
            raise Unreadable("the file changed while it was in use; run again")
    names = [name for name in points.point_format.dimension_names if name not in ("X", "Y", "Z")]
    return {name: np.asarray(points[name]) for name in names}, reader.header


def _plain_columns(attributes: Attributes) -> Columns:
    """Attributes from outside LAS: in the standard field of their name where they fit it, else as extra ones."""
    standard = {dimension.name: dimension for dimension in laspy.PointFormat(8).dimensions}
    flat: Columns = {}
    for name, values in attributes.items():
        if values.ndim == 1:
            flat[name] = values
        else:
            flat |= {f"{name}_{i + 1}": column for i, column in enumerate(values.reshape(len(values), -1).T)}
    columns: Columns = {"return_number": np.ones(1, np.uint8), "number_of_returns": np.ones(1, np.uint8)}
    # Room is left for a prefix and for a number that tells two shortened names apart.
    short = (name.encode()[: _NAME_BYTES - 9].decode(errors="ignore") for name in flat)
    for name, values in zip(unique_names(short), flat.values(), strict=True):
        if name in standard and _fits(values, standard[name]):
            columns[name] = values.astype(standard[name].dtype or np.uint8)
        elif name in standard or name in ("x", "y", "z", "bit_fields", "classification_flags"):
            columns[f"input_{name}"] = values
        else:
            columns[name] = values
    return columns


def _fits(values: NDArray[Any], dimension: Any) -> bool:
    if dimension.kind == laspy.DimensionKind.FloatingPoint:
        return True
    with np.errstate(invalid="ignore"):
        return bool(values.min() >= dimension.min and values.max() <= dimension.max and not (values % 1).any())


def _add_labels(columns: Columns, labels: Attributes) -> None:
    for name, values in labels.items():
        if name == "classification":
            own = columns.get(name, np.full(len(values), UNCLASSIFIED, np.uint8))
            own = np.where((own == GROUND) | (own == NOISE), UNCLASSIFIED, own)
            columns[name] = np.where(values != 0, values, own).astype(np.uint8)
            continue
        for taken in [other for other in columns if other.lower() == name]:
            columns[unique_names([*columns, f"input_{name}"])[-1]] = columns.pop(taken)
        columns[name] = values.astype(_LABEL_TYPES.get(name, values.dtype))


def _header(parts: Sequence[_Part], frame: Frame) -> laspy.LasHeader:
    header = laspy.LasHeader(version="1.4", point_format=_point_format(parts))
    header.generating_software = f"Arboris {VERSION}"
    if header.point_format.id >= 6:
        for part in parts:
            if "scan_angle_rank" in part.columns and part.header:  # Whole degrees, against steps of 0.006.
                part.columns["scan_angle"] = np.rint(part.columns.pop("scan_angle_rank") / 0.006).astype(np.int16)
    header.add_extra_dims(_extra_dimensions(parts, set(header.point_format.dimension_names)))
    header.scales, header.offsets = _grid(parts, frame)
    if first := parts[0].header:
        header.creation_date = first.creation_date
        header.system_identifier = first.system_identifier
        header.file_source_id = first.file_source_id
        header.global_encoding.gps_time_type = first.global_encoding.gps_time_type
    _describe_crs(header, first, frame)
    return header


def _point_format(parts: Sequence[_Part]) -> int:
    """The inputs' own point format, or the smallest of LAS 1.4 that holds all their fields."""
    formats = {part.header.point_format.id if part.header else None for part in parts}
    if len(formats) == 1 and (own := formats.pop()) is not None:
        return own
    names = {name for part in parts for name in part.columns}
    if "wavepacket_index" in names:
        return 10
    return 8 if "nir" in names else 7 if names & {"red", "green", "blue"} else 6


def _extra_dimensions(parts: Sequence[_Part], standard: set[str]) -> list[laspy.ExtraBytesParams]:
    extras = []
    for name in dict.fromkeys(name for part in parts for name in part.columns if name not in standard):
        arrays = [part.columns[name] for part in parts if name in part.columns]
        dtype = np.dtype(
            (np.result_type(np.uint8 if arrays[0].dtype == bool else arrays[0].dtype, *arrays), arrays[0].shape[1:])
        )
        extras.append(laspy.ExtraBytesParams(name, np.dtype(np.float32) if dtype == np.float16 else dtype))
    return extras


def _grid(parts: Sequence[_Part], frame: Frame) -> tuple[Floats, Floats]:
    """Scales and offsets: the inputs' own where they share them, else the coarsest that move no point."""
    headers = [part.header for part in parts if part.header]
    if len(headers) == len(parts) and len({(*h.scales, *h.offsets) for h in headers}) == 1:
        return headers[0].scales, headers[0].offsets
    low = np.min([part.xyz.min(axis=0) for part in parts], axis=0)
    high = np.max([part.xyz.max(axis=0) for part in parts], axis=0)
    offsets = np.round((low + high) / 2)
    reach = np.maximum(high - offsets, offsets - low)
    metre = np.abs(np.diff(frame.to_map(np.array([[0.0, 0, 0], [1, 1, 1]])), axis=0)[0])
    unit = 10.0 ** np.round(np.log10(metre))
    scales = 10.0 ** np.ceil(np.log10(np.maximum(reach / _LARGEST_INTEGER, unit * _STEPS[-1] * 0.999)))
    for axis in range(3):
        for step in unit[axis] * np.array(_STEPS):
            if step > scales[axis] and all(_on_grid(part.xyz[:, axis] - offsets[axis], step) for part in parts):
                scales[axis] = step
                break
    if (scales > unit * _STEPS[0] * 1.001).any():
        warnings.warn(
            "The inputs lie so far apart that the labelled cloud holds them to less than a millimetre's precision; "
            "label them one at a time.",
            ArborisWarning,
            stacklevel=2,
        )
    return scales, offsets


def _on_grid(values: Floats, step: float) -> bool:
    steps = values / step
    return bool(np.abs(steps - np.rint(steps)).max() < 1e-3)


def _describe_crs(header: laspy.LasHeader, first: laspy.LasHeader | None, frame: Frame) -> None:
    """Copy the first input's records, but for those about its layout and its CRS, and state the CRS that was used."""
    ours = ("LASF_Projection", "liblas", "copc", "laszip encoded", "LAStools")

    def kept(records: Any) -> list[Any]:
        return [
            copy.deepcopy(record)
            for record in records or ()
            if record.user_id not in ours and (record.user_id, record.record_id) != ("LASF_Spec", 4)
        ]

    if first:
        header.vlrs.extend(kept(first.vlrs))
        header.evlrs = VLRList(kept(first.evlrs))
    if frame.crs:
        header.vlrs.append(WktCoordinateSystemVlr(frame.crs))
        header.global_encoding.wkt = True
