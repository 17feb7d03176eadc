"""Work on several words at once, where LLVM does not find the way by itself. For compiled code only."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic


@intrinsic
def unpack_four(_: Any, target: Any, data: Any, start: Any, width: Any, mask: Any) -> Any:
    """Four numbers of `width` bits from bit `start` on. Two of them must fit in 57 bits."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        (target, data, start, width, mask), long = arguments, ir.IntType(64)
        words = shifts = masks = ir.VectorType(long, 4)(None)
        for lane in range(4):
            pair = builder.add(start, builder.mul(width, long(lane & 2)))
            place = builder.bitcast(builder.gep(data, [builder.lshr(pair, long(3))]), long.as_pointer())
            shift = builder.add(builder.and_(pair, long(7)), builder.mul(width, long(lane & 1)))
            words = builder.insert_element(words, builder.load(place, align=1), long(lane))
            shifts = builder.insert_element(shifts, shift, long(lane))
            masks = builder.insert_element(masks, mask, long(lane))
        numbers = builder.and_(builder.lshr(words, shifts), masks)
        builder.store(numbers, builder.bitcast(target, numbers.type.as_pointer()), align=8)

    return types.none(target, data, types.int64, types.int64, types.int64), generate
