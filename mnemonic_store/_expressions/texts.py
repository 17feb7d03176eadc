"""The functions of texts. An operand of another type, or a place below zero, gives a missing value."""

import socket
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnemonic_store._base.arrays import BOOLEAN, INTEGER, TEXT, is_ascii
from mnemonic_store._patterns.ast import Constants, InRanges, Operation

from .kernels import FIRST, SECOND, interpret
from .values import LIST, Values, concatenated, is_true, only

# Letters whose other case is several letters, or depends on their place in a word. Arrow maps one letter to one.
_SPECIAL_CASING = r"[ßİΣŉǰΐΰև\x{1E96}-\x{1E9A}\x{1F50}-\x{1FFC}\x{FB00}-\x{FB17}]"
_TESTS = {"starts with": pc.starts_with, "ends with": pc.ends_with, "contains": pc.match_substring}
_LONGEST = 2**31
_ALL_IPV4 = Constants(("0.0.0.0/0",))


def with_options(*kinds: str) -> Callable[[Callable[..., pa.Array | None]], Callable[..., Values]]:
    """Arrow takes all operands but the first as single values, so it is called once for each different set of them."""

    def decorate(function: Callable[..., pa.Array | None]) -> Callable[..., Values]:
        def call(texts: pa.Array, options: list[Any]) -> Values:
            fit = all(isinstance(option, str) or (option is not None and option >= 0) for option in options)
            result = function(texts, *(min(o, _LONGEST) if isinstance(o, int) else o for o in options)) if fit else None
            return Values(len(texts)) if result is None else Values.of(result)

        def apply(first: Values, *others: Values) -> Values:
            texts, options = first.part(TEXT), [other.part(kind) for other, kind in zip(others, kinds, strict=False)]
            if not len(texts):
                return call(texts, ["x" if option.type == pa.string() else 0 for option in options])
            if all(other.is_constant for other in others):
                return call(texts, [option[0].as_py() for option in options])
            names = [str(number) for number in range(len(options))]
            table = pa.table([np.arange(len(texts)), *options], ["row", *names])
            groups = table.group_by(names, use_threads=False).aggregate([("row", "list")])
            rows = groups["row_list"].combine_chunks()
            chosen = zip(rows, *(groups[name].to_pylist() for name in names), strict=True)
            results = concatenated([call(texts.take(places.values), shared) for places, *shared in chosen])
            return results.take(np.argsort(np.asarray(rows.flatten())))

        return apply

    return decorate


def of_text(function: Callable[[pa.Array], pa.Array]) -> Callable[[Values], Values]:
    return lambda operand: Values.of(function(operand.part(TEXT)))


def in_case(case: str) -> Callable[[Values], Values]:
    """`lower` or `upper`."""

    def apply(texts: pa.Array) -> pa.Array:
        if is_ascii(texts):
            return pc.call_function(f"ascii_{case}", [texts])
        is_special = is_true(pc.match_substring_regex(texts, _SPECIAL_CASING))
        special = pa.array(map(getattr(str, case), texts.filter(is_special).to_pylist()), pa.string())
        return pc.replace_with_mask(pc.call_function(f"utf8_{case}", [texts]), is_special, special)

    return of_text(apply)


def size(operand: Values) -> Values:
    """Of a list, or of a text in characters."""
    characters = pc.utf8_length(operand.part(TEXT)).cast(pa.int64())
    return Values(operand.count, {INTEGER: pc.coalesce(only(operand.sizes(), operand.has(LIST)), characters)})


def test(name: str, whole: Values, part: Values) -> Values:
    if part.is_constant and part.count and (wanted := part.part(TEXT)[0].as_py()) is not None:
        return Values.of(_TESTS[name](whole.part(TEXT), wanted))
    return interpret(Operation(name, (FIRST, SECOND)), BOOLEAN, (whole, TEXT), (part, TEXT))


@with_options(TEXT)
def fits_regex(texts: pa.Array, regex: str) -> pa.Array | None:
    try:
        pc.match_substring_regex(pa.array([""]), regex)  # in brackets, `a)|(b` would pass for one
        return pc.match_substring_regex(texts, rf"\A(?:{regex})\z")
    except pa.ArrowInvalid:
        return None


@with_options(TEXT)
def ltrim(texts: pa.Array, characters: str | None = None) -> pa.Array:
    return pc.utf8_ltrim_whitespace(texts) if characters is None else pc.utf8_ltrim(texts, characters)


@with_options(TEXT)
def rtrim(texts: pa.Array, characters: str | None = None) -> pa.Array:
    return pc.utf8_rtrim_whitespace(texts) if characters is None else pc.utf8_rtrim(texts, characters)


@with_options(INTEGER)
def left(texts: pa.Array, length: int) -> pa.Array:
    return pc.utf8_slice_codeunits(texts, 0, length)


@with_options(INTEGER)
def right(texts: pa.Array, length: int) -> pa.Array:
    return pc.utf8_slice_codeunits(texts, -length, _LONGEST if length else 0)


@with_options(INTEGER, INTEGER)
def substring(texts: pa.Array, start: int, length: int = _LONGEST) -> pa.Array:
    return pc.utf8_slice_codeunits(texts, start, start + length)


@with_options(TEXT, TEXT)
def replace(texts: pa.Array, old: str, new: str) -> pa.Array:
    if old:
        return pc.replace_substring(texts, old, new)
    after_each = pc.replace_substring_regex(texts, "(?s)(.)", r"\1" + new.replace("\\", "\\\\"))
    return pc.binary_join_element_wise(new, after_each, "")


@with_options(TEXT)
def split(texts: pa.Array, separator: str) -> pa.Array:
    if separator:
        return pc.split_pattern(texts, separator)
    # Into characters. No text has the byte 0xff, which is never a part of UTF-8.
    marked = pc.replace_substring_regex(texts.cast(pa.binary()), rb"(?s)(.[\x80-\xbf]*)", b"\\1\xff")
    return pc.split_pattern(pc.binary_slice(marked, 0, -1), b"\xff").cast(pa.list_(pa.string()))


def addresses(texts: pa.Array) -> pa.Array:
    """IPv4 also where it is written as IPv6, and IPv6 as RFC 5952 writes it, without a zone."""
    if texts.null_count == len(texts):
        return texts
    ipv4 = only(texts, interpret(InRanges(FIRST, _ALL_IPV4), BOOLEAN, (Values.of(texts), TEXT)).holds())
    others = only(texts, is_true(pc.match_substring(texts, ":"))).dictionary_encode()
    return pc.coalesce(ipv4, pa.array(map(_ipv6, others.dictionary.to_pylist()), pa.string()).take(others.indices))


def _ipv6(text: str) -> str | None:
    try:
        short = socket.inet_ntop(socket.AF_INET6, socket.inet_pton(socket.AF_INET6, text.partition("%")[0]))
    except (OSError, ValueError):
        return None
    return short.removeprefix("::ffff:") if "." in short else short
