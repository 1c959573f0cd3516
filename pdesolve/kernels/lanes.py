"""Eight doubles at a time, as a type that kernels can add and multiply.

The compiler's own vectorising costs more than it gains on the short rows of a grid: it checks for overlap
on every row, and leaves a long scalar tail. The functions here are what numba compiles to vector
instructions; their Python bodies say what they mean, and run when the JIT is off.

A load always reads eight entries, so every array that is loaded from ends with `WIDTH` spare ones.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .._types import Array

WIDTH = 8


def load(array: Array, start: int) -> Any:
    """Eight consecutive entries."""
    return array[start + np.arange(WIDTH)]


def store(array: Array, start: int, values: Any, count: int) -> None:
    """Write the first `count` lanes, or all if there are fewer."""
    array[start + np.arange(min(count, WIDTH))] = values[:count]


def splat(value: float) -> Any:
    """One value in every lane."""
    return np.full(WIDTH, value)


def transposed(rows: tuple[Any, ...]) -> tuple[Any, ...]:
    """The columns of eight rows."""
    return tuple(np.array(rows).T)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
_BLOCK = types.UniTuple(_LANES, WIDTH)
_VECTOR, _INDEX, _LONG = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32), ir.IntType(64)

register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
type_callable(load)(lambda context: lambda array, start: _LANES)
type_callable(store)(lambda context: lambda array, start, values, count: types.none)
type_callable(splat)(lambda context: lambda value: _LANES)
type_callable(transposed)(lambda context: lambda rows: _BLOCK)


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, count: Any) -> Any:
    parts = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, builder.sub(count, _LONG(1)))):
            cgutils.do_boundscheck(context, builder, index, parts.nitems)
    return builder.gep(parts.data, [start])


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature.args[0], arguments[0], arguments[1], _LONG(WIDTH))
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)


@lower_builtin(store, types.Array, types.Integer, _Lanes, types.Integer)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, start, values, count = arguments
    whole = builder.icmp_signed(">=", count, _LONG(WIDTH))
    count = builder.select(whole, _LONG(WIDTH), count)
    address = builder.bitcast(
        _address(context, builder, signature.args[0], array, start, count), _VECTOR.as_pointer()
    )
    with builder.if_else(whole, likely=True) as (full, partial):
        with full:
            builder.store(values, address, align=8)
        with partial:
            lanes = ir.VectorType(_LONG, WIDTH)(list(range(WIDTH)))
            mask = builder.icmp_signed("<", lanes, _repeated(builder, count))
            kind = ir.FunctionType(ir.VoidType(), [_VECTOR, address.type, _INDEX, mask.type])
            masked = cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.store.v8f64.p0")
            builder.call(masked, [values, address, _INDEX(8), mask])
    return context.get_dummy_value()


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


@lower_builtin(splat, types.Float)
def _splat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _repeated(builder, arguments[0])


@lower_builtin(transposed, types.UniTuple)
def _transposed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows = list(cgutils.unpack_tuple(builder, arguments[0], WIDTH))
    # Swap the off-diagonal blocks of side 1, then 2, then 4.
    for side in (1, 2, 4):
        for top in (row for row in range(WIDTH) if not row & side):
            picks = (
                [lane + WIDTH - side if lane & side else lane for lane in range(WIDTH)],
                [lane + WIDTH if lane & side else lane + side for lane in range(WIDTH)],
            )
            pair = rows[top], rows[top + side]
            rows[top], rows[top + side] = (
                builder.shuffle_vector(*pair, ir.VectorType(_INDEX, WIDTH)(pick)) for pick in picks
            )
    return context.make_tuple(builder, _BLOCK, rows)


def _arithmetic(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(function, _Lanes, _Lanes)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(
            *arguments, flags=("contract",)
        )
    )


for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _arithmetic(_function, _instruction)
