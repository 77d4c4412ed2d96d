"""Integral quadratic constraints, and the loop transforms that turn them into small-gain tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, polar

from peakgain.models.arrays import Array, as_count, as_matrix, size_of
from peakgain.models.errors import InputError
from peakgain.models.interconnect import common_sample_time, scaled, select
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace
from peakgain.models.transforms import loop
from peakgain.models.transforms.filters import as_filter, check_bistable, equilibrated, filter_table, is_singular
from peakgain.models.transforms.quadratic import matrix_power
from peakgain.models.transforms.spectral import (
    check_hermitian,
    is_above,
    j_spectral_factor,
    quadratic_form,
    samples,
    to_continuous,
)

# An eigenvalue of a block of Π within this of zero, relative to the terms that form the block, is round-off.
ZERO_EIGENVALUE = 1e-11


@dataclass(frozen=True, eq=False, init=False)
class Multiplier:
    """The constraint ∫ zᵀ P z dt ≥ 0 on z = Ψ (q, p), where p = φ(q). Its multiplier is Π = Ψ~ P Ψ.

    Ψ is bistable. P is symmetric, with a positive eigenvalue for each channel of q and a negative one for each of p;
    it is diag(I, −I) if left out. The integral runs over all time. The small-gain theorem needs it over every [0, T],
    which follows for most multipliers; for the others, `hard=True` claims it.
    """

    psi: StateSpace
    P: Array
    hard: bool

    def __init__(self, psi: Any, P: Any = None, *, hard: bool = False) -> None:
        psi = as_filter("Ψ", psi)
        check_bistable(psi)
        vars(self).update(psi=psi, P=_signature_matrix(P, psi.shape[0]), hard=bool(hard))
        if not (self.hard or self._is_hard_by_itself()):
            raise InputError(
                "The IQC must hold over every finite time, and that does not follow for this multiplier: it needs "
                "Π11 ⪰ 0 and Π22 ⪯ 0, or Ψ12 = 0 and P22 ⪯ 0. If you know that it does hold, set hard to true."
            )

    @classmethod
    def factor(cls, pi: Any, *, q: int | None = None) -> "Multiplier":
        """Factor a rational Π with Π11 ≻ 0 and Π22 ≺ 0. Π11 has `q` rows: half of them, if it is left out."""
        pi = as_filter("Π", pi)
        size, continuous = pi.shape[0], to_continuous(pi)
        if q is None and size % 2:
            raise InputError(f"Π is {size}×{size}, so q and p differ in size. Say how many channels q has.")
        nq = size // 2 if q is None else as_count("q", q, least=1)
        if nq >= size:
            raise InputError(f"q has {nq} channels, which leaves none of Π's {size} rows for p.")
        check_hermitian(continuous)
        sizes = [np.abs(samples(block)).max() for block in _signed_blocks(continuous, nq)]
        _check_positive_negative(continuous, nq, sizes, "Factoring Π")
        return cls(*j_spectral_factor(pi))

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of q and p."""
        nq = int((np.linalg.eigvalsh(equilibrated(self.P)) > 0).sum())
        return nq, len(self.P) - nq

    @property
    def j_factor(self) -> StateSpace:
        """The filter (q, p) → (q̃, p̃) for which zᵀ P z = |q̃|² − |p̃|²."""
        return scaled(self.psi, left=_j_factor(self.P, self.shape[0]))

    def transform(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is G̃ = (Ψ11 G + Ψ12)(Ψ21 G + Ψ22)⁻¹, with P brought to diag(I, −I).

        A stable G̃ of H∞ norm below 1 proves the loop stable. This is the J-spectral transform; for a triangular Ψ it
        is the triangular one, and for P = [0, I; I, 0] the direct route for positivity.
        """
        self.check_fits(plant)
        return loop.scattered(plant, self.j_factor)

    def augment(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is G_e = (G_a P⁻¹ − I)⁻¹ (G_a P⁻¹ + I), twice the size of G.

        A stable G_e of H∞ norm below 1 proves the loop stable.
        """
        self.check_fits(plant)
        _check_positive_negative(quadratic_form(self.psi, self.P), self.shape[0], self._block_sizes(), "G_e")
        G_a = loop.augmented(plant, self.psi)
        return loop.mobius(loop.rescaled(G_a, np.eye(len(self.P)), np.linalg.inv(self.P).astype(float)))

    def check_fits(self, plant: Plant) -> None:
        """Refuse a plant whose p, q or time base is not the multiplier's."""
        nq, np_ = loop.loop_shape(plant)
        if (nq, np_) != self.shape:
            raise InputError(
                f"P has {self.shape[0]} positive and {self.shape[1]} negative eigenvalues, but the plant's q and p "
                f"have {nq} and {np_} channels. These must agree."
            )
        if not plant.parameters:
            common_sample_time(plant.system, self.psi)

    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity.multiplier] table of a problem file that gives this multiplier."""
        return {"psi": filter_table(self.psi), "P": self.P.tolist(), "hard": self.hard}

    def _block_sizes(self) -> list[float]:
        """How large the terms are that form Π11 and Π22, which may themselves cancel to zero."""
        size, nq = np.abs(samples(to_continuous(self.psi))).max(axis=0), self.shape[0]
        terms = size.T @ np.abs(self.P) @ size
        return [terms[:nq, :nq].max() or terms.max(), terms[nq:, nq:].max() or terms.max()]

    def _is_hard_by_itself(self) -> bool:
        """Whether the IQC over all time implies it over every [0, T], for a causal and bounded non-linearity."""
        nq, pi = self.shape[0], quadratic_form(self.psi, self.P)
        positive, negative = (
            is_above(block, -ZERO_EIGENVALUE * size)
            for block, size in zip(_signed_blocks(pi, nq), self._block_sizes(), strict=True)
        )
        if negative and (positive or not self.psi.order):
            return True
        # With Ψ12 = 0, q can go on after T so that the first part of z is zero; the rest then adds nothing positive.
        values = np.abs(samples(to_continuous(self.psi)))
        lower_triangular = values[:, :nq, nq:].max() <= ZERO_EIGENVALUE * values[:, :nq].max()
        return bool(lower_triangular and np.linalg.eigvalsh(self.P[nq:, nq:]).max() <= 0)


def _signature_matrix(value: Any, size: int) -> Array:
    if value is None:
        if size % 2:
            raise InputError(f"Ψ is {size}×{size}, so q and p differ in size. Give P.")
        return np.diag(np.repeat([1.0, -1.0], size // 2))
    P = as_matrix("P", value)
    if P.shape != (size, size):
        raise InputError(f"P is {size_of(P)}, but Ψ is {size}×{size}.")
    if np.abs(P - P.T).max() > ZERO_EIGENVALUE * np.abs(P).max():
        raise InputError("P must be symmetric.")
    if is_singular(P):
        raise InputError("P must be invertible, but it is singular.")
    if len(set(np.sign(np.linalg.eigvalsh(equilibrated(P))))) == 1:
        raise InputError(
            "P is definite. It needs a positive eigenvalue for each channel of q, and a negative one for p."
        )
    return (P + P.T) / 2


def _signed_blocks(pi: StateSpace, nq: int) -> tuple[StateSpace, StateSpace]:
    """Π11 and −Π22."""
    second = select(pi, slice(nq, None), slice(nq, None))
    return select(pi, slice(nq), slice(nq)), scaled(second, left=-np.eye(second.shape[0]))


def _check_positive_negative(pi: StateSpace, nq: int, sizes: list[float], purpose: str) -> None:
    for block, size, wanted in zip(_signed_blocks(pi, nq), sizes, ("Π11 ≻ 0", "Π22 ≺ 0"), strict=True):
        if not is_above(block, ZERO_EIGENVALUE * size):
            raise InputError(
                f"{purpose} needs a positive-negative multiplier, but {wanted} fails at some frequency. The sign is "
                "such that the non-linearity makes the form non-negative. Use the plain transform of Ψ and P instead."
            )


def _j_factor(P: Array, nq: int) -> Array:
    """W with P = Wᵀ diag(I, −I) W. It is lower triangular if it can be, so that a triangular Ψ stays so."""
    P11, P12, P22 = P[:nq, :nq], P[:nq, nq:], P[nq:, nq:]
    if np.linalg.eigvalsh(P22).max() < 0:
        shift = np.linalg.solve(P22, P12.T)
        completed = np.block([[np.eye(nq), np.zeros_like(P12)], [shift, np.eye(len(P22))]])
        return np.asarray(block_diag(matrix_power(P11 - P12 @ shift, 0.5), matrix_power(-P22, 0.5)) @ completed)
    if not P11.any() and not P22.any():  # positivity: 4 aᵀb = |a + b|² − |a − b|²
        rotation, stretch = polar(P12)
        a, b = matrix_power(stretch, 0.5) @ rotation.T, matrix_power(stretch, 0.5)
        return np.asarray(np.block([[a, b], [a, -b]]) / np.sqrt(2))
    values, vectors = np.linalg.eigh(P)
    return np.asarray((vectors * np.sqrt(np.abs(values))).T[::-1])
