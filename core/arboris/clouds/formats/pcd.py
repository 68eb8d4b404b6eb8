"""The Point Cloud Library's PCD: text, binary or compressed.

pypcd4 is as fast. But it cannot read in chunks, as a large survey needs, and it rounds text to the declared single
precision, which moves a northing by up to 25 cm.
"""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from arboris.clouds.formats.lines import count_in
from arboris.clouds.formats.rows import (
    MAX_FIELDS,
    binary_chunks,
    check_size,
    chunk_of,
    header_lines,
    row_type,
    text_chunks,
)
from arboris.clouds.records import CHUNK_POINTS, Chunk, ScanFile, cut_off, damaged

_TYPES = {f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)} | {"f4", "f8"}
#: LZF's longest reference turns 3 bytes into 264.
_MOST_COMPRESSION = 88


def open_pcd(path: Path) -> ScanFile:
    """VIEWPOINT tells where the sensor stood, and does not move the points."""
    lines, start = header_lines(path, "PCD", "data")
    header = {words[0].lower(): words[1:] for words in lines}
    (row, repeats), encoding = _row(header), "".join(header["data"]).lower()
    width, height = count_in(header.get("width", [])), count_in(header.get("height", ["1"]))
    count = count_in(header["points"]) if "points" in header else width and height and width * height
    compressed = partial(_compressed_chunks, repeats=repeats)
    readers: dict[str, Callable[..., Iterator[Chunk]]] = {
        "ascii": text_chunks,
        "binary": binary_chunks,
        "binary_compressed": compressed,
    }
    if count is None or encoding not in readers:
        raise damaged("PCD", "its header gives no count of points or no known kind of data")
    if encoding != "binary_compressed":
        check_size(path, start, count, row, encoding == "ascii")
    return ScanFile(
        f"PCD, {encoding.replace('_', ' ')}",
        lambda _: map(_with_colours, readers[encoding](path, start, count, row)),
        count=count,
    )


def _row(header: dict[str, list[str]]) -> tuple[np.dtype[Any], list[int]]:
    """The type of a point, with a field for each value, and how many values each of the header's fields has."""
    fields = header.get("fields") or header.get("columns", [])
    sizes, kinds = header.get("size", ["4"] * len(fields)), header.get("type", ["F"] * len(fields))
    repeats = [count_in([word]) or 0 for word in header.get("count", ["1"] * len(fields))]
    types = [kind.lower() + size for kind, size in zip(kinds, sizes, strict=False)]
    if {len(sizes), len(kinds), len(repeats)} != {len(fields)} or set(types) - _TYPES or sum(repeats) > MAX_FIELDS:
        raise damaged("PCD", "its fields, sizes, types and counts do not agree")
    names = [f"{name}_{i + 1}" if n > 1 else name for name, n in zip(fields, repeats, strict=True) for i in range(n)]
    row = row_type(names, ["<" + code for code, n in zip(types, repeats, strict=True) for _ in range(n)], "PCD")
    return row, [n for n in repeats if n]


def _compressed_chunks(path: Path, start: int, count: int, row: np.dtype[Any], repeats: list[int]) -> Iterator[Chunk]:
    """One block holds all values of the first field, then all of the second."""
    import lzf

    with path.open("rb") as file:
        file.seek(start)
        packed, size = struct.unpack("<II", file.read(8).ljust(8, b"\xff"))
        if packed > path.stat().st_size - file.tell() or not count * row.itemsize == size <= packed * _MOST_COMPRESSION:
            raise cut_off(count)
        try:
            content = lzf.decompress(file.read(packed), size) if size else b""
        except ValueError as error:
            raise damaged("PCD", error) from error
    if content is None or len(content) != size:
        raise cut_off(count)
    names, position = list(row.names or ()), 0
    fields: dict[str, np.ndarray] = {}
    for repeat in repeats:
        own, names = names[:repeat], names[repeat:]
        block = np.frombuffer(content, row[own[0]], count * repeat, position).reshape(count, repeat)
        fields |= dict(zip(own, block.T, strict=True))
        position += block.nbytes
    for first in range(0, count, CHUNK_POINTS):
        yield chunk_of({name: values[first : first + CHUNK_POINTS] for name, values in fields.items()})


def _with_colours(chunk: Chunk) -> Chunk:
    """Unpack the colour, which is stored as the bits of one number, and leave out padding."""
    attributes = {name: values for name, values in chunk.attributes.items() if not name.startswith("_")}
    for name in {"rgb", "rgba"} & attributes.keys():
        values = attributes.pop(name)
        with np.errstate(all="ignore"):
            if values.dtype == np.float64:  # Text holds either the whole number, or the float that has its bits.
                values = np.where(values >= 1, values.astype(np.uint32), values.astype(np.float32).view(np.uint32))
            bits = values.view(np.uint32) if values.itemsize == 4 else values.astype(np.uint32)
        attributes |= {c: (bits >> shift).astype(np.uint8) for c, shift in (("red", 16), ("green", 8), ("blue", 0))}
    return Chunk(chunk.xyz, attributes)
