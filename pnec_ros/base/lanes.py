"""`Lanes`: a patch's 64 samples, or a batch of landmarks, as one SIMD value inside a kernel.

LLVM unrolls a short loop of fixed length and then leaves it scalar. With the patch as one vector,
`total(gradient * residual)` reads like NumPy and compiles to AVX2, AVX-512 or NEON. Lanes of
int16, for pixels, are twice as quick, but can only be compared and subtracted.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import pnec_ros.base.jit  # noqa: F401  It must be the first to import Numba.

# isort: split
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = Any
COUNT = 64
BATCH = 8
"""A long formula is quicker on so few lanes, whose values stay in registers."""

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), COUNT)
_INTS = ir.VectorType(_INT, COUNT)
_BATCH = ir.VectorType(ir.FloatType(), BATCH)
_SHORTS = ir.VectorType(ir.IntType(16), COUNT)
_FAST = ("reassoc", "contract", "nsz")


class _LanesType(types.Type):
    def __init__(self, vector: Any) -> None:
        self.vector = vector
        super().__init__(name=f"Lanes({vector})")


_lanes, _batch, _shorts = map(_LanesType, (_FLOATS, _BATCH, _SHORTS))
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _pick(builder: Any, vector: Any, indices: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(indices)), indices)
    return builder.shuffle_vector(vector, vector, mask)


def _repeat(builder: Any, scalar: Any, count: int = COUNT) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    return _pick(builder, builder.insert_element(empty, scalar, _INT(0)), [0] * count)


def _define(function: Callable[..., Any], build: Callable[[Any, Any, Any], Any]) -> None:
    """Teach kernels a binary function of Lanes, or of Lanes and a number."""

    def result_type(a: Any, b: Any) -> Any:
        floats = (kind for kind in (a, b) if kind in (_lanes, _batch))
        return next(floats, _shorts if a == b == _shorts else None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = signature.return_type.vector.count
        a, b = (
            value
            if isinstance(kind, _LanesType)
            else _repeat(builder, context.cast(builder, value, kind, types.float32), count)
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


def _subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.sub(a, b) if a.type == _SHORTS else builder.fsub(a, b, flags=_FAST)


def _choose(order: str, builder: Any, a: Any, b: Any) -> Any:
    compare = builder.icmp_signed if a.type.element == _SHORTS.element else builder.fcmp_ordered
    return builder.select(compare(order, a, b), a, b)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
_define(operator.sub, _subtract)
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FAST))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(minimum, partial(_choose, "<"))
_define(maximum, partial(_choose, ">"))


def _row_type(array: Any) -> Any:
    return _shorts if array.dtype == types.int16 else _lanes


def _check_bounds(context: Any, builder: Any, array: Any, first: Any, count: Any) -> None:
    """With NUMBA_BOUNDSCHECK=1, raise IndexError unless these flat indices lie in the array."""
    if config.BOUNDSCHECK:
        for index in (first, builder.sub(builder.add(first, count), first.type(1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = arguments[1]
    count = index.type(lanes.vector.count)
    _check_bounds(context, builder, array, builder.mul(index, count), count)
    return builder.gep(builder.bitcast(array.data, lanes.vector.as_pointer()), [index])


def _loading(array: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, lanes), align=2)

    return lanes(array, types.intp), build


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        low, high = list(range(half)), list(range(half, 2 * half))
        vector = combine(_pick(builder, vector, low), _pick(builder, vector, high))
    return builder.extract_element(vector, _INT(0))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array with 64 columns."""
    return _loading(array, _row_type(array))


@intrinsic
def load_batch(_: Any, array: Any, index: Any) -> Any:
    """From a contiguous float32 array, taken as a list of batches."""
    return _loading(array, _batch)


@intrinsic
def zero_batch(_: Any) -> Any:
    return _batch(), lambda *call: ir.Constant(_BATCH, None)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Where `load` or `load_batch` would find the value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(
            arguments[2], _pointer(context, builder, signature, arguments, value), align=2
        )
        return context.get_dummy_value()

    return types.none(array, types.intp, value), build


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over all lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(_fold(builder, arguments[0], builder.fadd), ir.DoubleType())

    return types.float64(value), build


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """Of int16 lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fold(builder, arguments[0], partial(_choose, ">", builder))

    return types.int16(_shorts), build


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The square root of each lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(value.vector, [value.vector])
        name = f"llvm.sqrt.v{value.vector.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return value(value), build


@intrinsic
def whole(_: Any, value: Any) -> Any:
    """Each lane without its fraction."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sitofp(builder.fptosi(arguments[0], _INTS), _FLOATS)

    return _lanes(_lanes), build


@intrinsic
def corners(_: Any, pixels: Any, offset: Any, width: Any, x: Any, y: Any) -> Any:
    """The four uint16 pixels around each (x, y), in reading order."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, stride, xs, ys = arguments
        array = context.make_array(pixels)(context, builder, array)
        image = builder.gep(array.data, [start])
        row_starts = builder.mul(builder.fptosi(ys, _INTS), _repeat(builder, stride))
        indices, upper, lower = (cgutils.alloca_once(builder, _INTS) for _ in range(3))
        builder.store(builder.add(row_starts, builder.fptosi(xs, _INTS)), indices)
        with cgutils.for_range(builder, _INT(COUNT)) as loop:

            def lane(vector: Any) -> Any:
                return builder.gep(builder.bitcast(vector, _INT.as_pointer()), [loop.index])

            index = builder.load(lane(indices))
            first = builder.add(start, builder.sext(index, start.type))
            span = builder.add(builder.sext(stride, start.type), start.type(2))
            _check_bounds(context, builder, array, first, span)
            # One 32-bit load fetches a pixel and its right neighbour.
            for row, both in ((image, upper), (builder.gep(image, [stride]), lower)):
                pointer = builder.bitcast(builder.gep(row, [index]), _INT.as_pointer())
                builder.store(builder.load(pointer, align=2), lane(both))
        halves = (*_halves(builder, builder.load(upper)), *_halves(builder, builder.load(lower)))
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_lanes, 4)(pixels, types.intp, types.int32, _lanes, _lanes), build


def _halves(builder: Any, both: Any) -> list[Any]:
    left = builder.and_(both, ir.Constant(_INTS, [0xFFFF] * COUNT))
    right = builder.lshr(both, ir.Constant(_INTS, [16] * COUNT))
    return [builder.sitofp(half, _FLOATS) for half in (left, right)]


def _eight_rows(vector: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, first, stride = arguments
    array = context.make_array(signature.args[0])(context, builder, array)
    span = builder.add(builder.mul(stride, stride.type(7)), stride.type(vector.element.width // 2))
    _check_bounds(context, builder, array, first, span)
    row = builder.gep(array.data, [first])
    parts = []
    eight = ir.VectorType(vector.element, 8).as_pointer()
    for _ in range(8):
        parts.append(builder.load(builder.bitcast(row, eight), align=2))
        row = builder.gep(row, [stride])
    while len(parts) > 1:
        count = 2 * parts[0].type.count
        both = ir.Constant(ir.VectorType(_INT, count), list(range(count)))
        parts = [builder.shuffle_vector(*parts[k : k + 2], both) for k in range(0, len(parts), 2)]
    return parts[0]


@intrinsic
def block(_: Any, pixels: Any, start: Any, stride: Any) -> Any:
    """8 x 8 uint16 pixels from index `start`, as int16 lanes."""
    return _shorts(pixels, types.intp, types.intp), lambda *call: _eight_rows(_SHORTS, *call)


@intrinsic
def pairs(_: Any, pixels: Any, start: Any, stride: Any) -> Any:
    """The even and the odd columns of 8 x 16 uint16 pixels."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = _eight_rows(_INTS, context, builder, signature, arguments)
        return context.make_tuple(builder, signature.return_type, _halves(builder, both))

    return types.UniTuple(_lanes, 2)(pixels, types.intp, types.intp), build
