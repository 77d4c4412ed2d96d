"""Factors with delays: they cancel within a formula, and a product of neutral loops is a chain of them."""

import math

import numpy as np
import pytest

import peakgain as pg
from peakgain.analysis.stability import stability
from peakgain.models.conversion.systems import as_system
from tests.analysis.delay.systems import assert_encloses

UNSTABLE = "(s - 1 + 0.1*exp(-s) + 0.1*exp(-2*s) + 0.1*exp(-pi*s))"
STABLE = "(s + 3 + 0.1*exp(-s) + 0.1*exp(-2*s) + 0.1*exp(-4*s))"
POINTS = np.array([0.3j, 0.2 + 1.7j, 5j])


def assert_has_the_values_of(text, response):
    expected = eval(text.replace("^", "**"), {"s": POINTS, "exp": np.exp, "pi": math.pi})
    np.testing.assert_allclose(response, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "peak_gain"),
    [
        ("(1 - exp(-2*s))/(1 - exp(-s))", 2),
        ("(1 - exp(-s))^2/(1 - exp(-s))", 2),
        ("((1 - exp(-s))/(1 - exp(-0.1*s)))^2", 100),
        ("(1 - exp(-2*s))/(1 - 1.5*exp(-s) + 0.5*exp(-2*s))", 4),
        ("(1 + 2.1*exp(-s) + 0.2*exp(-2*s))/(1 + 2*exp(-s))", 1.1),
        ("1/(1 + 0.6*exp(-s))^2", 1 / 0.4**2),
        ("1/((1 - 0.6*exp(-s))*(1 - 0.7*exp(-2*s)))", 1 / (0.4 * 0.3)),
    ],
)
def test_impulses_of_one_pattern_of_signs_add_up_to_the_peak_gain(text, peak_gain):
    assert_encloses(pg.peak_gain(text), peak_gain)


@pytest.mark.parametrize(
    "text",
    [
        f"1/{UNSTABLE} - 1/{UNSTABLE}",
        f"1/{UNSTABLE} + 1/{STABLE} - 1/{UNSTABLE}",
        f"(1/{UNSTABLE} + 1/{STABLE})*{UNSTABLE}/(s + 1)",
        f"1/({UNSTABLE}*{STABLE}) + (1 - 1/{STABLE})/{UNSTABLE} - 1/{UNSTABLE}",
        "1/(s - 1 + 0.1*exp(-s)) + 1/(s + 2 + exp(-s)) - 1/(s - 1 + 0.1*exp(-s))",
        "3/(s + 1 - exp(-s)/4 - exp(-2*s)/2 - exp(-3*s)/4) - 2.5/(s + 1 - exp(-s)/2 - exp(-2*s)/2)",
        "1/((s - 1 + 2*exp(-0.1*s))*(1 + 0.6*exp(-s))^2)",
    ],
)
def test_a_formula_with_no_unstable_pole_is_stable_and_keeps_its_values(text):
    system = as_system(text)
    assert stability(system) is True
    assert_has_the_values_of(text, system.response(POINTS).ravel())


@pytest.mark.parametrize(
    "text",
    [
        "(1 - 0.999999999*exp(-2*s))/(1 - exp(-s))",
        "(1 + 2.1*exp(-s) + 0.2000000001*exp(-2*s))/(1 + 2*exp(-s))",
        f"1/{UNSTABLE} + 1/{STABLE} - 0.999999999/{UNSTABLE}",
        "(1 - exp(-s))/(1 - exp(-s))^2/(1 + 0.5*exp(-s))*(1 + 2*exp(-s))",
        "1/((1 + 0.6*exp(-s))*(1 + 1.1*exp(-s)))",
    ],
)
def test_a_factor_that_does_not_quite_cancel_keeps_its_poles(text):
    assert stability(as_system(text)) is False


def test_a_matrix_of_chained_loops_has_the_values_of_its_entries():
    chain = "((1 + 0.6*exp(-s))^2*(s + 1 + 0.5*exp(-0.3*s)))"
    for texts in ([[f"1/{chain}", f"exp(-s)/{chain}"]], [[f"1/{chain}"], [f"(s - 2*exp(-s))/{chain}"]]):
        system = as_system(texts)
        assert stability(system) is True
        for row, column in np.ndindex(system.shape):
            assert_has_the_values_of(texts[row][column], system.response(POINTS)[:, row, column])
