"""The one numba wrapper: every kernel gets the same flags and a cache that cannot go stale."""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from basketry.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but "nnan" and "ninf", so that NaN and infinity survive to be reported.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


class _SealedLibrary(JITCodeLibrary):
    """Makes a kernel call its own copies of its callees.

    Each copy is optimised anew, so copies round differently, and numba would call whichever one the process met
    first. A kernel just compiled would then differ in its last digits from the same kernel loaded from the cache.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            shared = function.linkage in (Linkage.linkonce_odr, Linkage.weak_odr)
            # numba removes needless reference counting by the names of its runtime's functions.
            if shared and not function.name.upper().startswith("NRT_"):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _SealingCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _SealedLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, parallel: bool = False, inline: bool = False, exact: bool = False) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, parallel: bool = False, inline: bool = False, exact: bool = False) -> Any:
    """Compiles on first call. `inline` suits scalar helpers of vectorised loops; `exact` forbids reordering."""

    def wrap(target: Function) -> Function:
        compile_lazily = numba.njit(
            nogil=True,
            error_model="numpy",
            fastmath={"contract"} if exact else _FAST_MATH,
            parallel=parallel,
            forceinline=inline,
            pipeline_class=_SealingCompiler,
        )
        dispatcher: Any = compile_lazily(target)
        dispatcher._cache = KernelCache(dispatcher)
        return cast(Function, dispatcher)

    return wrap if function is None else wrap(function)
