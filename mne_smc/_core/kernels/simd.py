"""Short vectors for the kernels.

The likelihood's loops are so short that the set-up and clean-up code of an automatically
vectorised loop would cost more than the arithmetic. These operations act on 32 bytes at a time
(4 float64 or 8 float32), and LLVM maps them to whatever the processor has. Indices are flat and
unchecked, so arrays have to be contiguous, with rows padded by `pad`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

#: The number of float64 in a vector.
LANES = 4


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


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), pointee.as_pointer())


@intrinsic
def read(_: Any, array: Any, index: Any) -> Any:
    """Return the vector that starts at an index."""
    vector = _Vector(array.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, vector.llvm), align=4)

    return vector(array, types.intp), build


@intrinsic
def widen(_: Any, array: Any, index: Any) -> Any:
    """Return a float64 vector from a float32 array."""
    vector, narrow = _Vector(types.float64), ir.VectorType(ir.FloatType(), LANES)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args, narrow), align=4)
        return builder.fpext(value, vector.llvm)

    return (vector(array, types.intp), build) if array.dtype == types.float32 else None


@intrinsic
def write(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Store a vector at an index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, vector.llvm), align=4)

    return types.void(array, types.intp, _Vector(array.dtype)), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with a float in every lane."""
    vector = _Vector(value)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(vector.llvm, ir.Undefined)
        for lane in range(vector.llvm.count):
            result = builder.insert_element(result, args[0], cgutils.int32_t(lane))
        return result

    return vector(value), build


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    """Return ``a * b``."""
    return a(a, a), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """Return ``total + a * b``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=("contract",))
        return builder.fadd(args[0], product, flags=("contract",))

    return a(a, a, a), build


@intrinsic
def add_lanes(_: Any, vector: Any) -> Any:
    """Return the sum of a float64 vector's lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (builder.extract_element(args[0], cgutils.int32_t(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_Vector(types.float64)), build


@intrinsic
def read_block(_: Any, array: Any, index: Any) -> Any:
    """Return a float64 array's 3 x 3 block number `index`, as a tuple of nine."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block = context.get_value_type(signature.return_type)
        start = (args[0], builder.mul(args[1], args[1].type(9)))
        return builder.load(_address(context, builder, signature, start, block))

    return types.UniTuple(types.float64, 9)(array, types.intp), build


@intrinsic
def write_block(_: Any, array: Any, index: Any, block: Any) -> Any:
    """Store a tuple of nine as a float64 array's block number `index`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = (args[0], builder.mul(args[1], args[1].type(9)))
        builder.store(args[2], _address(context, builder, signature, start, args[2].type))

    return types.void(array, types.intp, types.UniTuple(types.float64, 9)), build
