"""The one way in which loops are compiled."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import CodeType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.types import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **settings: Any) -> Function:
    """Compile on first use, keep the result on disk, and run without the interpreter lock.

    Division by zero gives inf or nan, as in numpy. Where the package's folder is read-only, numba keeps the result in
    the user's cache folder.
    """
    dispatcher: Any = numba.njit(**_SETTINGS, **settings)(function)
    with suppress(RuntimeError):  # No folder at all can be written: compile in every run.
        dispatcher._cache = _Cache(function)
    # Left to itself, numba compiles a kernel anew for each constant that another kernel passes to it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A small kernel that others call in their inner loops, where passing it an array would cost more than its work."""
    return kernel(function, forceinline=True)


class _Cache(FunctionCache):
    """Numba's own notices a change only in a kernel's file, not in the kernels and constants that it imports."""

    def _index_key(self, *arguments: Any) -> Any:
        return super()._index_key(*arguments), _fingerprint(self._py_func)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own first imports its whole compiler, which takes a third of a second. Loading needs only the runtime.
        rtsys.initialize(context)
        found = None
        with suppress(OSError):
            found = self._load_overload(signature, context)
        if found is None:
            _announce()
        return found

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # A full disk costs the next run time, not this one its result.
            super().save_overload(*arguments)


@cache
def _announce() -> None:
    logging.getLogger("arboris").info("Compiling for this computer. This takes about a minute, on the first run only.")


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
