"""A 0/1 matrix stored by column, 64 rows to a word, with empty words left out."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.runtime.compiling import Array, inlined, internal, kernel, step
from glcascade.solver.simd import masked_add, masked_sum


class Design(NamedTuple):
    start: Array  # column k is words start[k]..start[k + 1]
    block: Array  # word w covers rows 64 * block[w] and up
    mask: Array
    n_rows: int

    @classmethod
    def of_words(cls, mask: Array, n_rows: int) -> Self:
        """From a row of words for each column, with no word left out."""
        width, words = mask.shape
        return cls(words * np.arange(width + 1), np.tile(np.arange(words, dtype=np.int32), width), mask.ravel(), n_rows)

    def to_sparse(self) -> sparse.csc_array:
        start, row = unpack(self)
        return sparse.csc_array((np.ones(len(row)), row, start), shape=(self.n_rows, len(start) - 1))


@inlined
def row_vector(design: Design, real: type = np.float64) -> Array:
    """Zeros, one per row, padded to whole words and aligned to a cache line."""
    size = (design.n_rows + 63) // 64 * 64
    memory: Array = np.zeros(size + 16, real)
    skip = np.int64(-memory.ctypes.data & 63) // memory.itemsize
    return memory[skip : skip + size]


@step
def column_sum(design: Design, k: int, values: Array) -> float:
    """The dot product of column k with a row vector."""
    return masked_sum(design.block, design.mask, values, design.start[k], design.start[k + 1])  # type: ignore[call-arg]


@step
def column_add(design: Design, k: int, by: float, values: Array | None, out: Array) -> None:
    """out += by * values on the rows of column k."""
    masked_add(design.block, design.mask, out, values, design.start[k], design.start[k + 1], by)  # type: ignore[call-arg]


@kernel
def multiply(design: Design, theta: Array) -> Array:
    """x @ theta."""
    z = row_vector(design)
    for k in range(len(theta)):
        if theta[k] != 0:
            column_add(design, k, theta[k], None, z)
    return z[: design.n_rows]


@kernel
def column_sums(design: Design, values: Array) -> Array:
    """x.T @ values."""
    padded = row_vector(design)
    for r in range(design.n_rows):
        padded[r] = values[r]
    sums = np.empty(len(design.start) - 1)
    for k in range(len(sums)):
        sums[k] = column_sum(design, k, padded)
    return sums


@kernel
def unpack(design: Design) -> tuple[Array, Array]:
    """The same matrix as compressed sparse columns: (start, row)."""
    sizes = column_sums(design, np.ones(design.n_rows))
    start = np.zeros(len(design.start), np.int64)
    row = np.empty(int(sizes.sum()) + 1, np.int32)
    filled = 0
    for k in range(len(sizes)):
        for w in range(design.start[k], design.start[k + 1]):
            bits = design.mask[w]
            while bits:
                lowest = bits & (~bits + np.uint64(1))
                position = (np.float64(lowest).view(np.int64) >> 52) - 1023  # its binary exponent
                row[filled] = 64 * design.block[w] + position
                filled += 1
                bits ^= lowest
        start[k + 1] = filled
    return start, row[:filled]


@kernel
def pack(member: Array, low: Array, high: Array, slot: Array, width: int, ones: bool) -> Design:
    """Row r has a one in column `slot[i] - 1` for each i in `member[low[r]:high[r]]`.

    Members with slot 0 are left out. `ones` appends a column of ones.
    """
    n_rows = len(low)
    n_blocks = (n_rows + 63) // 64
    entries = 0
    for r in range(n_rows):
        entries += high[r] - low[r]
    capacity = min(entries, width * n_blocks) + n_blocks
    found_slot = np.empty(capacity, np.int32)
    found_block = np.empty(capacity, np.int32)
    found_mask = np.empty(capacity, np.uint64)
    word = np.zeros(width + 2, np.uint64)
    start, every_slot = np.zeros(width + 3, np.int64), np.empty(width + 1 + ones, np.uint32)
    for k in range(len(every_slot)):
        every_slot[k] = k
    touched = np.empty(width + 2, np.uint32)
    found = 0
    for block in range(n_blocks):
        first, last = 64 * block, min(64 * block + 64, n_rows)
        filled = 0
        for r in range(first, last):
            bit = np.uint64(1) << np.uint64(r - first)
            word[width + 1] |= bit
            for e in range(np.uint64(low[r]), np.uint64(high[r])):
                word[slot[member[e]]] |= bit
            filled += high[r] - low[r]
        visit = every_slot
        if filled < width:  # few entries: walking them again is cheaper than trying every column
            touched[0], filled = (width + 1) * ones, 1
            for r in range(first, last):
                for e in range(low[r], high[r]):
                    touched[filled] = slot[member[e]]
                    filled += 1
            visit = touched[:filled]
        for k in visit:  # type: ignore[assignment]
            if k and word[k]:
                found_slot[found], found_block[found], found_mask[found] = k, block, word[k]
                found += 1
                start[k] += 1
                word[k] = 0
        word[width + 1] = 0

    # A counting sort by column, which leaves `start` as each column's first word.
    for column in range(1, width + 2):
        start[column] += start[column - 1]
    start[width + 1 + ones] = found
    start = start[1 : width + 2 + ones]
    design = Design(start, np.empty(found, np.int32), np.empty(found, np.uint64), n_rows)
    for w in range(found - 1, -1, -1):
        column = found_slot[w] - 1
        start[column] -= 1
        design.block[start[column]], design.mask[start[column]] = found_block[w], found_mask[w]
    return design


@internal
def cover(design: Design, needed: Array, order: Array) -> Array:
    """Flag each column, taken in `order`, that has a one in a needed row which no earlier column has."""
    bare = np.zeros((design.n_rows + 63) // 64, np.uint64)
    for r in range(design.n_rows):
        bare[r >> 6] |= np.uint64(needed[r] > 0) << np.uint64(r & 63)
    chosen = np.zeros(len(design.start) - 1, np.bool_)
    for k in order:
        newly = np.uint64(0)
        for w in range(design.start[k], design.start[k + 1]):
            newly |= bare[design.block[w]] & design.mask[w]
            bare[design.block[w]] &= ~design.mask[w]
        chosen[k] = newly != 0
    return chosen
