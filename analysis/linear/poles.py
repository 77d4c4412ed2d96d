"""The poles of a system of finite order: whether they are stable, and which of them no feedback can move.

Only `stability` proves what it says. `decay_rate` and `continuous_poles` are computed eigenvalues, for scales and
plots; `discs.py` has bounds. `fixed_modes` explains a failure, by the Popov-Belevitch-Hautus (PBH) rank test in
working precision.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from peakgain.analysis.linear.clusters import SCATTER, pole_margins
from peakgain.analysis.linear.discs import eigenvalue_discs
from peakgain.analysis.linear.edge import is_plainly_unstable
from peakgain.analysis.linear.enclosure import balancing, enclose
from peakgain.analysis.linear.factorisation import factorise
from peakgain.analysis.linear.norm import quietly
from peakgain.analysis.linear.products import sum_error
from peakgain.analysis.linear.routh import exact_stability
from peakgain.models.arrays import EPS, ComplexArray, components
from peakgain.models.statespace import StateSpace, balls, unforced

# A mode is hidden if the equilibrated PBH matrix is this near to losing rank: a few thousand roundings.
HIDDEN = 1e-12
# A lone mode whose eigenvector meets B (or C) by more than this is plainly not hidden, and needs no SVD.
VISIBLE = 1e-6
# The SVDs of one search may take about this many operations.
MAX_WORK = 1e10


@dataclass(frozen=True)
class FixedMode:
    """A pole that is not stable, and that u cannot move or y cannot see. It stands for its conjugate too."""

    pole: complex
    controllable: bool
    observable: bool

    def __str__(self) -> str:
        place = f"{self.pole.real:.6g}" + (f" ± {self.pole.imag:.6g}j" if self.pole.imag else "")
        faults = []
        if not self.controllable:
            faults.append("controlled from u")
        if not self.observable:
            faults.append("observed from y")
        return f"the mode at {place} cannot be {' or '.join(faults)}"


@quietly
def stability(system: StateSpace) -> bool | None:
    """True if the true system is proved stable, False if it is proved not to be, and None if neither is proved.

    The modal form decides nearly every case. Exact arithmetic decides those on the edge or within round-off of it.
    For systems too large for that, Gershgorin's discs and the quick proofs of `edge.py` come last.
    """
    if not system.order:
        return True
    found = factorise(unforced(balls(system).A, system.dt), lambda found: True)
    if found is not None and found.error is not None:
        return True
    if found is not None and found.is_unstable:
        return False
    verdict = exact_stability(system)
    if verdict is None:
        verdict = _stability_by_discs(system)
    return False if verdict is None and is_plainly_unstable(system) else verdict


def is_stable(system: StateSpace) -> bool:
    """Whether the system is proved stable."""
    return stability(system) is True


def _stability_by_discs(system: StateSpace) -> bool | None:
    A = balls(system).A
    if not np.isfinite(A.magnitude).all():
        return None
    discs = eigenvalue_discs(A.center, A.radius)
    margins, radii = pole_margins(discs.centers, system.dt), discs.radii
    if system.dt is not None:
        radii = radii + 2 * EPS * abs(discs.centers) * (discs.centers.imag != 0)  # the modulus was rounded
    if (margins > radii).all():
        return True
    groups, is_outside = discs.groups(), margins <= -radii
    return False if any(is_outside[groups == group].all() for group in np.unique(groups)) else None


@quietly
def decay_rate(system: StateSpace) -> float:
    """An estimate of the least −Re s among the poles, in 1/s."""
    if not system.order:
        return math.inf
    rate = float(-continuous_poles(system).real.max())
    return rate + 0.0  # never −0


@quietly
def continuous_poles(system: StateSpace) -> ComplexArray:
    """The poles s; in discrete time, those with z = exp(s·dt), where z = 0 has the real part −∞."""
    poles = np.linalg.eigvals(system.A).astype(complex)
    if system.dt is None:
        return poles
    return np.asarray(np.log(abs(poles)) / system.dt + 1j * np.angle(poles) / system.dt)


@quietly
def fixed_modes(system: StateSpace) -> list[FixedMode]:
    """The modes that keep every controller from stabilising this system from u to y, by the PBH test."""
    if not system.order:
        return []
    balanced = enclose(system, balancing(system))
    A, B, C = balanced.A, _unit_columns(balanced.B), _unit_columns(balanced.C.T)
    candidates = [
        (pole, error)
        for pole, error in _candidates(A, B, C)
        if pole.imag >= -error and pole_margins(np.array(pole), system.dt) <= error
    ]
    found: list[FixedMode] = []
    for pole, error in candidates[: max(1, int(MAX_WORK / len(A) ** 3))]:
        if not any(abs(pole - mode.pole) <= SCATTER * abs(pole) + math.sqrt(error) for mode in found):
            verdicts = _has_full_rank(A, B, pole), _has_full_rank(A.T, C, pole)
            if not all(verdicts):
                real, imaginary = (part if abs(part) > error else 0.0 for part in (pole.real, abs(pole.imag)))
                found.append(FixedMode(complex(real, imaginary), *verdicts))
    return sorted(found, key=lambda mode: float(pole_margins(np.array(mode.pole), system.dt)))


def _candidates(A: ComplexArray, B: ComplexArray, C: ComplexArray) -> Iterator[tuple[complex, float]]:
    """The poles that may be hidden, each with the distance by which round-off has plausibly moved it."""
    poles, left, right = linalg.eig(A, left=True)
    residuals = abs(A @ right - right * poles) + sum_error(len(A)) * abs(A) @ abs(right)
    errors = 4 * (abs(left) * residuals).sum(axis=0) / abs((left.conj() * right).sum(axis=0))
    errors = np.fmin(errors, SCATTER * abs(A).max())
    groups = components(abs(poles[:, None] - poles) <= np.minimum(errors[:, None], errors))
    reach = np.minimum(abs(left.conj().T @ B).max(axis=1, initial=0), abs(right.T @ C).max(axis=1, initial=0))
    for label in np.unique(groups):
        members = poles[groups == label]
        if len(members) > 1 or reach[label] < VISIBLE:
            # Round-off scatters a multiple pole, but leaves the mean of the pieces where it was.
            error = min(errors[label], 4 * sum_error(len(A)) * abs(A).max())
            yield from ((pole, error) for pole in dict.fromkeys([members.mean(), *members]))


def _unit_columns(matrix: ComplexArray) -> ComplexArray:
    sizes = abs(matrix).max(axis=0)
    return np.asarray(matrix[:, sizes > 0] / sizes[sizes > 0])


def _has_full_rank(A: ComplexArray, B: ComplexArray, pole: complex) -> bool:
    """Whether [A − λI, B] has full rank, with each row measured against the numbers that it was formed from."""
    sizes = np.maximum(abs(A).max(axis=1), abs(pole))
    sizes = np.where(sizes > EPS * sizes.max(), sizes, sizes.max() or 1.0)[:, None]
    pencil = np.hstack([(A - pole * np.eye(len(A))) / sizes, _unit_columns(B / sizes)])
    return bool(np.linalg.svd(pencil, compute_uv=False)[-1] > HIDDEN)
