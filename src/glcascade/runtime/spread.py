"""Arrays whose parts stay on the workers, so that the coordinator need not hold them.

Each function here takes plain arrays too, and gives the same result to the last bit. So the code of a model is written
once, as for numpy. `np.asarray` gathers the parts, as does any other function of numpy. A kernel refuses them.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from glcascade.runtime.blocks import interleave
from glcascade.runtime.compiling import Array


class Parts(Protocol):
    """Blocks that are arrays. See `Blocks`."""

    def map(self, method: Callable[..., Any]) -> list[Any]: ...

    def joined(self, method: Callable[..., Any], *columns: Any, **common: Any) -> Any: ...

    def in_turn(self) -> Iterator[Array]:
        """The blocks themselves, fetched from one worker at a time."""

    def later(self, method: Callable[..., Any], *columns: Any) -> "Parts":
        """The results as blocks, without waiting for them."""

    def folded(self, method: Callable[..., Any], total: Any, *columns: Any) -> Any:
        """total = method(total, block, its entry of each column), for one block after another."""


class Spread(NDArrayOperatorsMixin):
    """Block k holds the rows `parts[k]`. It is never changed in place."""

    def __init__(self, blocks: Parts, shapes: Sequence[tuple[int, ...]]) -> None:
        self.blocks = blocks
        self.parts = consecutive([shape[0] for shape in shapes])
        self.shape = (self.parts[-1].stop, *shapes[0][1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.concatenate(self.blocks.map(itself), dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if "out" in options:
            return NotImplemented
        if method == "__call__" and ufunc.signature is None and ufunc.nout == 1 and len(self.shape) == 1:
            return self._elementwise(partial(ufunc, **options), *operands)
        gathered = [np.asarray(each) if isinstance(each, Spread) else each for each in operands]
        return getattr(ufunc, method)(*gathered, **options)

    def __getitem__(self, which: Any) -> Any:
        """What a mask in the same parts picks stays on the workers."""
        if isinstance(which, Spread) and which.parts == self.parts:
            return partwise(_picked, self, which)
        return np.asarray(self)[which]

    def __pow__(self, exponent: Any) -> Any:
        """An array's own operator has shortcuts, which in numpy 2.0 round otherwise than `np.power` does."""
        return self._elementwise(operator.pow, self, exponent)

    def astype(self, dtype: Any) -> Array:
        return self._elementwise(partial(np.asarray, dtype=dtype), self)

    def clip(self, low: float, high: float) -> Array:
        return self._elementwise(np.clip, self, low, high)

    def sum(self, **options: Any) -> Any:
        """Of the gathered array, since a sum of the parts' sums would round differently."""
        return np.asarray(self).sum(**options) if options else self._total

    def _elementwise(self, function: Callable[..., Array], *operands: Any) -> Any:
        """The result's shape is known, so there is no need to wait, unless a plain array has to be sent."""
        if any(isinstance(each, np.ndarray) for each in operands):
            return partwise(function, *operands)
        results = self.blocks.later(partial(_without_first, function), *(_column(each, self) for each in operands))
        return Spread(results, [(part.stop - part.start,) for part in self.parts])

    @cached_property
    def _total(self) -> Any:
        return np.asarray(self).sum()


class Interleaved(Spread):
    """A table of which block k has the rows k, k + n, and so on. Any use gathers it."""

    def __init__(self, blocks: Parts, shapes: Sequence[tuple[int, ...]]) -> None:
        super().__init__(blocks, shapes)
        self.parts = [slice(k, None, len(shapes)) for k in range(len(shapes))]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(interleave(self.blocks.in_turn(), self.shape, len(self.parts)), dtype)


def consecutive(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def cut(values: Array, parts: list[slice]) -> Any:
    """A column for `Blocks.map`. What lies in these parts already is not moved."""
    if isinstance(values, Spread) and values.parts == parts:
        return values.blocks
    values = np.asarray(values)
    return [values[part] for part in parts]


def partwise(function: Callable[..., Any], *operands: Any, **common: Any) -> Any:
    """function(*operands, **common), for a function that can work on one part at a time.

    A plain array among the operands is cut as the first `Spread` is. The function may return a tuple of arrays.
    """
    first = _first_spread(operands)
    if first is None:
        return function(*operands, **common)
    columns = [_column(operand, first) for operand in operands]
    return first.blocks.joined(partial(_without_first, function), *columns, **common)


def placed_like(other: Array, values: Array) -> Array:
    """The same values, in the parts of the `other`."""
    return values if isinstance(values, Spread) else partwise(partial(_without_first, itself), other, values)


def looked_up(table: Array, index: Array) -> Array:
    """table[index], where each worker gets the whole table for a moment."""
    return partwise(_looked_up, index, table=np.asarray(table))


def replaced(values: Array, mask: Array, new: Array) -> Array:
    """A copy with values[mask] = new."""
    return partwise(_replaced, values, mask, new)


def sums_by(index: Array, weights: Array, n: int) -> Array:
    """The sum of the weights at each index below n. The sums pass from part to part, so they round as one pass does."""
    first = _first_spread([index, weights])
    if first is None:
        return np.bincount(index, weights, n).astype(float, copy=False)
    return first.blocks.folded(_added, np.zeros(n), _column(index, first), _column(weights, first))


def itself(value: Any) -> Any:
    return value


def _first_spread(operands: Sequence[Any]) -> Spread | None:
    return next((each for each in operands if isinstance(each, Spread)), None)


def _column(operand: Any, first: Spread) -> Any:
    if isinstance(operand, Spread):
        return operand.blocks
    if not np.ndim(operand):
        return [operand] * len(first.parts)
    if len(operand) != len(first):
        raise ValueError(f"an array of {len(operand)} rows cannot be cut as one of {len(first)} is")
    return cut(operand, first.parts)


def _without_first(function: Callable[..., Any], _: Any, *operands: Any, **common: Any) -> Any:
    return function(*operands, **common)


def _picked(values: Array, mask: Array) -> Array:
    if mask.dtype != bool:
        raise TypeError("positions in a whole array mean nothing in a part of it; use `looked_up`")
    return values[mask]


def _looked_up(index: Array, table: Array) -> Array:
    return table[index]


def _replaced(values: Array, mask: Array, new: Array) -> Array:
    result = values.copy()
    result[mask] = new
    return result


def _added(total: Array, _: Any, index: Array, weights: Array) -> Array:
    # An unpickled array has its own copy of the type, with which this is twenty times slower.
    np.add.at(total.view(float), index, np.asarray(weights, float).view(float))
    return total
