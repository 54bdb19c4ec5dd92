"""Write some lanes of a vector side by side.

LLVM has an operation for this, but it is slow on most processors. So with AVX2 we look up a
permutation for each group of eight lanes, and without it we write lane by lane.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hitfield.engine.lanes import FEATURES, FLOATS, MASK, WIDTH

_GROUP = 8
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VALUES, _ORDER = ir.VectorType(ir.FloatType(), _GROUP), ir.VectorType(_I32, _GROUP)


def _order(bits: int) -> ir.Constant:
    """Return the lanes of a group with the chosen ones first. Bit k chooses lane k."""
    return _ORDER(sorted(range(_GROUP), key=lambda k: not bits >> k & 1))


def _by_groups(context: Any, builder: Any, target: Any, value: Any, mask: Any) -> None:
    table = ir.Constant.literal_array([_order(bits) for bits in range(2**_GROUP)])
    orders = context.insert_unique_const(builder.module, "lane_orders", table)
    signature = ir.FunctionType(_VALUES, [_VALUES, _ORDER])
    permute = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx2.permps")
    all_bits = builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), _I64)
    for first in range(0, WIDTH, _GROUP):
        bits = builder.and_(builder.lshr(all_bits, _I64(first)), _I64(2**_GROUP - 1))
        order = builder.load(builder.gep(orders, [_I32(0), bits]))
        group = builder.shuffle_vector(value, value, _ORDER(list(range(first, first + _GROUP))))
        packed = builder.call(permute, [group, order])
        builder.store(packed, builder.bitcast(target, _VALUES.as_pointer()), align=4)
        target = builder.gep(target, [builder.ctpop(bits)])


def _by_lanes(_context: Any, builder: Any, target: Any, value: Any, mask: Any) -> None:
    for k in range(WIDTH):
        builder.store(builder.extract_element(value, _I32(k)), target)
        is_chosen = builder.zext(builder.extract_element(mask, _I32(k)), _I64)
        target = builder.gep(target, [is_chosen])  # if not, the next lane overwrites it


@intrinsic
def store_chosen(_typing: Any, array: Any, _start: Any, _value: Any, _mask: Any) -> Any:
    """Write the lanes that a mask chooses. The rest of the `WIDTH` places may be overwritten."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        write = _by_groups if "+avx2" in FEATURES else _by_lanes
        write(context, builder, builder.gep(data, [args[1]]), args[2], args[3])

    return types.void(array, types.intp, FLOATS, MASK), emit
