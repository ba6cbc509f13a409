"""Arrays that grow inside a kernel."""

import numpy as np

from glcascade.runtime.compiling import Array, internal


@internal
def with_room(buffer: Array, needed: int) -> Array:
    if needed <= len(buffer):
        return buffer
    larger = np.empty(2 * needed, buffer.dtype)
    for i in range(len(buffer)):
        larger[i] = buffer[i]
    return larger
