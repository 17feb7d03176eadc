import numpy as np
import pytest

from mnemonic_engine.native.jit import kernel
from mnemonic_engine.primitives import buffer
from mnemonic_engine.primitives.buffer import Buffer, raise_if_refused, reserve, words


@kernel
def _count_up(numbers: Buffer, count: int) -> None:
    for number in range(count):
        if reserve(numbers, 1):
            words(numbers)[numbers.used] = number
            numbers.used += 1


def test_past_its_limit_a_buffer_moves_to_the_overflow(monkeypatch):
    sizes = []
    monkeypatch.setattr(buffer, "_beyond_limit", [lambda shape, kind: sizes.append(shape) or np.zeros(shape, kind)])
    _count_up(numbers := Buffer(limit=100), 1000)
    raise_if_refused(numbers)
    assert numbers.to_array().tolist() == list(range(1000)) and sizes == [(202,), (406,), (814,), (1630,)]


def test_a_refusal_of_room_is_raised_once(monkeypatch):
    monkeypatch.setattr(buffer, "_beyond_limit", [lambda *_: 1 / 0])
    _count_up(numbers := Buffer(limit=100), 1000)
    with pytest.raises(ZeroDivisionError):
        raise_if_refused(numbers)
    raise_if_refused(numbers)
