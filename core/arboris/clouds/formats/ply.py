"""The vertices of a PLY file, in text or binary.

plyfile is as fast on binary files, but six times slower on text, which it also cannot read in chunks.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from arboris.clouds.formats.lines import count_in
from arboris.clouds.formats.rows import binary_chunks, check_size, header_lines, row_type, text_chunks
from arboris.clouds.records import NoPoints, ScanFile, Unreadable, damaged

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_OLD_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES = {
    **_OLD_TYPES,
    **{f"{kind}{8 * size}": f"{kind[0]}{size}" for kind in ("int", "uint") for size in (1, 2, 4, 8)},
    **{"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"},
}


@dataclass
class _Element:
    name: str
    count: int
    names: list[str] = field(default_factory=list)
    #: Numpy's codes; "" for a list, whose length varies.
    types: list[str] = field(default_factory=list)


def open_ply(path: Path) -> ScanFile:
    lines, start = header_lines(path, "PLY", "end_header")
    encoding = next((words[1] for words in lines if words[0] == "format" and len(words) > 1), None)
    if lines[0] != ["ply"] or encoding not in _ORDERS:
        raise damaged("PLY", "its header names no known format")
    elements = _elements(lines)
    place = next((i for i, element in enumerate(elements) if element.name == "vertex"), None)
    if place is None:
        raise NoPoints
    before, vertex, as_text = elements[:place], elements[place], encoding == "ascii"
    if any("" in element.types for element in ([vertex] if as_text else [*before, vertex])):
        raise Unreadable("it has lists in or before its vertices; save the points alone, or as LAZ")
    row = row_type(vertex.names, [_ORDERS[encoding] + code for code in vertex.types], "PLY")
    if not as_text:
        start += sum(element.count * np.dtype(code).itemsize for element in before for code in element.types)
    check_size(path, start, vertex.count, row, as_text)
    above = sum(element.count for element in before)
    return ScanFile(
        f"PLY, {encoding.replace('_', ' ')}",
        lambda _: (
            text_chunks(path, start, vertex.count, row, above)
            if as_text
            else binary_chunks(path, start, vertex.count, row)
        ),
        count=vertex.count,
    )


def _elements(lines: list[list[str]]) -> list[_Element]:
    elements: list[_Element] = []
    for words in lines:
        if words[0] == "element" and len(words) == 3 and (count := count_in(words[2:])) is not None:
            elements.append(_Element(words[1].lower(), count))
        elif words[0] == "property" and elements and len(words) > 2 and words[1] in ("list", *_TYPES):
            elements[-1].names.append("_".join(words[2:]))
            elements[-1].types.append(_TYPES.get(words[1], ""))
        elif words[0] in ("element", "property"):
            raise damaged("PLY", f"its header has the line {' '.join(words)!r}")
    return elements
