"""Random numbers for compiled simulators."""

import numpy as np

from glcascade.runtime.compiling import inlined

STRIDE = np.uint64(0x9E3779B97F4A7C15)


@inlined
def uniform(state: np.uint64) -> float:
    """A number in [0, 1) from the SplitMix64 generator, whose state advances by STRIDE per draw."""
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def first_state(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)
