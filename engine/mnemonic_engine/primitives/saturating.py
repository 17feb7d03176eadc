"""Arithmetic on counts that never wraps: a result past 2**63 - 1 is TOO_MANY, and stays so."""

from mnemonic_engine.native.intrinsics import product_overflows, sum_overflows
from mnemonic_engine.native.jit import inline

TOO_MANY = -1


@inline
def plus(left: int, right: int) -> int:
    return TOO_MANY if left | right < 0 or sum_overflows(left, right) else left + right


@inline
def times(left: int, right: int) -> int:
    if left | right < 0:
        return 0 if left == 0 or right == 0 else TOO_MANY
    return TOO_MANY if product_overflows(left, right) else left * right
