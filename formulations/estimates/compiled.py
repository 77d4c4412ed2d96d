"""Compiling the search's inner loops with Numba.

On a small plant, a NumPy call costs more in the interpreter than in arithmetic, so the innermost steps are plain loops
that Numba turns into machine code. That takes some seconds, once: the code is cached beside the source or, if that
folder is read-only, in the user's cache folder. Numba is imported when the first kernel is needed, and no sooner.

Kernels spell out their loops, because array expressions and assignments to slices take far longer to compile.
"""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from peakgain.models.arrays import Array, ComplexArray

P = ParamSpec("P")
R = TypeVar("R")

# Division by zero gives inf or NaN, as in NumPy. Sums may be reordered, so that they can be vectorised.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}

_loaders: list[Callable[[], Any]] = []
_unregistered_helpers: list[Callable[..., Any]] = []
_lock = threading.Lock()


def kernel(arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile a function for these types of arguments, in Numba's notation, when it is first called."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        machine_code = cache(lambda: _compile(function, f"({arguments},)"))
        _loaders.append(machine_code)

        @wraps(function)
        def call(*given: Any) -> Any:
            return machine_code()(*given)

        return call  # type: ignore[return-value]

    return decorate


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. It is compiled into each of them."""
    _unregistered_helpers.append(function)
    return function


def load_kernels() -> None:
    """Compile or load every kernel now, so that no search pays for it out of its time limit."""
    for load in _loaders:
        load()


def _compile(function: Callable[..., Any], signature: str) -> Any:
    import numba
    from numba.extending import register_jitable

    with _lock:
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
