"""Rational Hermitian functions Π(jω): their sign at every frequency, and their J-spectral factors.

Everything is worked out in continuous time. A discrete system is taken there and back by the bilinear transform.
"""

import numpy as np
from scipy import linalg

from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, scaled, series
from peakgain.models.statespace import StateSpace, boundary_points

# A pole whose damping is below this, or whose decay is below this fraction of the fastest pole's round-off, may lie
# on the imaginary axis: a double pole there moves by about the square root of the machine precision.
LEAST_DAMPING = 1e-7
# Two frequency responses that agree to this, relative to their size, are the same function up to round-off.
SAME_RESPONSE = 1e-7


def to_continuous(system: StateSpace) -> StateSpace:
    """Substitute z = (1 + s)/(1 − s) in a discrete system. Stability and the values on the boundary are kept."""
    if system.dt is None:
        return system
    identity = np.eye(system.order)
    if system.order and np.abs(np.linalg.eigvals(system.A) + 1).min() < LEAST_DAMPING:
        raise InputError("The multiplier has a pole at z = −1, on the unit circle. Move it off the circle.")
    N = np.linalg.inv(identity + system.A)
    B, C = np.sqrt(2) * N @ system.B, np.sqrt(2) * system.C @ N
    return StateSpace(N @ (system.A - identity), B, C, system.D - system.C @ N @ system.B)


def _to_discrete(system: StateSpace, dt: float) -> StateSpace:
    """The inverse of `to_continuous`, for a stable system."""
    identity = np.eye(system.order)
    N = np.linalg.inv(identity - system.A)
    B, C = np.sqrt(2) * N @ system.B, np.sqrt(2) * system.C @ N
    return StateSpace(N @ (identity + system.A), B, C, system.D + system.C @ N @ system.B, dt)


def least_stable_pole(system: StateSpace) -> complex | None:
    """A pole that is not safely inside the stable region, if there is one."""
    poles = np.linalg.eigvals(system.A)
    if system.dt is None:
        excess = poles.real + LEAST_DAMPING * (np.abs(poles) + LEAST_DAMPING * np.abs(system.A).sum())
    else:
        excess = np.abs(poles) - 1 + LEAST_DAMPING
    return complex(poles[excess.argmax()]) if (excess >= 0).any() else None


def quadratic_form(psi: StateSpace, P: Array) -> StateSpace:
    """Ψ~ P Ψ, in continuous time."""
    psi = to_continuous(psi)
    return core_of(series(scaled(psi, left=P), StateSpace(-psi.A.T, -psi.C.T, psi.B.T, psi.D.T)))


def is_above(pi: StateSpace, level: float) -> bool:
    """Whether Π(jω) ≻ level·I at every frequency, infinity included.

    An eigenvalue crosses the level only at a zero of Π − level·I, so one sample between neighbouring zeros decides.
    """
    shifted = pi.D - level * np.eye(len(pi.D))
    pencil = np.block([[pi.A, pi.B], [pi.C, shifted]])
    zeros = linalg.eigvals(pencil, linalg.block_diag(np.eye(pi.order), np.zeros_like(shifted)))
    crossings = np.unique(np.abs(np.r_[0, zeros[np.isfinite(zeros)].imag]))
    frequencies = np.r_[crossings, (crossings[1:] + crossings[:-1]) / 2]
    values = np.concatenate([pi.response(boundary_points(frequencies, None)), [pi.D]])
    return bool(np.linalg.eigvalsh(values).min() > level)


def samples(pi: StateSpace) -> np.ndarray:
    """Π(jω) at infinity, and at more frequencies than it has poles, spread over their range."""
    speeds = np.r_[1, np.abs(np.linalg.eigvals(pi.A))]
    frequencies = np.r_[0, speeds, np.geomspace(speeds.min() / 10, speeds.max() * 10, 4 * len(speeds))]
    return np.concatenate([pi.response(boundary_points(frequencies, None)), [pi.D]])


def check_hermitian(pi: StateSpace) -> None:
    """Refuse a continuous Π that is not bounded and Hermitian on the imaginary axis."""
    poles = np.linalg.eigvals(pi.A)
    on_axis = np.abs(poles.real) <= LEAST_DAMPING * (np.abs(poles) + LEAST_DAMPING * np.abs(pi.A).sum())
    if on_axis.any():
        raise InputError("Π has a pole on the edge of the stable region. A multiplier must be bounded there.")
    values = samples(pi)
    if np.abs(values - values.conj().transpose(0, 2, 1)).max() > SAME_RESPONSE * np.abs(values).max():
        raise InputError("Π is not Hermitian at every frequency. Its entry (j, i) must be entry (i, j) with −s for s.")


def j_spectral_factor(pi: StateSpace) -> tuple[StateSpace, Array]:
    """A bistable Ψ and a constant P with Π = Ψ~ P Ψ, for a Hermitian Π that is positive-negative.

    With Π = P + Z + Z~ and Z = C (sI − A)⁻¹ B stable, Ψ = I + P⁻¹ (BᵀX + C)(sI − A)⁻¹ B, where X is the stabilising
    solution of AᵀX + XA = (XB + Cᵀ) P⁻¹ (BᵀX + C).
    """
    continuous = to_continuous(pi)
    P = (continuous.D + continuous.D.T) / 2
    A, B, C = _stable_part(continuous)
    failure = InputError("Π is too near singular at some frequency to be factored. Move Π11 up or Π22 down a little.")
    try:
        X = linalg.solve_continuous_are(A, B, np.zeros_like(A), P, s=C.T) if len(A) else A
    except (linalg.LinAlgError, ValueError):
        raise failure from None
    psi = StateSpace(A, B, np.asarray(np.linalg.solve(P, B.T @ X + C), float), np.eye(len(P)))
    product = quadratic_form(psi, P)
    points = boundary_points(np.r_[0, np.abs(np.linalg.eigvals(continuous.A))], None)
    wanted = continuous.response(points)
    if np.abs(product.response(points) - wanted).max() > SAME_RESPONSE * np.abs(wanted).max():
        raise failure
    return (psi if pi.dt is None else _to_discrete(psi, pi.dt)), P


def _stable_part(system: StateSpace) -> tuple[Array, Array, Array]:
    """A, B and C of the partial fractions whose poles are stable."""
    if not system.order:
        return system.A, system.B, system.C
    T, U, k = linalg.schur(system.A, sort="lhp")
    coupling = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:]) if 0 < k < len(T) else T[:k, k:]
    B = U.T @ system.B
    return T[:k, :k], B[:k] + coupling @ B[k:], (system.C @ U)[:, :k]
