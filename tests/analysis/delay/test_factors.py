"""Factors with delays: they cancel within a formula, and a product of neutral loops is a chain of them."""

import math

import numpy as np
import pytest

import peakgain as pg
from peakgain.analysis.stability import stability
from peakgain.models.conversion.systems import as_system
from peakgain.models.interconnect import feedback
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


def multiplied_out(first, second):
    """The product of two sums, each a list of its terms, with no factor left to see."""
    return "(" + " + ".join(f"({a})*({b})" for a in first for b in second) + ")"


def small_echoes(rng, count):
    return [f"{rng.integers(1, 40) / 1000}*exp(-{delay / 100}*s)" for delay in rng.choice(300, count, False) + 1]


@pytest.mark.parametrize("factor", [["s - 1", "0.3*exp(-0.7*s)"], ["1", "-2*exp(-s)"], ["s - sqrt(2)", "exp(-s)/pi"]])
@pytest.mark.parametrize("seed", range(2))
def test_an_unstable_factor_that_was_multiplied_out_on_both_sides_is_never_called_unstable(factor, seed):
    rng = np.random.default_rng(seed)
    above, below = ["1", *small_echoes(rng, 3)], ["s + 2", *small_echoes(rng, 3)]
    assert stability(as_system(f"{multiplied_out(factor, above)}/{multiplied_out(factor, below)}")) is not False


def test_a_factor_whose_quotient_is_too_long_leaves_the_norm_open():
    assert pg.peak_gain("(1 - exp(-150*s))/(1 - exp(-s))").lower <= 150


LOOP = "(s - 1 + 0.1*exp(-s))"


@pytest.mark.parametrize(
    "rows",
    [
        [[f"1/{LOOP}", f"1/({LOOP}*(s + 3 + exp(-2*s)))"]],
        [[f"1/{LOOP}"], ["1/" + multiplied_out(["s - 1", "0.1*exp(-s)"], ["s + 3", "exp(-2*s)"])]],
        [
            [f"1/{LOOP}", f"(1 + 0.1*exp(-s))/{LOOP}"],
            [f"(1 + 0.2*exp(-s))/{LOOP}", f"(1 + 0.3*exp(-s) + 0.02*exp(-2*s))/{LOOP}"],
        ],
    ],
)
def test_a_loop_that_moves_the_one_pole_that_entries_share_is_never_called_unstable(rows):
    # The gain 3 from the first output to the first input leaves s + 2 + 0.1·exp(−s), which is stable.
    system = as_system(rows)
    F = np.zeros(system.shape[::-1])
    F[0, 0] = -3
    assert stability(feedback(system, F)) is not False


@pytest.mark.parametrize(
    "given",
    [
        f"(s + 2 + exp(-0.37*s))/((s + 1)*{LOOP})",
        "(1 + 0.5*exp(-0.123*s))/(1 + 2*exp(-1.001*s))",
        [[f"1/{LOOP}", "1/(s + 3 + exp(-2*s))"]],
        [[f"1/{LOOP}", "0"], ["0", f"1/{LOOP}"]],
        [[f"1/{LOOP}", f"2/{LOOP}"], [f"exp(-s)/{LOOP}", f"1/{LOOP}"]],
    ],
)
def test_a_pole_that_cannot_cancel_is_proved_unstable(given):
    assert stability(as_system(given)) is False
