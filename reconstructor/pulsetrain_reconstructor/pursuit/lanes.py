"""Blocks of doubles held in vector registers, for numba kernels.

LLVM's loop vectoriser keeps a row's running sums in memory. A `Lanes` value is one wide LLVM vector, which
becomes four registers of whatever width the processor has. Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

_FEATURES = (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
REGISTER = 8 if "+avx512f" in _FEATURES else 4 if "+avx" in _FEATURES else 2
WIDTH = 4 * REGISTER

_INTEGER = ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(_INTEGER, WIDTH)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_LANES = Lanes()
Lowering = tuple[Any, Callable[..., Any]]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(start, [values[1]]), _DOUBLES.as_pointer())


def _shuffle(builder: Any, vector: Any, order: Any) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(vector, vector, indices)


def _spread(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    return _shuffle(builder, builder.insert_element(blank, scalar, _INTEGER(0)), [0] * WIDTH)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Lowering:
    """The WIDTH values that start `offset` values into a contiguous array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, types.intp), lower


@intrinsic
def gather(_: Any, matrix: Any, row: Any, column: Any) -> Lowering:
    """WIDTH values along a row of a matrix of any layout."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix = context.make_array(signature.args[0])(context, builder, values[0])
        down, across = cgutils.unpack_tuple(builder, matrix.strides)
        offset = builder.add(builder.mul(values[1], down), builder.mul(values[2], across))
        place = cgutils.pointer_add(builder, matrix.data, offset)
        result = cgutils.alloca_once(builder, _DOUBLES)
        with builder.if_else(builder.icmp_signed("==", across, _INTEGER(8))) as (adjacent, apart):
            with adjacent:
                builder.store(builder.load(builder.bitcast(place, _DOUBLES.as_pointer()), align=8), result)
            with apart:
                lanes = _DOUBLES(ir.Undefined)
                for lane in range(WIDTH):
                    lanes = builder.insert_element(lanes, builder.load(place), _INTEGER(lane))
                    place = cgutils.pointer_add(builder, place, across)
                builder.store(lanes, result)
        return builder.load(result)

    return _LANES(matrix, types.intp, types.intp), lower


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _LANES), lower


@intrinsic
def spread(_: Any, value: Any) -> Lowering:
    """One value in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def times(_: Any, left: Any, right: Any) -> Lowering:
    return _LANES(_LANES, _LANES), lambda _, builder, __, values: builder.fmul(*values)


@intrinsic
def plus_product(_: Any, total: Any, left: Any, right: Any) -> Lowering:
    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", _DOUBLES, values[1], values[2], values[0])

    return _LANES(_LANES, _LANES, _LANES), lower


@intrinsic
def minus_product(_: Any, total: Any, left: Any, right: Any) -> Lowering:
    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        negated = builder.fneg(values[1])
        return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", _DOUBLES, negated, values[2], values[0])

    return _LANES(_LANES, _LANES, _LANES), lower


@intrinsic
def ranked(_: Any, leaders: Any, lanes: Any, first: Any, mask: Any) -> Lowering:
    """Lane by lane, the greater of `leaders` and the keys of `lanes`, whose indices start at `first`.

    A key is a magnitude with its lowest bits, those of `mask`, replaced by the index counted backwards.
    One maximum then finds both the largest value and its place, and a tie goes to the lowest index.
    """

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        leaders, lanes, first, mask = values
        kept = _spread(builder, builder.xor(mask, _INTEGER((1 << 63) - 1)))
        places = builder.sub(_spread(builder, builder.sub(mask, first)), _INTEGERS(list(range(WIDTH))))
        keys = builder.or_(builder.and_(builder.bitcast(lanes, _INTEGERS), kept), places)
        best = _call(builder, f"llvm.smax.v{WIDTH}i64", _INTEGERS, builder.bitcast(leaders, _INTEGERS), keys)
        return builder.bitcast(best, _DOUBLES)

    return _LANES(_LANES, _LANES, types.intp, types.intp), lower


@intrinsic
def winner(_: Any, leaders: Any, mask: Any) -> Lowering:
    """The index held in the greatest of the keys that `ranked` made."""

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        keys = builder.bitcast(values[0], _INTEGERS)
        best = _call(builder, f"llvm.vector.reduce.smax.v{WIDTH}i64", _INTEGER, keys)
        return builder.and_(builder.not_(best), values[1])

    return types.intp(_LANES, types.intp), lower


@intrinsic
def claim(_: Any, counter: Any, count: Any) -> Lowering:
    """Add to the first value of an int64 array atomically, and return what it was."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", place, values[1], "monotonic")

    return types.int64(counter, types.int64), lower
