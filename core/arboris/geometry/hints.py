"""What a kernel can tell the compiler and the processor to run faster, and that numba has no word for."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

#: LLVM's settings for data that will be read, and is to stay in every level of the cache.
_TO_READ, _KEEP, _DATA = 0, 3, 1


@intrinsic
def _prefetch(_: Any, array: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind, address, setting = signature.args[0], ir.IntType(8).as_pointer(), ir.IntType(32)
        place = [values[1]] + [values[1].type(0)] * (kind.ndim - 1)
        table = context.make_array(kind)(context, builder, values[0])
        first = builder.bitcast(cgutils.get_item_pointer(context, builder, kind, table, place), address)
        call = ir.FunctionType(ir.VoidType(), [address, setting, setting, setting])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address], call)
        builder.call(function, [first, setting(_TO_READ), setting(_KEEP), setting(_DATA)])

    return types.void(array, types.intp), build


@intrinsic
def _assume(_: Any, holds: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> None:
        builder.assume(values[0])

    return types.void(types.boolean), build


@intrinsic
def _trailing_zeros(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(0))


#: ``prefetch(array, row)`` asks for a row before it is needed. A search that hops about a whole plot mostly waits for
#: memory, and takes a third less time with this. The row may lie outside the array.
prefetch: Any = _prefetch
#: ``assume(condition)`` lets the compiler rely on what it cannot see. Nothing checks it, so it must always hold.
assume: Any = _assume
#: The number of zero bits at the end of a whole number, in one instruction.
trailing_zeros: Any = _trailing_zeros
#: ``array[unsigned(i)]`` spares the test for a negative index, which in a tight loop is much of the work.
unsigned: Any = np.uint64
