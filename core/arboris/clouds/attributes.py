"""Per-point attributes that are decoded on first use."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arboris.clouds.spelling import key

Attributes = Mapping[str, NDArray[Any]]
_STANDARD = {
    **{key(name): name for name in ("return_number", "number_of_returns", "gps_time", "user_data", "point_source_id")},
    **{other: name for name in ("red", "green", "blue") for other in (name[0], f"color{name}", f"diffuse{name}")},
    "i": "intensity",
}


class LazyAttributes(Mapping[str, NDArray[Any]]):
    """Arrays by name. Listing the names, or asking whether one is there, decodes nothing."""

    def __init__(self, names: Iterable[str], load: Callable[[str], NDArray[Any]], loaded: Attributes | None = None):
        self._names = tuple(names)
        self._load = load
        self._loaded = dict(loaded or {})

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._loaded:
            self._loaded[name] = self._load(name)
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def select_rows(attributes: Attributes, rows: NDArray[Any] | slice) -> Attributes:
    """The attributes of some of the points, by mask, indices or slice, decoded only when asked for."""
    return LazyAttributes(attributes, partial(_selected, attributes, rows))


def join_attributes(parts: Sequence[Attributes]) -> Attributes:
    """The attributes that all parts have, end to end."""
    return LazyAttributes((name for name in parts[0] if all(name in part for part in parts)), partial(_joined, parts))


def unique_names(names: Iterable[str]) -> list[str]:
    """Lower-case names without spaces, numbered where two would be the same."""
    unique: list[str] = []
    for name in names:
        plain = candidate = "_".join(name.lower().split()) or "unnamed"
        number = 1
        while candidate in unique:
            number += 1
            candidate = f"{plain}_{number}"
        unique.append(candidate)
    return unique


def standard_names(names: Iterable[str]) -> list[str]:
    """Unique names, those of LAS where another format's mean the same.

    >>> standard_names(["R", "scalar_Intensity", "ReturnNumber", "Tree ID"])
    ['red', 'intensity', 'return_number', 'tree_id']
    """
    bare = (re.sub(r"(?i)^scalar_(?!field)", "", name) for name in names)
    return unique_names(_STANDARD.get(key(name), name) for name in bare)


def _selected(attributes: Attributes, rows: NDArray[Any] | slice, name: str) -> NDArray[Any]:
    return attributes[name][rows]


def _joined(parts: Sequence[Attributes], name: str) -> NDArray[Any]:
    return np.concatenate([part[name] for part in parts])
