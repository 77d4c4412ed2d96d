"""Users' filters Ψ on the signals (q, p), checked.

A filter must be bistable: it and its inverse are stable and proper. Only then do bounds on the filtered signals carry
back to q and p.
"""

from typing import Any

import numpy as np

from peakgain.models.arrays import Array, size_of
from peakgain.models.conversion.systems import as_system
from peakgain.models.errors import InputError
from peakgain.models.interconnect import ILL_POSED
from peakgain.models.statespace import StateSpace
from peakgain.models.transforms.loop import inverse
from peakgain.models.transforms.spectral import least_stable_pole


def as_rational(name: str, value: Any) -> StateSpace:
    """Any form of a system, so long as it has no delay."""
    try:
        system = as_system(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not isinstance(system, StateSpace):
        raise InputError(f"{name} has a delay; it must be rational.")
    return system


def as_filter(name: str, value: Any) -> StateSpace:
    """A rational system that is square, and can take both q and p."""
    system = as_rational(name, value)
    if system.shape[0] != system.shape[1] or system.shape[0] < 2:
        raise InputError(
            f"{name} is {size_of(system.D)}; it must be square, with a column for each channel of q and p."
        )
    return system


def filter_table(system: StateSpace) -> dict[str, Any]:
    """A filter as a problem file gives it."""
    matrices = {name: getattr(system, name).tolist() for name in ("ABCD" if system.order else "D")}
    return matrices if system.dt is None else {**matrices, "dt": system.dt}


def equilibrated(matrix: Array) -> Array:
    """The matrix with rows and columns scaled alike towards size 1, so that units do not pass for singularity."""
    for _ in range(8):
        rows, columns = (np.sqrt(np.abs(matrix).max(axis=axis, keepdims=True)) for axis in (1, 0))
        matrix = matrix / np.where(rows * columns > 0, rows * columns, 1)
    return matrix


def is_singular(matrix: Array) -> bool:
    """Whether a square matrix is singular to within round-off, whatever the units of its rows and columns."""
    return bool(np.linalg.svd(equilibrated(matrix), compute_uv=False).min() < ILL_POSED)


def check_bistable(psi: StateSpace) -> None:
    """Refuse a Ψ that is unstable, or whose inverse is."""
    if is_singular(psi.D) or not np.isfinite(np.linalg.inv(psi.D)).all():
        raise InputError("Ψ must be bistable, but its direct term is singular, so its inverse is not proper.")
    for what, system in (("pole", psi), ("zero", inverse(psi))):
        if (root := least_stable_pole(system)) is not None:
            raise InputError(f"Ψ must be bistable, but it has a {what} at {root:.4g}. Move it into the stable region.")
