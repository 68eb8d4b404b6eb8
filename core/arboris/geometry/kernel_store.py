"""Keeping compiled kernels on disk. This is the one place that reaches into numba's internals."""

import hashlib
import logging
import zlib
from contextlib import suppress
from functools import cache
from types import CodeType
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.types import unliteral


def attach_store(dispatcher: Any) -> None:
    """Make a kernel keep what it compiles, and compile no more versions than it needs."""
    # Left to itself, numba compiles a kernel anew for each constant that another kernel passes to it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    dispatcher._cache = _Cache(dispatcher.py_func)


class _Files(IndexDataCacheFile):
    """Numba's own numbers a kernel's versions as they come, so two processes can swap the code of theirs."""

    def save(self, key: Any, data: Any) -> None:
        (signature, processor, *_), _ = key
        name = self._data_name(zlib.crc32(repr((signature, processor)).encode()))
        self._save_data(name, data)
        self._save_index({other: file for other, file in self._load_index().items() if file != name} | {key: name})


class _Cache(FunctionCache):
    """Numba's own notices a change only in a kernel's file, not in the kernels and constants that it imports."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _Files

    def signatures(self) -> list[Any]:
        """The types of the arguments, for each version on disk."""
        return [key[0][0] for key in self._cache_file._load_index()]

    def _index_key(self, *arguments: Any) -> Any:
        return super()._index_key(*arguments), _fingerprint(self._py_func)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own first imports its whole compiler, which takes a third of a second. Loading needs only the runtime.
        found = None
        with suppress(Exception):  # An unreadable store, or a numba that keeps it otherwise: the kernel is compiled.
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
        if found is None:
            _announce()
        return found

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # A full disk costs the next run time, not this one its result.
            super().save_overload(*arguments)


@cache
def _announce() -> None:
    logging.getLogger("arboris").info("Compiling for this computer, on the first run only. This can take a minute.")


@cache
def _fingerprint(function: Any) -> str:
    code = function.__code__
    parts = [code.co_code, [value for value in code.co_consts if isinstance(value, int | float | tuple)]]
    nested = [value for value in code.co_consts if isinstance(value, CodeType)]
    for name in (name for each in (code, *nested) for name in each.co_names):
        value = function.__globals__.get(name)
        if isinstance(value, Dispatcher) and value.py_func is not function:
            parts.append(_fingerprint(value.py_func))
        elif isinstance(value, int | float | tuple):
            parts.append(value)
    return hashlib.sha256(repr((parts, code.co_names)).encode()).hexdigest()
