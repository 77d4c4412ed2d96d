"""Steady states that are proved to exist, local verdicts, and their strict recheck."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.optimize import brentq

import peakgain as pg
from peakgain.analysis.intervals.exact_value import exact_value
from peakgain.analysis.lure.criteria.recheck import verify_certificate
from peakgain.analysis.lure.equilibria.steady_state import steady_state
from peakgain.models.expression import parse
from tests.analysis.lure.loops import lag


def claims(certificate):
    return certificate.kind, certificate.locally_stable, certificate.steady_state


@pytest.mark.parametrize(
    ("phi", "guess"),
    [("exp(-q)", None), ("exp(-q)", [800]), ("1 - tanh(q + 30)", None), ("1e-30 + (q - 1)^2", [1]), ("1e-300", None)],
)
def test_a_small_residual_is_no_equilibrium(phi, guess):
    """dq/dt = φ(q) > 0 never rests."""
    assert claims(pg.certify(pg.Lure(lag(0.0), phi, steady_state=guess))) == ("none", None, None)


def test_a_jump_across_zero_is_no_equilibrium():
    assert pg.certify(pg.Lure(lag(0.0), "0.5 - step(q - 2)")).steady_state is None


def test_a_multiple_root_is_found_exactly_and_is_unstable_if_its_order_is_even():
    """dq/dt = (q − 1)⁶ rests at 1 alone, and leaves it to the right."""
    assert claims(pg.certify(pg.Lure(lag(), "q + (q - 1)^6"))) == ("none", False, (1.0,))


@pytest.mark.parametrize("sign", ["-", "+"])
def test_poles_on_the_axis_give_no_local_verdict(sign):
    plant = pg.Plant([[3, 1], [-10, -3]], {"p": [1, 0]}, {"q": [1, 0]})
    assert claims(pg.certify(pg.Lure(plant, f"{sign}q^3"))) == ("none", None, (0.0,))


@pytest.mark.parametrize(("pole", "dt"), [(0.0, None), (1.0, 0.1), (-1.0, 0.1)])
def test_a_hidden_pole_on_the_edge_is_not_called_unstable(pole, dt):
    plant = pg.Plant([[-0.5, 0], [0, pole]], {"p": [1, 0]}, {"q": [1, 0]}, dt=dt)
    assert pg.certify(pg.Lure(plant, "0")).locally_stable is None


def test_an_integrator_behind_a_delay_is_not_called_unstable():
    assert pg.certify(pg.Lure(pg.as_plant({("q", "p"): "exp(-s)/s"}), "-q^3")).locally_stable is None


@pytest.mark.parametrize(("b", "k", "pole"), [(0.3, 0.3, 0.1), (0.7, 0.1, 0.3), (0.11, 0.9, 1.3)])
def test_an_integrator_that_the_controller_cancels_leaves_a_line_of_equilibria(b, k, pole):
    plant = pg.Plant([[0, 1], [0, -1]], B={"p": [0, 1], "u": [0, b]}, C={"q": [0, 1], "y": [1, 0]})
    assert claims(pg.certify(pg.Lure(plant, "0.1*q"), f"-{k}*s/(s + {pole})"))[:2] == ("none", None)


@pytest.mark.parametrize(("gain", "phi"), [(5e11, "1e-12*sin(q + t)"), (1, "0.3 + 1e-18*sin(t)")])
def test_a_forced_loop_has_no_steady_state_however_small_the_forcing(gain, phi):
    assert claims(pg.certify(pg.Lure(pg.Plant([[-1]], {"p": gain}, {"q": 1}), phi))) == ("bibo", None, None)


@pytest.mark.parametrize(
    ("phi", "q"),
    [
        ("1 + 0.3*sin(t)*(q - 1)", 1),
        ("1/3 + 0.3*sin(t)*max(q - 5, 0)", 1 / 3),
        ("0.5*(q + 1e17) - 0.5e17 + 1", 2),
        ("0.5*abs(q - 3) + 3", 3),
    ],
)
def test_a_steady_state_is_found_under_time_under_cancellation_and_at_a_kink(phi, q):
    certificate = pg.certify(pg.Lure(lag(), phi))
    assert claims(certificate)[1:] == (True, pytest.approx([q], rel=1e-14))


@pytest.mark.parametrize("q_unit", [1e-12, 1e12])
@pytest.mark.parametrize("rate", [1e-12, 1e12])
def test_units_change_neither_the_verdict_nor_the_enclosure(q_unit, rate):
    plant = pg.Plant([[-rate]], {"p": rate * 1e9}, {"q": q_unit / 1e9})
    loop = pg.Lure(plant, f"0.5*tanh(q/{q_unit}) + 1")
    with mpmath.workdps(50):
        gain = mpmath.mpf(rate * 1e9) * (q_unit / 1e9) / rate
        truth = mpmath.findroot(lambda x: x - gain / q_unit * (mpmath.tanh(x) / 2 + 1), 1) * q_unit
        rest = steady_state(loop, None)
        assert abs(rest.q[0] - truth) <= rest.radius[0] <= 1e-13 * truth
    assert claims(pg.certify(loop))[:2] == ("l2", True)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_units_of_one_channel_do_not_change_the_verdict(unit):
    """In equal units, ‖G‖∞ is below 1.5 and the slopes are at most 0.5."""
    plant = pg.Plant(-np.eye(2), {"p": [[1, 0.5 / unit], [-0.4, 1 / unit]]}, {"q": np.diag([1, unit])})
    loop = pg.Lure(plant, ["0.5*tanh(q1) + 1", f"{0.5 * unit}*tanh(q2/{unit})"])
    assert claims(pg.certify(loop))[:2] == ("l2", True)


@pytest.mark.parametrize(
    ("phi", "q"),
    [
        (pg.QuadraticProgram([[2]], [[-1]], [-0.7]), 0.7),
        (pg.PiecewiseAffine([{"L": [[1]], "b": [9], "slope": 0.3, "offset": 1},
                             {"L": [[-1]], "b": [-9], "slope": 0, "offset": 3.7}]), 1 / 0.7),
    ],
)  # fmt: skip
def test_built_in_maps_have_proved_steady_states_away_from_the_origin(phi, q):
    certificate = pg.certify(pg.Lure(lag(), phi))
    assert claims(certificate) == ("l2", True, pytest.approx([q], rel=1e-14))


@pytest.mark.parametrize(
    ("phi", "q"),
    [(pg.PolytopeSaturation([1, -1], [0.3, 2]), 0.6), (pg.TakagiSugeno([2, 0], ["1", "q1^2"]), math.sqrt(3))],
)
def test_a_guess_picks_a_steady_state_of_a_saturation_or_a_blend(phi, q):
    certificate = pg.certify(pg.Lure(lag(-0.5), phi, steady_state=[1.5]))
    assert claims(certificate)[1:] == (True, pytest.approx([q], rel=1e-14))


def test_a_large_plant_is_eliminated_in_floating_point():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(50, 50)) - 12 * np.eye(50), rng.normal(size=50), rng.normal(size=50)
    units = 10.0 ** rng.integers(-12, 13, 50)
    plant = pg.Plant(units[:, None] * A / units, {"p": units * B}, {"q": C / units})
    gain = -C @ np.linalg.solve(A, B)
    truth = brentq(lambda q: gain * (0.1 * np.tanh(q) + 1) - q, -50, 50, xtol=1e-15)
    assert steady_state(pg.Lure(plant, "0.1*tanh(q) + 1"), None).q == pytest.approx([truth], rel=1e-11)


def test_a_guess_picks_among_a_line_of_equilibria():
    """x1 is a constant bias, and x2 rests at x1 + φ."""
    plant = pg.Plant([[0, 0], [1, -1]], {"p": [0, 1]}, {"q": [0, 1]})
    rest = steady_state(pg.Lure(plant, "0.5*tanh(q)", steady_state=[0, 2]), None)
    assert rest.x == pytest.approx([2 - 0.5 * math.tanh(2), 2])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sin(t)*(tanh(q + 1) - tanh(1))", 0),
        ("tanh(q - 1) + tanh(1) + cos(q)/3", Fraction(1, 3)),
        ("max(q - 2, -5)^-2 + step(q)", Fraction(5, 4)),
        ("1 - tanh(q + 30)", None),
        ("exp(q - 1000)", None),
        ("1e-300*t", None),
    ],
)
def test_a_value_is_exact_only_if_all_that_is_irrational_cancels(text, value):
    assert exact_value(parse(text, ["q", "t"]), {"q": 0.0}) == value


def two_lags(phi, size=1e12, **options):
    plant = pg.Plant(-np.eye(2), {"p": [1, size]}, {"q": [1, 0]})
    return pg.Lure(plant, phi, **options)


def test_the_certificate_of_another_loop_is_rejected_beside_a_large_state():
    stored = pg.certify(two_lags("2*tanh(q) + 8")).to_dict()
    assert (stored["kind"], stored["steady_state"]) == ("l2", pytest.approx([10]))
    fresh, differences = verify_certificate(two_lags("2*tanh(q)"), None, stored)
    assert fresh.kind == "none"
    assert "no steady state" in differences[0]


def test_each_entry_of_a_stored_steady_state_is_held_to_its_own_size():
    plant = pg.Plant(-np.eye(2), {"p": np.eye(2)}, {"q": np.eye(2)})
    loop = pg.Lure(plant, ["1e12 + 0.5*tanh(q1)", "1e-12 + 0.5*tanh(q2)"])
    stored = pg.certify(loop).to_dict()
    assert stored["steady_state"] == pytest.approx([1e12, 2e-12], rel=1e-11, abs=0)
    assert verify_certificate(loop, None, stored)[1] == []
    for q in ([1e12, 3e-12], [1e12, 0], [1.000001e12, 2e-12], [1e12], "0", None):
        assert "steady_state" in verify_certificate(loop, None, stored | {"steady_state": q})[1][0]


@pytest.mark.parametrize(
    "edit",
    [{"locally_stable": True}, {"steady_state": [1e-13]}, {"margin": 0.999}, {"basis": "given"}, {"bound": None}],
)
def test_each_edited_claim_is_named(edit):
    loop = two_lags("2*tanh(q)")
    (difference,) = verify_certificate(loop, None, pg.certify(loop).to_dict() | edit)[1]
    assert difference.startswith(f"certificate.{next(iter(edit))} is")


def test_round_off_in_a_stored_entry_that_should_be_zero_is_accepted():
    plant = pg.Plant([[-10, -3.1, -3], [10, 0, 0], [0, 1, 0]], {"p": [1, 0, 0]}, {"q": np.eye(3)})
    loop = pg.Lure(plant, "8*tanh(10*q3) + 0.3*q3", steady_state=[0, 0, 3])
    stored = pg.certify(loop).to_dict()
    assert stored["steady_state"] == [0, 0, pytest.approx(8 / 2.7)]
    assert not verify_certificate(loop, None, stored | {"steady_state": [-2e-16, -1e-15, 8 / 2.7]})[1]
    assert verify_certificate(loop, None, stored | {"steady_state": [0, 1e-6, 8 / 2.7]})[1]


def test_a_tiny_bound_cannot_be_edited_to_a_tinier_one():
    loop = pg.Lure(lag(), "1e-12*tanh(2e12*q)")
    stored = pg.certify(loop).to_dict()
    stored["bound"]["k2"] /= 2
    assert "bound.k2" in verify_certificate(loop, None, stored)[1][0]


@pytest.mark.parametrize(
    ("plant", "phi", "verdict"),
    [
        (lag(), "q + (q - 1)^6", False),  # d′ = d⁶
        (lag(0.0), "cos(q) - 1", False),  # x′ = −x²/2 + ...
        (lag(0.0), "tanh(q) - q/(1 + q^2) - 2*q^3/4", None),  # x′ = x³/6 + ...: the order is odd
        (lag(0.0), "q^4 - q^3", None),  # it is stable
        (lag(0.0), "q^2 - 1e-30*q", True),
        (lag(0.5, dt=0.1), "0.5*q - q^2", False),  # x⁺ = x − x²
        (lag(0.5, dt=0.1), "-1.5*q + q^2", None),  # x⁺ = −x + x², which is stable
        (pg.Plant([[0, 0], [0, -1]], {"p": [0, 1]}, {"q": [1, 1]}), "q^2", None),  # nothing drives the integrator
        (pg.Plant([[0, 1], [0, -1]], {"p": [0, 1]}, {"q": [0, 1]}), "q^2", None),  # q does not see it
        (pg.Plant([[0, 1], [0, -1]], {"p": [0, 1]}, {"q": [1, 0]}), "q^2", False),
    ],
)
def test_a_fold_is_unstable_and_no_other_marginal_point_is_called_so(plant, phi, verdict):
    assert pg.certify(pg.Lure(plant, phi)).locally_stable is verdict
