"""Compile hot loops with Numba, on first use."""

import functools
import threading
from collections.abc import Callable
from typing import Any

# Everything that lets a loop vectorise, but not the flags that assume away NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_lock = threading.RLock()


class Kernel:
    """A function that is compiled when first called, so that importing the package loads no compiler.

    Kernels release the GIL and never use Numba's parallel layer, which is unsafe under threads and fork.
    Numba checks only a function's own file for changes, so a kernel calls kernels of its own file alone.
    """

    def __init__(self, function: Callable[..., Any], exact: bool, nested: bool) -> None:
        self._function = function
        self._options: dict[str, Any] = {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": False if exact else _FAST_MATH,
            "no_cfunc_wrapper": True,
            "_nrt": False,  # Kernels allocate nothing, and counting references slows their calls.
            "no_cpython_wrapper": nested,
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
                scope = self._function.__globals__
                for name in self._function.__code__.co_names:
                    callee = scope.get(name)
                    if isinstance(callee, Kernel) and callee is not self:
                        scope[name] = callee._dispatcher()
                if self._nested:
                    self._compiled = numba.njit(**self._options)(self._function)
                    return self._compiled
                try:
                    self._compiled = numba.njit(cache=True, **self._options)(self._function)
                except RuntimeError:  # No cache folder can be written.
                    self._compiled = numba.njit(**self._options)(self._function)
        return self._compiled


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop; its sums may be reordered."""
    return Kernel(function, exact=False, nested=False)


def exact_kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop whose arithmetic must stay as written."""
    return Kernel(function, exact=True, nested=False)


def subroutine(function: Callable[..., Any]) -> Kernel:
    """Compile a loop that only kernels call; leaving out the Python entry point shortens compilation."""
    return Kernel(function, exact=False, nested=True)
