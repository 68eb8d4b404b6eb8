"""Bring the list that `arboris compile` works through up to date, from the kernels that this checkout has compiled.

Run it after the tests. A kernel that has not run since its file changed keeps its entry.
"""

import json
import pkgutil
from importlib import import_module
from typing import Any

from numba.core.dispatcher import Dispatcher

import arboris
from arboris.geometry.kernel_list import LIST, read_list, spell_type


def find_kernels() -> dict[str, Any]:
    names = [module.name for module in pkgutil.walk_packages(arboris.__path__, "arboris.") if "__" not in module.name]
    found = (value for name in names for value in vars(import_module(name)).values() if isinstance(value, Dispatcher))
    return {f"{kernel.py_func.__module__}:{kernel.py_func.__name__}": kernel for kernel in found}


def depth(kernel: Any) -> int:
    """The length of the longest chain of other kernels that it calls."""
    used = map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names)
    return max((1 + depth(other) for other in used if isinstance(other, Dispatcher) and other is not kernel), default=0)


if __name__ == "__main__":
    before, lines = read_list(), []
    for name, kernel in sorted(find_kernels().items(), key=lambda item: (depth(item[1]), item[0])):
        versions = [list(map(spell_type, types)) for types in kernel._cache.signatures()] or before.get(name, [])
        versions = [version for version in versions if len(version) == kernel.py_func.__code__.co_argcount]
        if any("lanes" in version for version in versions):
            continue  # Only another kernel can hand it lanes, and it is compiled with that.
        if versions:
            lines.append(f'"{name}": [{", ".join(sorted(set(map(json.dumps, versions))))}]')
        else:
            print(f"{name} has not run, and is left out.")
    LIST.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
