"""Compile hot loops with Numba, on first use."""

import functools
import hashlib
import threading
import types
from collections.abc import Callable
from typing import Any

# Everything that lets a loop vectorise, but not the flags that assume away NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_lock = threading.RLock()


class Kernel:
    """A function that is compiled when first called, so that importing the package loads no compiler.

    Kernels release the GIL and never use Numba's parallel layer, which is unsafe under threads and fork.
    Numba's cache watches only a function's own file, so the name under which a kernel is cached holds a
    digest of all the code that it calls.
    """

    def __init__(self, function: Callable[..., Any], exact: bool, nested: bool, **options: Any) -> None:
        self._function = function
        self._options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": False if exact else _FAST_MATH,
            "no_cfunc_wrapper": True,
            "_nrt": False,  # Kernels allocate nothing, and counting references slows their calls.
            "no_cpython_wrapper": nested,
            **options,
        }
        self._nested = nested
        self._compiled: Any = None
        functools.update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        compiled = self._compiled or self._dispatcher()
        try:
            return compiled(*args)
        except OSError:  # Saving to the cache failed, as on a full disk; the compiled code is kept.
            return compiled(*args)

    def _dispatcher(self) -> Any:
        import numba

        with _lock:
            if self._compiled is None:
                function = self._linked()
                try:
                    self._compiled = numba.njit(cache=not self._nested, **self._options)(function)
                except RuntimeError:  # No cache folder can be written.
                    self._compiled = numba.njit(**self._options)(function)
        return self._compiled

    def _linked(self) -> Callable[..., Any]:
        """A copy of the function that sees compiled code in place of the kernels that it calls."""
        source = self._function
        scope = dict(source.__globals__)
        parts: list[Any] = [source.__code__.co_code, _constants(source.__code__)]
        for name in source.__code__.co_names:
            used = scope.get(name)
            if isinstance(used, Kernel):
                scope[name] = used._dispatcher()
            parts += [
                name,
                used._digest if isinstance(used, Kernel) else isinstance(used, float | int | tuple) and used,
            ]
        self._digest: str = hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
        function = types.FunctionType(source.__code__, scope, source.__name__, source.__defaults__)
        function.__qualname__ = f"{source.__qualname__}_{self._digest}"
        return function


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
