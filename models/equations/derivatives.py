"""Factors with more zeros than poles, such as the s in v = s*x.

Such a factor is a polynomial plus a proper rest, so it is a proper system of its signal and of that signal's
derivatives. The wiring hands the signal out at a port, and gets the derivative back. Once the rest of the diagram is
connected, the derivative of C x is C (A x + B u). That fails if an input passes straight to the signal: the path from
that input is improper.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peakgain.models.calculus import direct_paths, with_rates
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.expression import Expression
from peakgain.models.interconnect import feedback, select
from peakgain.models.parameter import Formula, defer, with_placeholders
from peakgain.models.signals import Signals
from peakgain.models.transfer import delayed_ratio
from peakgain.models.transfer.delayed_ratio import DelayedRatio, merged
from peakgain.models.transfer.rational import constant
from peakgain.models.transfer.realization import causal, realize_entries
from peakgain.models.transfer.text import faults_of, ratio_of

# The group of the ports: its rows are the signals, and its variables their derivatives.
RATES = "(rates)"
# The highest derivative that one factor may take.
MAX_DERIVATIVE = 20
WAY_OUT = "Add a fast pole, as in s/(0.01*s + 1)."


class Column(NamedTuple):
    """The part of a transfer function that acts on this derivative of its input. `label` is for messages."""

    label: str
    function: Expression
    derivative: int


def columns_of(label: str, function: Expression, dt: float | None, values: Mapping[str, float]) -> list[Column]:
    """The parts of a function that are not zero."""
    with faults_of(label):
        return [Column(label, function, k) for k in _by_derivative(ratio_of(function, dt, values))]


def realized_row(columns: Sequence[Column], dt: float | None, values: Mapping[str, float]) -> System:
    """The system with one output and these columns, which share their poles."""
    entries = {}
    for j, (label, function, derivative) in enumerate(columns):
        with faults_of(label):
            parts = _by_derivative(ratio_of(function, dt, values))
            if not {Column(label, function, k) for k in parts if k} <= set(columns):
                raise InputError(f"At these values of the parameters, it is improper. {WAY_OUT}")
            entries[0, j] = causal(parts.get(derivative, delayed_ratio.number(0)))
    with faults_of(columns[0].label):
        return realize_entries(entries, (1, len(columns)), dt)


def _by_derivative(function: DelayedRatio) -> dict[int, DelayedRatio]:
    """Long division: the Fₖ for which the function is Σ Fₖ·sᵏ, with F₀ proper and the others constants or delays.

    A function with delays in its denominator stays whole.
    """
    is_proper = all(term.excess <= 0 for terms in function.numerator.values() for term in terms)
    if is_proper or function.denominator is not delayed_ratio.ONE or function.addends:
        return {0: function}
    parts = {}
    while (excess := max((term.excess for term in merged(function.numerator).values()), default=0)) > 0:
        if excess > MAX_DERIVATIVE:
            raise InputError(f"It is improper: it has {excess} more zeros than poles. {WAY_OUT}")
        terms = merged(function.numerator).items()
        leading = {delay: (constant(term.gain),) for delay, term in terms if term.excess == excess}
        parts[excess] = DelayedRatio(leading, delayed_ratio.ONE)
        function = function - parts[excess] * delayed_ratio.S ** delayed_ratio.number(excess)
    return {0: function, **parts} if merged(function.numerator) or not parts else parts


class Differentiated(NamedTuple):
    """A plant whose ports RATES are closed. `improper` has the inputs that it has lost, each with what it reaches."""

    definition: System | Formula
    inputs: dict[str, int]
    outputs: dict[str, int]
    improper: dict[str, str]


def differentiated(
    definition: System | Formula, inputs: Mapping[str, int], outputs: Mapping[str, int], labels: Sequence[str]
) -> Differentiated:
    """Close the ports RATES. `labels` names the factor that each of them belongs to."""
    columns, rows = Signals("input", inputs), Signals("output", outputs)
    close = partial(_closed, rows.indices(RATES), columns.indices(RATES), labels)
    reached = close(with_placeholders(definition))[1]
    improper = {
        name: labels[int(reached[:, columns.indices(name)].any(axis=1).argmax())]
        for name in inputs
        if reached[:, columns.indices(name)].any()
    }
    kept_inputs = {name: size for name, size in inputs.items() if name != RATES and name not in improper}
    kept_outputs = {name: size for name, size in outputs.items() if name != RATES}
    kept = partial(_proper_part, close, rows.indices(*kept_outputs), columns.indices(*kept_inputs), labels)
    return Differentiated(defer(kept, definition), kept_inputs, kept_outputs, improper)


def _closed(rows: np.ndarray, columns: np.ndarray, labels: Sequence[str], system: System) -> tuple[System, np.ndarray]:
    """The system whose `columns` get the derivatives of its `rows`, and which inputs pass straight to each row.

    A row must wait for the derivatives that pass straight to it.
    """
    waiting, reached = np.arange(len(rows)), np.zeros((len(rows), system.shape[1]), bool)
    while len(waiting):
        paths = direct_paths(system)[rows[waiting]]
        is_ready = ~paths[:, columns[waiting]].any(axis=1)
        unsolvable = IllPosedError(f"{labels[waiting[0]]} is improper, and is in a loop with too few poles. {WAY_OUT}")
        if not is_ready.any():
            raise unsolvable
        ready, first = waiting[is_ready], system.shape[0]
        reached[ready] = paths[is_ready]
        system = with_rates(system, rows[ready])
        F = np.zeros(system.shape[::-1])
        F[columns[ready], first + np.arange(len(ready))] = 1
        try:
            system, waiting = feedback(system, F), waiting[~is_ready]
        except IllPosedError:
            raise unsolvable from None
    reached[:, columns] = False
    return system, reached


def _proper_part(
    close: partial[tuple[System, np.ndarray]],
    rows: np.ndarray,
    columns: np.ndarray,
    labels: Sequence[str],
    system: System,
) -> System:
    closed, reached = close(system)
    if (is_improper := reached[:, columns].any(axis=1)).any():
        raise InputError(
            f"{labels[int(is_improper.argmax())]} is improper at these values of the parameters. {WAY_OUT}"
        )
    return select(closed, rows, columns)
