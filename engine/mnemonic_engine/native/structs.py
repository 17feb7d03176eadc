"""Records of named fields that Python and kernels share.

A kernel sees a struct as one pointer and an array as a pointer to its first item. So a call costs nothing however
much it passes, nothing is reference-counted, and an array's length travels beside it. The Python object keeps alive
whatever its fields point to.
"""

import array as arrays
import ctypes
import inspect
import operator
from collections.abc import Sequence
from typing import Any, ClassVar, cast, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

Longs = NDArray[np.int64]
Ints = NDArray[np.int32]
Bytes = NDArray[np.uint8]

_ITEMS: dict[Any, tuple[np.dtype[Any], Any]] = {
    Longs: (np.dtype(np.int64), types.int64),
    Ints: (np.dtype(np.int32), types.int32),
    Bytes: (np.dtype(np.uint8), types.uint8),
}
_CACHE_LINE = 8  # spare words, which keep two threads' structs apart
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


def address_of(array: NDArray[Any]) -> int:
    try:  # a third of the cost of the general way
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array)))
    except (TypeError, ValueError):
        return int(array.ctypes.data)


def array_address(array: NDArray[Any], annotation: Any) -> int:
    if array.dtype != _ITEMS[annotation][0] or not array.flags.c_contiguous:
        raise TypeError(f"a kernel needs contiguous {_ITEMS[annotation][0]}, not this array of {array.dtype}")
    return address_of(array)


def native_type(annotation: Any) -> Any:
    """The numba type that an annotation stands for."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if annotation in _ITEMS:
        return types.CPointer(_ITEMS[annotation][1])
    if get_origin(annotation) is Sequence:
        return types.CPointer(native_type(get_args(annotation)[0]))
    if get_origin(annotation) is tuple:
        return types.Tuple([native_type(part) for part in get_args(annotation)])
    return annotation.native


class _Field:
    """One 8-byte word of a struct. Kernels may change integers; the other fields belong to Python."""

    def __init__(self, index: int, annotation: Any) -> None:
        self.index, self.annotation = index, annotation
        self.is_array = annotation in _ITEMS

    def __get__(self, struct: "Struct", owner: type) -> Any:
        return struct._words[self.index] if self.annotation is int else struct._held[self.index][0]

    def __set__(self, struct: "Struct", value: Any) -> None:
        if self.annotation is int:
            struct._words[self.index] = int(value)
        elif self.is_array:
            struct._words[self.index], struct._held[self.index] = array_address(value, self.annotation), (value,)
        elif isinstance(value, Struct):
            struct._words[self.index], struct._held[self.index] = value.address, (value,)
        else:
            addresses = np.array([item.address for item in value], np.int64)
            struct._words[self.index], struct._held[self.index] = address_of(addresses), (value, addresses)


class Struct:
    """Each annotation of a subclass is a field: an `int`, an array, a struct or a `Sequence` of structs.

    Those of its base come first, so Python may pass it to a kernel that takes the base.
    """

    native: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        bases = reversed(cls.__mro__[: cls.__mro__.index(Struct)])
        fields = {name: kind for base in bases for name, kind in inspect.get_annotations(base).items()}
        typed = tuple((name, native_type(kind)) for name, kind in fields.items())
        cls.native = _StructType(f"{cls.__module__}.{cls.__qualname__}", typed)  # numba tells types apart by name
        for index, (name, annotation) in enumerate(fields.items()):
            setattr(cls, name, _Field(index, annotation))

    def __init__(self, **fields: Any) -> None:
        self._words = arrays.array("q", bytes(8 * (len(self.native.fields) + _CACHE_LINE)))
        self._held: dict[int, tuple[Any, ...]] = {}
        self.address = self._words.buffer_info()[0]
        for name, value in fields.items():
            setattr(self, name, value)


class _StructType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = {field: (index, kind) for index, (field, kind) in enumerate(fields)}
        super().__init__(name)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, struct: _StructType) -> None:
        super().__init__(manager, struct, ir.IntType(64).as_pointer())


@infer_getattr
class _StructAttributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _field_pointer(context: Any, builder: Any, struct: _StructType, value: Any, name: str) -> Any:
    index, kind = struct.fields[name]
    word = builder.gep(value, [ir.IntType(64)(index)])
    return builder.bitcast(word, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(_StructType)
def _load_field(context: Any, builder: Any, struct: _StructType, value: Any, name: str) -> Any:
    return builder.load(_field_pointer(context, builder, struct, value, name))


@lower_setattr_generic(_StructType)
def _store_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, arguments[1], given, struct.fields[name][1])
    builder.store(value, _field_pointer(context, builder, struct, arguments[0], name))


@intrinsic
def _advance(_: Any, array: Any, part: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = cgutils.create_struct_proxy(part)(context, builder, arguments[1]).start
        return builder.gep(arguments[0], [start])

    return array(array, part), generate


@overload(operator.getitem, jit_options={"forceinline": True, "_nrt": False})
def _tail(array, part):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
    """Gives kernels `array[start:]`."""
    if isinstance(array, types.CPointer) and isinstance(part, types.SliceType):
        return lambda array, part: _advance(array, part)
    return None
