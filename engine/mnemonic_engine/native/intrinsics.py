"""Machine operations that Python has no words for. Each is a line or two of LLVM, for compiled code only."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_LONG = ir.IntType(64)
_FLAG = ir.IntType(1)
_long, _longs, _bytes = types.int64, types.CPointer(types.int64), types.CPointer(types.uint8)


def _operation(signature: Any, build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return build(builder, *arguments)

    return signature, generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    function = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), arguments)


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit."""
    return _operation(_long(_long), lambda builder, mask: builder.cttz(mask, _FLAG(0)))


@intrinsic
def bit_count(_: Any, mask: Any) -> Any:
    return _operation(_long(_long), lambda builder, mask: builder.ctpop(mask))


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    return _operation(_long(_long), lambda builder, value: builder.sub(_LONG(64), builder.ctlz(value, _FLAG(0))))


@intrinsic
def shift_right(_: Any, value: Any, bits: Any) -> Any:
    """Shifts zeros in, as for an unsigned number."""
    return _operation(_long(_long, _long), lambda builder, value, bits: builder.lshr(value, bits))


@intrinsic
def wrapping_product(_: Any, left: Any, right: Any) -> Any:
    """numba's own integer operators let LLVM assume that they never overflow."""
    return _operation(_long(_long, _long), lambda builder, left, right: builder.mul(left, right))


@intrinsic
def wrapping_sum(_: Any, left: Any, right: Any) -> Any:
    return _operation(_long(_long, _long), lambda builder, left, right: builder.add(left, right))


@intrinsic
def wrapping_difference(_: Any, left: Any, right: Any) -> Any:
    return _operation(_long(_long, _long), lambda builder, left, right: builder.sub(left, right))


def _overflow_test(method: str) -> Any:
    return _operation(
        types.boolean(_long, _long), lambda builder, *terms: builder.extract_value(getattr(builder, method)(*terms), 1)
    )


@intrinsic
def sum_overflows(_: Any, left: Any, right: Any) -> Any:
    return _overflow_test("sadd_with_overflow")


@intrinsic
def difference_overflows(_: Any, left: Any, right: Any) -> Any:
    return _overflow_test("ssub_with_overflow")


@intrinsic
def product_overflows(_: Any, left: Any, right: Any) -> Any:
    return _overflow_test("smul_with_overflow")


@intrinsic
def float_remainder(_: Any, left: Any, right: Any) -> Any:
    """Has the sign of `left`."""
    return _operation(types.float64(types.float64, types.float64), lambda builder, *terms: builder.frem(*terms))


@intrinsic
def float_from_bits(_: Any, bits: Any) -> Any:
    return _operation(types.float64(_long), lambda builder, bits: builder.bitcast(bits, ir.DoubleType()))


@intrinsic
def bits_of_float(_: Any, number: Any) -> Any:
    return _operation(_long(types.float64), lambda builder, number: builder.bitcast(number, _LONG))


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Adds one to `counter[0]` atomically, and returns the old value."""
    return _operation(_long(_longs), lambda builder, counter: builder.atomic_rmw("add", counter, _LONG(1), "monotonic"))


@intrinsic
def read_shared(_: Any, word: Any) -> Any:
    """`word[0]`, which another thread may write at any time."""
    return _operation(_long(_longs), lambda builder, word: builder.load_atomic(word, "monotonic", 8))


@intrinsic
def prefetch(_: Any, word: Any) -> Any:
    def build(builder: Any, word: Any) -> Any:
        read, keep_close, data = (ir.IntType(32)(option) for option in (0, 3, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), word, read, keep_close, data)
        return _LONG(0)

    return _operation(_long(_longs), build)


@intrinsic
def address(_: Any, array: Any) -> Any:
    return _operation(_long(array), lambda builder, array: builder.ptrtoint(array, _LONG))


@intrinsic
def longs_at(_: Any, start: Any) -> Any:
    return _operation(_longs(_long), lambda builder, start: builder.inttoptr(start, _LONG.as_pointer()))


@intrinsic
def bytes_at(_: Any, start: Any) -> Any:
    return _operation(_bytes(_long), lambda builder, start: builder.inttoptr(start, ir.IntType(8).as_pointer()))


@intrinsic
def word_at(_: Any, data: Any) -> Any:
    """Eight bytes as a number, wherever they start."""
    return _operation(
        _long(_bytes), lambda builder, data: builder.load(builder.bitcast(data, _LONG.as_pointer()), align=1)
    )


@intrinsic
def half_at(_: Any, data: Any) -> Any:
    """The same for four bytes."""

    def build(builder: Any, data: Any) -> Any:
        return builder.zext(builder.load(builder.bitcast(data, ir.IntType(32).as_pointer()), align=1), _LONG)

    return _operation(_long(_bytes), build)


@intrinsic
def copy_bytes(_: Any, target: Any, source: Any, count: Any) -> Any:
    def build(builder: Any, target: Any, source: Any, count: Any) -> Any:
        cgutils.raw_memcpy(builder, target, source, count, 1)
        return count

    return _operation(_long(_bytes, _bytes, _long), build)


@intrinsic
def reallocate(_: Any, start: Any, size: Any) -> Any:
    """C's `realloc`, on addresses."""

    def build(builder: Any, start: Any, size: Any) -> Any:
        pointer = builder.inttoptr(start, cgutils.voidptr_t)
        return builder.ptrtoint(_call(builder, "realloc", cgutils.voidptr_t, pointer, size), _LONG)

    return _operation(_long(_long, _long), build)


@intrinsic
def release(_: Any, start: Any) -> Any:
    """C's `free`."""

    def build(builder: Any, start: Any) -> Any:
        _call(builder, "free", ir.VoidType(), builder.inttoptr(start, cgutils.voidptr_t))
        return start

    return _operation(_long(_long), build)


@intrinsic
def call_address(_: Any, function: Any, arguments: Any) -> Any:
    """Calls the C function at an address with a tuple of 64-bit arguments."""

    def build(builder: Any, function: Any, packed: Any) -> Any:
        values = cgutils.unpack_tuple(builder, packed)
        callee = builder.inttoptr(function, ir.FunctionType(_LONG, [_LONG] * len(values)).as_pointer())
        return builder.call(callee, values)

    return _operation(_long(_long, types.UniTuple(_long, len(arguments))), build)
