"""Finds the edges that a scan has a use for, before any record is made of them."""

from collections.abc import Sequence

import numpy as np

from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Bytes, Ints, Longs

Use = tuple[int, int]  # the pattern vertices that an edge's src and dst would take


def allowed_rows(src: Longs, dst: Longs, candidate_masks: Ints, uses: Sequence[Use]) -> Longs:
    """The edges whose ends' candidate masks allow one of the uses."""
    is_allowed = np.zeros(len(src), np.uint8)
    for at_src, at_dst in uses:
        _allow(is_allowed, len(src), src, dst, candidate_masks, len(candidate_masks) - 1, at_src, at_dst)
    return np.flatnonzero(is_allowed.view(bool))


def with_any_bit(masks: Longs) -> Longs:
    return np.flatnonzero(masks != 0 if masks.shape[1] == 1 else masks.any(axis=1))


@kernel
def _allow(
    is_allowed: Bytes, count: int, src: Longs, dst: Longs, masks: Ints, cell_mask: int, at_src: int, at_dst: int
) -> None:
    for index in range(count):
        is_allowed[index] |= masks[src[index] & cell_mask] >> at_src & masks[dst[index] & cell_mask] >> at_dst & 1
