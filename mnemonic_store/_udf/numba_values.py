"""Teaches numba the type of an attribute's value: a number, a truth value, a text or nothing, decided as it runs.

So a function is compiled once, whatever attributes the store has now or gets later.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from numba import literal_unroll
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, lower_cast

from mnemonic_engine.expressions import values
from mnemonic_engine.expressions.values import (
    BOOLEAN,
    EQUAL,
    FLOAT,
    GREATER,
    INTEGER,
    LESS,
    MISSING,
    TAG_BITS,
    TEXT,
    TIME,
)
from mnemonic_engine.native.intrinsics import address, bytes_at, call_address, difference_overflows, sum_overflows

from . import value_kernels
from .numba_types import as_pair, entry_of, function, make, method, spare_word
from .value_kernels import COMPARE, MISTYPED, TEXT_TEST, WIDE_TEXT

_PLAIN = (types.Boolean, types.Integer, types.Float, types.NoneType, types.StringLiteral)
_OPERATE = entry_of(value_kernels.operate)
_COMPARISONS = {"eq": EQUAL, "lt": LESS, "le": LESS | EQUAL, "gt": GREATER, "ge": GREATER | EQUAL}
_ARITHMETIC = {
    "add": values.ADD,
    "sub": values.SUBTRACT,
    "mul": values.MULTIPLY,
    "truediv": values.DIVIDE,
    "floordiv": value_kernels.FLOOR_DIVIDE,
    "mod": value_kernels.MODULO,
    "pow": value_kernels.POWER,
    "and_": value_kernels.AND,
    "or_": value_kernels.OR,
    "xor": value_kernels.XOR,
    "lshift": value_kernels.SHIFT_LEFT,
    "rshift": value_kernels.SHIFT_RIGHT,
}
_MATH_OF_ONE = "sqrt exp expm1 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh radians degrees fabs erf"


class ValueType(types.Type):
    def __init__(self) -> None:
        super().__init__("value")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _PLAIN) else None


VALUE = ValueType()
as_pair(ValueType, _word=types.int64, _tag=types.int64)


def _lower_as_value(context: Any, builder: Any, kind: Any, _: Any, given: Any) -> Any:
    long = cgutils.intp_t
    if kind == VALUE:
        return given
    if isinstance(kind, types.StringLiteral):
        encoded = kind.literal_value.encode(errors="surrogatepass")
        word = builder.ptrtoint(context.insert_const_bytes(builder.module, encoded), long)
        tag = long(len(encoded) << TAG_BITS | TEXT)
    elif isinstance(kind, types.UnicodeType):
        text = cgutils.create_struct_proxy(kind)(context, builder, given)
        word, size = builder.ptrtoint(text.data, long), builder.shl(text.length, long(TAG_BITS))
        wide = builder.or_(
            builder.shl(builder.or_(size, builder.zext(text.kind, long)), long(TAG_BITS)), long(WIDE_TEXT)
        )
        tag = builder.select(cgutils.is_true(builder, text.is_ascii), builder.or_(size, long(TEXT)), wide)
    elif isinstance(kind, types.Float):
        number = context.cast(builder, given, kind, types.float64)
        word = builder.bitcast(number, long)
        tag = builder.select(builder.fcmp_ordered("==", number, number), long(FLOAT), long(MISSING))
    elif isinstance(kind, types.NoneType):
        word, tag = long(0), long(MISSING)
    else:
        word = context.cast(builder, given, kind, types.int64)
        tag = long(BOOLEAN if isinstance(kind, types.Boolean) else INTEGER)
    return cgutils.make_anonymous_struct(builder, [word, tag])


for _kind in (*_PLAIN, types.IntegerLiteral, types.BooleanLiteral):
    lower_cast(_kind, ValueType)(_lower_as_value)


@intrinsic
def as_value(_: Any, given: Any) -> Any:
    """Of one of numba's texts, it is valid only while that text is."""
    return VALUE(given), lambda context, builder, _, parts: _lower_as_value(context, builder, given, VALUE, parts[0])


@intrinsic
def operate(_: Any, operation: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
        sides = [
            _lower_as_value(context, builder, kind, VALUE, part)
            for kind, part in zip((left, right), parts[1:], strict=True)
        ]
        return context.compile_internal(builder, _by_kernel, VALUE(types.int64, VALUE, VALUE), [parts[0], *sides])

    return VALUE(types.int64, left, right), generate


def _by_kernel(operation: int, left: Any, right: Any) -> Any:
    one, other, tag = left._word, right._word, left._tag
    if tag == right._tag and tag in (INTEGER, TIME):  # most of all calls, and not worth the kernel
        if operation >= COMPARE:
            holds = (one < other) & operation | (one == other) << 1 & operation | (one > other) << 2 & operation
            return make(VALUE, holds != 0, BOOLEAN)
        if operation == values.ADD and not sum_overflows(one, other):
            return make(VALUE, one + other, tag)
        if operation == values.SUBTRACT and not difference_overflows(one, other):
            return make(VALUE, one - other, tag)
    word = spare_word()
    tag = call_address(_OPERATE, (operation, one, tag, other, right._tag, address(word)))
    if tag == MISTYPED:
        raise TypeError(
            "a text met a number, or an operator that is for the other: `inspect` shows the attributes' types, "
            "and --types NAME=float or NAME=text sets them as they are read"
        )
    return make(VALUE, word[0], tag)


def _on_values(*targets: Any) -> Callable[[Callable[..., Any]], None]:
    """Makes a function what the targets do with operands of which at least one is a value."""

    def register(implementation: Callable[..., Any]) -> None:
        def choose(*kinds: Any) -> Any:
            fits = all(isinstance(kind, (ValueType, types.UnicodeType, *_PLAIN)) for kind in kinds)
            return implementation if fits and VALUE in kinds else None

        def of_one(value: Any) -> Any:
            return choose(value)

        def of_two(left: Any, right: Any) -> Any:
            return choose(left, right)

        for target in targets:
            function(target)(of_one if implementation.__code__.co_argcount == 1 else of_two)

    return register


def _test(operation: int) -> Any:
    return lambda left, right: operate(operation, left, right)._word != 0


def _calculation(operation: int) -> Any:
    return lambda left, right: operate(operation, left, right)


def _on_float(target: Any) -> Any:
    return lambda value: target(float(value))


def _on_floats(target: Any) -> Any:
    return lambda left, right: target(float(left), float(right))


@function(operator.eq)
def _equals_none(left: Any, right: Any) -> Any:
    return (lambda left, right: left is None and right is None) if {left, right} == {VALUE, types.none} else None


for _name, _outcomes in _COMPARISONS.items():
    _on_values(getattr(operator, _name))(_test(COMPARE | _outcomes))
for _name, _operation in _ARITHMETIC.items():
    _on_values(getattr(operator, _name), getattr(operator, f"i{_name.rstrip('_')}"))(_calculation(_operation))
for _name in (*_MATH_OF_ONE.split(), "floor", "ceil", "isnan", "isfinite"):
    _on_values(getattr(math, _name))(_on_float(getattr(math, _name)))
for _target in (math.atan2, math.hypot, math.pow):
    _on_values(_target)(_on_floats(_target))
_on_values(operator.ne)(lambda left, right: not left == right)  # noqa: SIM201
_on_values(operator.contains)(_test(TEXT_TEST + values.CONTAINS))
_on_values(operator.not_)(lambda value: not bool(value))
_on_values(operator.neg)(lambda value: value * -1)
_on_values(abs)(lambda value: -value if value < 0 else value)
_on_values(round)(lambda value: round(float(value)) if value._tag == FLOAT or value._tag == TIME else int(value))
_on_values(min)(lambda left, right: as_value(right) if right < left else as_value(left))
_on_values(max)(lambda left, right: as_value(right) if right > left else as_value(left))


@_on_values(bool)
def _is_true(value: Any) -> bool:
    if value._tag == FLOAT:
        return float(value) != 0
    return value._tag > TEXT if values.is_text(value._tag) else value._tag != MISSING and value._word != 0


@_on_values(float)
def _to_float(value: Any) -> float:
    if values.is_text(value._tag):
        raise TypeError("the value is a text, and a number is needed: read it with --types NAME=float")
    return math.nan if value._tag == MISSING else values.as_float(value._word, value._tag)


@_on_values(int)
def _to_int(value: Any) -> int:
    if not BOOLEAN <= value._tag <= TIME:
        raise TypeError("the value is missing or a text, and has no integer: test it with `is None` first")
    return value._word if value._tag <= INTEGER else int(float(value))


@_on_values(len)
def _length(value: Any) -> int:
    length, data = 0, bytes_at(value._word)
    for index in range(value._tag >> TAG_BITS):
        length += data[index] & 0xC0 != 0x80
    return length


@_on_values(str)
def _to_text(value: Any) -> str:
    if value._tag != MISSING and not values.is_text(value._tag):
        if value != int(value):
            raise TypeError("str() takes a text or a whole number")
        return str(int(value))
    text, data, index = "", bytes_at(value._word), 0
    while index < value._tag >> TAG_BITS:
        further = (data[index] >= 0xC0) + (data[index] >= 0xE0) + (data[index] >= 0xF0)
        code = int(data[index]) & (0x3F >> further if further else 0x7F)
        for place in range(1, further + 1):
            code = code << 6 | int(data[index + place]) & 0x3F
        text, index = text + chr(code), index + 1 + further
    return text


@function(operator.contains)
def _is_among(items: Any, value: Any) -> Any:
    def one_by_one(items: Any, value: Any) -> bool:
        for item in items:  # noqa: SIM110  (numba has no generator expressions)
            if value == item:
                return True
        return False

    def of_mixed_types(items: Any, value: Any) -> bool:
        is_found = False
        for item in literal_unroll(items):
            is_found |= value == item
        return is_found

    if value != VALUE:
        return None
    if isinstance(items, types.UniTuple | types.List | types.Array):
        return one_by_one
    if isinstance(items, types.RangeType):
        return lambda items, value: not values.is_text(value._tag) and value == value // 1 and int(value) in items
    return of_mixed_types if isinstance(items, types.BaseTuple) and len(items) else None


def _affix_test(name: str, operation: int) -> None:
    def any_of(value: Any, affix: Any) -> bool:
        is_found = False
        for one in affix:
            is_found |= operate(operation, value, one)._word != 0
        return is_found

    @method(ValueType, name)
    def choose(value: Any, affix: Any) -> Any:
        return any_of if isinstance(affix, types.UniTuple) else _test(operation)


_affix_test("startswith", TEXT_TEST + values.STARTS_WITH)
_affix_test("endswith", TEXT_TEST + values.ENDS_WITH)


@lower_builtin(operator.is_, ValueType, types.NoneType)
def _is_none(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
    return builder.icmp_signed("==", builder.extract_value(parts[0], 1), cgutils.intp_t(MISSING))


@lower_builtin(operator.is_, ValueType, types.Boolean)
def _is_truth_value(context: Any, builder: Any, signature: Any, parts: Any) -> Any:
    def is_same(value: Any, truth: bool) -> bool:
        return value._tag == BOOLEAN and value._word == truth

    return context.compile_internal(builder, is_same, signature, parts)
