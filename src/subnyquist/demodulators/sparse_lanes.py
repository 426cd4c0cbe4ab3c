"""Four pixels as one number, so that compiled code does each operation on all four at once.

numba will not do this by itself for a transform's butterflies, and the FFT libraries that do are
under the GPL. `Lanes` is LLVM's vector of four floats, which it maps to any processor's registers.
An array "in lanes" is C-contiguous, with the four pixels of a group along its last axis.
numba's cache does not notice an edit here: after one, delete the `__pycache__` beside this file.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, overload, register_model

from subnyquist.core.arrays import Floats

WIDTH = 4
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to keep the machine code: compile in every process
        return numba.njit(**options)(function)


inlined = numba.njit(forceinline=True, no_cpython_wrapper=True)


def in_lanes(values: Floats) -> Floats:
    """(pixel, ...) as (group, the rest flattened, lane); zeros fill the last group."""
    padded = np.zeros((len(values) + -len(values) % WIDTH, values[0].size))
    padded[: len(values)] = values.reshape(len(values), -1)
    return padded.reshape(-1, WIDTH, padded.shape[1]).mT.copy()


class Lanes(numba.types.Type):
    pass


LANES = Lanes("Lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array[row]`, of an array (row, lane)."""
    return LANES(array, numba.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return numba.void(array, numba.intp, LANES), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Give `Lanes` an operator. A plain float on its left stands for itself in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if left.type != VECTOR:
            left = VECTOR(None)
            for lane in range(WIDTH):
                left = builder.insert_element(left, arguments[0], ir.IntType(32)(lane))
        return getattr(builder, instruction)(left, right, flags=["contract"])

    apply = intrinsic(lambda _, left, right: (LANES(left, right), emit))
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if b == LANES else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
