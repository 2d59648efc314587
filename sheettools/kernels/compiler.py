"""How functions are compiled. A kernel's bits depend on its source and the processor alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import codegen, compiler, types

from sheettools.kernels.cache import KernelCache


class _SelfContainedLibrary(codegen.JITCodeLibrary):
    """Machine code that calls its own copies of its subroutines.

    numba leaves them as weak symbols, so that whichever copy was loaded first serves all kernels.
    Copies differ in which multiply-adds are fused, and a run that compiles has others loaded.
    """

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


# An option that is left unset is inherited from whichever caller happens to be compiled first.
_compile: Any = partial(
    numba.njit, nogil=True, error_model="numpy", forceinline=False, no_cfunc_wrapper=True
)


def kernel(function: Callable[..., Any]) -> Any:
    """A cached function of plain arrays. It cannot allocate, and so counts no references."""
    return _cached(function, function, _nrt=False)


def kernel_for(function: Any, wrapper: Any) -> Any:
    """A kernel that is made anew around each `function`, and so takes its name and its place."""
    wrapper.__qualname__ = f"{function.__qualname__}.{wrapper.__name__}"
    wrapper.__module__ = function.__module__
    return _cached(wrapper, function, _nrt=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A cached function that may make and return arrays."""
    return _cached(function, function, _nrt=True)


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel: merged into its callers, and not callable from Python."""
    return _once_a_type(_compile(_nrt=False, forceinline=True, no_cpython_wrapper=True)(function))


def subroutine(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a piece too large to be compiled once for every call."""
    return _once_a_type(_compile(_nrt=False, no_cpython_wrapper=True)(function))


def _once_a_type(dispatcher: Any) -> Any:
    """numba would compile it again for each constant that it is called with, as for a new type."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(_plain, args)), kws)
    return dispatcher


def _plain(kind: Any) -> Any:
    if type(kind) in (types.Tuple, types.UniTuple):
        return types.BaseTuple.from_types([_plain(each) for each in kind])
    return types.unliteral(kind)


def _cached(function: Callable[..., Any], name_giver: Callable[..., Any], **options: bool) -> Any:
    dispatcher = _compile(pipeline_class=_KernelCompiler, **options)(function)
    dispatcher._cache = KernelCache(name_giver)
    return dispatcher
