"""Hand named tuples of arrays to the kernels by their address.

Numba passes a tuple by value, with seven numbers or more for each array in it. For the dozens of
arrays that a move needs, that takes longer than the move, and most of the time to compile it.
`pack` writes their addresses and shapes to a table instead, and a kernel passes on one pointer.

In a kernel, a packed tuple has its fields, and an array has ``len``, ``shape`` and integer indices,
which are not checked and cannot be negative. Fewer indices than axes give a flat pointer to that
part of the array.
"""

import operator
import struct
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

_WORD = ir.IntType(64)


class _ArrayType(types.Type):
    """A pointer to an array's address, which its shape follows."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"{dtype}_{ndim}d")


class _ShapeType(types.Type):
    """A pointer to an array's shape. As a tuple, each index into it would be compiled apart."""


_SHAPE = _ShapeType("mne_smc.Shape")


class _RecordType(types.Type):
    """A pointer to a table. `fields` holds each field's place in it, and its type."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        super().__init__(f"{name}({', '.join(f'{key}: {fields[key][1]}' for key in fields)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name.partition("(")[0], ()


@register_model(_ArrayType)
@register_model(_ShapeType)
@register_model(_RecordType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@cache
def _record_type(title: str, names: tuple[str, ...], kinds: tuple[Any, ...]) -> _RecordType:
    fields, place = {}, 0
    for name, kind in zip(names, kinds, strict=True):
        is_array = isinstance(kind, tuple)
        fields[name] = place, _ArrayType(numba.from_dtype(kind[0]), kind[1]) if is_array else kind
        place += 1 + kind[1] if is_array else 1
    return _RecordType(title, fields)


class _Packed:
    """A record's table, with all that it points to, which must stay alive as long."""

    def __init__(self, record: Any) -> None:
        words: list[int] = []
        kinds: list[Any] = []
        self._parts: list[Any] = []
        for field in record:
            if isinstance(field, np.ndarray):
                part = np.ascontiguousarray(field)
                words += part.ctypes.data, *part.shape
                kinds.append((part.dtype, part.ndim))
            elif isinstance(field, tuple | _Packed):
                part = pack(field)
                words.append(part.address)
                kinds.append(part.kind)
            elif isinstance(part := field, int | np.integer):
                words.append(int(field))
                kinds.append(types.int64)
            else:
                words += struct.unpack("q", struct.pack("d", field))
                kinds.append(types.float64)
            self._parts.append(part)
        self._table = np.array(words, np.int64)
        self.address = self._table.ctypes.data
        name = type(record).__name__
        self.kind = self._numba_type_ = _record_type(name, record._fields, tuple(kinds))


def pack(record: Any) -> Any:
    """Return a named tuple of arrays, numbers and such tuples, as a kernel takes it.

    An array that is not contiguous is copied, so one that a kernel writes to has to be contiguous.
    """
    return record if isinstance(record, _Packed) else _Packed(record)


@unbox(_RecordType)
def _unbox(_: Any, packed: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(packed, "address")
    table = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return NativeValue(table)


def _load(builder: Any, table: Any, place: int, kind: Any = _WORD) -> Any:
    """Read a table's entry. LLVM is told that it never changes, so it can stay in a register."""
    address = builder.gep(table, [_WORD(place)], inbounds=True) if place else table
    value = builder.load(builder.bitcast(address, kind.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


@lower_getattr_generic(_RecordType)
def _field(context: Any, builder: Any, record: _RecordType, table: Any, name: str) -> Any:
    place, kind = record.fields[name]
    if isinstance(kind, _ArrayType):
        return builder.gep(table, [_WORD(place)], inbounds=True)
    return _load(builder, table, place, context.get_value_type(kind))


@infer_getattr
class _Shape(AttributeTemplate):
    key = _ArrayType

    def resolve_shape(self, array: _ArrayType) -> Any:
        return _SHAPE


@lower_getattr(_ArrayType, "shape")
def _shape(context: Any, builder: Any, array: _ArrayType, table: Any) -> Any:
    return builder.gep(table, [_WORD(1)], inbounds=True)


@lower_builtin(operator.getitem, _ShapeType, types.Integer)
def _size(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _load(builder, builder.gep(args[0], [args[1]], inbounds=True), 0)


@type_callable(len)
def _type_len(_: Any) -> Any:
    return lambda array: types.int64 if isinstance(array, _ArrayType) else None


@lower_builtin(len, _ArrayType)
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _load(builder, args[0], 1)


def _index_type(index: Any) -> Any:
    is_tuple = isinstance(index, types.BaseTuple)
    return types.UniTuple(types.int64, len(index)) if is_tuple else types.int64


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (array, index), (table, value) = signature.args[:2], args[:2]
    indices = [value]
    if isinstance(index, types.BaseTuple):
        indices = [builder.extract_value(value, axis) for axis in range(len(index))]
    flat = indices[0]
    for axis in range(1, array.ndim):
        flat = builder.mul(flat, _load(builder, table, 1 + axis))
        if axis < len(indices):
            flat = builder.add(flat, indices[axis])
    data = _load(builder, table, 0, context.get_data_type(array.dtype).as_pointer())
    return builder.gep(data, [flat], inbounds=True)


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    def typer(array: Any, index: Any) -> Any:
        if array == _SHAPE:
            return types.int64(array, types.int64)
        if not isinstance(array, _ArrayType):
            return None
        is_item = array.ndim == (len(index) if isinstance(index, types.BaseTuple) else 1)
        return (array.dtype if is_item else types.CPointer(array.dtype))(array, _index_type(index))

    return typer


@lower_builtin(operator.getitem, _ArrayType, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _address(context, builder, signature, args)
    return address if isinstance(signature.return_type, types.CPointer) else builder.load(address)


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        is_ours = isinstance(array, _ArrayType)
        return types.void(array, _index_type(index), array.dtype) if is_ours else None

    return typer


@lower_builtin(operator.setitem, _ArrayType, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args))
    return context.get_dummy_value()
