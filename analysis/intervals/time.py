"""Dependence on time, turned into uncertainty.

Each part of a formula that reads t alone, such as sin(t), is called a signal here. It is replaced by a named constant
that lies in the signal's range over t ≥ 0. What is then proved for all values of the constants holds at all times.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peakgain.analysis.intervals.cover import Cover, cover
from peakgain.analysis.intervals.functions import values_of
from peakgain.analysis.intervals.interval import ZERO, Interval
from peakgain.analysis.intervals.ray import Ray
from peakgain.models.expression import Expression, Node
from peakgain.models.nonlinear.formulas import SCALAR, TIME

Nodes = tuple[Node, ...]

ALL_TIME = Interval(0, math.inf)
# So many parts get a branch and bound of their own. Any others are enclosed in one step.
SEARCHED_PARTS = 8


class _SignalProduct(NamedTuple):
    """signal(t)·rest, where an empty factor is 1. Gathering factors finds the bounded t/(1 + t) in q·t/(1 + t)."""

    signal: Nodes
    rest: Nodes


@lru_cache(maxsize=256)
def _separated(formula: Expression) -> tuple[Expression, dict[str, Expression]]:
    """The formula in named signals in place of t, and each signal's formula in t."""
    signals: dict[str, Expression] = {}

    def named(part: _SignalProduct) -> Nodes:
        if not part.signal:
            return part.rest
        name = f"{TIME}{len(signals)}"
        signals[name] = replace(formula, nodes=part.signal)
        return _joined((Node(name),), part.rest, "*")

    stack: list[_SignalProduct] = []
    for node in formula.nodes:
        parts = [stack.pop() for _ in range(node.arity)][::-1]
        only_time = all(not part.rest or _is_number(part.rest) for part in parts)
        if node.symbol == TIME or (parts and only_time):
            stack.append(_SignalProduct((*(each for part in parts for each in part.signal or part.rest), node), ()))
        elif node.symbol in ("*", "/"):
            stack.append(_SignalProduct(*(_joined(a, b, str(node.symbol)) for a, b in zip(*parts, strict=True))))
        else:
            stack.append(_SignalProduct((), (*(each for part in parts for each in named(part)), node)))
    return replace(formula, nodes=named(stack[0])), signals


def _is_number(nodes: Nodes) -> bool:
    return len(nodes) == 1 and not isinstance(nodes[0].symbol, str)


def _joined(left: Nodes, right: Nodes, operation: str) -> Nodes:
    """left·right or left/right, where an empty factor is 1."""
    if not right or (not left and operation == "*"):
        return left or right
    return (*(left or (Node(1.0),)), *right, Node(operation, 2))


@lru_cache(maxsize=256)
def without_time(formula: Expression) -> tuple[Expression, dict[str, Interval]]:
    """The formula in named constants in place of t, and the values that each takes for t ≥ 0."""
    timeless, signals = _separated(formula)
    constants = {name: values_of(signal, {TIME: ALL_TIME}) for name, signal in signals.items()}
    for name, signal in list(signals.items())[:SEARCHED_PARTS]:
        if signal.nodes.count(Node(TIME)) > 1:  # interval arithmetic is sharp as it is if t occurs only once
            found = _cover_of(signal)
            undefined = np.isnan(found.cells.upper).any() or found.ray.far_slopes.undefined
            constants[name] = constants[name].intersection(
                found.sector.hull(values_of(signal, {TIME: ZERO})).undefined_where(undefined)
            )
    return timeless, constants


def signals_in(formula: Expression) -> list[Expression]:
    """The parts of a formula that read t alone."""
    return list(_separated(formula)[1].values())


def critical_times(formula: Expression) -> list[float]:
    """Times at which a part that reads t alone is at its least or its greatest, however briefly."""
    return [time for signal in signals_in(formula)[:SEARCHED_PARTS] for time in _cover_of(signal).extremes(2)]


@lru_cache(maxsize=64)
def _cover_of(signal: Expression) -> Cover:
    """The cover of t·g(t), whose sector is the range of g."""
    nodes = tuple(Node(SCALAR) if node.symbol == TIME else node for node in signal.nodes)
    return cover(Ray(replace(signal, nodes=_joined(nodes, (Node(SCALAR),), "*")), {}, 0.0, 1.0))
