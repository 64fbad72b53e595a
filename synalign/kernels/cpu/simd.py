"""Explicit SIMD vectors for Numba kernels.

Sentences are too short for LLVM's loop vectoriser, whose scalar remainder loops would do most of
the work. A `Vector` is LANES floats in registers, with `+`, `-` and `*` against vectors and
scalars. LLVM maps it onto whatever the processor has: AVX-512, AVX2 or NEON.

Each function here is a Numba intrinsic: it gets the types of its arguments, and returns a
signature with a function that emits the LLVM instructions.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

LANES = 16
_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)
_FLAGS = ("contract", "nsz")

Definition = tuple[Any, Callable[..., Any]]


class Vector(types.Type):
    """The Numba type of LANES floats."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, _INTS([0] * LANES))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, dtype: Any) -> Any:
    if isinstance(given, Vector):
        return value
    return _broadcast(builder, context.cast(builder, value, given, dtype))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Point at `array[index]`, the first two arguments, as a vector."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, given, types.intp)
        for value, given in zip(
            cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True
        )
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, context.get_value_type(Vector(array_type.dtype)).as_pointer())


def _lanes_before(builder: Any, index: Any, end: Any) -> Any:
    """Mask the lanes whose position along the last axis is before `end`."""
    left = builder.trunc(builder.sub(end, cgutils.unpack_tuple(builder, index)[-1]), _INT)
    return builder.icmp_signed("<", _INTS(list(range(LANES))), _broadcast(builder, left))


def _call(builder: Any, name: str, dtype: Any, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = "llvm." + name.format(f"v{LANES}f{dtype.bitwidth}")
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, name), arguments, **options
    )


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Definition:
    """Return `value` in every lane, in the precision of `array`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[1], value, array.dtype)

    return Vector(array.dtype)(array, value), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Definition:
    """Read LANES values along the last axis, from the tuple `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Vector(array.dtype)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Definition:
    """Write LANES values along the last axis."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, index, Vector(array.dtype)), emit


@intrinsic
def load_until(_: Any, array: Any, index: Any, end: Any, fill: Any) -> Definition:
    """Like `load`, but positions from `end` on are not read, and their lanes get `fill`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        mask = _lanes_before(builder, arguments[1], arguments[2])
        rest = _as_vector(context, builder, arguments[3], fill, array.dtype)
        return _call(
            builder, "masked.load.{}.p0", array.dtype, rest.type, address, _INT(4), mask, rest
        )

    return Vector(array.dtype)(array, index, types.intp, fill), emit


@intrinsic
def store_until(_: Any, array: Any, index: Any, end: Any, vector: Any) -> Definition:
    """Like `store`, but positions from `end` on are left alone."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        mask = _lanes_before(builder, arguments[1], arguments[2])
        _call(
            builder,
            "masked.store.{}.p0",
            array.dtype,
            ir.VoidType(),
            arguments[3],
            address,
            _INT(4),
            mask,
        )

    return types.void(array, index, types.intp, Vector(array.dtype)), emit


@intrinsic
def add_to(_: Any, array: Any, index: Any, vector: Any) -> Definition:
    """Add a vector to LANES values along the last axis, which may be of a higher precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        old = builder.load(address, align=4)
        new = arguments[2] if vector.dtype == array.dtype else builder.fpext(arguments[2], old.type)
        builder.store(builder.fadd(old, new), address, align=4)

    return types.void(array, index, vector), emit


@intrinsic
def transpose(_: Any, array: Any, index: Any, end: Any, result: Any, place: Any) -> Definition:
    """Copy the square of a matrix at `index` to `result[place]`, turned over.

    Rows from `end` on count as zeros, but must exist.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def rows(first: int) -> Iterator[tuple[Any, Any]]:
            row, column = cgutils.unpack_tuple(builder, arguments[first + 1])
            kinds = types.void(signature.args[first], types.UniTuple(types.intp, 2))
            for number in (builder.add(row, row.type(step)) for step in range(LANES)):
                at = context.make_tuple(builder, kinds.args[1], [number, column])
                yield number, _address(context, builder, kinds, [arguments[first], at])

        vectors = []
        for number, address in rows(0):
            vector = builder.load(address, align=4)
            is_real = builder.icmp_signed("<", number, arguments[2])
            vectors.append(builder.select(is_real, vector, vector.type(None)))
        # Each round interleaves the first half of the rows with the second.
        half = LANES // 2
        zips = [[start + n // 2 + n % 2 * LANES for n in range(LANES)] for start in (0, half)]
        for _round in range(half.bit_length()):
            pairs = zip(vectors[:half], vectors[half:], strict=True)
            vectors = [builder.shuffle_vector(a, b, _INTS(one)) for a, b in pairs for one in zips]
        for vector, (_number, address) in zip(vectors, rows(3), strict=True):
            builder.store(vector, address, align=4)

    pair = types.UniTuple(types.intp, 2)
    return types.void(array, pair, types.intp, result, pair), emit


@intrinsic
def above(_: Any, vector: Any, threshold: Any) -> Definition:
    """Return a number whose bits mark the lanes that are over a threshold."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limit = _as_vector(context, builder, arguments[1], threshold, vector.dtype)
        bits = builder.bitcast(builder.fcmp_ordered(">", arguments[0], limit), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.intp(vector, threshold), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Definition:
    """Start to bring `array[index]` into the cache. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        address = builder.bitcast(address, cgutils.voidptr_t)
        _call(builder, "prefetch.p0", array.dtype, ir.VoidType(), address, *map(_INT, (0, 3, 1)))

    return types.void(array, index), emit


@intrinsic
def count_bits(_: Any, number: Any) -> Definition:
    """Return how many bits of a whole number are set."""
    return number(number), lambda _context, builder, _kinds, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(_: Any, number: Any) -> Definition:
    """Return the place of the lowest set bit of a number that is not zero."""
    return number(number), lambda _c, builder, _k, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def choose(_: Any, condition: Any, yes: Any, no: Any) -> Definition:
    """Return `yes if condition else no`, for scalars. Masking bits keeps LLVM from branching."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.IntType(yes.bitwidth)
        first, second = (builder.bitcast(value, bits) for value in arguments[1:])
        difference = builder.and_(builder.xor(first, second), builder.sext(arguments[0], bits))
        return builder.bitcast(builder.xor(second, difference), arguments[1].type)

    return yes(types.boolean, yes, yes), emit


@intrinsic
def total(_: Any, vector: Any) -> Definition:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = arguments[0].type.element(0)
        name = "vector.reduce.fadd.{}"
        return _call(
            builder, name, vector.dtype, zero.type, zero, *arguments, fastmath=("reassoc", "nsz")
        )

    return vector.dtype(vector), emit


@intrinsic
def largest(_: Any, vector: Any) -> Definition:
    """Return the largest lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = arguments[0].type.element
        name = "vector.reduce.fmax.{}"
        return _call(builder, name, vector.dtype, element, *arguments, fastmath=("nnan", "nsz"))

    return vector.dtype(vector), emit


@intrinsic
def exp(_: Any, vector: Any) -> Definition:
    """Return e to the power of each lane, up to 88. In float32, lanes under -80 give 0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [x] = arguments
        if vector.dtype.bitwidth == 64:
            return _call(builder, "exp.{}", vector.dtype, x.type, x)

        def constant(value: float) -> Any:
            return x.type([value] * LANES)

        def multiply_add(left: Any, right: Any, addend: Any) -> Any:
            return _call(builder, "fmuladd.{}", vector.dtype, x.type, left, right, addend)

        # exp(x) = 2^n exp(r) with |r| <= ln(2) / 2, where seven Taylor terms reach full precision.
        n = _call(
            builder, "rint.{}", vector.dtype, x.type, builder.fmul(x, constant(1 / math.log(2)))
        )
        coarse_ln2 = 355 / 512  # Its product with n is exact.
        r = multiply_add(n, constant(-coarse_ln2), x)
        r = multiply_add(n, constant(coarse_ln2 - math.log(2)), r)
        series = constant(1 / math.factorial(6))
        for order in reversed(range(6)):
            series = multiply_add(series, r, constant(1 / math.factorial(order)))
        exponent = builder.add(builder.fptosi(n, _INTS), _INTS([127] * LANES))
        power = builder.bitcast(builder.shl(exponent, _INTS([23] * LANES)), x.type)
        vanishes = builder.fcmp_ordered("<", x, constant(-80))
        return builder.select(vanishes, constant(0), builder.fmul(series, power))

    return vector(vector), emit


@register_jitable
def whole(size: int) -> int:
    """Round a size up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


@register_jitable
def scratch(size: int, like: np.ndarray) -> np.ndarray:
    """Allocate values that start on a cache line. A vector that straddles two costs double."""
    block = np.empty(size + LANES, like.dtype)
    skip = (LANES - np.int64(block.ctypes.data) // block.itemsize % LANES) % LANES
    return block[skip : skip + size]


def _lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Definition:
        vector = left if isinstance(left, Vector) else right

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = _as_vector(context, builder, arguments[0], left, vector.dtype)
            second = _as_vector(context, builder, arguments[1], right, vector.dtype)
            return instruction(builder, first, second)

        return vector(left, right), emit

    return apply


def _define_operator(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))

    def implement(left: Any, right: Any) -> Callable[[Any, Any], Any] | None:
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: apply(left, right)
        return None

    for function in operators:
        overload(function, strict=False)(implement)


maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
