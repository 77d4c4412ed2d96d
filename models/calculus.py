"""Dividing and multiplying a system by s, with no new pole and no approximation.

For T = C (sI − A)⁻¹ B + D,

    (T − T(0))/s = C (sI − A)⁻¹ A⁻¹B        s·(T − D) = C A (sI − A)⁻¹ B + C B.

Both have the poles of T. So where T(0) = 0, or D = 0, they are T/s and s·T exactly. Whether that is so is not asked
here; `analysis/cancellation.py` decides it. In discrete time, z − 1 divides and z multiplies.

Lines keep their place, and get companions. For a line θ, (θ − θ(0))/s is a window. The derivative of a delay's exit is
the exit of a twin that is fed the derivative of its entry. As in `interconnect.py`, each formula is carried out with
error bounds, and kept as a recipe for exact arithmetic.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from peakgain.models.arrays import Array, ComplexArray, Indices
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.exact import Fractions, fractions
from peakgain.models.interconnect import Arithmetic, Matrices, computed, core_of, lines_of, scaled
from peakgain.models.line import Line
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form

Mask = NDArray[np.bool_]


def origin_of(dt: float | None) -> float:
    """Where an integrator has its pole: s = 0, or z = 1."""
    return 0.0 if dt is None else 1.0


@dataclass(frozen=True)
class Factor:
    """1/s, (s − zero)/s or s − zero: a factor of a weight that the loop has to cancel.

    In discrete time they are 1/(z − 1), (z − zero)/(z − 1) and z − zero.
    """

    zero: float | None = None
    integrates: bool = True

    def response(self, points: ComplexArray, dt: float | None) -> ComplexArray:
        """Its value at each point s, or z."""
        above = np.ones_like(points) if self.zero is None else points - self.zero
        return np.asarray(above / (points - origin_of(dt)) if self.integrates else above)


def factors_with(zeros: Sequence[float], integrators: int) -> tuple[Factor, ...]:
    """Π (s − zero)/s^integrators. A zero shares a factor with an integrator if it can, and then needs no cancelling.

    The other zeros come first. After a division, a direct term that is zero would be computed as a difference.
    """
    alone = [Factor(zero, integrates=False) for zero in zeros[integrators:]]
    return (*alone, *map(Factor, zeros[:integrators]), *[Factor()] * (integrators - len(zeros)))


def multiplied(system: System, factors: Sequence[Factor]) -> System:
    """The system times the factors, for a system that cancels them. Any part that would not cancel is left out.

    It raises `LinAlgError` if it must divide, and the system may have a pole at the origin.
    """
    for factor in factors:
        if factor.zero is None:
            system = transient_part(system)
        elif factor.integrates:
            system = _with_transient(system, Fraction(1), Fraction(origin_of(system.dt)) - Fraction(factor.zero))
        else:
            identity = np.eye(system.shape[0])
            system = scaled(
                with_rates(system, np.arange(len(identity))), np.hstack([-factor.zero * identity, identity])
            )
    return system


def transient_part(system: System) -> System:
    """(T − T(0))/s. Its impulse response is the step response of T, less the final value.

    In discrete time it is (T − T(1))/(z − 1), whose impulse response is that one sample late.
    """
    return _with_transient(system, Fraction(0), Fraction(1))


def static_gain(system: System) -> Ball:
    """T(0), or T(1) in discrete time. It raises `LinAlgError` if the system may have a pole there."""
    lines = lines_of(system)
    at_rest = computed(partial(_static_gain, lines, origin_of(system.dt)), [core_of(system)], system.dt)
    return balls(at_rest).D


def equations_at_rest(
    lines: Sequence[Line], origin: float, arithmetic: Arithmetic, core: Matrices
) -> tuple[Any, Any, Any, Any]:
    """M, b, c and d such that a constant input w holds the states and the lines' exits at a v with M v + b w = 0.

    The outputs are then c v + d w.
    """
    (A, B, C, D), k, constant, product = core, len(lines), arithmetic.constant, arithmetic.product
    gains = arithmetic.fraction(_diagonal([line.static_gain for line in lines]))
    M = arithmetic.block(
        [
            [A - constant(origin * np.eye(A.shape[0])), B[:, :k]],
            [product(gains, C[:k]), product(gains, D[:k, :k]) - constant(np.eye(k))],
        ]
    )
    b = arithmetic.block([[B[:, k:]], [product(gains, D[:k, k:])]])
    return M, b, arithmetic.block([[C[k:], D[k:, :k]]]), D[k:, k:]


def _static_gain(lines: Sequence[Line], origin: float, arithmetic: Arithmetic, core: Matrices) -> Matrices:
    M, b, c, d = equations_at_rest(lines, origin, arithmetic, core)
    return M[:0, :0], b[:0], c[:, :0], d - arithmetic.product(c, arithmetic.solve(M, b))


def _diagonal(entries: Sequence[Fraction]) -> Fractions:
    return np.diag(np.array(entries, object))


def _with_transient(system: System, own_share: Fraction, share: Fraction) -> System:
    """own_share·T + share·(T − T(0))/s."""
    lines = lines_of(system)
    if any(line.damping for line in lines):
        raise InputError("A loop with a damped wave cannot take a weight with an integrator.")
    windows = [_window(line, _remaining_area(line), -line.exact_time) for line in lines]
    formula = partial(_transient, lines, origin_of(system.dt), own_share, share, [gain for _, gain in windows])
    return _system(computed(formula, [core_of(system)], system.dt), [*lines, *(line for line, _ in windows)])


def _remaining_area(line: Line) -> Polynomial:
    """The share of a line's impulse response that comes after τ·time. Its window times −time is (θ − θ(0))/s."""
    return Polynomial([1.0]) if line.is_delay else -Polynomial(line.kernel).integ(lbnd=1)


def _window(like: Line, kernel: Polynomial, gain: Fraction) -> tuple[Line, Fraction]:
    """gain times the window of this kernel, as a line whose kernel is small enough, and the gain that then remains."""
    coefficients = np.asarray(kernel.coef, float)
    size = 2.0 ** math.ceil(math.log2(np.abs(coefficients).sum()))
    return replace(like, kernel=tuple((coefficients / size).tolist())), gain * Fraction(size)


def _transient(
    lines: Sequence[Line],
    origin: float,
    own_share: Fraction,
    share: Fraction,
    window_gains: Sequence[Fraction],
    arithmetic: Arithmetic,
    core: Matrices,
) -> Matrices:
    """After a step, the states start short of their final values, and so does what each line holds.

    The first is an impulse into the states. The second is a window from the input, which adds to the line's exit.
    """
    (A, B, C, D), k, product, block = core, len(lines), arithmetic.product, arithmetic.block
    n, inputs = A.shape[0], B.shape[1] - k
    M, b, _, _ = equations_at_rest(lines, origin, arithmetic, core)
    at_rest = -arithmetic.solve(M, b)
    final_entries = product(block([[C[:k], D[:k, :k]]]), at_rest) + D[:k, k:]

    own, shared = (arithmetic.fraction(_diagonal([each] * inputs)) for each in (own_share, share))
    gains = arithmetic.fraction(_diagonal([share * gain for gain in window_gains]))
    B = block([[B[:, :k], product(B[:, :k], gains), product(B[:, k:], own) - product(at_rest[:n], shared)]])
    D = block([[D[:, :k], product(D[:, :k], gains), product(D[:, k:], own)]])
    zeros = arithmetic.constant(np.zeros((k, n + 2 * k)))
    C = block([[C[:k]], [zeros[:, :n]], [C[k:]]])
    return A, B, C, block([[D[:k]], [block([[zeros[:, n:], final_entries]])], [D[k:]]])


class _Companion(NamedTuple):
    """A new line that adds `gain` times its exit to the derivative of the exit of the line numbered `serves`."""

    line: Line
    serves: int
    gain: Fraction


def with_rates(system: System, outputs: Indices) -> System:
    """The system with further last outputs: s times these outputs, to which no input may have a direct path.

    In discrete time they are the next values. The derivative of a window's exit is, for its entry v and its kernel k,
    (k(0)·v − k(1)·v(t − time) + k′∗v)/time.
    """
    lines, companions = lines_of(system), list[_Companion]()
    entry_gains = [Fraction(0)] * len(lines)
    for i in np.flatnonzero(_reached_outputs(system)[outputs].any(axis=0)).tolist():
        line = lines[i]
        if not line.kernel:
            companions.append(_Companion(line, i, Fraction(1)))
            continue
        kernel, rate = fractions(np.array(line.kernel)), 1 / line.exact_time
        entry_gains[i] = kernel[0] * rate
        companions.append(_Companion(line.as_delay(), i, -kernel.sum() * rate))
        if any(line.kernel[1:]):
            window, gain = _window(line, Polynomial(line.kernel).deriv(), rate)
            companions.append(_Companion(window, i, gain))
    core = computed(partial(_rates, lines, outputs, companions, entry_gains), [core_of(system)], system.dt)
    return _system(core, [*lines, *(companion.line for companion in companions)])


def _rates(
    lines: Sequence[Line],
    outputs: Indices,
    companions: Sequence[_Companion],
    entry_gains: Sequence[Fraction],
    arithmetic: Arithmetic,
    core: Matrices,
) -> Matrices:
    """Each signal is a row over the states, the lines' exits, the companions' exits and the inputs."""
    (A, B, C, D), k, product, block = core, len(lines), arithmetic.product, arithmetic.block
    n, added = A.shape[0], len(companions)
    of_states, signals = (
        block([[left, right[:, :k], arithmetic.constant(np.zeros((left.shape[0], added))), right[:, k:]]])
        for left, right in ((A, B), (C, D))
    )
    from_companions = np.zeros((k, of_states.shape[1]), object)
    for j, companion in enumerate(companions):
        from_companions[companion.serves, n + k + j] = companion.gain
    of_exits = arithmetic.fraction(from_companions) + product(arithmetic.fraction(_diagonal(entry_gains)), signals[:k])
    rates = product(C, of_states) + product(D[:, :k], of_exits)
    entries = [(signals if lines[i].kernel else rates)[[i]] for _, i, _ in companions]
    rows = block([[row] for row in (signals[:k], *entries, signals[k:], rates[k + outputs])])
    return A, of_states[:, n:], rows[:, :n], rows[:, n:]


def _system(core: StateSpace, lines: Sequence[Line]) -> System:
    return DelaySystem(core, tuple(lines)) if lines else core


def direct_paths(system: System) -> Mask:
    """For each output and input, whether direct terms may join them, at once or through wave fronts."""
    links, k = _direct_links(system), len(lines_of(system))
    return np.asarray(links[k:, k:] | (_reached_outputs(system) @ links[:k, k:]))


def _direct_links(system: System) -> Mask:
    """Which entries of the core's D can hand on an impulse. A window takes none, as it would spread it out."""
    core, lines = core_of(system), lines_of(system)
    D = balls(core).D
    links = D.magnitude != 0
    is_in_doubt = links & (abs(D.center) <= D.radius)
    if is_in_doubt.any() and (exact := exact_form(core)) is not None:
        links = exact.D != 0
    has_front: Array = np.array([line.front for line in lines])
    links[: len(lines)] &= has_front[:, None] > 0
    return np.asarray(links)


def _reached_outputs(system: System) -> Mask:
    """For each output and line, whether an impulse that leaves the line can reach the output as an impulse."""
    links, k = _direct_links(system), len(lines_of(system))
    return np.asarray(links[k:, :k] @ np.linalg.matrix_power(links[:k, :k] | np.eye(k, dtype=bool), k))
