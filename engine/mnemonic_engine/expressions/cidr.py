"""Whether a text is an IP address within some ranges."""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.native.intrinsics import shift_right
from mnemonic_engine.native.jit import inline, routine
from mnemonic_engine.native.structs import Bytes, Longs, Struct
from mnemonic_engine.primitives.sorting import first_at_least

_DOT, _COLON, _PERCENT, _ZERO, _SMALL_A = b".:%0a"
_LOWER_CASE = 0x20
_GROUPS = 8
_SIGN = -(2**63)  # flipping it makes signed words sort as unsigned ones do


class Ranges(Struct):
    """Each family's ranges are sorted and do not overlap. An IPv6 address is two words, the high one first."""

    firsts4: Longs
    lasts4: Longs
    count4: int
    firsts6: Longs
    lasts6: Longs
    count6: int


def ranges_of(ipv4: Sequence[tuple[int, int]], ipv6: Sequence[tuple[int, int]]) -> Ranges:
    """From the first and the last address of each range."""
    firsts4, lasts4 = np.array(ipv4, np.int64).reshape(-1, 2).T.copy()
    packed = b"".join([address.to_bytes(16) for bounds in ipv6 for address in bounds])
    halves = np.frombuffer(packed, ">i8").astype(np.int64).reshape(-1, 2, 2) ^ _SIGN
    firsts6, lasts6 = halves.swapaxes(0, 1).copy()
    return Ranges(firsts4=firsts4, lasts4=lasts4, count4=len(ipv4), firsts6=firsts6, lasts6=lasts6, count6=len(ipv6))


@routine
def _read_ipv4(text: Bytes, size: int) -> int:
    """Negative if it is not four numbers of 0 to 255 without leading zeros."""
    address = part = digits = dots = 0
    for index in range(size):
        digit = text[index] - _ZERO
        if text[index] == _DOT and digits:
            address, part, digits, dots = address << 8 | part, 0, 0, dots + 1
        elif 0 <= digit <= 9 and (part or not digits) and 10 * part + digit <= 255:
            part, digits = 10 * part + digit, digits + 1
        else:
            return -1
    return address << 8 | part if dots == 3 and digits else -1


@inline
def _hex_digit(char: int) -> int:
    letter = (char | _LOWER_CASE) - _SMALL_A
    return char - _ZERO if 0 <= char - _ZERO <= 9 else 10 + letter if 0 <= letter < 6 else -1


@inline
def _appended(high: int, low: int, value: int, bits: int) -> tuple[int, int]:
    return high << bits | shift_right(low, 64 - bits), low << bits | value


@inline
def _read_ipv6(text: Bytes, size: int) -> tuple[int, int, bool]:
    high = low = head_high = head_low = groups = at = 0  # the head is what stands before `::`
    has_gap = False
    while at < size:
        if not has_gap and at + 1 < size and text[at] == _COLON and text[at + 1] == _COLON:
            for _ in range(groups, _GROUPS):
                high, low = _appended(high, low, 0, 16)
            head_high, head_low, high, low, has_gap, at = high, low, 0, 0, True, at + 2
            if at == size:
                break
        elif groups:
            if text[at] != _COLON:
                return 0, 0, False
            at += 1
        start, value, bits = at, 0, 16
        while at < min(size, start + 4) and _hex_digit(text[at]) >= 0:
            value, at = value << 4 | _hex_digit(text[at]), at + 1
        if at < size and text[at] == _DOT:
            value, bits, at = _read_ipv4(text[start:], size - start), 32, size
        if at == start or value < 0:
            return 0, 0, False
        high, low = _appended(high, low, value, bits)
        groups += bits >> 4
    return (head_high | high) ^ _SIGN, (head_low | low) ^ _SIGN, groups < _GROUPS if has_gap else groups == _GROUPS


@routine
def is_within(ranges: Ranges, text: Bytes, size: int) -> bool:
    address = _read_ipv4(text, size)
    if address >= 0:
        place = first_at_least(ranges.lasts4, 1, 0, ranges.count4, address)
        return place < ranges.count4 and ranges.firsts4[place] <= address
    if not ranges.count6:
        return False
    before_zone = 0  # as in fe80::1%eth0
    while before_zone < size and text[before_zone] != _PERCENT:
        before_zone += 1
    high, low, is_address = _read_ipv6(text, before_zone)
    start, end = 0, ranges.count6
    while is_address and start < end:
        middle = (start + end) >> 1
        first, last = ranges.firsts6[2 * middle :], ranges.lasts6[2 * middle :]
        if high < first[0] or (high == first[0] and low < first[1]):
            end = middle
        elif high > last[0] or (high == last[0] and low > last[1]):
            start = middle + 1
        else:
            return before_zone + 1 != size
    return False
