"""Keeping compiled kernels on disk. This is the one place that reaches into numba's internals."""

import hashlib
import logging
import pickle
import zlib
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType
from typing import Any

from llvmlite import binding
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.core.environment import Environment, lookup_environment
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

    def _load_data(self, name: str) -> Any:
        with Path(self._data_path(name)).open("rb") as file:
            return _Unpickler(file).load()


class _Unpickler(pickle.Unpickler):
    """Numba imports the modules from which it compiled numpy's functions, and with them scipy, only to name them."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found

        def rebuild(home: str, constants: list[Any], label: str) -> Any:
            if not home.startswith("numba.np.") or constants or lookup_environment(label):
                return found(home, constants, label)
            environment = Environment({"__name__": home})
            environment.env_name, Environment._memo[label] = label, environment
            return environment

        return rebuild


class _Cache(FunctionCache):
    """Numba's own notices a change only in a kernel's file, not in the kernels and constants that it imports."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _Files
        self._impl.rebuild = partial(_rebuild, self._impl.rebuild)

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


def _rebuild(rebuild: Any, context: Any, stored: Any) -> Any:
    """A stored kernel is machine code, and bitcode for compiling it into other kernels.

    Reading the bitcode takes most of the time of loading, so it is put off until a kernel that is compiled needs it.
    """
    (name, kind, (machine_code, bitcode)), description, *rest = stored
    engine = context.codegen()._engine
    engine._defined_symbols.add(description.llvm_cpython_wrapper_name)
    result = rebuild(context, ((name, kind, (machine_code, _no_bitcode())), description, *rest))
    library = result.library
    # All internals are touched here, where a numba that lacks one only makes the kernel compile anew.
    for_linking, load_symbols, _ = library._get_module_for_linking, engine._load_defined_symbols, library._shared_module

    @cache
    def with_bitcode() -> Any:
        library._shared_module = binding.parse_bitcode(bitcode)
        load_symbols(library._shared_module)
        return for_linking()

    library._get_module_for_linking = with_bitcode
    return result


@cache
def _no_bitcode() -> bytes:
    return binding.parse_assembly("").as_bitcode()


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
