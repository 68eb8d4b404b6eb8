"""The kernels with the types of their arguments, so that they can be compiled before any job needs them.

`scripts/list_kernels.py` writes the list. A kernel that it lacks, or has with other types, is compiled on first use.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, cast

import numba

LIST = Path(__file__).with_name("kernel_list.json")


def read_list() -> dict[str, list[list[Any]]]:
    """For each kernel's "module:name", the arguments' types in each version. Those that call others come later."""
    return dict(json.loads(LIST.read_text(encoding="utf-8")))


def compile_kernel(name: str, versions: Sequence[Sequence[Any]]) -> bool:
    """Whether all of its versions could be compiled."""
    compiled = 0
    for version in versions:
        with suppress(Exception):  # The list is out of date, which must not stop an installation.
            resolve_name(name).compile(tuple(map(parse_type, version)))
            compiled += 1
    return compiled == len(versions)


def spell_type(kind: Any) -> Any:
    """A number's type is its name; an array's adds its dimensions and layout; a tuple's is its class and members.

    >>> spell_type(numba.typeof((1.0, 2)))
    ['builtins:tuple', 'float64', 'int64']
    >>> spell_type(numba.int32[:, ::1])
    'int32 2 C'
    """
    if isinstance(kind, numba.types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, numba.types.BaseTuple):
        holder = getattr(kind, "instance_class", tuple)
        return [f"{holder.__module__}:{holder.__qualname__}", *map(spell_type, cast(Any, kind))]
    return str(kind)


def parse_type(spelt: Any) -> Any:
    if isinstance(spelt, list):
        return numba.types.BaseTuple.from_types([parse_type(member) for member in spelt[1:]], resolve_name(spelt[0]))
    name, *array = spelt.split()
    number = getattr(numba.types, "boolean" if name == "bool" else name)
    return numba.types.Array(number, int(array[0]), array[1], readonly="readonly" in array) if array else number
