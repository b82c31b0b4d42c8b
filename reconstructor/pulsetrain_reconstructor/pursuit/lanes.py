"""Blocks of doubles held in vector registers, for numba kernels.

LLVM's loop vectoriser keeps a row's running sums in memory. A `Lanes` value is one wide LLVM vector, which
becomes four registers of whatever width the processor has. Nothing here checks bounds.
"""

from collections.abc import Callable, Sequence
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
_INTEGERS = ir.VectorType(_INTEGER, REGISTER)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes{count}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.count))


_LANES, _LEADERS = Lanes(WIDTH), Lanes(REGISTER)
Lowering = tuple[Any, Callable[..., Any]]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(start, [values[1]]), _DOUBLES.as_pointer())


def _shuffle(builder: Any, vector: Any, order: Sequence[int], second: Any = None) -> Any:
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(vector, second or vector, indices)


def _spread(builder: Any, scalar: Any, count: int = WIDTH) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    return _shuffle(builder, builder.insert_element(blank, scalar, _INTEGER(0)), [0] * count)


def _parts(builder: Any, vector: Any, size: int = REGISTER) -> list[Any]:
    return [_shuffle(builder, vector, range(first, first + size)) for first in range(0, vector.type.count, size)]


def _joined(builder: Any, registers: Sequence[Any]) -> Any:
    low, high = (_shuffle(builder, registers[at], range(2 * REGISTER), registers[at + 1]) for at in (0, 2))
    return _shuffle(builder, low, range(WIDTH), high)


def _call(builder: Any, name: str, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f64")
    return builder.call(function, values, fastmath=flags)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return _call(builder, "maxnum", left, right, flags=("nnan",))


def _index_bits(builder: Any, pitch: Any) -> Any:
    """A mask of the bits that an index under `pitch` can have."""
    unused = builder.ctlz(builder.sub(pitch, _INTEGER(1)), cgutils.true_bit)
    return builder.lshr(_INTEGER(-1), unused)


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
        return _call(builder, "fmuladd", values[1], values[2], values[0])

    return _LANES(_LANES, _LANES, _LANES), lower


@intrinsic
def differ(_: Any, left: Any, right: Any) -> Lowering:
    """Whether any lane differs, or is NaN."""

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", *values), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES, _LANES), lower


@intrinsic
def plus_multiples(_: Any, totals: Any, factors: Any, array: Any, offset: Any) -> Lowering:
    """Add to each of a tuple of `totals` its factor times the same WIDTH values of an array.

    The values are taken a register at a time, so that three totals fit AVX2's sixteen with none spilled.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = [_parts(builder, total) for total in cgutils.unpack_tuple(builder, values[0])]
        scales = [_spread(builder, factor, REGISTER) for factor in cgutils.unpack_tuple(builder, values[1])]
        start = builder.gep(context.make_array(array)(context, builder, values[2]).data, [values[3]])
        start = builder.bitcast(start, scales[0].type.as_pointer())
        for part in range(WIDTH // REGISTER):
            register = builder.load(builder.gep(start, [_INTEGER(part)]), align=8)
            for total, scale in zip(sums, scales, strict=True):
                total[part] = _call(builder, "fmuladd", scale, register, total[part])
        return context.make_tuple(builder, totals, [_joined(builder, total) for total in sums])

    return totals(totals, factors, array, types.intp), lower


@intrinsic
def no_leaders(_: Any) -> Lowering:
    """What `ranked` starts from."""
    return _LEADERS(), lambda context, *_: context.get_constant_null(_LEADERS)


@intrinsic
def ranked(_: Any, leaders: Any, lanes: Any, first: Any, pitch: Any) -> Lowering:
    """One register of the greatest keys, of `leaders` and of `lanes`, which start at `first` in a row of `pitch`.

    A key is a magnitude with its lowest bits replaced by the index counted backwards. One maximum then finds
    both the largest value and its place, and a tie goes to the lowest index. Keys are compared as doubles,
    since AVX2 has no maximum of 64-bit integers.
    """

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        leaders, lanes, first, pitch = values
        mask = _index_bits(builder, pitch)
        kept = _spread(builder, builder.xor(mask, _INTEGER((1 << 63) - 1)), REGISTER)
        keys = []
        for part, register in enumerate(_parts(builder, lanes)):
            places = _INTEGERS([WIDTH - 1 - part * REGISTER - lane for lane in range(REGISTER)])
            key = builder.or_(builder.and_(builder.bitcast(register, _INTEGERS), kept), places)
            keys.append(builder.bitcast(key, leaders.type))
        best = _greater(builder, _greater(builder, *keys[:2]), _greater(builder, *keys[2:]))
        block = _spread(builder, builder.sub(builder.sub(mask, _INTEGER(WIDTH - 1)), first), REGISTER)
        best = builder.or_(builder.bitcast(best, _INTEGERS), block)
        return _greater(builder, builder.bitcast(best, leaders.type), leaders)

    return _LEADERS(_LEADERS, _LANES, types.intp, types.intp), lower


@intrinsic
def winner(_: Any, leaders: Any, pitch: Any) -> Lowering:
    """The index held in the greatest of the keys that `ranked` made. It is under `pitch` even if none was a number."""

    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        keys, pitch = values
        while keys.type.count > 1:
            keys = _greater(builder, *_parts(builder, keys, keys.type.count // 2))
        index = builder.and_(builder.not_(builder.bitcast(keys, _INTEGER)), _index_bits(builder, pitch))
        return builder.select(builder.icmp_unsigned("<", index, pitch), index, _INTEGER(0))

    return types.intp(_LEADERS, types.intp), lower


@intrinsic
def claim(_: Any, counter: Any, count: Any) -> Lowering:
    """Add to the first value of an int64 array atomically, and return what it was."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", place, values[1], "monotonic")

    return types.int64(counter, types.int64), lower
