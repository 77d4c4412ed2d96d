import json

import numpy as np
import pytest
from scipy.optimize import brentq

import peakgain as pg
from peakgain.analysis.lure.certificate import SignalBound
from peakgain.analysis.lure.criteria.recheck import recheck
from tests.analysis.lure.loops import lag


@pytest.mark.parametrize(
    ("phi", "kind", "local"),
    [
        ("0.99*tanh(q)", "l2", True),
        ("0.9*q*sin(t)", "l2", True),
        ("0.3*sin(t)*(tanh(q + 1) - tanh(1))", "l2", True),
        ("0.5*tanh(q) + 1", "l2", True),
        ("1.01*tanh(q)", "bibo", False),  # three equilibria
        ("tanh(q)", "bibo", None),  # attracting, but not exponentially
        ("0.5*tanh(q) + 5e3*exp(-((q - 1234.5)/1e-7)^2)", "bibo", True),  # two more equilibria in the spike
        ("sign(q)", "bibo", None),
        ("0.5*q + 1 - step(q)", "bibo", None),
        ("2*max(min(q, 1), 0)", "bibo", None),  # unstable on one side of the kink
        ("0.5*q + max(-1e-120, min(q, 1e-120))", "bibo", False),
        ("0.5*q + sin(t)", "bibo", None),  # no equilibrium at all
        ("0.5*(q + 1e17) - 0.5e17 + sin(t)", "bibo", None),  # the same, under round-off
        ("q", "none", None),
        ("q^3", "none", True),
        ("0.5*q + 2*max(q - 1e200, 0)", "none", True),
        ("0.5*q + 2*q*step(t - 1e9)", "none", None),
        ("0.1*q + 1e-30*q/(q - pi)", "none", True),
        ("q - (q - 1)^2/(1 + q^2)", "none", False),  # two equilibria that merge at q = 1, attracting from one side
    ],
)
def test_a_first_order_loop_gets_what_its_graph_allows(phi, kind, local):
    """dq/dt = φ(q) − q can be read off the graph of φ."""
    loop = pg.Lure(lag(), phi)
    certificate = pg.certify(loop)
    assert (certificate.kind, certificate.locally_stable) == (kind, local)
    assert bool(certificate.reason) == (kind == "none")
    stored = json.loads(json.dumps(certificate.to_dict(), allow_nan=False))
    assert recheck(loop, None, stored).to_dict() == stored


def test_the_margin_is_that_of_the_circle_criterion():
    """Under u = −y and the sector [0, 1], the centred plant is 1/(s + 1.5)."""
    assert pg.certify(pg.Lure(lag(), pg.Saturation()), -1).margin == pytest.approx(1 - 0.5 / 1.5)


def test_a_guess_picks_the_equilibrium():
    certificate = pg.certify(pg.Lure(lag(), "2*tanh(q)", steady_state=[-3]))
    assert certificate.steady_state == pytest.approx([brentq(lambda q: 2 * np.tanh(q) - q, -3, -1)])
    assert (certificate.kind, certificate.locally_stable) == ("bibo", True)


def test_the_bound_is_close_where_the_worst_case_is_known():
    """dq/dt = −q + 2·tanh(q) + 5 settles at 7."""
    certificate = pg.certify(pg.Lure(lag(), "2*tanh(q)"))
    assert 7 <= certificate.bound.peak(disturbance=5) <= 9
    assert certificate.bound.peak(initial=[-50]) >= 50


@pytest.mark.parametrize(("gain", "kind"), [(0.49, "l2"), (0.51, "bibo")])
def test_discrete_time_has_its_own_edge(gain, kind):
    assert pg.certify(pg.Lure(lag(0.5, dt=0.1), f"{gain}*tanh(q)")).kind == kind


def test_a_pole_that_is_stable_only_in_continuous_time_is_refused():
    assert not pg.certify(pg.Lure(lag(-1.5, dt=0.1), "0.1*tanh(q)"))


@pytest.mark.parametrize("pole", [1e-9, 0.0])
def test_a_hidden_mode_that_does_not_decay_is_refused(pole):
    plant = pg.Plant([[-1, 0], [0, pole]], {"p": [[1], [0]]}, {"q": [[1, 0]]})
    assert not pg.certify(pg.Lure(plant, "0.5*tanh(q)"))
    assert not pg.certify(pg.Lure(lag(), "0.5*tanh(q)"), ([[pole]], [[0]], [[0]], [[-1]]))


@pytest.mark.parametrize(
    ("phi", "direct"), [("tanh(q)", 2), ("max(q, 0)", 1.5), ("sign(q)", 0.1), ("0.1*sin(100*q)", 0.5)]
)
def test_an_algebraic_loop_with_several_solutions_is_refused(phi, direct):
    assert "algebraic loop" in pg.certify(pg.Lure(lag(-100, direct), phi)).reason


def test_an_algebraic_loop_through_the_controller_counts_too():
    plant = pg.Plant([[-100]], dict.fromkeys("pu", 1), dict.fromkeys("qy", 1), {("y", "p"): 1, ("q", "u"): 1})
    assert "algebraic loop" in pg.certify(pg.Lure(plant, "tanh(q)"), 2).reason
    assert pg.certify(pg.Lure(plant, "tanh(q)"), -2).kind == "l2"


def test_a_delay_that_destabilises_is_seen():
    """q = exp(−τs)/(s + 1)·p with p = −3q is stable for τ < (π − atan √8)/√8 = 0.6755."""
    kinds = []
    for time in (0.05, 0.7):
        plant = pg.as_plant({("q", "p"): f"exp(-{time}*s)/(s + 1)"})
        kinds.append([(c := pg.certify(pg.Lure(plant, "-3*tanh(q)"))).kind, c.locally_stable])
    assert kinds == [["l2", True], ["bibo", False]]


@pytest.mark.parametrize(
    "forged",
    [
        {"test": "circle", "witness": {"center": [0.25], "radius": [0.25]}},
        {"test": "circle", "witness": {"center": [1.0], "radius": [1.0]}},
        {"test": "circle", "witness": {"center": [0.45], "radius": [0.45], "about": [30.0]}},
        {"test": "circle", "witness": {"center": [0.0], "radius": [-2.0]}},
        {"test": "asymptotic-sector", "witness": {"center": [0.5], "radius": [0.1]}},
        {"test": "asymptotic-sector", "witness": {"center": [0.0], "radius": [0.0]}},
        {"test": "asymptotic-sector", "witness": {"center": "0", "radius": None}},
        {"test": "trust", "witness": {}},
    ],
)
def test_a_forged_witness_proves_nothing(forged):
    assert recheck(pg.Lure(lag(), "2*tanh(q)"), None, {"kind": "l2", **forged}).kind == "none"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lag(),), "non-linear loop is needed"),
        ((pg.Lure(lag(), "q"), [[1, 2]]), "1×2"),
        ((pg.Lure(lag(dt=0.1), "q"), ([[-1]], [[1]], [[1]], [[0]], 0.2)), "dt"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.certify(*arguments)


@pytest.mark.parametrize(("phi", "controller"), [("3*q", None), ("3*q + 0.1*tanh(q)", None), ("0", 3), ("q", 2)])
def test_a_pole_that_only_round_off_moves_from_zero_is_not_called_stable(phi, controller):
    """In floating point, −0.9 + 0.3·3 is −1e-16."""
    plant = pg.Plant(-0.9, dict.fromkeys("pu", 0.3), dict.fromkeys("qy", 1))
    certificate = pg.certify(pg.Lure(plant, phi), controller)
    assert (certificate.kind, certificate.locally_stable) in (("none", None), ("none", False))


@pytest.mark.parametrize("weight", ["2 - 1.2*atan(1/q1)", "0.1 + 5*step(-q1)*abs(sign(q1))"])
def test_a_blend_whose_weights_jump_at_the_origin_is_not_called_locally_stable(weight):
    """The slope is below 1 at the origin and to its right, and above 1 to its left, from where q runs away."""
    loop = pg.Lure(pg.Plant([[-1]], {"p": 1}, {"q": 1}), pg.TakagiSugeno([0, 5], ["1", weight]))
    assert pg.simulate(loop, initial=-1e-9, until=10).peak("q") > 1
    assert pg.certify(loop).locally_stable is None


def test_a_blend_with_continuous_weights_is_linearised():
    plant = pg.Plant([[-1]], {"p": 1}, {"q": 1})
    for weight, is_stable in (("0.1 + abs(q1)", True), ("cos(q1)", False)):  # the slopes are 5/11 and 5/2
        assert pg.certify(pg.Lure(plant, pg.TakagiSugeno([0, 5], ["1", weight]))).locally_stable is is_stable


def test_a_printed_bound_is_rounded_up_and_says_what_it_assumes():
    printed = str(SignalBound(1.00001, 2.0, 0.12341))
    assert printed == "|q| ≤ 1.001·|x(0)| + 2·|w| + 0.1235, with any delays empty at the start"


def test_a_disturbance_cannot_pass_for_the_setpoint():
    with pytest.raises(pg.PeakgainError, match="Rename"):
        pg.certify(pg.Lure(pg.Plant([[-1]], {"p": 1, "y*": 1}, {"q": 1}), "2*tanh(q)"))
