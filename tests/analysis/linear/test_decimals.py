"""Text means its decimals, and the last place of a float proves no pole stable."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

import peakgain as pg
from peakgain.analysis.stability import stability
from peakgain.models.conversion.systems import as_system
from peakgain.models.errors import InputError
from peakgain.models.expression import as_typed, parse
from peakgain.models.transfer.text import transfer_system


def from_text(text):
    return transfer_system(text, 1.0 if "z" in text else None)


@pytest.mark.parametrize(
    "text",
    [
        "1/(z^2 - 1.9*z + 0.9)",
        "1/(z^2 - (1 + exp(-0.1))*z + exp(-0.1))",
        "1/(z^3 - 1.5*z^2 + 1.54*z - 0.9 + 0.06*z)",  # (z² − 0.6z + 1)(z − 0.9)
        "1/(s + 0.3 - 0.1*3)",
        "1/(s + (0.1*3 - 0.3))",
        "1/(s + (0.1^2 - 0.01))",
        "1/(s + (1/3 - 0.1/0.3))",
        "1/(s^3 + 0.1*s^2 + 0.3*s + 0.03)",
        "1/(s^3 + 0.1*s^2 + 0.2*s + 0.02)",
        "(s - 0.7)/((s^2 - 0.6*s - 0.07)*s^2 + 0.3*(s^2 - 0.6*s - 0.07))",
    ],
)
def test_a_pole_that_the_decimals_put_on_the_edge_is_unstable(text):
    assert pg.hinf_norm(from_text(text)).lower == math.inf


def test_a_factor_that_is_common_in_decimals_cancels():
    norm = pg.hinf_norm(from_text("(z - 1)/(z^2 - 1.9*z + 0.9)"))
    assert norm.lower <= 10 <= norm.upper < 10.000001


def test_digits_beyond_those_of_a_float_count():
    assert stability(from_text("1/(z - 0.99999999999999999999)")) is None
    assert stability(from_text("1/(z - 1.00000000000000000001)")) is False


def test_a_divisor_that_is_zero_in_decimals_is_refused():
    with pytest.raises(InputError, match="Division by zero"):
        as_system("1/(s + 1/(0.1*3 - 0.3))")


def test_a_formula_keeps_its_decimals_in_a_worker():
    (node,) = pickle.loads(pickle.dumps(parse("0.1*3", []))).nodes
    assert as_typed(node.symbol) == Fraction(3, 10)


@pytest.mark.parametrize("lags", [[1], [0.3, 2], [1, 2, 3], [0.7, 5, 11]])
@pytest.mark.parametrize("dt", [0.5, 0.1, 0.03])
def test_a_discretised_integrator_is_never_proved_stable_and_is_unstable_only_if_its_floats_are(lags, dt):
    num, den, _ = signal.cont2discrete(([1], np.poly([0, *np.negative(lags)])), dt)
    system = as_system((num[0], den, dt))
    is_inside = sum(map(Fraction, den)) > 0  # the sign of den(1)
    assert stability(system) is (None if is_inside else False)
    norm = pg.hinf_norm(system)
    assert (norm.lower, norm.upper) == (0 if is_inside else math.inf, math.inf)


def test_feedback_moves_a_pole_that_is_in_doubt_and_no_feedback_says_why_it_is_open():
    problem = pg.Problem(pg.Gain(), pg.Hinf(pg.tracking_loop(([1], [1, -1.9, 0.9], 1)), "r", "e"))
    assert problem.evaluate(0.01).status == "solved"
    assert "last place" in problem.evaluate(0).reason


def test_a_float_gain_that_meets_a_decimal_pole_is_not_proved_stable():
    problem = pg.Problem(pg.Gain(), pg.Hinf(pg.tracking_loop("1/(s - 0.1)"), "r", "e"))
    assert "not shown to be stable" in problem.evaluate(0.1).reason


@pytest.mark.parametrize("given", [([1], [1, 2.00001, 2e-5]), ([1], [1, 2, 2e-30]), ([1], [1, -(1 - 1e-12)], 1)])
def test_a_slow_pole_that_the_last_place_cannot_move_to_the_edge_is_stable(given):
    assert pg.hinf_norm(given).upper < math.inf
