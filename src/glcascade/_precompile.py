"""Compile on two cores. numba compiles one kernel at a time in a process, so a second one takes the later kernels."""

import atexit
import gc
import subprocess
import sys

import numpy as np

from glcascade.answers.prediction import Predictor
from glcascade.cascades import Cascades
from glcascade.inference import infer
from glcascade.runtime.compiling import cache_folder
from glcascade.settings import Settings


def start_helper(threads: int | None) -> None:
    """The kernels come back through the cache. Whatever is not there in time is compiled as usual."""
    if cache_folder() is not None and Settings(threads=threads).n_threads > 1:
        silent = subprocess.DEVNULL
        helper = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=silent, stdout=silent, stderr=silent)
        atexit.register(helper.kill)


if __name__ == "__main__":
    gc.disable()  # compiling makes many objects and little garbage
    # Choosing a model starts with the backgrounds. These are the kernels that follow them.
    cascades = Cascades.from_times(np.tile(np.arange(4.0), (8, 1)))
    fit = infer(cascades, "ic", "posterior")
    infer(cascades, "fading")
    Predictor(fit.network).parts(np.arange(2), np.arange(2.0))
