"""Integral quadratic constraints (IQCs), and the loop transforms that turn them into small-gain tests.

If P = Wᵀ diag(I, −I) W, the constraint on z = Ψ (q, p) reads ‖p̃‖₂ ≤ ‖q̃‖₂ for (q̃, p̃) = W Ψ (q, p). In those
signals φ is a contraction, and stability is an H∞ bound on the plant.
"""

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
    """The claim ∫ zᵀ P z dt ≥ 0 on z = Ψ (q, φ(q)), which is the IQC with the multiplier Π = Ψ~ P Ψ.

    Parameters
    ----------
    psi : system
        The square filter Ψ. It and its inverse are stable and proper.
    P : array_like, optional
        Symmetric, with a positive eigenvalue for each channel of q and a negative one for each of p. By default it is
        diag(I, −I).
    hard : bool, optional
        The integral runs over all time, but the small-gain theorem needs it over every [0, T]. That follows for most
        multipliers. For the others, True claims it.

    Examples
    --------
    The constraint ‖p‖₂ ≤ ‖q‖₂/2 leaves a gain of one half round 1/(s + 1):

    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> round(pg.hinf_norm(pg.Multiplier(np.diag([0.5, 1])).transform(plant)).value, 6)
    0.5
    """

    psi: StateSpace
    P: Array
    hard: bool

    def __init__(self, psi: Any, P: Any = None, *, hard: bool = False) -> None:
        if not isinstance(hard, int | np.bool_ | np.integer | None):
            raise InputError("hard must be true or false.")
        psi = as_filter("Ψ", psi)
        check_bistable(psi)
        object.__setattr__(self, "psi", psi)
        object.__setattr__(self, "P", _signature_matrix(P, psi.shape[0]))
        object.__setattr__(self, "hard", bool(hard))
        if not (self.hard or self._is_hard_by_itself()):
            raise InputError(
                "The IQC must hold over every finite time, and that does not follow for this multiplier: it needs "
                "Π11 ⪰ 0 and Π22 ⪯ 0, or Ψ12 = 0 and P22 ⪯ 0. If you know that it does hold, set hard to true."
            )

    @classmethod
    def factor(cls, pi: Any, *, q: int | None = None) -> "Multiplier":
        """Find Ψ and P for a given multiplier Π, by J-spectral factorisation.

        Parameters
        ----------
        pi : system
            Π, which is rational and Hermitian, with Π11 ≻ 0 and Π22 ≺ 0 at every frequency.
        q : int, optional
            The number of rows of Π11. By default, half of Π's.

        Returns
        -------
        Multiplier

        Examples
        --------
        Here Ψ11 = (s + 2)/(s + 1):

        >>> iqc = pg.Multiplier.factor([["(4 - s^2)/(1 - s^2)", "0"], ["0", "-1"]])
        >>> round(pg.hinf_norm(iqc.psi).value, 6)
        2.0
        """
        pi = as_filter("Π", pi)
        size, continuous = pi.shape[0], to_continuous(pi)
        if q is None and size % 2:
            raise InputError(f"Π is {size}×{size}, so q and p differ in size. Say how many channels q has.")
        q_size = size // 2 if q is None else as_count("q", q, least=1)
        if q_size >= size:
            raise InputError(f"q has {q_size} channels, which leaves none of Π's {size} rows for p.")
        check_hermitian(continuous)
        sizes = [np.abs(samples(block)).max() for block in _signed_blocks(continuous, q_size)]
        _check_positive_negative(continuous, q_size, sizes, "Factoring Π")
        return cls(*j_spectral_factor(pi))

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of q and p."""
        q_size = int((np.linalg.eigvalsh(equilibrated(self.P)) > 0).sum())
        return q_size, len(self.P) - q_size

    @property
    def j_factor(self) -> StateSpace:
        """The filter (q, p) → (q̃, p̃) for which zᵀ P z = |q̃|² − |p̃|²."""
        return scaled(self.psi, left=_j_factor(self.P, self.shape[0]))

    def transform(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is G̃ = (Ψ11 G + Ψ12)(Ψ21 G + Ψ22)⁻¹, with P brought to diag(I, −I).

        A stable G̃ of H∞ norm below 1 proves the loop stable. This is the J-spectral transform. For a triangular Ψ it
        is the triangular one, and for P = [0, I; I, 0] the direct route for positivity.

        Parameters
        ----------
        plant : Plant
            It has an input p and an output q.

        Returns
        -------
        Plant
            It keeps all other signals, so goals and controllers apply to it as to the plant.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> round(pg.hinf_norm(pg.Multiplier(np.diag([1, 4])).transform(plant)).value, 6)
        0.25
        """
        self.check_fits(plant)
        return loop.scattered(plant, self.j_factor)

    def augment(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is G_e = (G_a P⁻¹ − I)⁻¹ (G_a P⁻¹ + I), for G_a = Ψ [−I, 2G; 0, I] Ψ⁻¹.

        A stable G_e of H∞ norm below 1 proves the loop stable. It needs Π11 ≻ 0 and Π22 ≺ 0.

        Parameters
        ----------
        plant : Plant
            It has an input p and an output q.

        Returns
        -------
        Plant
            Its p and q each have as many channels as the plant's p and q together.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> pg.hinf_norm(pg.Multiplier(np.diag([0.5, 1])).augment(plant)).upper < 1
        True
        """
        self.check_fits(plant)
        _check_positive_negative(quadratic_form(self.psi, self.P), self.shape[0], self._block_sizes(), "G_e")
        G_a = loop.augmented(plant, self.psi)
        return loop.mobius(loop.rescaled(G_a, np.eye(len(self.P)), np.linalg.inv(self.P).astype(float)))

    def check_fits(self, plant: Plant) -> None:
        """Raise an error if the multiplier does not fit the plant's p, q or time base.

        Parameters
        ----------
        plant : Plant
            The plant that the bound is to be used with.

        Examples
        --------
        >>> pg.Multiplier(np.eye(2)).check_fits(pg.Plant([[-1]], B={"p": 1}, C={"q": 1}))
        """
        q_size, p_size = loop.loop_shape(plant)
        if (q_size, p_size) != self.shape:
            raise InputError(
                f"P has {self.shape[0]} positive and {self.shape[1]} negative eigenvalues, but the plant's q and p "
                f"have {q_size} and {p_size} channels. These must agree."
            )
        if not plant.parameters:
            common_sample_time(plant.system, self.psi)

    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity.multiplier] table of a problem file that gives this multiplier.

        Returns
        -------
        dict
            It holds JSON values only.

        Examples
        --------
        >>> pg.Multiplier(np.eye(2)).to_dict()["P"]
        [[1.0, 0.0], [0.0, -1.0]]
        """
        return {"psi": filter_table(self.psi), "P": self.P.tolist(), "hard": self.hard}

    def _block_sizes(self) -> list[float]:
        """How large the terms are that form Π11 and Π22, which may themselves cancel to zero."""
        size, q_size = np.abs(samples(to_continuous(self.psi))).max(axis=0), self.shape[0]
        terms = size.T @ np.abs(self.P) @ size
        return [terms[:q_size, :q_size].max() or terms.max(), terms[q_size:, q_size:].max() or terms.max()]

    def _is_hard_by_itself(self) -> bool:
        """Whether the IQC over all time implies it over every [0, T], for a causal and bounded non-linearity."""
        q_size, pi = self.shape[0], quadratic_form(self.psi, self.P)
        is_pi11_positive, is_pi22_negative = (
            is_above(block, -ZERO_EIGENVALUE * size)
            for block, size in zip(_signed_blocks(pi, q_size), self._block_sizes(), strict=True)
        )
        if is_pi22_negative and (is_pi11_positive or not self.psi.order):
            return True
        # With Ψ12 = 0, q can go on after T so that the first part of z is zero; the rest then adds nothing positive.
        values = np.abs(samples(to_continuous(self.psi)))
        lower_triangular = values[:, :q_size, q_size:].max() <= ZERO_EIGENVALUE * values[:, :q_size].max()
        return bool(lower_triangular and np.linalg.eigvalsh(self.P[q_size:, q_size:]).max() <= 0)


def _signature_matrix(value: Any, size: int) -> Array:
    """A user's P, checked."""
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


def _signed_blocks(pi: StateSpace, q_size: int) -> tuple[StateSpace, StateSpace]:
    """Π11 and −Π22."""
    second = select(pi, slice(q_size, None), slice(q_size, None))
    return select(pi, slice(q_size), slice(q_size)), scaled(second, left=-np.eye(second.shape[0]))


def _check_positive_negative(pi: StateSpace, q_size: int, sizes: list[float], purpose: str) -> None:
    for block, size, wanted in zip(_signed_blocks(pi, q_size), sizes, ("Π11 ≻ 0", "Π22 ≺ 0"), strict=True):
        if not is_above(block, ZERO_EIGENVALUE * size):
            raise InputError(
                f"{purpose} needs a positive-negative multiplier, but {wanted} fails at some frequency. The sign is "
                "such that the non-linearity makes the form non-negative. Use the plain transform of Ψ and P instead."
            )


def _j_factor(P: Array, q_size: int) -> Array:
    """W with P = Wᵀ diag(I, −I) W. It is lower triangular if it can be, so that a triangular Ψ stays so."""
    P11, P12, P22 = P[:q_size, :q_size], P[:q_size, q_size:], P[q_size:, q_size:]
    if np.linalg.eigvalsh(P22).max() < 0:
        shift = np.linalg.solve(P22, P12.T)
        completed = np.block([[np.eye(q_size), np.zeros_like(P12)], [shift, np.eye(len(P22))]])
        return np.asarray(block_diag(matrix_power(P11 - P12 @ shift, 0.5), matrix_power(-P22, 0.5)) @ completed)
    if not P11.any() and not P22.any():  # positivity: 4 aᵀb = |a + b|² − |a − b|²
        rotation, stretch = polar(P12)
        a, b = matrix_power(stretch, 0.5) @ rotation.T, matrix_power(stretch, 0.5)
        return np.asarray(np.block([[a, b], [a, -b]]) / np.sqrt(2))
    values, vectors = np.linalg.eigh(P)
    return np.asarray((vectors * np.sqrt(np.abs(values))).T[::-1])
