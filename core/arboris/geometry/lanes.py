"""Sixteen numbers that a kernel works on at once, with the processor's vector instructions.

Numba finds these only for long loops. With them, the search for 8 or 16 neighbours is two to three times as fast as
the same tree's plain search. The compiler splits each operation to fit whatever processor it runs on.
A kernel gets lanes from `load`, combines them with ``+ - * /`` and the functions below, and may mix them with floats.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from arboris.arrays import Floats
from arboris.geometry.hints import assume
from arboris.geometry.kernel import inlined

LANES = 16
#: The numbers in a line of the processor's cache.
_LINE = 8
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)


class _Lanes(types.Type):
    pass


_TYPE = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _spread(builder: Any, value: Any) -> Any:
    """A plain number in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    empty, index = ir.VectorType(value.type, LANES)(None), ir.IntType(32)
    first = builder.insert_element(empty, value, index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, LANES)(None))


def _operation(build: Callable[[Any, Any, Any], Any], result: Any = _TYPE) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return result(a, b), lambda _, builder, __, values: build(builder, *(_spread(builder, v) for v in values))

    return intrinsic(typed)


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    table = context.make_array(kind)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, kind, table, [values[1], values[1].type(0)])
    return builder.bitcast(first, _FLOATS.as_pointer())


@intrinsic
def _load(_: Any, table: Any, row: Any) -> Any:
    return _TYPE(table, types.intp), lambda *call: call[1].load(_row(*call), align=8)


@intrinsic
def _store(_: Any, table: Any, row: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(_spread(builder, values[2]), _row(context, builder, signature, values), align=8)

    return types.void(table, types.intp, lanes), build


def _extreme(name: str, builder: Any, a: Any, b: Any) -> Any:
    """Written as a choice, this would become a masked store, which is slow on many processors."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS, _FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [a, b], fastmath=("nnan", "nsz"))


@intrinsic
def _root(_: Any, lanes: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), values)

    return _TYPE(_TYPE), build


@intrinsic
def _times_plus(_: Any, a: Any, b: Any, c: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(function, [_spread(builder, value) for value in values])

    return _TYPE(a, b, c), build


@intrinsic
def _if_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        a, b, then, otherwise = (_spread(builder, value) for value in values)
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _TYPE(a, b, then, otherwise), build


def _any_below(builder: Any, a: Any, b: Any) -> Any:
    each = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", each, each.type(0))


def _tagged(builder: Any, lanes: Any, tag: Any) -> Any:
    kept = builder.and_(builder.bitcast(lanes, _BITS), _BITS([~TAG_MASK] * LANES))
    return builder.bitcast(builder.or_(kept, tag), _FLOATS)


#: The bits that `tagged` overwrites. What is left is as precise as a float32.
TAG_MASK = 2**29 - 1
#: ``load(table, row)`` and ``store(table, row, lanes)``: the `LANES` float64 from the start of a C-ordered table's row.
load: Any = _load
store: Any = _store
least, most = _operation(partial(_extreme, "minnum")), _operation(partial(_extreme, "maxnum"))
root: Any = _root
#: ``times_plus(a, b, c)`` is ``a * b + c``, in one instruction where the processor has one.
times_plus: Any = _times_plus
#: ``if_below(a, b, then, otherwise)`` chooses in each lane by whether ``a < b``.
if_below: Any = _if_below
any_below = _operation(_any_below, types.boolean)
#: ``tagged(lanes, tag)`` puts an int64 in the last bits of each number, so that the two are sorted together.
tagged = _operation(_tagged)


@inlined
def new_table(rows: int) -> Floats:
    """Room for rows of lanes. It starts on a line of the cache, for a load that spans two lines takes twice as long."""
    room = np.empty(rows * LANES + _LINE)
    first = -(np.int64(room.ctypes.data) // room.itemsize) % _LINE
    table = room[first : first + rows * LANES].reshape(rows, LANES)
    assume(table.shape[1] == LANES)
    return table


def _define(symbol: Any, instruction: str) -> None:
    apply = _operation(lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _TYPE in (a, b) else None)


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
    _define(*_pair)
