"""Two operations on a bit-packed column, written as LLVM vector code.

A column is a run of words: bit b of `mask[w]` says whether row `64 * block[w] + b` holds a one.
A processor with mask registers handles 8 or 16 rows per instruction; LLVM lowers the same code to
whatever other processors have. numba's own vectoriser does not find this form.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from glcascade.runtime.compiling import INTERPRETED, Array

_LANES = 16
_INDEX = ir.IntType(64)


def _data(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """Pointers to the elements of the first `count` arguments, which are contiguous arrays."""
    arrays = zip(signature.args[:count], args, strict=False)
    return [context.make_array(kind)(context, builder, value).data for kind, value in arrays]


def _pieces(builder: Any, block: Any, mask: Any, word: Any) -> Iterator[tuple[Any, Any]]:
    """Split one word into (first row, lane mask) for each vector of rows that it covers."""
    first_row = builder.shl(builder.zext(builder.load(builder.gep(block, [word])), _INDEX), _INDEX(6))
    bits = builder.bitcast(builder.gep(mask, [word]), ir.IntType(_LANES).as_pointer())
    for piece in range(64 // _LANES):
        lanes = builder.load(builder.gep(bits, [_INDEX(piece)]))
        row = builder.add(first_row, _INDEX(piece * _LANES))
        yield row, builder.bitcast(lanes, ir.VectorType(ir.IntType(1), _LANES))


def _load(builder: Any, data: Any, row: Any, vector: Any) -> tuple[Any, Any]:
    pointer = builder.bitcast(builder.gep(data, [row]), vector.as_pointer())
    return builder.load(pointer, align=4), pointer


@intrinsic
def masked_sum(_: Any, block: Any, mask: Any, values: Any, first: Any, last: Any) -> Any:
    """Sum `values`, of either precision, over the rows of words first..last."""
    real = values.dtype

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block, mask, values = _data(context, builder, signature, args, 3)
        vector = ir.VectorType(context.get_value_type(real), _LANES)
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(2)]
        with cgutils.for_range(builder, args[4], start=args[3]) as loop:
            for piece, (row, lanes) in enumerate(_pieces(builder, block, mask, loop.index)):
                old = builder.load(totals[piece % 2])
                new = builder.fadd(old, _load(builder, values, row, vector)[0])
                builder.store(builder.select(lanes, new, old), totals[piece % 2])
        kind = ir.FunctionType(vector.element, [vector.element, vector])
        name = f"llvm.vector.reduce.fadd.v{_LANES}f{real.bitwidth}"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        total = builder.fadd(*map(builder.load, totals))
        return builder.call(reduce, [vector.element(0), total], fastmath=("reassoc",))

    return real(block, mask, values, types.int64, types.int64), generate


@intrinsic
def masked_add(_: Any, block: Any, mask: Any, out: Any, values: Any, first: Any, last: Any, by: Any) -> Any:
    """out += by * values on the rows of words first..last; `values` may be None for all ones."""
    real, weighted = out.dtype, values != types.none
    if weighted and values.dtype != real:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        block, mask, out, *values = _data(context, builder, signature, args, 3 + weighted)
        vector = ir.VectorType(context.get_value_type(real), _LANES)
        scale = builder.insert_element(vector(None), args[6], _INDEX(0))
        scale = builder.shuffle_vector(scale, scale, ir.VectorType(ir.IntType(32), _LANES)(None))
        with cgutils.for_range(builder, args[5], start=args[4]) as loop:
            for row, lanes in _pieces(builder, block, mask, loop.index):
                change = builder.fmul(scale, _load(builder, values[0], row, vector)[0]) if weighted else scale
                old, pointer = _load(builder, out, row, vector)
                builder.store(builder.fadd(old, builder.select(lanes, change, vector(None))), pointer, align=4)
        return context.get_dummy_value()

    return types.none(block, mask, out, values, types.int64, types.int64, real), generate


if INTERPRETED:  # the same two operations in plain numpy

    def _rows(block: Array, mask: Array, first: int, last: int) -> Array:
        word, bit = np.nonzero(mask[first:last, None] >> np.arange(64, dtype=np.uint64) & np.uint64(1))
        return 64 * block[first:last][word] + bit

    def masked_sum(block: Array, mask: Array, values: Array, first: int, last: int) -> Any:  # type: ignore[misc]
        return values[_rows(block, mask, first, last)].sum()

    def masked_add(  # type: ignore[misc]
        block: Array, mask: Array, out: Array, values: Array | None, first: int, last: int, by: float
    ) -> None:
        rows = _rows(block, mask, first, last)
        out[rows] += by if values is None else by * values[rows]
