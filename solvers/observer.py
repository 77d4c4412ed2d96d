"""A start for a controller with as many states as the plant: an observer and a state feedback, by Riccati equations.

It stabilises plants on which random starts give up, and for a regular H2 goal it is the optimum.
"""

import warnings
from contextlib import suppress

import numpy as np
from scipy import linalg

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import feedback
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.fixed_order import FixedOrder

# Where an equation is singular, every state and control costs this share of the largest cost.
REGULARISATION = 1e-4
# A cost of control with a larger condition number counts as singular.
SINGULAR = 1e10


def observer_start(program: Program) -> StateSpace | None:
    """The LQG controller of the first goal whose system has few enough states, or of the bare plant."""
    tunable, specification = program.tunable, program.specification
    if not isinstance(tunable.structure, FixedOrder):
        return None
    for system in (*(case.system for case in specification.cases), specification.bare[0]):
        if isinstance(system, StateSpace) and 0 < system.order <= tunable.order:
            with suppress(np.linalg.LinAlgError, ValueError, IllPosedError), warnings.catch_warnings(action="ignore"):
                return _lqg(system, *tunable.shape)
    return None


def _lqg(system: StateSpace, controls: int, measurements: int) -> StateSpace:
    """The gains are found as if D22 were zero, which a loop round the controller then makes up for."""
    A, dt = system.A, system.dt
    (B1, B2), (C1, C2) = np.hsplit(system.B, [-controls]), np.vsplit(system.C, [-measurements])
    (D11, D12), (D21, D22) = (np.hsplit(rows, [-controls]) for rows in np.vsplit(system.D, [-measurements]))
    (F, X, R), (dual, Y, V) = _regulator(A, B2, C1, D12, dt), _regulator(A.T, C2.T, B1.T, D21.T, dt)
    direct: np.ndarray = np.zeros((controls, measurements))
    if dt is not None:  # the latest measurement is used at once
        on_noise = -np.linalg.solve(R, B2.T @ X @ B1 + D12.T @ D11)
        direct = np.linalg.solve(V, C2 @ Y @ F.T + D21 @ on_noise.T).T
    B, C = B2 @ direct - dual.T, F - direct @ C2
    return feedback(StateSpace(A + B2 @ F - B @ C2, B, C, direct, dt), -D22)


def _regulator(A: Array, B: Array, C: Array, D: Array, dt: float | None) -> tuple[Array, Array, Array]:
    """The F for which u = F x minimises the energy of C x + D u, its cost to go X, and the cost of a change in u."""
    Q, R, S = C.T @ C, D.T @ D, C.T @ D
    if np.linalg.cond(R) < SINGULAR:
        with suppress(np.linalg.LinAlgError, ValueError):
            return _solved(A, B, Q, R, S, dt)
    states = abs(Q).max() or 1.0
    controls = abs(R).max() or states * (abs(B).max() / (abs(A).max() or 1.0)) ** 2
    Q, R = Q + REGULARISATION * states * np.eye(len(Q)), R + REGULARISATION * controls * np.eye(len(R))
    return _solved(A, B, Q, R, S, dt)


def _solved(A: Array, B: Array, Q: Array, R: Array, S: Array, dt: float | None) -> tuple[Array, Array, Array]:
    if dt is None:
        X = linalg.solve_continuous_are(A, B, Q, R, s=S)
        return -np.linalg.solve(R, B.T @ X + S.T), X, R
    X = linalg.solve_discrete_are(A, B, Q, R, s=S)
    return -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T), X, R + B.T @ X @ B
