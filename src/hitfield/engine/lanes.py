"""A SIMD type for numba: `WIDTH` float32, uint32 or boolean values that act as one number.

Numba widens 32-bit integers to 64 bits and leaves vectorisation to chance. `Lanes` is an LLVM
vector, which is split to fit whatever registers the processor has. Scalars that meet it are
broadcast to its type. Every operation is exact or correctly rounded, and fused only on request,
so the bits do not depend on the processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Four registers: enough independent work to hide latency, and few enough not to spill.
WIDTH = 64 if "+avx512f" in FEATURES else 32

Vector: TypeAlias = Any  # a value of type `Lanes`, in annotations


class Lanes(types.Type):
    """The numba type of a vector."""

    def __init__(self, dtype: Any, element: ir.Type) -> None:
        self.dtype = dtype
        self.llvm = ir.VectorType(element, WIDTH)
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


_I32 = ir.IntType(32)
FLOATS = Lanes(types.float32, ir.FloatType())
WORDS = Lanes(types.uint32, _I32)
MASK = Lanes(types.boolean, ir.IntType(1))
_OF_DTYPE = {types.float32: FLOATS, types.uint32: WORDS}


def _first_lanes(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if kind == lanes:
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    single = builder.insert_element(lanes.llvm(ir.Undefined), scalar, _I32(0))
    return builder.shuffle_vector(single, single, WORDS.llvm(None))


def _call(builder: Any, name: str, result: ir.Type, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _define_operator(name: str, on_floats: str = "", on_words: str = "", test: str = "") -> None:
    def typing(_context: Any) -> Callable[..., Any]:
        def typer(left: Any, right: Any) -> Any:
            lanes = _first_lanes(left, right)
            return MASK if lanes and test else lanes

        return typer

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _first_lanes(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        operands = [_broadcast(context, builder, value, kind, lanes) for value, kind in pairs]
        instruction = getattr(builder, on_floats if lanes == FLOATS else on_words)
        return instruction(test, *operands) if test else instruction(*operands)

    function = getattr(operator, name)
    type_callable(function)(typing)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lowering)


for _name in ("add", "sub", "mul"):
    _define_operator(_name, on_floats=f"f{_name}", on_words=_name)
_define_operator("truediv", on_floats="fdiv")
for _name in ("and_", "or_", "xor"):
    _define_operator(_name, on_words=_name)
_define_operator("lshift", on_words="shl")
_define_operator("rshift", on_words="lshr")
for _name, _test in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define_operator(_name, on_floats="fcmp_ordered", on_words="icmp_unsigned", test=_test)


def _unary(result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    def function(_typing: Any, value: Any) -> Any:
        return result(value), lambda _context, builder, _signature, args: emit(builder, args[0])

    return intrinsic(function)


def _as_integer(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


sqrt = _unary(FLOATS, lambda b, x: _call(b, f"llvm.sqrt.v{WIDTH}f32", FLOATS.llvm, x))
bits_of = _unary(WORDS, lambda b, x: b.bitcast(x, WORDS.llvm))
from_bits = _unary(FLOATS, lambda b, x: b.bitcast(x, FLOATS.llvm))
from_unsigned = _unary(FLOATS, lambda b, x: b.uitofp(x, FLOATS.llvm))
from_signed = _unary(FLOATS, lambda b, x: b.sitofp(x, FLOATS.llvm))
truncate = _unary(WORDS, lambda b, x: b.fptosi(x, WORDS.llvm))  # defined below 2**31 only
total = _unary(types.uint32, lambda b, x: _call(b, f"llvm.vector.reduce.add.v{WIDTH}i32", _I32, x))
count = _unary(types.int64, lambda b, mask: b.ctpop(_as_integer(b, mask)))
as_integer = _unary(types.uint64, _as_integer)  # bit k is lane k
lowest_bit = _unary(types.int64, lambda b, bits: b.cttz(bits, ir.IntType(1)(1)))


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """Return the words 0, 1, ..., WIDTH - 1."""
    return WORDS(), lambda *_: WORDS.llvm(list(range(WIDTH)))


@intrinsic
def broadcast(_typing: Any, value: Any) -> Any:
    """Return a vector of floats as it is, and a number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(context, builder, args[0], signature.args[0], FLOATS)

    return FLOATS(value), emit


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane, as `numpy.where` does. One of the choices may be a scalar."""
    lanes = _first_lanes(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = [_broadcast(context, builder, args[k], signature.args[k], lanes) for k in (1, 2)]
        return builder.select(args[0], *choices)

    return lanes(mask, chosen, otherwise), emit


@intrinsic
def fma(_typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """Return first * second + addend, rounded once; in software if the processor cannot."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        operands = [_broadcast(context, builder, value, kind, FLOATS) for value, kind in pairs]
        return _call(builder, f"llvm.fma.v{WIDTH}f32", FLOATS.llvm, *operands)

    return FLOATS(first, second, addend), emit


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: ir.Type) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), pointee.as_pointer())


@intrinsic
def load(_typing: Any, array: Any, _start: Any) -> Any:
    """Read `WIDTH` values of a contiguous array, from a flat index on."""
    lanes = _OF_DTYPE[array.dtype]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, lanes.llvm)
        return builder.load(address, align=4, typ=lanes.llvm)

    return lanes(array, types.intp), emit


@intrinsic
def store(_typing: Any, array: Any, _start: Any, value: Any) -> Any:
    """Write `WIDTH` values of a contiguous array, from a flat index on."""
    lanes = _OF_DTYPE[array.dtype]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _broadcast(context, builder, args[2], signature.args[2], lanes)
        builder.store(vector, _address(context, builder, signature, args, lanes.llvm), align=4)

    return types.void(array, types.intp, value), emit


@intrinsic
def prefetch(_typing: Any, array: Any, _start: Any) -> Any:
    """Ask for a vector to be brought into the cache. An index beyond the array does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, ir.IntType(8))
        for offset in range(0, 4 * WIDTH, 64):
            line = builder.gep(address, [_I32(offset)])
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _I32(0), _I32(3), _I32(1))

    return types.void(array, types.intp), emit
