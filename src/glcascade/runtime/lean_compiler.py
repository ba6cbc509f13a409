"""numba's compiler, less the work that a kernel's speed does not depend on, and with sums that repeat to the bit.

numba makes machine code for every function that it compiles, down to each `np.empty`, although a caller takes in a
copy of its LLVM code and compiles that again. It also optimises the long wrapper that unpacks Python's arguments.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# How the names of LLVM functions begin.
_WRAPPER = "_ZN7cpython"
_WRAPPER_FOR_C = "cfunc._ZN5numba"  # numba gives one to each of its own functions, and none is called
_OURS_OR_NUMBAS = ("_ZN9glcascade", "_ZN5numba")

# Of LLVM. An epilogue takes what is too short for a loop's main step, in narrower vectors. But no vectors are used if
# the arrays that the loop reads and writes start less than a main step apart, as short ones do by chance. So with
# epilogues, a sum's rounding would depend on where its arrays lie. Without them, a step of two vectors leaves little.
_OUR_OPTIONS = ("-enable-epilogue-vectorization=false", "-force-target-max-vector-interleave=2")
# An option cannot be unset. Four is what LLVM takes by itself on most processors.
_USUAL_OPTIONS = ("-enable-epilogue-vectorization=true", "-force-target-max-vector-interleave=4")


class LeanCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        """numba holds its global lock here, so the change reaches only this function and what it calls."""
        codegen = self.state.targetctx.codegen()
        usual_library = codegen._library_class
        was_collecting = gc.isenabled()
        codegen._library_class = _LeanLibrary
        _set_options(_OUR_OPTIONS)
        gc.disable()  # compiling makes many objects and little garbage
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual_library
            if usual_library is not _LeanLibrary:  # or else one of our kernels is still being compiled
                _set_options(_USUAL_OPTIONS)
            if was_collecting:
                gc.enable()


def _set_options(options: tuple[str, ...]) -> None:
    for option in options:
        binding.set_option("glcascade", option)


class _LeanLibrary(JITCodeLibrary):
    """The LLVM code of one function, with its wrapper if Python can call it."""

    _only_for_linking = False

    def add_ir_module(self, module: Any) -> None:
        for function in _defined(module):
            if function.name.startswith((_WRAPPER, _WRAPPER_FOR_C)):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def finalize(self) -> None:
        names = [function.name for function in _defined(self._final_module)]
        has_wrapper = any(name.startswith(_WRAPPER) for name in names)
        self._only_for_linking = not has_wrapper and any(name.startswith(_OURS_OR_NUMBAS) for name in names)
        super().finalize()

    def _finalize_final_module(self) -> None:
        if self._only_for_linking:
            self._finalized = True
            self._get_module_for_linking()  # keeps the copy that callers take in
            for function in _defined(self._final_module):
                function.linkage = "available_externally"  # for which LLVM makes no machine code
        super()._finalize_final_module()


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]
