"""A layer's rows as Arrow columns, which GDAL writes in less than half the time that it needs for single rows."""

from typing import Any

import nanoarrow
import numpy as np

GEOMETRY = "geom"
_TYPES = {float: nanoarrow.float64(), int: nanoarrow.int64(), bool: nanoarrow.bool_()}


def arrow_table(
    fields: dict[str, type], columns: dict[str, list[np.ndarray]], geometry: list[bytes | None] | None
) -> Any:
    """`columns` holds each field's values in pieces, and `geometry` each row's shape as well-known binary."""
    arrays = {field: _column(columns[field], kind) for field, kind in fields.items()}
    if geometry is not None:
        arrays[GEOMETRY] = _sequences(geometry, nanoarrow.large_binary())
    row = nanoarrow.struct({field: array.schema for field, array in arrays.items()})
    count = len(next(iter(arrays.values())))
    return nanoarrow.ArrayStream(nanoarrow.c_array_from_buffers(row, count, [None], children=arrays.values()))


def _column(pieces: list[np.ndarray], kind: type) -> Any:
    """The values in the field's type. None, and a number that is not finite, are NULL."""
    if kind is str:
        texts = (text for piece in pieces for text in piece.tolist())
        # A file's name may hold bytes that are no text.
        return _sequences([t if t is None else t.encode(errors="replace") for t in texts], nanoarrow.large_string())
    numbers = np.concatenate([np.empty(0), *(piece.astype(np.float64) for piece in pieces)])
    known = np.isfinite(numbers)
    values = (
        _bits(numbers > 0) if kind is bool else np.where(known, numbers, 0).astype(np.int64 if kind is int else float)
    )
    return nanoarrow.c_array_from_buffers(_TYPES[kind], len(numbers), [_bits(known), values])


def _sequences(items: list[bytes | None], kind: Any) -> Any:
    sizes = np.array([-1 if item is None else len(item) for item in items], np.int64)
    buffers = [_bits(sizes >= 0), np.r_[0, np.cumsum(sizes.clip(0))], b"".join(filter(None, items))]
    return nanoarrow.c_array_from_buffers(kind, len(items), buffers)


def _bits(flags: np.ndarray) -> np.ndarray:
    return np.packbits(flags, bitorder="little")
