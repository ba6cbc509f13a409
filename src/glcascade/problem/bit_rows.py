"""Spells as rows of bits, for cascades in which much of the graph is contagious at once.

A node's matrix is then a transpose of some of these rows, which moves 64 entries at a time where the list of events
gives up one. The measurements are the same either way.
"""

import numpy as np

from glcascade.problem.timeline import Timeline
from glcascade.runtime.compiling import Array, internal, kernel, step
from glcascade.solver.design import Design, column_add, row_vector

LEAST_SHARE = 1 / 16  # of the nodes in a mean spell: with fewer, whole words would often be empty
LEAST_EVENTS = 20_000  # smaller data would never repay the compiling


def spell_bits(line: Timeline) -> Design | None:
    """A column per spell and a row per node, with no word left out; None if the events' own list is quicker."""
    m, events, spells = len(line.total_exposure), len(line.node), len(line.length)
    if line.span > 1 or not spells or events < max(LEAST_EVENTS, LEAST_SHARE * m * spells):
        return None
    return Design.of_words(_bits(line, (m + 63) // 64), m)


@kernel
def _bits(line: Timeline, words: int) -> Array:
    """Bit i of row s is one if node i is contagious in spell s."""
    bits = np.zeros((len(line.length), words), np.uint64)
    for spell in range(len(line.length)):
        for e in range(line.low[spell], line.high[spell]):
            bits[spell, line.node[e] >> 6] |= np.uint64(1) << np.uint64(line.node[e] & 63)
    return bits


@internal
def transposed(bits: Design, spells: Array, sources: Array, ones: bool) -> Design:
    """A row for each of the spells, and a column for each of the sources. `ones` appends a column of ones."""
    words, n_blocks, width = bits.start[1], (len(spells) + 63) // 64, len(sources) + ones
    start, block = np.empty(width + 1, np.int64), np.empty(width * n_blocks, np.int32)
    for k in range(width + 1):
        start[k] = k * n_blocks
    for k in range(width):
        for b in range(n_blocks):
            block[k * n_blocks + b] = b
    mask, tiles = np.empty(width * n_blocks, np.uint64), np.empty((words, 64), np.uint64)
    for b in range(n_blocks):
        size = min(64, len(spells) - 64 * b)
        for r in range(64):
            for word in range(words):
                tiles[word, r] = bits.mask[spells[64 * b + r] * words + word] if r < size else np.uint64(0)
        for word in range(words):
            _transpose(tiles, word)
        for k, i in enumerate(sources):
            mask[k * n_blocks + b] = tiles[i >> 6, i & 63]
        if ones:
            mask[len(sources) * n_blocks + b] = ~np.uint64(0) >> np.uint64(64 - size)
    return Design(start, block, mask, len(spells))


@step
def _transpose(tiles: Array, t: int) -> None:
    """Of 64 x 64 bits: exchange two opposite quarters, then the same within each quarter, and so on."""
    low = np.uint64(0xFFFFFFFF)
    for level in range(6):
        half = 32 >> level
        for first in range(0, 64, 2 * half):
            for r in range(np.uint64(first), np.uint64(first + half)):
                other = r + np.uint64(half)
                change = (tiles[t, r] >> np.uint64(half) ^ tiles[t, other]) & low
                tiles[t, r] ^= change << np.uint64(half)
                tiles[t, other] ^= change
        low ^= low << np.uint64(half >> 1)


@internal
def time_contagious(bits: Design, spells: Array, lengths: Array) -> Array:
    """For each node, the total of `lengths` over the spells in which it is contagious."""
    total = row_vector(bits)
    for r, spell in enumerate(spells):
        if lengths[r]:
            column_add(bits, spell, lengths[r], None, total)
    return total
