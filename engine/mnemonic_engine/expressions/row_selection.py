"""Finds the edges that a one-off query has a use for, before any record is made of them."""

from collections.abc import Iterable

import numpy as np

from mnemonic_engine.native.jit import kernel
from mnemonic_engine.native.structs import Ints, Longs

Use = tuple[int, int, int]  # of a filter: its bit, and the pattern vertices that its edges' src and dst then take


def allowed_masks(mask_words: int, src: Longs, dst: Longs, candidate_masks: Ints, uses: Iterable[Use]) -> Longs:
    """Gives an edge a filter's bit if the candidate masks of its ends allow one of that filter's uses."""
    allowed = np.zeros((len(src), mask_words), np.int64)
    for bit, at_src, at_dst in uses:
        words, cell_mask = allowed.ravel()[bit >> 6 :], len(candidate_masks) - 1
        _allow(words, mask_words, len(src), bit & 63, src, dst, candidate_masks, cell_mask, at_src, at_dst)
    return allowed


def with_any_bit(masks: Longs) -> Longs:
    return np.flatnonzero(masks != 0 if masks.shape[1] == 1 else masks.any(axis=1))


@kernel
def _allow(
    allowed: Longs,
    width: int,
    count: int,
    bit: int,
    src: Longs,
    dst: Longs,
    candidate_masks: Ints,
    cell_mask: int,
    at_src: int,
    at_dst: int,
) -> None:
    for index in range(count):
        allowed[index * width] |= (
            candidate_masks[src[index] & cell_mask] >> at_src & candidate_masks[dst[index] & cell_mask] >> at_dst & 1
        ) << bit
