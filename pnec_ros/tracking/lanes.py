"""`Lanes`: the 64 float32 samples of a patch as one SIMD value inside a kernel.

LLVM unrolls a short loop of fixed length and then leaves it scalar. With the patch as one vector,
`total(gradient * residual)` reads like NumPy and compiles to AVX2, AVX-512 or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any
COUNT = 64

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), COUNT)
_INTS = ir.VectorType(_INT, COUNT)
_FAST = ("reassoc", "contract", "nsz")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _pick(builder: Any, vector: Any, indices: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(indices)), indices)
    return builder.shuffle_vector(vector, vector, mask)


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    return _pick(builder, builder.insert_element(empty, scalar, _INT(0)), [0] * COUNT)


def _define(function: Callable[..., Any], build: Callable[[Any, Any, Any], Any]) -> None:
    """Teach kernels a binary function of Lanes, or of Lanes and a number."""

    def result_type(a: Any, b: Any) -> Any:
        return _lanes if _lanes in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (
            value
            if kind == _lanes
            else _repeat(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return build(builder, a, b)

    type_callable(function)(lambda context: result_type)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane; `b` where `a` is NaN."""
    raise TypeError("Lanes exist only inside kernels")


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Lane by lane; `b` where `a` is NaN."""
    raise TypeError("Lanes exist only inside kernels")


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FAST))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FAST))
_define(minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(maximum, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous float32 array with 64 columns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *arguments), align=4)

    return _lanes(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), build


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over all lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while half := vector.type.count // 2:
            low, high = list(range(half)), list(range(half, 2 * half))
            vector = builder.fadd(_pick(builder, vector, low), _pick(builder, vector, high))
        return builder.fpext(builder.extract_element(vector, _INT(0)), ir.DoubleType())

    return types.float64(_lanes), build


@intrinsic
def whole(_: Any, value: Any) -> Any:
    """Each lane without its fraction."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sitofp(builder.fptosi(arguments[0], _INTS), _FLOATS)

    return _lanes(_lanes), build


@intrinsic
def corners(_: Any, pixels: Any, offset: Any, width: Any, x: Any, y: Any) -> Any:
    """The four uint16 pixels around each (x, y), in reading order. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, stride, xs, ys = arguments
        image = builder.gep(context.make_array(pixels)(context, builder, array).data, [start])
        row_starts = builder.mul(builder.fptosi(ys, _INTS), _repeat(builder, stride))
        indices, upper, lower = (cgutils.alloca_once(builder, _INTS) for _ in range(3))
        builder.store(builder.add(row_starts, builder.fptosi(xs, _INTS)), indices)
        with cgutils.for_range(builder, _INT(COUNT)) as loop:

            def lane(vector: Any) -> Any:
                return builder.gep(builder.bitcast(vector, _INT.as_pointer()), [loop.index])

            index = builder.load(lane(indices))
            # One 32-bit load fetches a pixel and its right neighbour.
            for row, pairs in ((image, upper), (builder.gep(image, [stride]), lower)):
                pointer = builder.bitcast(builder.gep(row, [index]), _INT.as_pointer())
                builder.store(builder.load(pointer, align=2), lane(pairs))
        halves = []
        for pairs in (builder.load(upper), builder.load(lower)):
            halves.append(builder.and_(pairs, ir.Constant(_INTS, [0xFFFF] * COUNT)))
            halves.append(builder.lshr(pairs, ir.Constant(_INTS, [16] * COUNT)))
        values = [builder.sitofp(half, _FLOATS) for half in halves]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(_lanes, 4)(pixels, types.intp, types.int32, _lanes, _lanes), build


@intrinsic
def block(_: Any, pixels: Any, start: Any, width: Any) -> Any:
    """8 x 8 uint16 pixels from index `start`, in reading order. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, first, stride = arguments
        row = builder.gep(context.make_array(pixels)(context, builder, array).data, [first])
        parts = []
        for _ in range(8):
            eight = builder.bitcast(row, ir.VectorType(ir.IntType(16), 8).as_pointer())
            parts.append(builder.load(eight, align=2))
            row = builder.gep(row, [stride])
        while len(parts) > 1:
            count = 2 * parts[0].type.count
            both = ir.Constant(ir.VectorType(_INT, count), list(range(count)))
            parts = [
                builder.shuffle_vector(*parts[k : k + 2], both) for k in range(0, len(parts), 2)
            ]
        return builder.sitofp(builder.zext(parts[0], _INTS), _FLOATS)

    return _lanes(pixels, types.intp, types.intp), build
