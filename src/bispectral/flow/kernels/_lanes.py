"""A numba type for eight neighbouring cells at once, so that one formula serves a number and a vector register.

The vectors are explicit, so that the speed does not hang on what LLVM can prove about the arrays. The width is the
same on every processor: one with narrower registers uses several.

A *lane* is one of a vector's WIDTH numbers. The public functions are numba intrinsics: each takes the *types* of its
arguments, and returns a signature with a function `emit` that writes the LLVM code. Their docstrings say what a call
from a kernel does.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from bispectral.flow._mesh import WIDTH

Values = Any  # a float, or one for each of WIDTH cells

_intrinsic: Any = extending.intrinsic  # kernels call these without the first argument
_INDEX, _DOUBLE = ir.IntType(32), ir.DoubleType()
_ARITHMETIC = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
_COMPARISONS = {operator.gt: ">", operator.ge: ">="}


class _Floats(types.Type):
    """The numba type of WIDTH floats in one vector."""

    layout = ir.VectorType(_DOUBLE, WIDTH)


class _Flags(types.Type):
    """The numba type of WIDTH booleans, which a comparison of vectors gives."""

    layout = ir.VectorType(ir.IntType(1), WIDTH)


_FLOATS, _FLAGS = _Floats("lanes of float64"), _Flags("lanes of bool")


@register_model(_Floats)
@register_model(_Flags)
class _Model(models.PrimitiveModel):
    """Tells numba to hold either type as one LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.layout)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """Emit a vector of the lanes `picks`, which count through `first` and then through `second`."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, WIDTH), picks))


def _in_every_lane(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit `value`, of the numba type `kind`, as a vector. A number is copied to every lane."""
    if kind == _FLOATS:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_Floats.layout, ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _operands(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    """Emit each of the values as a vector."""
    return [_in_every_lane(context, builder, value, kind) for value, kind in zip(values, kinds, strict=True)]


def _define_binary_operator(function: Callable[..., Any]) -> None:
    """Teach numba an arithmetic operator or a comparison, for two vectors or for a vector and a number."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        result = _FLOATS if function in _ARITHMETIC else _FLAGS
        return lambda a, b: result if _FLOATS in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = _operands(context, builder, arguments, signature.args)
        if function in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[function], a, b)
        return getattr(builder, _ARITHMETIC[function])(a, b, flags=("contract",))

    for kinds in ((_Floats, _Floats), (_Floats, types.Number), (types.Number, _Floats)):
        lower_builtin(function, *kinds)(emit)


for _function in (*_ARITHMETIC, *_COMPARISONS):
    _define_binary_operator(_function)


@type_callable(operator.neg)
def _negative_type(_: Any) -> Any:
    """Tell numba that minus a vector is a vector."""
    return lambda values: _FLOATS if values == _FLOATS else None


@lower_builtin(operator.neg, _Floats)
def _negative(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit minus a vector."""
    return builder.fneg(arguments[0])


@_intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """Return a vector with the number in every lane."""
    return _FLOATS(value), lambda context, builder, _, arguments: _in_every_lane(context, builder, arguments[0], value)


@_intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes if condition else no`, lane by lane and without a branch. It takes plain numbers too."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(arguments[0], *_operands(context, builder, arguments[1:], (yes, no)))

    if condition == _FLAGS:
        return _FLOATS(condition, yes, no), emit
    scalar = types.float64(types.boolean, types.float64, types.float64)
    return scalar, lambda context, builder, _, arguments: builder.select(*arguments)


@_intrinsic
def anywhere(_: Any, condition: Any) -> Any:
    """True if the condition holds in some lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH)) if condition == _FLAGS else arguments[0]
        return cgutils.is_not_null(builder, bits)

    return types.boolean(condition), emit


@_intrinsic
def total(_: Any, values: Any) -> Any:
    """Return the sum of the lanes, added in their order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return functools.reduce(builder.fadd, [builder.extract_element(arguments[0], _INDEX(k)) for k in range(WIDTH)])

    return types.float64(_FLOATS), emit


@_intrinsic
def preceding(_: Any, earlier: Any, values: Any) -> Any:
    """Return `values` moved up by one lane, with the last lane of `earlier` in the first: each cell's predecessor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffle(builder, arguments[0], arguments[1], list(range(WIDTH - 1, 2 * WIDTH - 1)))

    return _FLOATS(_FLOATS, _FLOATS), emit


@_intrinsic
def swapped(_: Any, values: Any) -> Any:
    """Return the vector with lanes 0 and 1 exchanged, and 2 and 3, and so on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffle(builder, arguments[0], arguments[0], [lane ^ 1 for lane in range(WIDTH)])

    return _FLOATS(_FLOATS), emit


@_intrinsic
def lane_numbers(_: Any) -> Any:
    """Return the vector 0, 1, 2, and so on."""
    return _FLOATS(), lambda *_: ir.Constant(_Floats.layout, [float(lane) for lane in range(WIDTH)])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a vector pointer to `array[index]`, where those are the first two arguments of an intrinsic."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _Floats.layout.as_pointer())


def _is_flat_float_array(array: Any) -> bool:
    """True if the numba type is a flat, contiguous float64 array, the only kind that `_address` suits.

    For any other, the intrinsics below return None, which numba reports as a typing error.
    """
    return (array.dtype, array.ndim, array.layout) == (types.float64, 1, "C")


@_intrinsic
def load_scalar(_: Any, array: Any, index: Any) -> Any:
    """Return `array[index]`, with no check of the bounds and no wrapping of a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(_address(context, builder, signature, arguments), _DOUBLE.as_pointer()))

    return (types.float64(array, types.intp), emit) if _is_flat_float_array(array) else None


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return `array[start : start + WIDTH]` as a vector, with no check of the bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_FLOATS(array, types.intp), emit) if _is_flat_float_array(array) else None


@_intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Set `array[start : start + WIDTH] = values`, with no check of the bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.none(array, types.intp, _FLOATS), emit) if _is_flat_float_array(array) else None


@_intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Ask the processor to bring `array[start : start + WIDTH]` into its cache. Past the end, that does nothing."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # to read, into the second level, as data

    return (types.none(array, types.intp), emit) if _is_flat_float_array(array) else None
