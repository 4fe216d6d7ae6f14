"""A cache of compiled kernels, keyed by everything that goes into their machine code.

numba keys a function by its own file, so it misses a changed callee, constant or type that comes from another one.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, get_args

import numba
import numpy as np
from numba.core import caching
from numba.core.dispatcher import Dispatcher

# Their versions are in numba's own key, or they only name operations that numba implements.
_LIBRARIES = {"builtins", "collections", "math", "cmath", "numba", "numpy", "typing", "types"}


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
def kernel_digest(kernel: Any) -> str:
    """Covers the kernel's code and flags, the types of its arguments, and every global that it reads."""
    function = kernel.py_func
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    parts = [function.__module__, function.__qualname__, _describe(kernel.targetoptions), _wrapper_digest()]
    for code in codes:
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        parts += [code.co_code.hex(), _describe([code.co_argcount, code.co_varnames, code.co_names, constants])]
    parts.append(_describe([function.__defaults__, [cell.cell_contents for cell in function.__closure__ or ()]]))
    parts += [_fields(annotation) for annotation in function.__annotations__.values()]
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType):
            value = None if _is_library(value.__name__) else [getattr(value, member, None) for member in names]
        parts.append("" if value is kernel else _describe(value))
    return _digest("\0".join(parts).encode())


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _describe(value: Any) -> str:
    """Text that is the same in every process, and changes whenever the value would compile differently."""
    if isinstance(value, Dispatcher):
        return kernel_digest(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{_digest(value.tobytes())}"
    if isinstance(value, dict):
        return _describe(sorted(value.items()))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_describe, value)))
    if isinstance(value, tuple | list):
        return f"{_fields(type(value))}{[_describe(item) for item in value]}"
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        return repr(value)
    # An intrinsic, overload or numba type: its meaning is spread over the module that defines it.
    module = getattr(getattr(value, "_defn", value), "__module__", "builtins")
    name = str(getattr(value, "__qualname__", getattr(value, "name", "")))
    return name + (_fields(value) or ("" if _is_library(module) else _module_digest(module)))


def _fields(annotation: Any) -> str:
    """The layout of the named tuples within a type, whose fields numba reads by position."""
    if hasattr(annotation, "_fields"):
        members = getattr(annotation, "__annotations__", {})
        return repr([annotation, *((name, _fields(members.get(name))) for name in annotation._fields)])
    return "".join(map(_fields, get_args(annotation)))


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


@cache
def _module_digest(name: str) -> str:
    module = sys.modules[name]
    numbers = {key: value for key, value in vars(module).items() if isinstance(value, int | float)}
    return _digest(Path(str(module.__file__)).read_bytes() + _describe([name, numbers]).encode())


@cache
def _wrapper_digest() -> str:
    return _digest(Path(__file__).with_name("jit.py").read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


class KernelCache(caching.NullCache):
    """Finds its folder on first use, when the globals that the kernel reads all exist."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> str:
        return str(cache_root() / kernel_digest(self._kernel))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Starts the threads. numba forgets to for a kernel whose parallel callee was itself loaded, and then crashes.
        numba.get_num_threads()
        return self._files.load_overload(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        self._files.save_overload(sig, cres)

    @cached_property
    def _files(self) -> Any:
        stamps = {"get_source_stamp": lambda _: 0, "get_disambiguator": lambda _: "0"}
        place = {"get_cache_path": lambda _: self.cache_path, "from_function": classmethod(lambda kind, *_: kind())}
        locator = type("Locator", (caching._CacheLocator,), stamps | place)
        implementation = type("Implementation", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]})
        return type("Files", (caching.FunctionCache,), {"_impl_class": implementation})(self._kernel.py_func)
