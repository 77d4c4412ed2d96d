"""Compiling the search's inner loops with Numba.

On a small plant, a NumPy call costs more in the interpreter than in arithmetic, so the innermost steps are plain loops
that Numba turns into machine code. That takes some seconds, once: the code is cached beside the source or, if that
folder is read-only, in the user's cache folder. Numba is imported when the first of them is needed, and no sooner.

They spell out their loops, because array expressions and assignments to slices take far longer to compile. Numba
notices a change of a function's own file only, so after editing one that others call, delete the `*.nbi` files.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from peakgain.models.arrays import Array, ComplexArray

P = ParamSpec("P")
R = TypeVar("R")

# Division by zero gives inf or NaN, as in NumPy. Sums may be reordered, so that they can be vectorised.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}

_functions: list["CompiledFunction[..., Any]"] = []
_unregistered_helpers: list[Callable[..., Any]] = []
_lock = threading.RLock()


class CompiledFunction(Generic[P, R]):
    """A function that is compiled, or loaded from the cache, when it is first needed."""

    def __init__(self, function: Callable[P, R], signature: str) -> None:
        update_wrapper(self, function)
        self._function, self._signature = function, signature
        self._machine_code: Any = None

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        return (self._machine_code or self.load())(*arguments)  # type: ignore[no-any-return]

    def load(self) -> Any:
        """Numba's dispatcher for the function."""
        with _lock:
            if self._machine_code is None:
                self._machine_code = _compile(self._function, self._signature)
            return self._machine_code

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one compiled function calls another."""
        return self.load()._numba_type_


def compiled(arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a function for compiling, with the types of its arguments in Numba's notation."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        _functions.append(lazy := CompiledFunction(function, f"({arguments},)"))
        return lazy

    return decorate


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that only compiled ones call. It is built into each, for whatever types it is passed."""
    _unregistered_helpers.append(function)
    return function


def load_compiled() -> None:
    """Compile or load every function now, so that no search pays for it out of its time limit."""
    for each in _functions:
        each.load()


def _compile(function: Callable[..., Any], signature: str) -> Any:
    import numba
    from numba.extending import register_jitable

    while _unregistered_helpers:
        register_jitable(**OPTIONS)(_unregistered_helpers.pop())
    try:
        return numba.njit(signature, cache=True, **OPTIONS)(function)
    except (RuntimeError, OSError):  # no folder can hold the cache, so each process compiles for itself
        return numba.njit(signature, **OPTIONS)(function)


@helper
def squared(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@helper
def reciprocal(z: complex) -> complex:
    """1/z. Unlike Numba's complex division, it raises no error at zero."""
    return z.conjugate() * (1 / squared(z))


@helper
def solve_in_place(A: Array | ComplexArray, B: Array | ComplexArray, size: int) -> None:
    """Overwrite B with A⁻¹B, in the first `size` rows, by Gaussian elimination with partial pivoting. A is lost."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if squared(A[i, k]) > squared(A[pivot, k]):
                pivot = i
        inverse = np.conj(A[pivot, k]) * (1 / squared(A[pivot, k]))
        for j in range(k, size):
            A[pivot, j], A[k, j] = A[k, j], A[pivot, j] * inverse
        for j in range(B.shape[1]):
            B[pivot, j], B[k, j] = B[k, j], B[pivot, j] * inverse
        for i in range(k + 1, size):
            for j in range(k + 1, size):
                A[i, j] -= A[i, k] * A[k, j]
            for j in range(B.shape[1]):
                B[i, j] -= A[i, k] * B[k, j]
    for k in range(size - 1, 0, -1):
        for i in range(k):
            for j in range(B.shape[1]):
                B[i, j] -= A[i, k] * B[k, j]
