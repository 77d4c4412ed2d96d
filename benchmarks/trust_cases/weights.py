"""Loops under weights with integrators or excess zeros, and with ideal derivatives, judged by exact polynomials."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

import peakgain as pg
from trust_cases import exact
from trust_cases.case import Case, pick, typed
from trust_cases.exact import Transfer
from trust_cases.rational import text


def weighted_loop(case: Case, rng: np.random.Generator) -> None:
    """The loop's integrators are exact, or leak by a little or by almost nothing. The weight may ask for too much."""
    dt = pick(rng, None, None, 0.1)
    variable, origin = ("z", 1.0) if dt else ("s", 0.0)

    def lag() -> list[float]:
        return [1.0, -typed(rng, 0.05, 0.9)] if dt else [1.0, typed(rng, 0.2, 5)]

    def integrator() -> list[float]:
        leak = pick(rng, 0.0, 0.0, 0.0, 0.0, typed(rng, 1e-6, 1e-2), 2.0**-50 if dt else typed(rng, 1e-60, 1e-15))
        return [1.0, leak - origin]

    def written(num: list[list[float]], den: list[list[float]]) -> tuple[str, Transfer]:
        given = f"{text(num, variable)}/({text([[1.0], *den], variable)})"
        return given, Transfer(exact.product(*num), exact.product(*den), bool(dt))

    lags = [lag() for _ in range(rng.integers(1, 4))]
    G, true_G = written(
        [[typed(rng, 0.02, 0.2) if dt else typed(rng, 0.2, 2)]], lags + pick(rng, [], [], [integrator()])
    )
    zeros = [lag() for _ in range(rng.integers(0, 2 if dt else 3))]
    K, true_K = written([[typed(rng, 0.02, 0.5)], *zeros], [integrator() if dt or rng.random() < 0.8 else lag()])
    integrators = [[1.0, -origin]] * pick(rng, 0, 1, 1, 1, 2)
    W, true_W = written([[typed(rng, 0.1, 10)], *(lag() for _ in range(rng.integers(0, 3)))], integrators)

    source, target = pick(rng, ("r", "e"), ("d", "z"), ("r", "z"), ("r", "u"))
    numerators = {"r e": (true_G.den, true_K.den), "d z": (true_G.num, true_K.den), "r z": (true_G.num, true_K.num)}
    num = exact.product(true_W.num, *numerators.get(f"{source} {target}", (true_G.den, true_K.num)))
    loop = exact.sensitivity(true_G, true_K)
    for factor in integrators:
        num = None if num is None else _divided(num, Fraction(-factor[1]))
    plant, weights = pg.tracking_loop(G, dt=dt), {pick(rng, source, target): W}
    case.input = f"G = {G!r}, K = {K!r}, dt = {dt}, from {source} to {target}, weights = {weights}"
    case.is_clear = loop.is_clear()

    goals = [kind(plant, source, target, weights=weights) for kind in (pg.Hinf, pg.PeakGain)]
    result = pg.Problem(None, goals).evaluate(K)
    case.check_status(result, loop.is_stable())
    for goal in result.goals:
        if num is None or len(num) > len(loop.den):
            case.check_norm(goal.norm, goal, math.inf)
        else:
            case.check_rational(goal.norm, goal, loop._replace(num=num))


def _divided(polynomial: Any, root: Fraction) -> Any:
    """polynomial/(x − root) by Horner's scheme, or None if that leaves a remainder."""
    quotient = [Fraction(0)]
    for coefficient in polynomial:
        quotient.append(quotient[-1] * root + coefficient)
    return None if quotient[-1] else exact.fractions(quotient[1:-1])
