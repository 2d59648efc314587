"""Short vectors for kernels: one operation acts on all their lanes.

They are LLVM's own vector types, so a kernel is packed by construction, on any processor. Kernels
must be right for a WIDTH of both 8 and 16. Operators work lane by lane; a plain number beside a
vector takes the vector's type, so literals never promote float32. Comparisons give masks.

Memory is addressed by a flat index into a contiguous array, or into `scratch`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from sheettools.kernels.cache import BOUNDS_CHECKED

_FEATURES = vars(numba.config)["CPU_FEATURES"]  # by NUMBA_CPU_FEATURES
if _FEATURES is None:
    _FEATURES = codegen.get_host_cpu_features()

WIDTH = 16 if "+avx512f" in _FEATURES else 8  # wider than a register, vectors spill to memory
CACHE_LINE = 16  # in float32

Lanes: TypeAlias = Any  # these exist only inside compiled code
Vector: TypeAlias = tuple[Lanes, Lanes, Lanes]

_I32 = ir.IntType(32)
_FLOAT_FLAGS = ("contract", "nsz")  # fused multiply-add, but no reordering


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + CACHE_LINE, np.float32)
    first = -memory.ctypes.data // 4 % CACHE_LINE
    return memory[first : first + math.prod(shape)].reshape(shape)


def longer_rows(array: np.ndarray) -> np.ndarray:
    """Twice the room. Rows stay an odd number of cache lines apart, lest they evict each other."""
    return aligned(*array.shape[:-1], 2 * array.shape[-1] - CACHE_LINE)


class _LanesType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"{dtype}x{count}")

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def mask(self) -> "_LanesType":
        return _LanesType(types.boolean, self.count)

    @property
    def suffix(self) -> str:
        return f"v{self.count}{'f' if self.is_float else 'i'}{self.dtype.bitwidth}"


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, dmm: Any, fe_type: _LanesType) -> None:
        element = dmm.lookup(fe_type.dtype).get_value_type()
        super().__init__(dmm, fe_type, ir.VectorType(element, fe_type.count))


def _operation(result_type: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(context, builder, sig, *values)` callable in kernels, with this type rule."""

    def register(emit: Callable[..., Any]) -> Any:
        def name(*_: Any) -> Any:
            raise TypeError(f"{emit.__name__} works only inside a kernel")

        name.__doc__, name.__name__ = emit.__doc__, emit.__name__
        _define(name, result_type, emit, [(types.VarArg(types.Any),)])
        return name

    return register


def _define(name: Any, result_type: Any, emit: Any, patterns: list[tuple[Any, ...]]) -> None:
    class Template(AbstractTemplate):
        key = name

        def generic(self, args: Any, kws: Any) -> Any:
            result = result_type(*args)
            return None if result is None else signature(result, *args)

    infer_global(name, types.Function(Template))
    for pattern in patterns:
        lower_builtin(name, *pattern)(lambda c, b, sig, args: emit(c, b, sig, *args))


def _common(*arguments: Any) -> Any:
    """The one vector type among vectors and numbers."""
    vectors = {kind for kind in arguments if isinstance(kind, _LanesType)}
    plain = all(isinstance(kind, _LanesType | types.Number) for kind in arguments)
    return vectors.pop() if len(vectors) == 1 and plain else None


def _shuffled(builder: Any, value: Any, lanes: list[int], more: Any = None) -> Any:
    order = ir.Constant(ir.VectorType(_I32, len(lanes)), lanes)
    return builder.shuffle_vector(value, more or value, order)


def _spread(context: Any, builder: Any, value: Any, kind: Any, wanted: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    number = context.cast(builder, value, kind, wanted.dtype)
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    return _shuffled(builder, builder.insert_element(empty, number, _I32(0)), [0] * wanted.count)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    wanted = _common(*kinds)
    return [_spread(context, builder, v, k, wanted) for v, k in zip(values, kinds, strict=True)]


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    prototype = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), values)


def _define_binary(names: list[Any], result_type: Any, combine: Any) -> None:
    def emit(context: Any, builder: Any, sig: Any, *values: Any) -> Any:
        return combine(builder, _common(*sig.args), *_operands(context, builder, sig.args, values))

    patterns = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for name in names:
        _define(name, result_type, emit, patterns)


def _define_arithmetic(name: str, on_floats: str, on_integers: str) -> None:
    def combine(builder: Any, kind: _LanesType, left: Any, right: Any) -> Any:
        if kind.is_float:
            return getattr(builder, on_floats)(left, right, flags=_FLOAT_FLAGS)
        return getattr(builder, on_integers)(left, right)

    in_place = getattr(operator, "i" + name.rstrip("_"))
    _define_binary([getattr(operator, name), in_place], _common, combine)


def _compare(builder: Any, kind: _LanesType, symbol: str, left: Any, right: Any) -> Any:
    return (builder.fcmp_ordered if kind.is_float else builder.icmp_signed)(symbol, left, right)


def _define_comparison(name: Any, symbol: str) -> None:
    _define_binary(
        [name],
        lambda *kinds: (kind := _common(*kinds)) and kind.mask,
        lambda builder, kind, left, right: _compare(builder, kind, symbol, left, right),
    )


for _arithmetic in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and_", "", "and_"),
    ("or_", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "ashr"),
):
    _define_arithmetic(*_arithmetic)
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define_comparison(getattr(operator, _name), _symbol)


def _negate(context: Any, builder: Any, sig: Any, value: Any) -> Any:
    if sig.return_type.is_float:
        return builder.fneg(value)
    return builder.sub(ir.Constant(value.type, None), value)


def _invert(context: Any, builder: Any, sig: Any, value: Any) -> Any:
    return builder.xor(value, ir.Constant(value.type, [-1] * value.type.count))


def _lane(context: Any, builder: Any, sig: Any, value: Any, lane: Any) -> Any:
    return builder.extract_element(value, lane)


_define(operator.neg, _common, _negate, [(_LanesType,)])
_define(operator.invert, _common, _invert, [(_LanesType,)])
_define(
    operator.getitem,
    lambda vector, _: vector.dtype if isinstance(vector, _LanesType) else None,
    _lane,
    [(_LanesType, types.Integer)],
)


def _float_function(name: str) -> Any:
    def emit(context: Any, builder: Any, sig: Any, *values: Any) -> Any:
        operands = _operands(context, builder, sig.args, values)
        return _call(builder, f"llvm.{name}.{sig.return_type.suffix}", operands[0].type, *operands)

    return _operation(_common)(emit)


sqrt, floor, rint, absolute, copysign = map(
    _float_function, ("sqrt", "floor", "nearbyint", "fabs", "copysign")
)


def _extreme(symbol: str) -> Any:
    def emit(context: Any, builder: Any, sig: Any, *values: Any) -> Any:
        left, right = _operands(context, builder, sig.args, values)
        return builder.select(_compare(builder, sig.return_type, symbol, left, right), left, right)

    return _operation(_common)(emit)


minimum, maximum = _extreme("<"), _extreme(">")  # a NaN on the left gives the right


@_operation(lambda mask, yes, no: _common(yes, no))
def where(context: Any, builder: Any, sig: Any, mask: Any, *choices: Any) -> Any:
    return builder.select(mask, *_operands(context, builder, sig.args[1:], choices))


def _converter(dtype: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, value: Any) -> Any:
        source, wanted = sig.args[0], sig.return_type
        if not isinstance(source, _LanesType) or source == wanted:
            return _spread(context, builder, value, source, wanted)
        wider = source.dtype == types.boolean or dtype.bitwidth > source.dtype.bitwidth
        signed = getattr(source.dtype, "signed", False)
        if source.is_float:
            method = ("fpext" if wider else "fptrunc") if wanted.is_float else "fptosi"
        elif wanted.is_float:
            method = "sitofp" if signed else "uitofp"
        else:
            method = ("sext" if signed else "zext") if wider else "trunc"
        return getattr(builder, method)(value, context.get_value_type(wanted))

    return _operation(lambda kind: _LanesType(dtype, getattr(kind, "count", WIDTH)))(emit)


# Each converts a vector lane by lane, or repeats a number in WIDTH lanes.
floats, doubles, integers, small_integers = map(
    _converter, (types.float32, types.float64, types.int32, types.uint8)
)


@_operation(lambda kind: _LanesType(types.int32 if kind.is_float else types.float32, kind.count))
def reinterpret(context: Any, builder: Any, sig: Any, value: Any) -> Any:
    """The bits of float32 lanes as int32, or the reverse."""
    return builder.bitcast(value, context.get_value_type(sig.return_type))


@_operation(lambda: _LanesType(types.int32, WIDTH))
def numbers(context: Any, builder: Any, sig: Any) -> Any:
    return ir.Constant(ir.VectorType(_I32, WIDTH), list(range(WIDTH)))


def _reduction(combine: Callable[[Any, _LanesType, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, sig: Any, value: Any) -> Any:
        while (count := value.type.count) > 1:
            low = _shuffled(builder, value, list(range(count // 2)))
            high = _shuffled(builder, value, list(range(count // 2, count)))
            value = combine(builder, sig.args[0], low, high)
        return builder.extract_element(value, _I32(0))

    return _operation(lambda kind: kind.dtype)(emit)


total = _reduction(lambda b, kind, x, y: b.fadd(x, y) if kind.is_float else b.add(x, y))
least = _reduction(lambda b, kind, x, y: b.select(_compare(b, kind, "<", x, y), x, y))
greatest = _reduction(lambda b, kind, x, y: b.select(_compare(b, kind, ">", x, y), x, y))


def _mask_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@_operation(lambda mask: types.boolean)
def any_true(context: Any, builder: Any, sig: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", _mask_bits(builder, mask), ir.IntType(64)(0))


@_operation(lambda mask: types.int64)
def count_true(context: Any, builder: Any, sig: Any, mask: Any) -> Any:
    return builder.ctpop(_mask_bits(builder, mask))


@_operation(lambda vector, mask: vector)
def compress(context: Any, builder: Any, sig: Any, value: Any, mask: Any) -> Any:
    """The 32-bit lanes that the mask selects, moved to the front. Zeros or the others follow."""
    return _compressor(builder, mask)(value)


def _compressor(builder: Any, mask: Any) -> Callable[[Any], Any]:
    """LLVM's own `compress` serves AVX-512 only: it is slow with AVX2, and wrong with ARM's SVE."""
    words = ir.VectorType(_I32, mask.type.count)
    if WIDTH == 16:
        name = f"llvm.experimental.vector.compress.v{words.count}i32"
        how = [mask, ir.Constant(words, None)]
    else:
        name, how = "llvm.x86.avx2.permd", [_selected_first(builder, mask)]
        if "+avx2" not in _FEATURES:
            return lambda value: _permuted(builder, value, how[0])
    return lambda value: builder.bitcast(
        _call(builder, name, words, builder.bitcast(value, words), *how), value.type
    )


def _permuted(builder: Any, value: Any, order: Any) -> Any:
    result = value
    for lane in map(_I32, range(order.type.count)):
        chosen = builder.extract_element(value, builder.extract_element(order, lane))
        result = builder.insert_element(result, chosen, lane)
    return result


def _selected_first(builder: Any, mask: Any) -> Any:
    """The order of eight lanes, from a table with a row for each mask."""
    selected = np.arange(256)[:, np.newaxis] >> np.arange(8) & 1
    orders = cgutils.make_bytearray(np.argsort(-selected, stable=True).astype(np.uint8).tobytes())
    table = builder.module.globals.get("lane_orders")
    table = table or cgutils.global_constant(builder, "lane_orders", orders)
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
    row = builder.load(builder.gep(rows, [_mask_bits(builder, mask)]), align=1)
    return builder.zext(row, ir.VectorType(_I32, 8))


def _address(context: Any, builder: Any, sig: Any, memory: Any, index: Any, vector: Any) -> Any:
    kind = sig.args[0]
    index = context.cast(builder, index, sig.args[1], types.intp)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, memory)
        memory = array.data
        if BOUNDS_CHECKED:
            for end in (index, builder.add(index, index.type(vector.count - 1))):
                cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.bitcast(
        builder.gep(memory, [index]), context.get_value_type(vector).as_pointer()
    )


def _is_flat(memory: Any) -> bool:
    return isinstance(memory, types.CPointer) or getattr(memory, "layout", "") == "C"


def _loader(count: int) -> Any:
    def emit(context: Any, builder: Any, sig: Any, memory: Any, index: Any) -> Any:
        address = _address(context, builder, sig, memory, index, sig.return_type)
        return builder.load(address, align=1)

    return _operation(lambda m, _: _LanesType(m.dtype, count) if _is_flat(m) else None)(emit)


load, load8, load4 = _loader(WIDTH), _loader(8), _loader(4)


@_operation(lambda m, _, vector: types.void if _is_flat(m) and m.dtype == vector.dtype else None)
def store(context: Any, builder: Any, sig: Any, memory: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(context, builder, sig, memory, index, sig.args[2]), align=1)
    return context.get_dummy_value()


@_operation(lambda *_: types.void)
def store_selected(
    context: Any, builder: Any, sig: Any, memory: Any, index: Any, stride: Any, rows: Any, mask: Any
) -> Any:
    """Store the compressed lanes of a tuple of vectors, `stride` apart, as whole vectors."""
    compressed = _compressor(builder, mask)
    for row, value in enumerate(cgutils.unpack_tuple(builder, rows)):
        kind = sig.args[3][row]
        at = builder.add(index, builder.mul(stride, stride.type(row)))
        address = _address(context, builder, sig, memory, at, kind)
        builder.store(compressed(value), address, align=1)
    return context.get_dummy_value()


@_operation(lambda m, starts, _: types.UniTuple(_LanesType(m.dtype, WIDTH), 4))
def load_runs(context: Any, builder: Any, sig: Any, memory: Any, starts: Any, offset: Any) -> Any:
    """Four vectors: in each lane, the four values in a row from `offset` + that lane's start.

    Whole runs and a transpose take a quarter of the loads of four gathers.
    """

    def runs(first: int, count: int = WIDTH) -> Any:
        if count == 4:
            return builder.load(
                _run_address(context, builder, sig, memory, starts, offset, first), align=1
            )
        half = count // 2
        return _shuffled(builder, runs(first, half), list(range(count)), runs(first + half, half))

    return context.make_tuple(builder, sig.return_type, _transposed(builder, *map(runs, range(4))))


@_operation(lambda *_: types.void)
def store_runs(
    context: Any, builder: Any, sig: Any, memory: Any, starts: Any, offset: Any, columns: Any
) -> Any:
    """The reverse of `load_runs`."""
    for first, runs in enumerate(_transposed(builder, *cgutils.unpack_tuple(builder, columns))):
        for four in range(0, runs.type.count, 4):
            address = _run_address(context, builder, sig, memory, starts, offset, first + four)
            builder.store(_shuffled(builder, runs, list(range(four, four + 4))), address, align=1)
    return context.get_dummy_value()


def _run_address(
    context: Any, builder: Any, sig: Any, memory: Any, starts: Any, offset: Any, lane: int
) -> Any:
    start = builder.sext(builder.extract_element(starts, _I32(lane)), offset.type)
    where, kind = signature(None, sig.args[0], sig.args[2]), _LanesType(sig.args[0].dtype, 4)
    return _address(context, builder, where, memory, builder.add(offset, start), kind)


def _transposed(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    """Within each four lanes."""
    width, columns = a.type.count, []

    def in_fours(left: Any, right: Any, *pattern: int) -> Any:
        lanes = [four + i for four in range(0, width, 4) for i in pattern]
        return _shuffled(builder, left, lanes, right)

    for half in ((0, width, 1, width + 1), (2, width + 2, 3, width + 3)):
        ab, cd = in_fours(a, b, *half), in_fours(c, d, *half)
        columns += [in_fours(ab, cd, i, i + 1, width + i, width + i + 1) for i in (0, 2)]
    return columns


@_operation(lambda memory, indices: _LanesType(memory.dtype, indices.count))
def gather(context: Any, builder: Any, sig: Any, memory: Any, indices: Any) -> Any:
    """In each lane, the value at that lane's index."""
    result = ir.Constant(context.get_value_type(sig.return_type), ir.Undefined)
    where, kind = signature(None, sig.args[0], sig.args[1].dtype), _LanesType(sig.args[0].dtype, 1)
    for lane in map(_I32, range(sig.return_type.count)):
        index = builder.extract_element(indices, lane)
        value = builder.load(_address(context, builder, where, memory, index, kind), align=1)
        result = builder.insert_element(result, builder.extract_element(value, _I32(0)), lane)
    return result


def _scratch(_: Any, dtype: Any, length: Any) -> Any:
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(context.get_data_type(dtype.dtype), length.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(dtype.dtype)(dtype, length), emit


# Uninitialised memory on the kernel's stack, as in `scratch(np.float32, WIDTH)`. The length is a
# number or a module's constant, but no expression.
scratch: Any = intrinsic(prefer_literal=True)(_scratch)
