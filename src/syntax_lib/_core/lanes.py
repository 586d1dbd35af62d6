"""Teaches numba to compute on 16 trials at once, so that a kernel reads like the formula for one.

Arrays have the shape [block, ..., lane], and trial 16 b + l lives in block b, lane l. In a kernel:

- `block_of(arrays, b)` turns a named tuple of such arrays into the same tuple of `Rows`;
- `rows[i, j]` is a `Lanes` value: 16 float64 in SIMD registers, with arithmetic and comparisons;
- an index that is itself `Lanes` reads or writes another row in each lane;
- `words(values)` gives `Words`: 16 uint64, with the arithmetic that hashing needs;
- one index more, `rows[i, j, lane]`, reaches a single number.

No operation mixes lanes, so a trial's numbers never depend on its neighbours. Indices are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

LANES = 16  # two of the widest registers, so that each hides the other's latency
Lanes = Any
Mask = Any
Words = Any
Rows = Any

_DOUBLE, _INT, _INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR, _INTS, _BITS = (ir.VectorType(kind, LANES) for kind in (_DOUBLE, _INT, ir.IntType(1)))


def zeros(blocks: int, *shape: int) -> np.ndarray:
    """An array [block, *shape, lane] that starts on a cache line."""
    size = blocks * int(np.prod(shape)) * LANES
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data // 8 % 8
    return memory[start : start + size].reshape(blocks, *shape, LANES)


def to_lanes(by_trial: np.ndarray) -> np.ndarray:
    """[trial, ...] as [block, ..., lane]; the trials fill whole blocks."""
    lanes = zeros(len(by_trial) // LANES, *by_trial.shape[1:])
    lanes[...] = np.moveaxis(by_trial.reshape(len(lanes), LANES, *by_trial.shape[1:]), 1, -1)
    return lanes


def by_trial(lanes: np.ndarray) -> np.ndarray:
    """A copy of [block, ..., lane] as [trial, ...]."""
    return np.moveaxis(lanes, -1, 1).copy().reshape(len(lanes) * LANES, *lanes.shape[1:-1])


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


class _WordsType(types.Type):
    pass


class _RowsType(types.Type):
    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        super().__init__(f"Rows{ndim}")


_lanes, _mask, _words = _LanesType("Lanes"), _MaskType("Mask"), _WordsType("Words")
register_model(_WordsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _INTS))
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@register_model(_RowsType)
def _rows_model(manager: Any, kind: _RowsType) -> Any:
    members = [("data", types.CPointer(types.float64)), ("shape", types.UniTuple(types.int64, kind.ndim))]
    return models.StructModel(manager, kind, members)


def _splat(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, LANES)(None))


@lower_cast(types.Number, _LanesType)
@lower_cast(types.Number, _WordsType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _splat(builder, context.cast(builder, value, source, types.float64 if target == _lanes else types.uint64))


def _operation(function: Any, takes: tuple[Any, ...], gives: Any, emit: Callable[..., Any]) -> Any:
    """Let kernels call `function`. Plain numbers stand for lanes that all hold that number."""

    def accept(*given: Any) -> Any:
        fits = all(g == t or (t != _mask and isinstance(g, types.Number)) for g, t in zip(given, takes, strict=True))
        is_operator = function.__module__ in ("_operator", "builtins")
        return gives if fits and (not is_operator or takes[0] in given) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        casts = zip(values, signature.args, takes, strict=True)
        return emit(builder, *(context.cast(builder, *cast) for cast in casts))

    typer = [lambda a: accept(a), lambda a, b: accept(a, b), lambda a, b, c: accept(a, b, c)][len(takes) - 1]
    type_callable(function)(lambda context: typer)
    kinds = [(_MaskType,) if kind == _mask else (type(kind), types.Number) for kind in takes]
    for choice in np.ndindex(*map(len, kinds)):
        if 0 in choice or function.__module__ == __name__:
            lower_builtin(function, *(options[i] for options, i in zip(kinds, choice, strict=True)))(lower)
    return function


def _define(takes: tuple[Any, ...], gives: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    def compiled_only(*arguments: Any) -> Any:
        raise TypeError("this function exists only inside kernels")

    return _operation(compiled_only, takes, gives, emit)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])

    return emit


def _any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))


_ONE, _TWO = (_lanes,), (_lanes, _lanes)
for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _operation(_function, _TWO, _lanes, lambda b, x, y, code=_code: getattr(b, code)(x, y, flags=["contract"]))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operation(getattr(operator, _name), _TWO, _mask, lambda b, x, y, code=_code: b.fcmp_ordered(code, x, y))
_operation(operator.neg, _ONE, _lanes, lambda b, x: b.fneg(x))
_operation(abs, _ONE, _lanes, _llvm("fabs"))
_operation(operator.and_, (_mask, _mask), _mask, lambda b, x, y: b.and_(x, y))
_operation(operator.or_, (_mask, _mask), _mask, lambda b, x, y: b.or_(x, y))
_operation(operator.invert, (_mask,), _mask, lambda b, x: b.xor(x, _BITS([1] * LANES)))

sqrt, log, floor = (_define(_ONE, _lanes, _llvm(name)) for name in ("sqrt", "log", "floor"))
splat = _define(_ONE, _lanes, lambda b, x: x)
where = _define((_mask, *_TWO), _lanes, lambda b, mask, x, y: b.select(mask, x, y))
# Both pass on a NaN in their first argument.
maximum = _define(_TWO, _lanes, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
minimum = _define(_TWO, _lanes, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))
any_lane = _define((_mask,), types.boolean, _any)

for _name, _code in {"add": "add", "mul": "mul", "xor": "xor", "and_": "and_", "rshift": "lshr"}.items():
    _operation(getattr(operator, _name), (_words, _words), _words, lambda b, x, y, code=_code: getattr(b, code)(x, y))
words = _define(_ONE, _words, lambda b, x: b.fptosi(x, _INTS))
signed = _define((_words,), _lanes, lambda b, x: b.sitofp(x, _VECTOR))
word_in = _define(
    (_words, _words), types.uint64, lambda b, x, lane: b.extract_element(x, b.extract_element(lane, _INT(0)))
)


def look_up(table: np.ndarray) -> Callable[[Words], Lanes]:
    """A function for kernels that gives this table's entry for each lane."""

    def emit(builder: Any, index: Any) -> Any:
        constant = ir.ArrayType(_DOUBLE, len(table))(table.tolist())
        stored, found = cgutils.global_constant(builder, "table", constant), _VECTOR(ir.Undefined)
        for lane in map(_INT, range(LANES)):
            entry = builder.load(builder.gep(stored, [_INT(0), builder.extract_element(index, lane)]))
            found = builder.insert_element(found, entry, lane)
        return found

    return _define((_words,), _lanes, emit)


def _indices(index: Any) -> tuple[Any, ...]:
    return tuple(index) if isinstance(index, types.BaseTuple) else (index,)


def _item_type(rows: Any, index: Any) -> Any:
    if not isinstance(rows, _RowsType):
        return None
    left = rows.ndim - len(_indices(index))
    return _RowsType(left) if left > 0 else {0: _lanes, -1: types.float64}[left]


type_callable(operator.getitem)(lambda context: lambda rows, index: _item_type(rows, index))
type_callable(operator.setitem)(lambda context: lambda rows, index, value: _item_type(rows, index) and types.none)
type_callable(len)(lambda context: lambda rows: types.int64 if isinstance(rows, _RowsType) else None)
lower_builtin(len, _RowsType)(lambda context, builder, signature, values: builder.extract_value(values[0], [1, 0]))


def _make_rows(context: Any, builder: Any, data: Any, shape: list[Any]) -> Any:
    rows = cgutils.create_struct_proxy(_RowsType(len(shape)))(context, builder)
    rows.data, rows.shape = data, cgutils.pack_array(builder, shape)
    return rows._getvalue()


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, list[Any]]:
    """The address from the plain indices, each lane's further offset (or None), and the shape left."""
    data = builder.extract_value(values[0], 0)
    shape = [*cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1)), _INT(LANES)]
    kinds = _indices(signature.args[1])
    indices = cgutils.unpack_tuple(builder, values[1]) if signature.args[1] not in kinds else [values[1]]
    offsets = None
    for axis, (kind, index) in enumerate(zip(kinds, indices, strict=True)):
        stride = _INT(1)
        for size in shape[axis + 1 :]:
            stride = builder.mul(stride, size)
        if kind == _lanes:
            step = builder.mul(builder.fptosi(index, _INTS), _splat(builder, stride))
            offsets = step if offsets is None else builder.add(offsets, step)
        else:
            data = builder.gep(data, [builder.mul(context.cast(builder, index, kind, types.int64), stride)])
    return data, offsets, shape[len(kinds) : -1]


def _transfer(builder: Any, data: Any, offsets: Any, register: Any, store: bool) -> None:
    """Copy between a row and the vector at `register`, lane by lane if the lanes' offsets differ."""

    def copy(memory: Any, local: Any) -> None:
        source, target = (local, memory) if store else (memory, local)
        builder.store(builder.load(source, align=8), target, align=8)

    if offsets is None:
        return copy(builder.bitcast(data, _VECTOR.as_pointer()), register)
    first = builder.extract_element(offsets, _INT32(0))
    with builder.if_else(_any(builder, builder.icmp_signed("!=", offsets, _splat(builder, first)))) as (apart, same):
        with apart:
            numbers = builder.bitcast(register, _DOUBLE.as_pointer())
            for lane in range(LANES):
                offset = builder.add(builder.extract_element(offsets, _INT32(lane)), _INT(lane))
                copy(builder.gep(data, [offset]), builder.gep(numbers, [_INT(lane)]))
        with same:
            _transfer(builder, builder.gep(data, [first]), None, register, store)


@lower_builtin(operator.getitem, _RowsType, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, offsets, shape = _locate(context, builder, signature, values)
    if shape:
        return _make_rows(context, builder, data, shape)
    if signature.return_type != _lanes:
        return builder.load(data)
    register = cgutils.alloca_once(builder, _VECTOR)
    _transfer(builder, data, offsets, register, store=False)
    return builder.load(register)


@lower_builtin(operator.setitem, _RowsType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, offsets, _ = _locate(context, builder, signature, values)
    kind = _item_type(*signature.args[:2])
    value = context.cast(builder, values[2], signature.args[2], kind)
    if kind == _lanes:
        _transfer(builder, data, offsets, cgutils.alloca_once_value(builder, value), store=True)
    else:
        builder.store(value, data)
    return context.get_dummy_value()


def block_of(arrays: Any, block: int) -> Any:
    """One block of a (nested) named tuple of arrays, as `Rows`."""
    raise TypeError("this function exists only inside kernels")


def _block_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return _RowsType(kind.ndim - 2)
    return types.BaseTuple.from_types([_block_type(member) for member in kind], kind.instance_class)


type_callable(block_of)(lambda context: lambda arrays, block: _block_type(arrays))


@lower_builtin(block_of, types.Any, types.Integer)
def _block_of(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def convert(kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.Array):
            members = map(convert, kind, cgutils.unpack_tuple(builder, value))
            return context.make_tuple(builder, _block_type(kind), list(members))
        array = context.make_array(kind)(context, builder, value)
        start = builder.mul(values[1], builder.extract_value(array.strides, 0))
        shape = cgutils.unpack_tuple(builder, array.shape)[1:-1]
        return _make_rows(context, builder, cgutils.pointer_add(builder, array.data, start), shape)

    return convert(signature.args[0], values[0])
