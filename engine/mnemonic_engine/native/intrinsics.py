"""Machine operations that Python has no words for. Each is a line or two of LLVM, for compiled code only."""

import mmap
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_LONG = ir.IntType(64)
_INT = ir.IntType(32)
_FLAG = ir.IntType(1)
_long, _longs, _bytes = types.int64, types.CPointer(types.int64), types.CPointer(types.uint8)


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes an intrinsic of a function that takes LLVM's builder, and then the values of the arguments."""

    def decorate(build: Callable[..., Any]) -> Any:
        typed = signature, lambda context, builder, _, arguments: build(builder, *arguments)
        return intrinsic(wraps(build)(lambda *_: typed))

    return decorate


def _instruction(name: str, kind: Any = _long) -> Any:
    return _operation(kind(kind, kind))(lambda builder, left, right: getattr(builder, name)(left, right))


def _overflow_test(name: str) -> Any:
    def build(builder: Any, left: Any, right: Any) -> Any:
        return builder.extract_value(getattr(builder, f"{name}_with_overflow")(left, right), 1)

    return _operation(types.boolean(_long, _long))(build)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    function = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), arguments)


# numba's own integer operators let LLVM assume that they never overflow.
wrapping_sum, wrapping_difference, wrapping_product = map(_instruction, ("add", "sub", "mul"))
sum_overflows, difference_overflows, product_overflows = map(_overflow_test, ("sadd", "ssub", "smul"))
shift_right = _instruction("lshr")  # shifts zeros in, as for an unsigned number
float_remainder = _instruction("frem", types.float64)  # has the sign of the dividend


@_operation(_long(_long))
def lowest_bit(builder: Any, mask: Any) -> Any:
    """The position of the lowest set bit."""
    return builder.cttz(mask, _FLAG(0))


@_operation(_long(_long))
def bit_count(builder: Any, mask: Any) -> Any:
    return builder.ctpop(mask)


@_operation(_long(_long))
def bit_length(builder: Any, value: Any) -> Any:
    return builder.sub(_LONG(64), builder.ctlz(value, _FLAG(0)))


@_operation(types.float64(_long))
def float_from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(bits, ir.DoubleType())


@_operation(_long(types.float64))
def bits_of_float(builder: Any, number: Any) -> Any:
    return builder.bitcast(number, _LONG)


@_operation(_long(_longs))
def take_ticket(builder: Any, counter: Any) -> Any:
    """Adds one to `counter[0]` atomically, and returns the old value."""
    return builder.atomic_rmw("add", counter, _LONG(1), "monotonic")


@_operation(_long(_longs))
def read_shared(builder: Any, word: Any) -> Any:
    """`word[0]`, which another thread may write at any time."""
    return builder.load_atomic(word, "monotonic", 8)


@_operation(types.none(_longs))
def prefetch(builder: Any, word: Any) -> None:
    read, keep_close, data = map(_INT, (0, 3, 1))
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), word, read, keep_close, data)


@_operation(types.boolean(_long))
def is_resident(builder: Any, page: Any) -> Any:
    """Whether the page at this address can be read without waiting for the disk. If the system does not say, it can."""
    answer = cgutils.alloca_once_value(builder, ir.IntType(8)(1))
    _call(builder, "mincore", _INT, builder.inttoptr(page, cgutils.voidptr_t), _LONG(1), answer)
    return builder.trunc(builder.load(answer), _FLAG)


@_operation(types.none(_long, _long))
def will_need(builder: Any, page: Any, size: Any) -> None:
    """Has the system start to read so many bytes from this page on."""
    _call(builder, "madvise", _INT, builder.inttoptr(page, cgutils.voidptr_t), size, _INT(mmap.MADV_WILLNEED))


@_operation(_longs(_long))
def longs_at(builder: Any, start: Any) -> Any:
    return builder.inttoptr(start, _LONG.as_pointer())


@_operation(_bytes(_long))
def bytes_at(builder: Any, start: Any) -> Any:
    return builder.inttoptr(start, cgutils.voidptr_t)


@_operation(_long(_bytes))
def word_at(builder: Any, data: Any) -> Any:
    """Eight bytes as a number, wherever they start."""
    return builder.load(builder.bitcast(data, _LONG.as_pointer()), align=1)


@_operation(_long(_bytes))
def half_at(builder: Any, data: Any) -> Any:
    """The same for four bytes."""
    return builder.zext(builder.load(builder.bitcast(data, _INT.as_pointer()), align=1), _LONG)


@_operation(_long(_bytes, _bytes, _long))
def copy_bytes(builder: Any, target: Any, source: Any, count: Any) -> Any:
    cgutils.raw_memcpy(builder, target, source, count, 1)
    return count


@_operation(_long(_long, _long))
def reallocate(builder: Any, start: Any, size: Any) -> Any:
    """C's `realloc`, on addresses."""
    pointer = builder.inttoptr(start, cgutils.voidptr_t)
    return builder.ptrtoint(_call(builder, "realloc", cgutils.voidptr_t, pointer, size), _LONG)


@_operation(types.none(_long))
def release(builder: Any, start: Any) -> None:
    """C's `free`."""
    _call(builder, "free", ir.VoidType(), builder.inttoptr(start, cgutils.voidptr_t))


@intrinsic
def address(_: Any, array: Any) -> Any:
    return _long(array), lambda context, builder, _, arguments: builder.ptrtoint(arguments[0], _LONG)


@intrinsic
def call_address(_: Any, function: Any, arguments: Any) -> Any:
    """Calls the C function at an address with a tuple of 64-bit arguments."""

    def generate(context: Any, builder: Any, _: Any, parts: Any) -> Any:
        values = cgutils.unpack_tuple(builder, parts[1])
        callee = builder.inttoptr(parts[0], ir.FunctionType(_LONG, [_LONG] * len(values)).as_pointer())
        return builder.call(callee, values)

    return _long(_long, types.UniTuple(_long, len(arguments))), generate
