"""Random non-linear equations in one state, whose right side is also evaluated directly by NumPy."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import peakgain as pg
from trust_cases.case import Case, pick, typed

Function = Callable[[Any], Any]

# Each is bounded or grows no faster than its argument, so that many cases earn a certificate.
_FUNCTIONS: dict[str, Function] = {
    "sin({0})": np.sin,
    "cos({0})": np.cos,
    "tanh({0})": np.tanh,
    "atan({0})": np.arctan,
    "sat({0}, 0.7)": lambda x: np.clip(x, -0.7, 0.7),
    "deadzone({0}, 0.3)": lambda x: x - np.clip(x, -0.3, 0.3),
    "({0})/(1 + ({0})^2)": lambda x: x / (1 + x**2),
    "({0})*tanh({0})": lambda x: x * np.tanh(x),
}
# The step of a central difference, and how far that may be from the slope.
_STEP = 1e-6
_SLOPE_ERROR = 1e-5


def _expression(rng: np.random.Generator, depth: int) -> tuple[str, Function]:
    """A sum of two weighted terms, as text and as a function."""
    if not depth:
        return "x", lambda x: x
    (first, f), (second, g) = _expression(rng, depth - 1), _expression(rng, int(rng.integers(depth)))
    a, b = (pick(rng, -1, 1) * typed(rng, 0.1, 2) for _ in range(2))
    form, offset, divisor = pick(rng, *_FUNCTIONS), pick(rng, 0, 0, typed(rng, 0.1, 2)), pick(rng, 1, 3, 7)
    text = f"{a}*({form.format(first)})/{divisor} + {b}*({second}) - {offset}"
    return text, lambda x: a * _FUNCTIONS[form](f(x)) / divisor + b * g(x) - offset


def one_state(case: Case, rng: np.random.Generator) -> None:
    """x′ = f(x) + w. Its steady state solves f = 0, and there the gain from w to x is −1/f′."""
    (text, own), damping = _expression(rng, int(rng.integers(1, 3))), typed(rng, 0.3, 5)
    case.input = f"x' = {text} - {damping}*x + w"

    def f(x: Any) -> Any:
        return own(x) - damping * x

    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        model = pg.Model(case.input)
        certificate = pg.certify(model)
        grid = np.linspace(-50, 50, 20_001)
        signs = np.sign(f(grid))
        changes = np.count_nonzero(np.diff(signs[signs != 0]))
        case.deny(certificate.kind == "l2" and (changes > 1 or signs[-1] > 0 > signs[0]), "l2, but x need not settle")
        case.deny(certificate.certified and min(f(1e9), -f(-1e9)) > 1e3, f"{certificate.kind}, but x runs away")
        start = float(rng.uniform(-3, 3))
        rate = pg.simulate(model, initial={"x": start}, until=1e-3, points=2)["x'"][0, 0]
        case.deny(not np.isclose(rate, f(start), rtol=1e-9, atol=1e-12), f"x' is {rate} at {start}, not {f(start)}")
        if certificate.steady_state is None or not model.nonlinear_part.endswith("with q1 = x"):
            return
        (x,) = certificate.steady_state
        slope = (f(x + _STEP) - f(x - _STEP)) / (2 * _STEP)
        case.deny(abs(f(x)) > 1e-8 * max(1, abs(x)), f"{x} is called a steady state, but f is {f(x)} there")
        case.deny(certificate.locally_stable is True and slope > _SLOPE_ERROR, f"{x} is called stable")
        case.deny(certificate.locally_stable is False and slope < -_SLOPE_ERROR, f"{x} is called unstable")
        result = pg.Problem(model, pg.Hinf(model, "w", "x")).solve()
    if result.status == "solved" and not notes:
        case.deny(abs(1 / result.objective + slope) > _SLOPE_ERROR, f"the gain is {result.objective}, not {-1 / slope}")
