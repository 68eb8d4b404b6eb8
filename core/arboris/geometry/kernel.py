"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the interpreter lock.

    Division by zero gives inf or nan, as in numpy. Numba notices a change only in a kernel's own file: after editing
    a kernel that kernels in other files call, delete their `__pycache__`.
    """
    return cast(Function, numba.njit(**_SETTINGS)(function))
