"""Vectors of `LANES` numbers for kernels. LLVM maps them to whichever SIMD registers the processor has.

Numba's own vectorizer leaves loops this short scalar. Only compiled code can call the intrinsics.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from tdroute.model.arrays import Ints32

LANES = 16
Vector = Any  # it exists only in compiled code


def aligned_rows(count: int) -> Ints32:
    """An empty array with a vector in each row, and each row in one cache line."""
    padded = np.empty((count + 1) * LANES, np.int32)
    first = (-padded.ctypes.data % 64) // padded.itemsize
    return padded[first : first + count * LANES].reshape(count, LANES)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), LANES))


_INTS, _FLOATS, _MASK = _Vector(types.int32), _Vector(types.float32), _Vector(types.boolean)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """The value itself if it is a vector, else a copy of it in every lane."""
    if isinstance(kind, _Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.element), ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _operation(on_ints: Callable[..., Any], on_floats: Callable[..., Any], result: _Vector | None = None) -> Any:
    """A function of a vector and of another or a number."""

    def typed(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
            operation = on_floats if left == _FLOATS else on_ints
            return operation(builder, values[0], _spread(context, builder, values[1], right, left))

        return (result or left)(left, right), emit

    return _intrinsic(typed)


def _pick(compare: str, sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(getattr(builder, compare)(sign, a, b), a, b)


add = _operation(ir.IRBuilder.add, ir.IRBuilder.fadd)
multiply = _operation(ir.IRBuilder.mul, ir.IRBuilder.fmul)
minimum = _operation(_pick("icmp_signed", "<"), _pick("fcmp_ordered", "<"))
maximum = _operation(_pick("icmp_signed", ">"), _pick("fcmp_ordered", ">"))
less = _operation(lambda at, a, b: at.icmp_signed("<", a, b), lambda at, a, b: at.fcmp_ordered("<", a, b), _MASK)


def _conversion(source: Any, result: Any, convert: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
            return convert(builder, values[0], context.get_value_type(result))

        return result(source), emit

    return _intrinsic(typed)


def _reduction(name: str) -> Any:
    def convert(builder: Any, value: Any, kind: Any) -> Any:
        signature = ir.FunctionType(kind, [value.type])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.vector.reduce.{name}.v{LANES}i32")
        return builder.call(function, [value])

    return _conversion(_INTS, types.int32, convert)


to_floats = _conversion(_INTS, _FLOATS, ir.IRBuilder.sitofp)
to_ints = _conversion(_FLOATS, _INTS, ir.IRBuilder.fptosi)
to_bits = _conversion(_MASK, types.uint16, ir.IRBuilder.bitcast)
to_mask = _conversion(types.uint16, _MASK, ir.IRBuilder.bitcast)
smallest, largest = _reduction("smin"), _reduction("smax")


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Either of the choices may be a number."""
    vector = chosen if isinstance(chosen, _Vector) else other

    def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
        options = (_spread(context, builder, *pair, vector) for pair in zip(values[1:], (chosen, other), strict=True))
        return builder.select(values[0], *options)

    return vector(mask, chosen, other), emit


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, context.get_value_type(_Vector(kind.dtype)).as_pointer()), [row])


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array with `LANES` columns."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.intp, vector), emit


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching an element of a contiguous array, counted across its rows, into the cache."""

    def emit(context: Any, builder: Any, __: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer, word = cgutils.voidptr_t, ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        address = builder.bitcast(builder.gep(data, [values[1]]), pointer)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, to keep, as data

    return types.none(array, types.intp), emit
