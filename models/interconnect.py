"""Block-diagram algebra, the same for systems of finite and of infinite order. States keep their order.

Each operation is a formula in the matrices A, B, C and D, written once for two kinds of arithmetic. It is carried out
at once on `Ball`s, which gives the rounded result and bounds on its error. It is kept as a recipe too, so that the
analysis can repeat it in fractions. Constant matrices that are passed in count as exact.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag

from peakgain.models import exact, rounding
from peakgain.models.arrays import Array, block_diagonal
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import AlgebraicLoopError, IllPosedError, InputError
from peakgain.models.exact import ExactSystem
from peakgain.models.line import Line
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form, from_balls

AnySystem = TypeVar("AnySystem", bound=System)

# A loop whose I − D F has an eigenvalue this near zero is singular to within the round-off in forming it.
ILL_POSED = 1e-12
_ALGEBRAIC_LOOP = "The loop is ill-posed: its direct terms form an algebraic loop of gain 1, which has no solution."

# A, B, C and D, either as balls or in fractions.
Matrices = tuple[Any, Any, Any, Any]


class Arithmetic(NamedTuple):
    """What a formula needs besides + and indexing, for one kind of matrix."""

    constant: Callable[[Array], Any]
    product: Callable[[Any, Any], Any]
    diagonal: Callable[[Sequence[Any]], Any]
    loop_gain: Callable[[Any, Any], Any]
    fraction: Callable[[exact.Fractions], Any]
    solve: Callable[[Any, Any], Any]
    block: Callable[[list[list[Any]]], Any]


def core_of(system: System) -> StateSpace:
    """The rational part, with the ports of any lines as its first inputs and outputs."""
    return system.core if isinstance(system, DelaySystem) else system


def lines_of(system: System) -> tuple[Line, ...]:
    """The transport lines, of which a system of finite order has none."""
    return system.lines if isinstance(system, DelaySystem) else ()


def direct_of(system: System) -> Array:
    """What passes from the inputs to the outputs at once. Lines pass on nothing."""
    return core_of(system).D[_ports(system) :, _ports(system) :]


def _ports(system: System) -> int:
    return system.ports if isinstance(system, DelaySystem) else 0


def time_base(dt: float | None) -> str:
    """A time base as messages write it."""
    return "continuous" if dt is None else f"discrete with dt = {dt:g}"


def common_sample_time(*systems: System) -> float | None:
    """The one time base of the systems. A static gain fits any."""
    bases = {s.dt for s in systems if s.dt is not None or core_of(s).order or lines_of(s)}
    if len(bases) > 1:
        described = " and another is ".join(sorted(map(time_base, bases)))
        raise InputError(f"Mixed time bases: one system is {described}. Give them all the same dt.")
    return bases.pop() if bases else None


def stack(*systems: System) -> System:
    """The block-diagonal system: inputs, outputs and states side by side."""
    core = computed(_side_by_side, [core_of(system) for system in systems], common_sample_time(*systems))
    lines = tuple(line for system in systems for line in lines_of(system))
    if not lines:
        return core

    def ports_first(axis: int) -> np.ndarray:
        is_own = [np.arange(core_of(system).shape[axis]) >= _ports(system) for system in systems]
        return np.argsort(np.concatenate(is_own), kind="stable")

    return DelaySystem(select(core, ports_first(0), ports_first(1)), lines)


def scaled(system: AnySystem, left: Array | None = None, right: Array | None = None) -> AnySystem:
    """left · G · right, for constant matrices."""
    if ports := _ports(system):
        left, right = (None if side is None else block_diag(np.eye(ports), side) for side in (left, right))
    return _changed(system, partial(_multiplied, left, right))


def select(system: AnySystem, outputs: slice | np.ndarray, inputs: slice | np.ndarray) -> AnySystem:
    """The rows and columns of G that the indices name, repeats allowed."""
    ports = _ports(system)
    rows = np.concatenate([np.arange(ports), ports + np.arange(system.shape[0])[outputs]])
    columns = np.concatenate([np.arange(ports), ports + np.arange(system.shape[1])[inputs]])
    return _changed(system, partial(_selected, rows, columns))


def with_direct(system: AnySystem, D: Array) -> AnySystem:
    """G + D, for a constant matrix."""
    ports = _ports(system)
    return _changed(system, partial(_added, block_diag(np.zeros((ports, ports)), D)))


def feedback(system: AnySystem, F: Array) -> AnySystem:
    """Add F · outputs to the inputs: G (I − F G)⁻¹. Every input and output stays."""
    fed, read, ports = np.flatnonzero(F.any(axis=1)), np.flatnonzero(F.any(axis=0)), _ports(system)
    return _changed(system, partial(_fed_back, F[np.ix_(fed, read)], ports + fed, ports + read))


def connect(system: AnySystem, read: np.ndarray, fed: np.ndarray) -> AnySystem:
    """Link the output read[k] to the input fed[k], for each k. The other inputs and outputs stay.

    A large diagram has few algebraic loops, so the links are solved in the order in which they feed each other. A
    direct term that no path makes then stays exactly zero. A loop with no solution raises `AlgebraicLoopError`.
    """
    read, fed = _ports(system) + read, _ports(system) + fed
    stages = _stages(balls(core_of(system)).D[np.ix_(read, fed)].magnitude != 0)
    return _changed(system, partial(_linked, read, fed, stages))


def _stages(feeds: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, bool]]:
    """Groups of links that need only earlier groups, where feeds[i, j] tells that link j feeds link i at once.

    Each comes with the earlier links that feed it, and with whether it is an algebraic loop.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(csr_array(feeds), connection="strong")[1]
    is_looped = (np.bincount(labels)[labels] > 1) | feeds.diagonal()
    from_outside = feeds & (labels[:, None] != labels)
    waiting, is_done, stages = from_outside.sum(axis=1), np.zeros(len(feeds), bool), []
    while not is_done.all():
        is_ready = ~is_done & (np.bincount(labels, waiting)[labels] == 0)
        loops = [labels == label for label in np.unique(labels[is_ready & is_looped])]
        for group in map(np.flatnonzero, [is_ready & ~is_looped, *loops]):
            if len(group):
                stages.append((group, np.flatnonzero(from_outside[group].any(axis=0)), bool(is_looped[group[0]])))
        is_done |= is_ready
        waiting -= from_outside[:, is_ready].sum(axis=1)
    return stages


def series(first: System, second: System) -> System:
    """second · first: the outputs of `first` drive `second`."""
    (middle, inputs), both = first.shape, stack(first, second)
    F = np.zeros(both.shape[::-1])
    F[inputs:, :middle] = np.eye(middle)
    return select(feedback(both, F), slice(middle, None), slice(inputs))


def attach(system: System, controller: System) -> System:
    """Feed the last outputs y back to the last inputs as u = K y + d. Every input and output stays, d in place of u.

    The plant's states come first, then the controller's.
    """
    (outputs, inputs), (nu, ny) = system.shape, controller.shape
    F = np.zeros((inputs + ny, outputs + nu))
    F[inputs - nu : inputs, outputs:] = np.eye(nu)
    F[inputs:, outputs - ny : outputs] = np.eye(ny)
    return select(feedback(stack(system, controller), F), slice(outputs), slice(inputs))


def close_loop(system: System, controller: System) -> System:
    """The lower linear fractional transform: `attach`, less the last inputs u and outputs y."""
    (outputs, inputs), (nu, ny) = system.shape, controller.shape
    return select(attach(system, controller), slice(outputs - ny), slice(inputs - nu))


def _side_by_side(arithmetic: Arithmetic, *systems: Matrices) -> Matrices:
    A, B, C, D = map(arithmetic.diagonal, zip(*systems, strict=True))
    return A, B, C, D


def _multiplied(left: Array | None, right: Array | None, arithmetic: Arithmetic, system: Matrices) -> Matrices:
    A, B, C, D = system
    if left is not None:
        factor = arithmetic.constant(left)
        C, D = arithmetic.product(factor, C), arithmetic.product(factor, D)
    if right is not None:
        factor = arithmetic.constant(right)
        B, D = arithmetic.product(B, factor), arithmetic.product(D, factor)
    return A, B, C, D


def _selected(rows: np.ndarray, columns: np.ndarray, _: Arithmetic, system: Matrices) -> Matrices:
    A, B, C, D = system
    return A, B[:, columns], C[rows], D[np.ix_(rows, columns)]


def _added(direct: Array, arithmetic: Arithmetic, system: Matrices) -> Matrices:
    A, B, C, D = system
    return A, B, C, D + arithmetic.constant(direct)


def _fed_back(F: Array, fed: np.ndarray, read: np.ndarray, arithmetic: Arithmetic, system: Matrices) -> Matrices:
    """The loop in which the inputs `fed` gain F times the outputs `read`."""
    (A, B, C, D), product, gain = system, arithmetic.product, arithmetic.constant(F)
    gain = arithmetic.loop_gain(product(gain, D[np.ix_(read, fed)]), gain)
    into_states, into_outputs = product(B[:, fed], gain), product(D[:, fed], gain)
    return (
        A + product(into_states, C[read]),
        B + product(into_states, D[read]),
        C + product(into_outputs, C[read]),
        D + product(into_outputs, D[read]),
    )


def _linked(
    read: np.ndarray,
    fed: np.ndarray,
    stages: Sequence[tuple[np.ndarray, np.ndarray, bool]],
    arithmetic: Arithmetic,
    system: Matrices,
) -> Matrices:
    """Each link's signal is found as X·states + U·inputs, and is then put in wherever the link ends."""
    (A, B, C, D), product = system, arithmetic.product
    height, width = (D.center if isinstance(D, Ball) else D).shape
    outputs, inputs = np.setdiff1d(np.arange(height), read), np.setdiff1d(np.arange(width), fed)
    X, U = C[read], D[np.ix_(read, inputs)]
    for links, sources, is_loop in stages:
        for part in (X, U):
            part[links] = part[links] + product(D[np.ix_(read[links], fed[sources])], part[sources])
            try:
                if is_loop:
                    part[links] = arithmetic.loop_gain(D[np.ix_(read[links], fed[links])], part[links])
            except IllPosedError:
                error = AlgebraicLoopError(_ALGEBRAIC_LOOP)
                error.links = tuple(links.tolist())
                raise error from None
    into_states, into_outputs = B[:, fed], D[np.ix_(outputs, fed)]
    return (
        A + product(into_states, X),
        B[:, inputs] + product(into_states, U),
        C[outputs] + product(into_outputs, X),
        D[np.ix_(outputs, inputs)] + product(into_outputs, U),
    )


def _rounded_loop_gain(direct: Ball, gain: Ball) -> Ball:
    """(I − direct)⁻¹ gain, which solves the algebraic loop."""
    linked = direct.magnitude != 0
    if not linked.any():
        return gain
    if not np.isfinite(direct.center).all():
        raise IllPosedError(_ALGEBRAIC_LOOP)
    if not (linked.any(axis=0) & linked.any(axis=1)).any():  # direct² = 0, so the inverse is I + direct
        return gain + direct @ gain
    if np.abs(1 - np.linalg.eigvals(direct.center)).min() < ILL_POSED:
        raise IllPosedError(_ALGEBRAIC_LOOP)
    try:
        return rounding.solve(Ball.exact(np.eye(len(linked))) - direct, gain)
    except np.linalg.LinAlgError:
        raise IllPosedError(_ALGEBRAIC_LOOP) from None


def _exact_loop_gain(direct: exact.Fractions, gain: exact.Fractions) -> exact.Fractions:
    return exact.solve(np.eye(len(direct), dtype=object) - direct, gain)


def _diagonal_ball(blocks: Sequence[Ball]) -> Ball:
    centers = [np.asarray(block.center, float) for block in blocks]
    return Ball(block_diagonal(centers), block_diagonal([block.radius for block in blocks]))


def _block_ball(rows: list[list[Ball]]) -> Ball:
    centers = np.block([[block.center for block in row] for row in rows])
    return Ball(centers, np.block([[block.radius for block in row] for row in rows]))


ROUNDED = Arithmetic(
    Ball.exact, Ball.__matmul__, _diagonal_ball, _rounded_loop_gain, exact.rounded, rounding.solve, _block_ball
)
EXACT = Arithmetic(exact.fractions, exact.product, block_diagonal, _exact_loop_gain, np.asarray, exact.solve, np.block)


def _changed(system: AnySystem, formula: Callable[..., Matrices]) -> AnySystem:
    """A system with the lines and time base of `system`, round the core that the formula makes of its own."""
    core = computed(formula, [core_of(system)], system.dt)
    return DelaySystem(core, system.lines) if isinstance(system, DelaySystem) else core  # type: ignore[return-value]


def computed(formula: Callable[..., Matrices], systems: Sequence[StateSpace], dt: float | None) -> StateSpace:
    """The formula's result in floating point, with its error bounds and its recipe."""
    return from_balls(*formula(ROUNDED, *map(balls, systems)), dt, partial(_in_fractions, formula, systems))


def _in_fractions(formula: Callable[..., Matrices], systems: Sequence[StateSpace]) -> ExactSystem | None:
    parts = [exact_form(system) for system in systems]
    return None if any(part is None for part in parts) else ExactSystem(*formula(EXACT, *parts))
