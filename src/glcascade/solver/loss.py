"""How a model hands its loss to the one compiled solver.

A loss fills, for each row, the first and the second derivative in z, and returns the
total, or infinity outside its domain:

    @Loss
    def log_loss(z, hits, misses, slope, curvature) -> float: ...

The solver calls it by address, so it is compiled once and serves losses it has never seen.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from glcascade.runtime.compiling import INTERPRETED, Array, kernel

_ROWS = types.float64[::1]
_SIGNATURE = types.float64(*[_ROWS] * 5)


class Loss:
    def __init__(self, function: Callable[[Array, Array, Array, Array, Array], float]) -> None:
        self._kernel = kernel(function)
        self.__module__ = function.__module__

    def __reduce__(self) -> str:
        """Pickled by name, like the function that it stands for: an address means nothing elsewhere."""
        return self._kernel.__name__

    @cached_property
    def address(self) -> Any:
        if INTERPRETED:
            return self._kernel
        compiled = self._kernel.get_compile_result(_SIGNATURE)
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def __call__(self, z: Array, hits: Array, misses: Array) -> tuple[float, Array, Array]:
        """The total loss, and each row's slope and curvature."""
        slope, curvature = np.empty(len(z)), np.empty(len(z))
        return self._kernel(z, hits, misses, slope, curvature), slope, curvature


@intrinsic
def call_loss(_: Any, address: Any, z: Any, hits: Any, misses: Any, slope: Any, curvature: Any) -> Any:
    """Call, from compiled code, the loss at `Loss.address`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = context.call_conv.get_function_type(types.float64, _SIGNATURE.args)
        function = builder.inttoptr(args[0], kind.as_pointer())
        status, value = context.call_conv.call_function(builder, function, types.float64, _SIGNATURE.args, args[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    return types.float64(types.int64, *_SIGNATURE.args), generate


def _call_directly(function: Any, *rows: Array) -> float:
    return function(*rows)


if INTERPRETED:
    call_loss = _call_directly  # type: ignore[assignment]
