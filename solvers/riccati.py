"""Controllers with as many states as the plant: an observer and a state feedback, from two Riccati equations.

For one H2 goal the LQG controller is the optimum, and for one H∞ goal the central controller comes as near to it as is
asked. Both need a regular problem: every control must cost something, every measurement must be noisy, and no pole on
the imaginary axis may be hidden from w or from z. `regularised` makes any problem so. What is found here is only
proposed: the search judges it on the true problem.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace

# A D12 or D21 with a larger condition number counts as singular.
SINGULAR = 1e7
# The least γ is bisected to this relative width. Nearer to it, one pole of the central controller runs off to infinity.
GAMMA_TOLERANCE = 1e-4
# The least γ is sought within this factor of the first guess.
GAMMA_RANGE = 1e12
# Until it is bracketed, γ moves by a factor that begins at the first of these and is squared up to the second.
FIRST_STRIDE = 1.1
LONGEST_STRIDE = 100.0
# A pole with less damping than this is on the imaginary axis but for round-off.
ON_THE_AXIS = 1e-7


class StandardPlant(NamedTuple):
    """dx = A x + B1 w + B2 u, z = C1 x + D11 w + D12 u and y = C2 x + D21 w + D22 u."""

    A: Array
    B1: Array
    B2: Array
    C1: Array
    C2: Array
    D11: Array
    D12: Array
    D21: Array
    D22: Array
    dt: float | None

    @classmethod
    def of(cls, system: StateSpace, controls: int, measurements: int) -> "StandardPlant":
        """Partition a system from (w, u) to (z, y)."""
        (B1, B2), (C1, C2) = np.hsplit(system.B, [-controls]), np.vsplit(system.C, [-measurements])
        (D11, D12), (D21, D22) = (np.hsplit(rows, [-controls]) for rows in np.vsplit(system.D, [-measurements]))
        return cls(system.A, B1, B2, C1, C2, D11, D12, D21, D22, system.dt)

    @property
    def system(self) -> StateSpace:
        """The plant as one system from (w, u) to (z, y)."""
        D = np.block([[self.D11, self.D12], [self.D21, self.D22]])
        return StateSpace(self.A, np.hstack([self.B1, self.B2]), np.vstack([self.C1, self.C2]), D, self.dt)


def regularised(plant: StandardPlant, size: float) -> StandardPlant:
    """The plant with small further disturbances on u and y, and with u and y as small further outputs.

    Unlike a cost on the states, this does not depend on their coordinates. The signals should be scaled so that the
    plant's gains are about 1.
    """
    if not size:
        return plant
    A, B1, B2, C1, C2, D11, D12, D21, D22, dt = plant
    (ny, nu), n, nz = D22.shape, len(A), len(C1)
    B1 = np.hstack([B1, size * B2, np.zeros((n, ny))])
    D11 = np.hstack([D11, size * D12, np.zeros((nz, ny))])
    D21 = np.hstack([D21, size * D22, size * np.eye(ny)])
    C1 = np.vstack([C1, size * C2, np.zeros((nu, n))])
    D11 = np.vstack([D11, size * D21, np.zeros((nu, B1.shape[1]))])
    D12 = np.vstack([D12, size * D22, size * np.eye(nu)])
    return StandardPlant(A, B1, B2, C1, C2, D11, D12, D21, D22, dt)


def lqg_controller(plant: StandardPlant) -> StateSpace:
    """The controller of least H2 norm. It raises LinAlgError or ValueError if the problem is not regular."""
    A, B1, B2, C1, C2, D11, D12, D21, D22, dt = plant
    F, X, R = _regulator(A, B2, C1, D12, dt)
    L_transposed, Y, V = _regulator(A.T, C2.T, B1.T, D21.T, dt)
    D: Array = np.zeros(D22.T.shape)
    if dt is not None:  # the latest measurement is used at once
        feedforward = -np.linalg.solve(R, B2.T @ X @ B1 + D12.T @ D11)
        D = np.asarray(np.linalg.solve(V, C2 @ Y @ F.T + D21 @ feedforward.T).T, float)
    B = B2 @ D - L_transposed.T
    return _allowing_for(D22, StateSpace(A + B2 @ F - B @ C2, B, F - D @ C2, D, dt))


def _regulator(A: Array, B: Array, C: Array, D: Array, dt: float | None) -> tuple[Array, Array, Array]:
    """The F for which u = F x minimises the energy of C x + D u, its cost to go X, and the cost of a change in u."""
    Q, R, S = C.T @ C, D.T @ D, C.T @ D
    if dt is None:
        X = linalg.solve_continuous_are(A, B, Q, R, s=S)
        return -np.linalg.solve(R, B.T @ X + S.T), X, R
    X = linalg.solve_discrete_are(A, B, Q, R, s=S)
    return -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T), X, R + B.T @ X @ B


def _allowing_for(D22: Array, K: StateSpace) -> StateSpace:
    """A controller that was designed as if D22 were zero, with a loop round it that takes D22·u out of y."""
    C, D = np.hsplit(np.linalg.solve(np.eye(len(K.D)) + K.D @ D22, np.hstack([K.C, K.D])), [K.order])
    return StateSpace(K.A - K.B @ D22 @ C, K.B - K.B @ D22 @ D, C, D, K.dt)


class HinfSynthesis:
    """The central H∞ controllers of a regular plant, by the Glover-Doyle formulas for any D11.

    A discrete plant is first mapped to a continuous one by a bilinear transform, which keeps the H∞ norm. The
    constructor raises LinAlgError if D12 or D21 lacks full rank.
    """

    def __init__(self, plant: StandardPlant) -> None:
        self._dt = plant.dt
        if plant.dt is not None:
            # The transform sends z = −1 to infinity. If a pole is there, z is first replaced by −z.
            self._sign = -1.0 if np.abs(np.linalg.eigvals(plant.A) + 1).min() < 1e-6 else 1.0
            measurements, controls = plant.D22.shape
            plant = StandardPlant.of(_to_continuous(plant.system, self._sign), controls, measurements)
        # Rotate z and w, and rescale u and y, so that D12 = [0; I] and D21 = [0, I].
        Z, self._to_u = _normalising(plant.D12)
        W, self._from_y = (matrix.T for matrix in _normalising(plant.D21.T))
        A, B1, B2, C1, C2, D11, D12, D21, D22, _ = plant
        U, Y = self._to_u, self._from_y
        self._plant = StandardPlant(
            A, B1 @ W, B2 @ U, Z @ C1, Y @ C2, Z @ D11 @ W, Z @ D12 @ U, Y @ D21 @ W, Y @ D22 @ U, None
        )
        self._system = self._plant.system

    def least_gamma(self, guess: float, is_time_up: Callable[[], bool]) -> float:
        """A γ just above the least that a controller reaches, or the best so far once time is up; else infinity."""
        low, high = 0.0, math.inf
        gamma, stride = guess, FIRST_STRIDE
        while high > low * (1 + GAMMA_TOLERANCE) and 1 / GAMMA_RANGE < gamma / guess < GAMMA_RANGE and not is_time_up():
            if self._central(gamma) is None:
                low = gamma
            else:
                high = gamma
            if low and high < math.inf:
                gamma = math.sqrt(low * high)
            else:
                gamma = low * stride if low else high / stride
                stride = min(stride**2, LONGEST_STRIDE)
        return high

    def controllers(self, gammas: Sequence[float]) -> Iterator[StateSpace]:
        """The central controller at each γ that can be reached, for the plant as it was given."""
        for gamma in gammas:
            if (central := self._central(gamma)) is None:
                continue
            K, U, Y = _allowing_for(self._plant.D22, central), self._to_u, self._from_y
            K = StateSpace(K.A, K.B @ Y, U @ K.C, U @ K.D @ Y)
            yield K if self._dt is None else _to_discrete(K, self._sign, self._dt)

    def _central(self, gamma: float) -> StateSpace | None:
        """The central controller of the normalised plant with D22 = 0, or None if γ cannot be reached."""
        A, B1, B2, C1, C2, D11, D12, D21, _, _ = self._plant
        B, C, nz, nw = self._system.B, self._system.C, len(C1), B1.shape[1]
        # The first rows of z are beyond the reach of u, and the first columns of w are hidden from y.
        rows, columns = nz - B2.shape[1], nw - len(C2)
        if any(part.size and np.linalg.norm(part, 2) >= gamma for part in (D11[:rows], D11[:, :columns])):
            return None
        try:
            X, F = _game(A, B, C1, np.hstack([D11, D12]), nw, gamma)
            Y, L = (matrix.T for matrix in _game(A.T, C.T, B1.T, np.vstack([D11, D21]).T, nz, gamma))
            # The direct term that keeps ‖D11 + D12 DK D21‖ below γ (Parrott's theorem).
            corner = D11[:rows, :columns]
            through_corner = corner.T @ np.linalg.solve(
                gamma**2 * np.eye(rows) - corner @ corner.T, D11[:rows, columns:]
            )
            DK = -D11[rows:, :columns] @ through_corner - D11[rows:, columns:]
            # What y is expected to be under the worst disturbance, w = F[:nw] x.
            predicted = C2 + F[columns:nw]
            BK = np.linalg.solve(np.eye(len(A)) - Y @ X / gamma**2, (B2 + L[:, rows:nz]) @ DK - L[:, nz:])
            AK, CK = A + B @ F - BK @ predicted, F[nw:] - DK @ predicted
            # A stable loop stands in for X ≥ 0, Y ≥ 0 and ρ(X Y) < γ², and unlike them it needs no tolerance.
            closed = np.block([[A + B2 @ DK @ C2, B2 @ CK], [BK @ C2, AK]])
            is_stable = np.linalg.eigvals(closed).real.max() < 0
        except (np.linalg.LinAlgError, ValueError):
            return None
        return StateSpace(AK, np.asarray(BK, float), CK, DK) if is_stable else None


def _game(A: Array, B: Array, C: Array, D: Array, disturbances: int, gamma: float) -> tuple[Array, Array]:
    """The cost to go X, and the saddle point (w, u) = F x, of the game on ‖C x + D (w, u)‖² − γ²‖w‖²."""
    # With w in units of 1/γ, R stays well conditioned however large or small γ is.
    is_disturbance = np.arange(B.shape[1]) < disturbances
    units = np.where(is_disturbance, 1 / gamma, 1.0)
    B, D = B * units, D * units
    R = D.T @ D - np.diag(is_disturbance.astype(float))
    from_states, from_costates = np.hsplit(-np.linalg.solve(R, np.hstack([D.T @ C, B.T])), 2)
    drift = A + B @ from_states
    X = _stabilising_solution(np.block([[drift, B @ from_costates], [-C.T @ (C + D @ from_states), -drift.T]]))
    return X, units[:, None] * (from_states + from_costates @ X)


def _stabilising_solution(hamiltonian: Array) -> Array:
    """The X for which [I; X] spans the Hamiltonian's stable subspace (the Schur method), or else LinAlgError.

    SciPy's own solver does not serve a bisection: it can miss eigenvalues on the axis, and it often rejects X = 0,
    which is the observer's solution in every mixed-sensitivity design on a stable plant.
    """
    n = len(hamiltonian) // 2
    balanced, _, _, scales, _ = lapack.dgebal(hamiltonian, scale=1, permute=0)
    T, basis, stable_count = linalg.schur(balanced, sort="lhp")
    poles = np.linalg.eigvals(T[:n, :n])
    if stable_count != n or np.any(poles.real >= -ON_THE_AXIS * np.abs(poles)):
        raise np.linalg.LinAlgError("The Riccati equation has no stabilising solution.")
    X = np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T).T
    return np.asarray(scales[n:, None] * X / scales[:n])


def _normalising(D: Array) -> tuple[Array, Array]:
    """An orthogonal Q and an invertible T with Q D T = [0; I]."""
    rows, columns = D.shape
    if rows < columns or not np.linalg.cond(D) < SINGULAR:
        raise np.linalg.LinAlgError("The problem is singular.")
    left, sizes, right = np.linalg.svd(D)
    return np.roll(left.T, -columns, axis=0), right.T / sizes


def _to_continuous(system: StateSpace, sign: float) -> StateSpace:
    """The system in s, where sign·z = (1 + s)/(1 − s)."""
    A, B, identity = sign * system.A, sign * system.B, np.eye(system.order)
    inverse, root = np.linalg.inv(identity + A), math.sqrt(2)
    return StateSpace(
        inverse @ (A - identity), root * inverse @ B, root * system.C @ inverse, system.D - system.C @ inverse @ B
    )


def _to_discrete(system: StateSpace, sign: float, dt: float) -> StateSpace:
    """The inverse of `_to_continuous`."""
    A, B, C, identity = system.A, system.B, system.C, np.eye(system.order)
    inverse, root = np.linalg.inv(identity - A), math.sqrt(2)
    return StateSpace(
        sign * inverse @ (identity + A), sign * root * inverse @ B, root * C @ inverse, system.D + C @ inverse @ B, dt
    )
