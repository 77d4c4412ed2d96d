"""Loop transforms: new signals p and q for the loop through a non-linearity.

Every other signal stays, u and y among them, so closing a controller and transforming the loop can be done in
either order. The usual goals therefore tune through a transform.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from peakgain.models import rounding
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.interconnect import (
    ILL_POSED,
    direct_of,
    feedback,
    scaled,
    select,
    series,
    stack,
    with_direct,
)
from peakgain.models.parameter import defer
from peakgain.models.plant import Plant
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls, static


def loop_shape(plant: Plant) -> tuple[int, int]:
    """The sizes of q and p."""
    if not isinstance(plant, Plant):
        raise InputError(f"A loop transform acts on a Plant, not on a {type(plant).__name__}.")
    return len(plant.outputs.indices("q")), len(plant.inputs.indices("p"))


def rescaled(plant: Plant, left: Array, right: Array) -> Plant:
    """G becomes left · G · right."""
    return _transformed(plant, _rescale, len(left), right.shape[1], left, right)


def scattered(plant: Plant, psi: StateSpace) -> Plant:
    """The loop in the signals (q̃, p̃) = Ψ (q, p): G becomes (Ψ11 G + Ψ12)(Ψ21 G + Ψ22)⁻¹."""
    q_size, p_size = loop_shape(plant)
    return _transformed(plant, _scatter, q_size, p_size, psi, q_size, p_size)


def augmented(plant: Plant, psi: StateSpace) -> Plant:
    """G becomes G_a = Ψ [−I, 2G; 0, I] Ψ⁻¹. It holds G once, and so the controller once."""
    q_size, p_size = loop_shape(plant)
    return _transformed(plant, _augment, q_size + p_size, q_size + p_size, psi, q_size, p_size)


def mobius(plant: Plant) -> Plant:
    """A square G becomes (G − I)⁻¹ (G + I), which is a contraction exactly where G + G* ≺ 0."""
    identity = np.eye(loop_shape(plant)[0])
    return scattered(plant, static(np.block([[identity, identity], [identity, -identity]])))


def inverse(system: StateSpace) -> StateSpace:
    """The inverse of a square system whose D is regular."""
    A, B, C, D = balls(system)
    N = inverse_within(D)
    return from_balls(A - B @ N @ C, B @ N, -N @ C, N, system.dt)


def inverse_within(matrix: Ball) -> Ball:
    """Bounds on the inverse of a matrix. Raises `LinAlgError` unless it is shown to be regular."""
    return rounding.solve(matrix, Ball.exact(np.eye(len(matrix.center))))


def static_within(gain: Ball) -> StateSpace:
    """The static system whose gain is only known to lie within these bounds."""
    A, B, C, _ = balls(static(gain.center))
    return from_balls(A, B, C, gain, None)


def scaled_within(system: System, left: Ball, right: Ball) -> System:
    """left · G · right, for constant matrices that carry their rounding."""
    if not left.radius.any() and not right.radius.any():
        return scaled(system, left.center, right.center)
    return series(series(static_within(right), system), static_within(left))


def _transformed(plant: Plant, transform: Callable[..., System], q_size: int, p_size: int, *arguments: Any) -> Plant:
    """Apply `transform` to the system with q and p first. It returns one with q_size and p_size new signals first."""
    inputs = {"p": p_size} | {name: size for name, size in plant.inputs.items() if name != "p"}
    outputs = {"q": q_size} | {name: size for name, size in plant.outputs.items() if name != "q"}
    ordered = defer(select, plant.definition, plant.outputs.indices(*outputs), plant.inputs.indices(*inputs))
    return Plant.named(defer(transform, ordered, *arguments), inputs, outputs, plant.dt)


def _padded(matrix: Array, size: int, axis: int) -> Array:
    """diag(matrix, I), of the given size along the axis."""
    return np.asarray(block_diag(matrix, np.eye(size - matrix.shape[axis])))


def _rescale(system: System, left: Array, right: Array) -> System:
    return scaled(system, _padded(left, system.shape[0], 1), _padded(right, system.shape[1], 0))


def _beside_identity(block: StateSpace, size: int) -> System:
    """diag(block, I), of the given size."""
    return stack(block, static(np.eye(size - block.shape[0])))


def _with_p_after_q(system: System, q_size: int, p_size: int) -> System:
    """The outputs (q, rest) become (q, p, rest)."""
    outputs, inputs = system.shape
    spread = np.insert(np.eye(outputs), [q_size] * p_size, 0, axis=0)
    direct = np.zeros((outputs + p_size, inputs))
    direct[q_size : q_size + p_size, :p_size] = np.eye(p_size)
    return with_direct(scaled(system, left=spread), direct)


def _scatter(system: System, psi: StateSpace, q_size: int, p_size: int) -> System:
    """The system behind `scattered`. It filters (q, p) by Ψ, and then makes the output p̃ an input in place of p."""
    filtered = series(_with_p_after_q(system, q_size, p_size), _beside_identity(psi, system.shape[0] + p_size))
    (outputs, inputs), new_p = filtered.shape, np.arange(q_size, q_size + p_size)

    D = direct_of(filtered)[new_p, :p_size]
    terms = np.abs(psi.D[q_size:]) @ np.vstack([np.abs(direct_of(system)[:q_size, :p_size]), np.eye(p_size)])
    if not terms.any(axis=1).all() or np.linalg.svd(D / terms.max(axis=1)[:, None])[1].min() < ILL_POSED:
        raise IllPosedError(
            "The transformed loop is ill-posed: the direct term of Ψ21·G + Ψ22 is singular, so it has no proper "
            "inverse. Choose another multiplier, or give it a small negative Π22."
        )
    N, direct, F = np.linalg.inv(D).astype(float), np.zeros(filtered.shape), np.zeros((inputs, outputs))
    # The output p̃ must become the input v. The loop p = p + N (v − p̃) forces p̃ = v exactly, for any regular N, so
    # the rounding of N ≈ D⁻¹ does no harm.
    left = np.eye(outputs)
    left[np.ix_(new_p, new_p)] = -N
    direct[new_p, :p_size] = F[:p_size, new_p] = np.eye(p_size)
    solved = scaled(feedback(with_direct(scaled(filtered, left), direct), F), right=_padded(N, inputs, 0))
    return select(solved, np.delete(np.arange(outputs), new_p), slice(None))


def _augment(system: System, psi: StateSpace, q_size: int, p_size: int) -> System:
    """The system behind `augmented`."""
    outputs, inputs = system.shape
    side_by_side = stack(
        static(np.eye(q_size)), _with_p_after_q(system, q_size, p_size)
    )  # (v, p, rest) → (v, q, p, rest)
    mix = _padded(np.hstack([-np.eye(q_size), 2 * np.eye(q_size)]), outputs + p_size, 0)
    reflection = series(_beside_identity(inverse(psi), inputs + q_size), scaled(side_by_side, left=mix))
    return series(reflection, _beside_identity(psi, outputs + p_size))
