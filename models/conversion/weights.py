"""Frequency weights on a goal's signals.

A weight filters one signal: an input before it enters the plant, or an output after it leaves. It lies outside the
loop, so no controller can move its poles. It may be a hold or a moving average.

A weight may also have integrators, or more zeros than poles, if the closed loop cancels them. Such a weight cannot be
built into the plant. So the weights of one side are split as W = W̃·φ, where W̃ is stable and proper, and

    φ = (s + a₁)···(s + aₘ)/sᵏ

is one scalar for all their channels. W̃ joins the plant. φ multiplies the closed loop, by the exact formulas of
`calculus.py`. The rates a are arbitrary, as they cancel against poles of W̃, and there are as few as make W̃ proper.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from peakgain.models import exact
from peakgain.models.arrays import ComplexArray
from peakgain.models.calculus import Factor, factors_with, origin_of
from peakgain.models.conversion.polynomials import is_sequence
from peakgain.models.conversion.systems import as_system_or_improper
from peakgain.models.delay_system import DelaySystem, System, looped_lines
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of, series, stack
from peakgain.models.statespace import StateSpace, exact_form, static
from peakgain.models.transfer import delayed_ratio, polynomials
from peakgain.models.transfer.rational import Rational, factored
from peakgain.models.transfer.realization import TransferMatrix, causal, realize_entries
from peakgain.models.transfer.roots import roots_of
from peakgain.models.transfer.text import faults_of

# Each integrator of a weight, and each zero beyond its poles, doubles the work of a gradient.
MAX_FACTORS = 4
# A computed pole this near the origin, beside the weight's largest entry, may be one of several integrators.
NEAR_ORIGIN = 1e-3
# The rates a are the plant's typical rate times powers of this, which no plant is likely to share.
RATE_STEP = 1.37109375


class Weighted(NamedTuple):
    """A system with the stable parts of its weights, their `poles`, and the `factors` of the rest."""

    system: System
    poles: ComplexArray
    factors: tuple[Factor, ...] = ()


class DiagonalWeight(NamedTuple):
    """One weight on a diagonal, with the name that messages give it."""

    name: str
    weight: System | TransferMatrix

    @property
    def integrators(self) -> int:
        if not isinstance(self.weight, TransferMatrix):
            return 0
        origin = origin_of(self.weight.dt)
        return max((sum(pole.value == origin for pole in term.poles) for term in self.weight.terms), default=0)

    @property
    def excess(self) -> int:
        return self.weight.excess if isinstance(self.weight, TransferMatrix) else 0


def weighted(system: System, inputs: list[DiagonalWeight], outputs: list[DiagonalWeight]) -> Weighted:
    """The system with weights from `side_weights` on its first inputs and its first outputs."""
    zeros, integrators, poles, sides = list[float](), 0, [np.zeros(0, complex)], []
    for blocks, size in ((inputs, system.shape[1]), (outputs, system.shape[0])):
        k = max((block.integrators for block in blocks), default=0)
        m = max(k + max((block.excess for block in blocks), default=0), 0)
        if max(k, m) > MAX_FACTORS:
            worst = max(blocks, key=lambda block: max(block.integrators, block.excess))
            raise InputError(f"{worst.name} has over {MAX_FACTORS} integrators and zeros in excess of its poles.")
        own_zeros = spare_poles(system, len(zeros) + m)[len(zeros) :] if m else []
        rest = factored(1.0, [origin_of(system.dt)] * k, own_zeros)
        stable = [_stable_part(block, rest, system.dt) for block in blocks]
        sides.append(stack(*stable, static(np.eye(size - sum(weight.shape[0] for weight in stable)))))
        poles += [np.linalg.eigvals(core_of(weight).A) for weight in stable]
        zeros, integrators = zeros + own_zeros, integrators + k
    whole = series(series(sides[0], system), sides[1])
    return Weighted(whole, np.concatenate(poles), factors_with(zeros, integrators))


def spare_poles(system: System, count: int) -> list[float]:
    """Distinct stable poles near the system's typical rate, for lags that are cancelled again."""
    poles = np.linalg.eigvals(core_of(system).A)
    rates = abs(poles - origin_of(system.dt))
    rates = np.append(rates[rates > 1e-5 * rates.max(initial=0)], [1 / line.time for line in lines_of(system)])
    # A power of two does not change with the round-off in the poles, so every machine builds the same system.
    typical = 2.0 ** np.round(np.median(np.log2(rates)) + 0.1) if len(rates) else 1.0
    spread = typical * RATE_STEP ** np.arange(1, count + 1)
    stable: list[float] = (-spread if system.dt is None else 1 / (1 + spread)).tolist()
    return stable


def _stable_part(block: DiagonalWeight, rest: Rational, dt: float | None) -> System:
    """The weight times `rest`, which is 1/φ."""
    weight, factor = block.weight, delayed_ratio.rational(rest)
    if not isinstance(weight, TransferMatrix):
        if not rest.powers:
            return weight
        return series(weight, stack(*[realize_entries({(0, 0): factor}, (1, 1), dt)] * weight.shape[0]))
    with faults_of(block.name):
        entries = {place: causal(entry * factor) for place, entry in weight.entries.items()}
        return _checked(block.name, realize_entries(entries, weight.shape, dt), is_named=False)


def side_weights(weights: Mapping[str, Any], signals: Mapping[str, int], dt: float | None) -> list[DiagonalWeight]:
    """The blocks on the diagonal of the weight on all the signals, in order. It is 1 where none is given."""
    blocks = []
    for signal, size in signals.items():
        name = f"The weight on {signal}"
        if signal in weights:
            blocks += weight_blocks(name, signal, weights[signal], size, dt)
        else:
            blocks.append(DiagonalWeight(name, static(np.eye(size))))
    return blocks


def weight_blocks(name: str, signal: str, value: Any, size: int, dt: float | None) -> list[DiagonalWeight]:
    """`value` is any form of a system. One with a single channel serves all, and a flat list has one for each."""
    parts = [as_weight(name, entry, dt) for entry in (value if _is_diagonal(value) else [value])]
    rows, columns = (sum(part.shape[axis] for part in parts) for axis in (0, 1))
    if (rows, columns) == (1, 1):
        parts *= size
    elif (rows, columns) != (size, size):
        raise InputError(f"{name} is {rows}×{columns}, but {signal} has {size} channels.")
    return [DiagonalWeight(name, part) for part in parts]


def inverse_weight(name: str, value: Any, dt: float | None) -> list[TransferMatrix]:
    """The exact inverse of a diagonal weight with no delay, as a weight for each channel."""
    inverses = []
    for entry in value if _is_diagonal(value) else [value]:
        weight = as_weight(name, entry, dt)
        if isinstance(weight, StateSpace) and (system := exact_form(weight)) is not None:
            weight = _transfer_functions(name, system, dt)
        if not isinstance(weight, TransferMatrix):
            raise InputError(f"{name} must be inverted exactly, so it must be of low order and have no delay.")
        present = {place for place, own in weight.entries.items() if delayed_ratio.merged(own.joined().numerator)}
        if present != {(i, i) for i in range(max(weight.shape))}:
            raise InputError(f"{name} must be diagonal, with no zero on the diagonal, so that it can be inverted.")
        with faults_of(f"{name}, inverted"):
            own_inverses = (causal(delayed_ratio.number(1) / weight.entries[place]) for place in sorted(present))
            inverses += [TransferMatrix({(0, 0): each}, (1, 1), dt) for each in own_inverses]
    return inverses


def _is_diagonal(value: Any) -> bool:
    """Whether this is a flat list of weights, and not a matrix or a list such as [num, den]."""
    return is_sequence(value) and not isinstance(value, tuple) and len(value) > 0 and not any(map(is_sequence, value))


def as_weight(name: str, value: Any, dt: float | None) -> System | TransferMatrix:
    """A stable system, or the transfer functions of a weight that is improper or has integrators."""
    weight = as_system_or_improper(value, dt, name)
    if isinstance(weight, TransferMatrix):
        return weight
    core = core_of(weight)
    shifted = core.A - origin_of(dt) * np.eye(core.order)
    may_integrate = np.any(abs(np.linalg.eigvals(shifted)) <= NEAR_ORIGIN * abs(core.A).max(initial=0))
    if may_integrate and isinstance(weight, StateSpace) and (matrix := _with_integrators(name, weight)):
        return matrix
    return _checked(name, weight)


def _checked(name: str, weight: System, *, is_named: bool = True) -> System:
    subject = name if is_named else "It"
    if isinstance(weight, DelaySystem) and len(looped_lines(weight)):
        raise InputError(
            f"{subject} has a delay in a denominator. A weight may have delays in its numerator only, as a moving "
            "average has; put the rest in the plant."
        )
    poles = np.linalg.eigvals(core_of(weight).A)
    unstable = poles[poles.real >= 0] if weight.dt is None else poles[np.abs(poles) >= 1]
    if not len(unstable):
        return weight
    pole = unstable[0] if unstable[0].imag else unstable[0].real
    if pole == origin_of(weight.dt) and isinstance(weight, DelaySystem):
        raise InputError(f"{subject} has both an integrator and a delay. Put the delay in the plant.")
    integrator = "1/s" if weight.dt is None else "1/(z - 1)"
    raise InputError(
        f"{subject} is unstable: it has a pole at {pole:.4g}, which no controller can move. A weight's poles must be "
        f"stable, or be integrators, as in {integrator}."
    )


def _with_integrators(name: str, weight: StateSpace) -> TransferMatrix | None:
    """The weight's exact transfer functions, if it has a pole exactly at the origin."""
    if (system := exact_form(weight)) is None:
        return None
    shifted = system.A - np.eye(len(system.A), dtype=object) * int(origin_of(weight.dt))
    return _transfer_functions(name, system, weight.dt) if len(exact.echelon(shifted)[1]) < len(shifted) else None


def _transfer_functions(name: str, system: exact.ExactSystem, dt: float | None) -> TransferMatrix:
    (A, B, C, D), entries = system, {}
    with faults_of(name):
        den = _monic_characteristic(A)
        for row, column in np.ndindex(D.shape):
            # det(sI − A + b c) = det(sI − A)·(1 + c (sI − A)⁻¹ b)
            num = _monic_characteristic(A - exact.product(B[:, [column]], C[[row]])) + (D[row, column] - 1) * den
            if np.count_nonzero(num):
                entries[row, column] = delayed_ratio.rational(_polynomial(num) / _polynomial(den))
    return TransferMatrix(entries, (len(D), D.shape[1]), dt)


def _monic_characteristic(A: exact.Fractions) -> exact.Fractions:
    if not len(A):
        return np.ones(1, object)
    if (coefficients := exact.characteristic_polynomial(A)) is None:
        raise InputError("It has too many states for its transfer functions to be found exactly.")
    return np.array([Fraction(each, coefficients[0]) for each in coefficients], object)


def _polynomial(coefficients: exact.Fractions) -> Rational:
    kept = np.trim_zeros(coefficients, "f").tolist()
    return Rational(Fraction(kept[0]), +roots_of(polynomials.from_fractions(kept)))
