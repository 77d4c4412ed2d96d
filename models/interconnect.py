"""Block-diagram algebra, the same for systems of finite and of infinite order. States keep their order."""

from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.line import Line
from peakgain.models.statespace import StateSpace

AnySystem = TypeVar("AnySystem", bound=System)

# A loop whose I − D F has an eigenvalue this near zero is singular to within the round-off in forming it.
ILL_POSED = 1e-12


def core_of(system: System) -> StateSpace:
    """The rational part, with the ports of any lines as its first inputs and outputs."""
    return system.core if isinstance(system, DelaySystem) else system


def lines_of(system: System) -> tuple[Line, ...]:
    return system.lines if isinstance(system, DelaySystem) else ()


def direct_of(system: System) -> Array:
    """What passes from the inputs to the outputs at once. Lines pass on nothing."""
    return core_of(system).D[_ports(system) :, _ports(system) :]


def _ports(system: System) -> int:
    return system.ports if isinstance(system, DelaySystem) else 0


def _like(system: AnySystem, A: Array, B: Array, C: Array, D: Array) -> AnySystem:
    """A system with the lines and time base of `system` round a new core."""
    core = StateSpace(A, B, C, D, system.dt)
    return DelaySystem(core, system.lines) if isinstance(system, DelaySystem) else core  # type: ignore[return-value]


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
    dt, cores = common_sample_time(*systems), [core_of(system) for system in systems]
    A, B, C, D = (block_diag(*(getattr(core, name) for core in cores)) for name in "ABCD")
    lines = tuple(line for system in systems for line in lines_of(system))
    if not lines:
        return StateSpace(A, B, C, D, dt)

    def ports_first(axis: int) -> np.ndarray:
        is_own = [np.arange(core_of(system).shape[axis]) >= _ports(system) for system in systems]
        return np.argsort(np.concatenate(is_own), kind="stable")

    rows, columns = ports_first(0), ports_first(1)
    return DelaySystem(StateSpace(A, B[:, columns], C[rows], D[np.ix_(rows, columns)]), lines)


def scaled(system: AnySystem, left: Array | None = None, right: Array | None = None) -> AnySystem:
    """left · G · right, for constant matrices."""
    core, ports = core_of(system), np.eye(_ports(system))
    B, C, D = core.B, core.C, core.D
    if left is not None:
        C, D = block_diag(ports, left) @ C, block_diag(ports, left) @ D
    if right is not None:
        B, D = B @ block_diag(ports, right), D @ block_diag(ports, right)
    return _like(system, core.A, B, C, D)


def select(system: AnySystem, outputs: slice | np.ndarray, inputs: slice | np.ndarray) -> AnySystem:
    """The rows and columns of G that the indices name, repeats allowed."""
    core, k = core_of(system), _ports(system)
    rows = np.r_[np.arange(k), k + np.arange(system.shape[0])[outputs]]
    columns = np.r_[np.arange(k), k + np.arange(system.shape[1])[inputs]]
    return _like(system, core.A, core.B[:, columns], core.C[rows], core.D[np.ix_(rows, columns)])


def with_direct(system: AnySystem, D: Array) -> AnySystem:
    """G + D, for a constant matrix."""
    core, k = core_of(system), _ports(system)
    return _like(system, core.A, core.B, core.C, core.D + block_diag(np.zeros((k, k)), D))


def feedback(system: AnySystem, F: Array) -> AnySystem:
    """Add F · outputs to the inputs: G (I − F G)⁻¹. Every input and output stays."""
    core, k = core_of(system), _ports(system)
    fed, read = k + np.flatnonzero(F.any(axis=1)), k + np.flatnonzero(F.any(axis=0))
    gain = F[np.ix_(fed - k, read - k)]
    direct = gain @ core.D[np.ix_(read, fed)]
    if direct.any():
        if not np.isfinite(direct).all() or np.abs(1 - np.linalg.eigvals(direct)).min() < ILL_POSED:
            raise IllPosedError(
                "The loop is ill-posed: its direct terms form an algebraic loop of gain 1, which has no solution."
            )
        gain = np.asarray(np.linalg.solve(np.eye(len(fed)) - direct, gain), float)
    into_states, into_outputs = core.B[:, fed] @ gain, core.D[:, fed] @ gain
    C, D = core.C[read], core.D[read]
    return _like(
        system, core.A + into_states @ C, core.B + into_states @ D, core.C + into_outputs @ C, core.D + into_outputs @ D
    )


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
