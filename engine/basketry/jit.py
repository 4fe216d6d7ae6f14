"""The one numba wrapper: every kernel gets the same flags and a cache that cannot go stale."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from llvmlite.binding import Linkage
from numba.core import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but "nnan" and "ninf", so that NaN and infinity survive to be reported.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


@cache
def cache_root() -> Path:
    """The first writable of NUMBA_CACHE_DIR and the user's cache folder, else a private temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for candidate in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), os.path.join(user_cache, "basketry")]):
        try:
            os.makedirs(candidate, exist_ok=True)
        except OSError:
            continue
        if os.access(candidate, os.W_OK):
            return Path(candidate)
    return Path(tempfile.mkdtemp(prefix="basketry-kernels-"))


@cache
def _source_digest(module_name: str) -> str:
    """Covers a module and the modules whose kernels it imports; numba alone misses a changed callee."""
    module = sys.modules[module_name]
    callees = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    for callee in sorted(callees - {module_name}):
        digest.update(_source_digest(callee).encode())
    return digest.hexdigest()[:16]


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
            cache=True,
            error_model="numpy",
            fastmath={"contract"} if exact else _FAST_MATH,
            parallel=parallel,
            forceinline=inline,
            pipeline_class=_SealingCompiler,
        )
        # numba reads its cache folder when a function is decorated, so other libraries' kernels keep theirs.
        settings = vars(config)
        previous, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(cache_root() / _source_digest(target.__module__))
        try:
            return cast(Function, compile_lazily(target))
        finally:
            settings["CACHE_DIR"] = previous

    return wrap if function is None else wrap(function)
