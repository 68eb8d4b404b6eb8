"""LAS 1.0 to 1.4, LAZ and COPC, through laspy."""

import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import laspy
import lazrs
import numpy as np
from laspy import DecompressionSelection as Layer

from arboris.arrays import Floats
from arboris.clouds.attributes import unique_names
from arboris.clouds.records import CHUNK_POINTS, Chunk, Declared, ScanFile, Unreadable, cut_off, damaged

_CHUNK_BYTES = 100_000_000
_VLR_BYTES, _EVLR_BYTES, _SHORTEST_HEADER = 54, 60, 227
#: LAZ stores point formats 6 to 10 in layers, which are decoded only on request.
_LAYERS = {
    "return_number": Layer.XY_RETURNS_CHANNEL,
    "number_of_returns": Layer.XY_RETURNS_CHANNEL,
    "classification": Layer.CLASSIFICATION,
    "withheld": Layer.FLAGS,
    "intensity": Layer.INTENSITY,
    "user_data": Layer.USER_DATA,
    "point_source_id": Layer.POINT_SOURCE_ID,
    "gps_time": Layer.GPS_TIME,
}
#: In bytes: the header of LAS 1.4, and where it gives the minor version, the points' start and the first EVLR's.
_LONGEST_HEADER, _MINOR_AT, _POINTS_AT, _EVLRS_AT = 375, 25, 96, 235
#: The ids of the records that hold the CRS: as well-known text, as GeoTIFF keys, and the numbers that those refer to.
_WKT, _GEOKEYS, _GEOKEY_DOUBLES = 2112, 34735, 34736


def open_las(path: Path) -> ScanFile:
    with las_reader(path) as reader:
        header = reader.header
    held = _records_held(header, path.stat().st_size)
    uncounted = f"its header counts {header.point_count:,} points but it has room for {held:,}"
    if held and not header.point_count:
        raise Unreadable(f"{uncounted}, as when an export is broken off; export it again")
    oddities = (f"{uncounted}; the rest are not read, so check that it is whole",) * (held > header.point_count)
    stored = [name for name in header.point_format.dimension_names if name not in ("X", "Y", "Z")]
    names = dict(zip(unique_names(stored), stored, strict=True))
    kind = "COPC" if any(v.user_id == "copc" for v in header.vlrs) else "LAZ" if header.are_points_compressed else "LAS"
    return ScanFile(
        f"{kind} {header.version}, point format {header.point_format.id}",
        partial(_chunks, path.resolve(), names, _stamp(path), oddities),
        _declared(header),
        header.point_count,
        tuple(names),
    )


def las_records(path: Path, layers: Layer | None = None) -> Iterator[laspy.ScaleAwarePointRecord]:
    """The file's own records, a chunk at a time."""
    held = 0
    with las_reader(path, layers) as reader:
        for points in reader.chunk_iterator(min(CHUNK_POINTS, _CHUNK_BYTES // reader.header.point_format.size)):
            held += len(points)
            yield points
    if held != reader.header.point_count:
        raise cut_off(reader.header.point_count, held)


def las_xyz(points: laspy.ScaleAwarePointRecord) -> Floats:
    xyz = np.empty((len(points), 3))
    with np.errstate(over="ignore"):
        for axis, name in enumerate("XYZ"):
            xyz[:, axis] = points.array[name] * points.scales[axis] + points.offsets[axis]
    return xyz


@contextmanager
def las_reader(path: Path, layers: Layer | None = None) -> Iterator[laspy.LasReader]:
    """A reader whose header is known to fit the file, and whose failures are `Unreadable`."""
    with path.open("rb") as file:
        size = path.stat().st_size
        _check_layout(file, size)
        try:
            with laspy.open(file, closefd=False, decompression_selection=layers or Layer.all()) as reader:
                if _check_points(reader.header, file, size) > _CHUNK_BYTES:
                    reader.laz_backend = laspy.LazBackend.Lazrs  # The parallel one allocates a whole chunk.
                yield reader
        except (Unreadable, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
            raise
        except BaseException as error:  # A panic in lazrs is no Exception.
            raise damaged("LAS", error) from error


def _chunks(
    path: Path, names: dict[str, str], stamp: tuple[int, int], oddities: tuple[str, ...], wanted: Collection[str] | None
) -> Iterator[Chunk]:
    if _stamp(path) != stamp:
        raise Unreadable("the file changed while it was in use; run again")
    chosen = {name: stored for name, stored in names.items() if wanted is None or name in wanted}
    layers = Layer.base() | Layer.Z
    for stored in chosen.values():
        layers |= _LAYERS.get(stored, Layer.all())
    for points in las_records(path, layers):
        yield Chunk(
            las_xyz(points), {name: np.array(points[stored]) for name, stored in chosen.items()}, oddities=oddities
        )
        oddities = ()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _check_layout(file: BinaryIO, size: int) -> None:
    """Refuse counts and lengths of records that the file cannot hold, before laspy loops over or allocates them."""
    head = file.read(_LONGEST_HEADER)
    if head[:4] != b"LASF":
        raise Unreadable("this is not a LAS or LAZ file, whatever its name says; export it again")
    if len(head) < _SHORTEST_HEADER:
        raise damaged("LAS", "it ends inside its header")
    start, records = struct.unpack_from("<II", head, _POINTS_AT)
    if start > size or records * _VLR_BYTES > start:
        raise damaged("LAS", "it ends before its points begin")
    if head[_MINOR_AT] >= 4 and len(head) == _LONGEST_HEADER:
        position, records = struct.unpack_from("<QI", head, _EVLRS_AT)
        for _ in range(records):
            if position + _EVLR_BYTES <= size:
                file.seek(position + 20)
                position += int.from_bytes(file.read(8), "little")
            position += _EVLR_BYTES
            if position > size:
                raise damaged("LAS", "it ends before its last record")
    file.seek(0)


def _check_points(header: laspy.LasHeader, file: BinaryIO, size: int) -> int:
    """Returns the bytes that the largest compressed chunk would unpack to."""
    if not (np.isfinite([*header.scales, *header.offsets]).all() and np.all(header.scales)):
        raise damaged("LAS", "its scales or offsets are not usable numbers")
    if not header.are_points_compressed:
        if (held := _records_held(header, size)) < header.point_count:
            raise cut_off(header.point_count, held)
    elif header.point_count:
        return _check_chunks(header, file, size)
    return 0


def _records_held(header: laspy.LasHeader, size: int) -> int:
    """The points that there is room for; those that the header counts, where they are compressed."""
    if header.are_points_compressed:
        return header.point_count
    ends = (
        size,
        header.start_of_first_evlr * bool(header.number_of_evlrs),
        header.start_of_waveform_data_packet_record,
    )
    end = min(end for end in ends if end >= header.offset_to_point_data)
    return (end - header.offset_to_point_data) // header.point_format.size


def _check_chunks(header: laspy.LasHeader, file: BinaryIO, size: int) -> int:
    """lazrs trusts the table of chunks, and ends the process where it cannot allocate what the table asks for."""
    description = header.vlrs.get("LasZipVlr")[0].record_data
    if description[0] == 1:
        raise Unreadable("it is compressed by a LASzip older than 2.0; save it again with a current LASzip or PDAL")
    file.seek(header.offset_to_point_data)
    table = int.from_bytes(file.read(8), "little", signed=True)
    if table == -1:  # A writer that could not seek puts the position last.
        file.seek(size - 8)
        table = int.from_bytes(file.read(8), "little", signed=True)
    if not header.offset_to_point_data < table <= size - 8:
        raise cut_off(header.point_count)
    file.seek(table + 4)
    if int.from_bytes(file.read(4), "little") * header.point_format.size > size:
        raise cut_off(header.point_count)
    file.seek(header.offset_to_point_data)
    if lazrs.LazVlr(description).item_size() != header.point_format.size:
        raise damaged("LAZ", "its compressed points are not of the size that its header gives")
    chunks = lazrs.read_chunk_table(file, lazrs.LazVlr(description))
    if sum(points for points, _ in chunks) < header.point_count or sum(length for _, length in chunks) > size:
        raise cut_off(header.point_count)
    file.seek(header.offset_to_point_data)
    return max(points for points, _ in chunks) * header.point_format.size


def _declared(header: laspy.LasHeader) -> Declared:
    records = {v.record_id: v for v in [*header.vlrs, *(header.evlrs or ())] if v.user_id == "LASF_Projection"}
    wkt = getattr(records.get(_WKT), "string", "").strip("\0 \n'\"")
    doubles = [number.value for number in getattr(records.get(_GEOKEY_DOUBLES), "doubles", ())]
    geokeys: dict[int, float] = {}
    for key in getattr(records.get(_GEOKEYS), "geo_keys", ()):
        if key.tiff_tag_location == 0 and key.value_offset:
            geokeys[key.id] = key.value_offset
        elif key.tiff_tag_location == _GEOKEY_DOUBLES and key.value_offset < len(doubles):
            geokeys[key.id] = doubles[key.value_offset]
    return Declared(wkt or None, geokeys)
