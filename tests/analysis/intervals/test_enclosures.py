"""Random formulas against their values in 400-digit arithmetic."""

import mpmath
import numpy as np
import pytest

from peakgain.analysis.intervals.events import event_times
from peakgain.analysis.intervals.overflow import without_overflow
from peakgain.analysis.lure.sectors.graph import graph_of
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, parse

EXACT = {
    **ARITHMETIC,
    **{name: getattr(mpmath, name, None) for name in FUNCTIONS},
    "^": mpmath.power,
    "abs": abs,
    "min": min,
    "max": max,
    "step": lambda x: mpmath.mpf(x >= 0),
}
FORMS = [
    "({0} + {1})",
    "({0} - {1})",
    "{c}*{0}",
    "({0} + {c})",
    "tanh({0})*{1}",
    "{0}/(1 + abs({1}))",
    "{0}^3/({p} + {0}^2)",
    "min({0}, {1})",
    "max({0}, {c})",
    "sin({0})",
    "cos({0})*{1}",
    "atan({0})",
    "abs({0})",
    "sign({0})",
    "step({0})*{1}",
    "exp(-({0})^2)",
    "sqrt({p} + {0}^2)",
    "log(1 + abs({0}))",
    "abs({0})^0.7",
]


def exact(formula, q, t=0.0):
    return formula.fold(mpmath.mpf, {"q": mpmath.mpf(q), "t": mpmath.mpf(t)}, EXACT)


def random_formula(rng, depth):
    if not depth:
        return str(rng.choice(["q", "q", "q", "q", "q", "sin(t)", "(t/(1 + t))"]))
    parts = (f"({random_formula(rng, rng.integers(max(depth - 2, 0), depth))})" for _ in range(2))
    size = float(f"{10 ** rng.uniform(-2, 2):.3g}")
    return str(rng.choice(FORMS)).format(*parts, c=f"({size * rng.choice([-1, 1])})", p=size)


def check_graph(text, rng):
    formula = parse(text, ["q", "t"])
    graph = graph_of(formula)
    far = graph.asymptotic_sector
    center, radius = (far.center, far.radius * 1.1 + 0.01) if far.bounded else (0.0, np.inf)
    M, offset = graph.excess(center, radius) if far.bounded else (np.inf, np.inf)
    L = graph.peak(center, M)
    exponents = np.r_[rng.uniform(-3, 3, 80), rng.uniform(-160, 160, 30)]
    with mpmath.workdps(400):
        for q in rng.choice([-1, 1], len(exponents)) * 10**exponents:
            t = 10 ** rng.uniform(-2, 4)
            value = exact(formula, q, t)
            assert graph.sector.lower <= (value - exact(formula, 0, t)) / q <= graph.sector.upper, (text, q, t)
            centred, line = abs(value - mpmath.mpf(center) * q), mpmath.mpf(radius) * abs(q)
            assert centred <= line + offset, (text, q, t)
            assert centred <= (line if abs(q) > M else L), (text, q, t)
    return graph.sector.bounded, np.isfinite(M)


def test_the_sectors_of_random_formulas_hold_at_every_scale():
    rng = np.random.default_rng(0)
    proved = [check_graph(random_formula(rng, 3), rng) for _ in range(16)]
    assert np.all(np.sum(proved, axis=0) >= [7, 14])


@pytest.mark.parametrize(
    "text",
    [
        "log(1 + exp(q))",
        "(exp(q) - exp(-q))/(exp(q) + exp(-q))",
        "sinh(2*q)/cosh(q - 1) - log(cosh(q))",
        "-q*exp(q)*exp(t)/(2 + exp(q)*3 - -exp(t))",
        "q/(1 + exp(-q))^2",
    ],
)
def test_cancelling_exponentials_keeps_the_value(text):
    formula = parse(text, ["q", "t"])
    with mpmath.workdps(60):
        for q in (-900, -2.5, 0.25, 3, 900):
            assert mpmath.almosteq(exact(without_overflow(formula), q, 2), exact(formula, q, 2), 1e-50, 1e-50)


def test_event_times_lie_in_each_jump_and_spike_and_nowhere_else():
    formula = parse("step(t - 1.234) + exp(-((t - 7.77777)/1e-7)^2) + sin(t)", ["t"])
    jump, spike = event_times(formula, np.linspace(0, 10, 101))[[0, -1]]
    assert jump == pytest.approx(1.234, abs=1e-14)
    assert spike == pytest.approx(7.77777, abs=1e-7)
    assert not len(event_times(parse("sin(t)*exp(-t)", ["t"]), np.linspace(0, 10, 101)))
