"""Short vectors for the kernels, and blocks of three of them.

The likelihood's loops are so short that the set-up and clean-up code of an automatically
vectorised loop would cost more than the arithmetic. A vector has 32 bytes (4 float64 or 8 float32),
and LLVM maps it to whatever the processor has. A block has a vector for each axis of a dipole; as a
3 x 3 matrix, it leaves the last lane unused. Memory is reached through pointers, with no check, so
rows have to be padded by `pad`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

#: The number of float64 in a vector, and in a block.
LANES, BLOCK_SIZE = 4, 12

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_FUSED = ("contract",)


def pad(size: int, multiple: int = 2 * LANES) -> int:
    """Round a row's length up; by default to whole vectors of either precision."""
    return -(-size // multiple) * multiple


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        element = ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType()
        self.llvm = ir.VectorType(element, 256 // dtype.bitwidth)
        super().__init__(f"mne_smc.Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_DOUBLES = _Vector(types.float64)
_BLOCK = types.UniTuple(_DOUBLES, 3)
_ZEROS = ir.Constant(_DOUBLES.llvm, None)


def _rows(builder: Any, value: Any) -> list[Any]:
    """Return a block's vectors. A single vector stands for each of the three."""
    if isinstance(value.type, ir.VectorType):
        return [value] * 3
    return [builder.extract_value(value, row) for row in range(3)]


def _join(builder: Any, rows: list[Any]) -> Any:
    block = ir.Constant(ir.ArrayType(rows[0].type, 3), ir.Undefined)
    for number, row in enumerate(rows):
        block = builder.insert_value(block, row, number)
    return block


def _shuffle(builder: Any, a: Any, b: Any, *lanes: int) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_LANE, len(lanes)), list(lanes)))


def _splat(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, ir.Undefined), value, _LANE(0))
    return _shuffle(builder, first, first, *[0] * vector.count)


def _at(builder: Any, pointer: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index], inbounds=True), vector.as_pointer())


def _row_addresses(builder: Any, args: Any, vector: Any) -> list[Any]:
    pointer, start, stride = args[:3]
    second = builder.add(start, stride)
    return [_at(builder, pointer, i, vector) for i in (start, second, builder.add(second, stride))]


@intrinsic
def read(_: Any, pointer: Any, index: Any) -> Any:
    """Return the vector that starts at an index."""
    vector = _Vector(pointer.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_at(builder, args[0], args[1], vector.llvm), align=4)

    return vector(pointer, types.int64), build


@intrinsic
def write(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Store a vector at an index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _at(builder, args[0], args[1], vector.llvm), align=4)

    return types.void(pointer, types.int64, _Vector(pointer.dtype)), build


@intrinsic
def prefetch(_: Any, pointer: Any, index: Any) -> Any:
    """Start to load the cache line that holds an item."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _at(builder, args[0], args[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _LANE(0), _LANE(3), _LANE(1)])  # Data to read and keep.

    return types.void(pointer, types.int64), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with a float in every lane."""
    vector = _Vector(value)
    return vector(value), lambda _, builder, __, args: _splat(builder, args[0], vector.llvm)


@intrinsic
def zero_block(_: Any) -> Any:
    """Return a float64 block of zeros."""
    return _BLOCK(), lambda _, builder, *__: _join(builder, [_ZEROS] * 3)


@intrinsic
def read_block(_: Any, pointer: Any, start: Any, stride: Any) -> Any:
    """Return the block whose rows begin at `start`, `stride` apart."""
    vector = _Vector(pointer.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _row_addresses(builder, args, vector.llvm)
        return _join(builder, [builder.load(address, align=4) for address in addresses])

    return types.UniTuple(vector, 3)(pointer, types.int64, types.int64), build


@intrinsic
def read_doubles(_: Any, pointer: Any, start: Any, stride: Any) -> Any:
    """Do as `read_block`, but return float64 also from float32."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(pointer.dtype), LANES)
        rows = [builder.load(each, align=4) for each in _row_addresses(builder, args, stored)]
        return _join(builder, [builder.fpext(row, _DOUBLES.llvm) for row in rows])

    return _BLOCK(pointer, types.int64, types.int64), build


@intrinsic
def write_block(_: Any, pointer: Any, start: Any, stride: Any, block: Any) -> Any:
    """Store a block's rows from `start` on, `stride` apart."""
    vector = _Vector(pointer.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _row_addresses(builder, args, vector.llvm)
        for row, address in zip(_rows(builder, args[3]), addresses, strict=True):
            builder.store(row, address, align=4)

    return types.void(pointer, types.int64, types.int64, types.UniTuple(vector, 3)), build


@intrinsic
def times(_: Any, a: Any, block: Any) -> Any:
    """Return a vector times each row of a block, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _join(builder, [builder.fmul(args[0], row) for row in _rows(builder, args[1])])

    return block(a, block), build


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """Return the block ``total + a * b``, lane by lane; `a` may be one vector for all rows.

    Three vectors give a vector.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = zip(*(_rows(builder, value) for value in args), strict=True)
        sums = [builder.fadd(t, builder.fmul(x, y, flags=_FUSED), flags=_FUSED) for t, x, y in rows]
        return sums[0] if isinstance(total, _Vector) else _join(builder, sums)

    return total(total, a, b), build


@intrinsic
def subtract_matmul(_: Any, total: Any, pointer: Any, start: Any, b: Any) -> Any:
    """Return the block ``total - aᵀ b``, for the 3 x 3 block `a` that is stored from `start`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        totals, a = _rows(builder, args[0]), builder.gep(args[1], [args[2]], inbounds=True)
        for k, row in enumerate(_rows(builder, args[3])):
            for i in range(3):
                entry = builder.load(builder.gep(a, [_INDEX(LANES * k + i)], inbounds=True))
                term = builder.fmul(_splat(builder, entry, _DOUBLES.llvm), row, flags=_FUSED)
                totals[i] = builder.fsub(totals[i], term, flags=_FUSED)
        return _join(builder, totals)

    return _BLOCK(_BLOCK, pointer, types.int64, _BLOCK), build


def _transposed_halves(builder: Any, block: Any) -> tuple[Any, Any, Any, Any]:
    """Return the even and the odd lanes of the first two rows, and of the last with zeros."""
    a, b, c = _rows(builder, block)
    pairs, parities = ((a, b), (c, _ZEROS)), ((0, 4, 2, 6), (1, 5, 3, 7))
    even, odd, last_even, last_odd = (_shuffle(builder, *p, *k) for p in pairs for k in parities)
    return even, odd, last_even, last_odd


@intrinsic
def row_sums(_: Any, block: Any) -> Any:
    """Return a vector of the sums of a float64 block's rows, and a zero."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd, last_even, last_odd = _transposed_halves(builder, args[0])
        both = builder.fadd(even, odd), builder.fadd(last_even, last_odd)
        low, high = _shuffle(builder, *both, 0, 1, 4, 5), _shuffle(builder, *both, 2, 3, 6, 7)
        return builder.fadd(low, high)

    return _DOUBLES(_BLOCK), build


@intrinsic
def block_sum(_: Any, block: Any) -> Any:
    """Return the sum of all lanes of a float64 block."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, z = _rows(builder, args[0])
        total = builder.fadd(builder.fadd(x, y), z)
        a, b, c, d = (builder.extract_element(total, _LANE(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_BLOCK), build


@intrinsic
def transpose(_: Any, block: Any) -> Any:
    """Return the transpose of a 3 x 3 block."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even, odd, last_even, last_odd = _transposed_halves(builder, args[0])
        first = _shuffle(builder, even, last_even, 0, 1, 4, 5)
        second = _shuffle(builder, odd, last_odd, 0, 1, 4, 5)
        return _join(builder, [first, second, _shuffle(builder, even, last_even, 2, 3, 6, 7)])

    return _BLOCK(_BLOCK), build
