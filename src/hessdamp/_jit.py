"""Compile hot loops with Numba, on first use."""

import contextlib
import functools
import hashlib
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Everything that lets a loop vectorise, but not the flags that assume away NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
# Numba does not promise these. They save time only: kernels allocate nothing, so need count no references.
_UNDOCUMENTED = {"_nrt": False, "no_cfunc_wrapper": True}
_CACHED, _UNCACHED, _PLAIN = range(3)
_lock = threading.RLock()


class Kernel:
    """A function that is compiled when first called, so that importing the package loads no compiler.

    Kernels release the GIL and never use Numba's parallel layer, which is unsafe under threads and fork.
    Numba's cache watches only a function's own file, so the name under which a kernel is cached holds a
    digest of all the code that it calls. Kernels raise nothing, so an error comes from compiling, and is met
    by doing without the cache, and then without the undocumented options.
    """

    def __init__(self, function: Callable[..., Any], exact: bool, nested: bool, **options: Any) -> None:
        self._function, self._nested = function, nested
        self._options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": not exact and _FAST_MATH,
        } | options
        self._dispatchers: dict[int, Any] = {}
        self._compiled: Any = None
        functools.update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        try:
            self._compiled = self._compiled or self._dispatcher(_CACHED)
            return self._compiled(*args)
        except Exception:
            self._clear_cache()
        with contextlib.suppress(Exception):
            return self._call_as(_UNCACHED, args)
        return self._call_as(_PLAIN, args)

    def _call_as(self, way: int, args: tuple[Any, ...]) -> Any:
        result = self._dispatcher(way)(*args)
        self._compiled = self._dispatchers[way]
        return result

    def _callees(self) -> dict[str, "Kernel"]:
        scope, names = self._function.__globals__, self._function.__code__.co_names
        return {name: scope[name] for name in names if isinstance(scope.get(name), Kernel)}

    @functools.cached_property
    def _cached_name(self) -> str:
        code, scope, callees = self._function.__code__, self._function.__globals__, self._callees()
        parts: list[Any] = [code.co_code, _constants(code)]
        for name in code.co_names:
            used = callees[name]._cached_name if name in callees else scope.get(name)
            parts += [name, (name in callees or isinstance(used, float | int | tuple)) and used]
        return f"{self._function.__qualname__}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:12]}"

    def _dispatcher(self, way: int) -> Any:
        with _lock:
            if way not in self._dispatchers:
                self._dispatchers[way] = self._compile(way)
        return self._dispatchers[way]

    def _compile(self, way: int) -> Any:
        """A copy of the function sees compiled code in place of the kernels that it calls."""
        import numba

        source = self._function
        scope = source.__globals__ | {name: used._dispatcher(way) for name, used in self._callees().items()}
        function = types.FunctionType(source.__code__, scope, source.__name__, source.__defaults__)
        function.__qualname__ = self._cached_name
        extra: dict[str, Any] = {} if way == _PLAIN else _UNDOCUMENTED | {"no_cpython_wrapper": self._nested}
        return numba.njit(cache=way == _CACHED and not self._nested, **self._options, **extra)(function)

    def _clear_cache(self) -> None:
        """An index that is damaged, or whose code was not saved, must not meet the next process."""
        folder = getattr(getattr(self._dispatchers.get(_CACHED), "stats", None), "cache_path", None)
        with contextlib.suppress(OSError):
            for file in Path(folder).glob(f"*.{self._cached_name}-*.nb[ic]") if folder else ():
                file.unlink()
        for used in self._callees().values():
            used._clear_cache()


class _Intrinsic(Kernel):
    def _compile(self, way: int) -> Any:
        from numba.extending import intrinsic

        return intrinsic(self._function)


def _constants(code: types.CodeType) -> list[Any]:
    """Without addresses, which differ from one process to the next."""
    return [(c.co_code, _constants(c)) if isinstance(c, types.CodeType) else c for c in code.co_consts]


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop; its sums may be reordered."""
    return Kernel(function, exact=False, nested=False)


def exact_kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop whose arithmetic must stay as written."""
    return Kernel(function, exact=True, nested=False)


def subroutine(function: Callable[..., Any]) -> Kernel:
    """Compile a loop that only kernels call; leaving out the Python entry point shortens compilation."""
    return Kernel(function, exact=False, nested=True)


def exact_subroutine(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, exact=True, nested=True)


def inlined(function: Callable[..., Any]) -> Kernel:
    """Compile a few operations into the loop that calls them, which can then be vectorised."""
    return Kernel(function, exact=False, nested=True, forceinline=True)


def exact_inlined(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, exact=True, nested=True, forceinline=True)


def view(function: Callable[..., Any]) -> Kernel:
    """Compile what returns part of an array. Without reference counts, Numba allows that only as a macro."""
    return Kernel(function, exact=False, nested=True, inline="always")


def intrinsic(function: Callable[..., Any]) -> Kernel:
    """For kernels to call: what writes LLVM's code itself, as `numba.extending.intrinsic` takes it."""
    return _Intrinsic(function, exact=False, nested=True)
