"""Non-linear equations: their split, their linearisation, their certificates and their simulation."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import peakgain as pg
from peakgain.models.equations.model import loop_of
from peakgain.models.errors import InputError

PENDULUM = "x' = v; v' = sin(x) - 0.2*v + f + w; f = K*(r - x)"


def gain(model, source, to, blocks=None, values=None, band=(0, np.inf)):
    return pg.Problem(model, pg.Hinf(model, source, to, band=band)).evaluate(blocks, values).objective


def casadi_pendulum(kind=ca.SX):
    x, u, w = kind.sym("x", 2), kind.sym("u"), kind.sym("w")
    ode = ca.vertcat(x[1], ca.sin(x[0]) - 0.2 * x[1] + u + w)
    return pg.Model.from_casadi(x, ode, inputs={"u": u, "w": w}, outputs={"y": x[0]})


@pytest.mark.parametrize("form", ["equations", "casadi", "casadi block"])
def test_an_inverted_pendulum_is_stabilised_and_certified(form):
    model, structure = pg.Model(PENDULUM, K=pg.PID()), None
    if form == "casadi":
        model, structure = casadi_pendulum(), pg.PID()
    elif form == "casadi block":
        model = pg.Model("y = P*[u, w]; u = K*(r - y)", P=casadi_pendulum(ca.MX), K=pg.PID())
    result = pg.design(model, structure, starts=1, workers=1, limits=pg.Limits(gain=50, speed=100, decay=0.1))
    assert result.certificate.kind == pg.certify(model, result).kind == "l2"
    assert list(result.blocks) == ([] if structure else ["K"])
    run = pg.simulate(model, result, initial=[3, 0], until=200)
    assert abs(run.x[-1]).max() < 1e-3


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("x' = -x + 5*x^2/(0.1 + x^2)*(tanh(2*x) + 0.1*x)", 1),
        ("x' = abs(x + 1) - abs(x - 1) - 3*x", 1),
        ("x' = -x + c*(x - y)*abs(y - x); y' = c*(y - x)*abs(y - x)", 1),
        ("x' = sin(x) + y; y' = -2*sin(x) - y", 1),
        ("x' = cos(x) - 1 - x", 1),
        ("x' = sat(u + sin(x), 2)", 2),
    ],
)
def test_terms_in_one_signal_become_scalar_channels(text, channels):
    model = pg.Model(text, **({"c": pg.Parameter("c")} if "c*" in text else {}))
    assert len(loop_of(model).channels) == channels


def test_a_simulation_follows_the_equations_in_their_own_names():
    model = pg.Model(
        "q' = -q*p + sat(u, L)/3 + 0.5; p' = -k*p*abs(p) + deadzone(q + tanh(p), 0.2) + y; u = K*(1 - q)",
        K=pg.Gain(),
        k=pg.Tunable(0, 5),
        L=pg.Tunable(0.1, 1),
    )
    blocks = {"K": 4, "k": 2, "L": 0.7}
    run = pg.simulate(model, blocks, initial={"p": 1}, disturbances={"y": "sin(t)"}, switch_on=1, until=5, points=11)

    def rates(t, state):
        q, p = state
        inner = q + np.tanh(p)
        drive = np.clip(4 * (1 - q), -0.7, 0.7) * (t >= 1)
        return -q * p + drive / 3 + 0.5, -2 * p * abs(p) + inner - np.clip(inner, -0.2, 0.2) + np.sin(t)

    q, p = solve_ivp(rates, (0, 5), [0, 1], t_eval=run.t, rtol=1e-10, atol=1e-12).y
    assert run.signals.keys() == {"q", "q'", "p", "p'", "u", "y"}
    np.testing.assert_allclose(np.hstack([run["q"], run["p"]]), np.c_[q, p], atol=1e-5)
    np.testing.assert_allclose(run["u"][-1], 4 * (1 - q[-1]), atol=1e-4)


def test_goals_see_the_linearisation_at_the_steady_state():
    assert gain(pg.Model("x' = -3*x + sin(x) + w"), "w", "x") == pytest.approx(1 / 2)
    assert gain(pg.Model("x' = 8 - x^3 + w"), "w", "x") == pytest.approx(1 / 12)
    assert gain(pg.Model("x' = 8 - x + w"), "w", "x") == pytest.approx(1)
    assert gain(pg.Model("x' = a - x^3 + w", a=pg.Parameter("a")), "w", "x", values={"a": 27}) == pytest.approx(1 / 27)
    assert gain(pg.Model("x' = 0.5*x + 0.25*tanh(x) + w", dt=1), "w", "x") == pytest.approx(4)
    opened = pg.Model("x' = -x + sat(u); u = -3*x").opened("u")
    assert gain(opened, "u", "u") == pytest.approx(3)


def test_integral_action_decides_the_steady_state():
    # At h = 4 the slope of the outflow is 1/4, so from w to h is s/(s² + 2.25 s + 1), which peaks at 1/2.25.
    tank = pg.Model("h' = -sqrt(h) + u + w; u = K*(4 - h)", K=pg.PI())
    assert gain(tank, "w", "h", {"K": {"kp": 2, "ki": 1}}) == pytest.approx(1 / 2.25)


@pytest.mark.parametrize("text", ["x' = -sin(x) + u + w; u = K*(r - x)", "x' = -sqrt(x) + u + w; u = K*(3 - x)"])
def test_a_linearisation_keeps_its_integral_action(text):
    # The loop is overdamped, so the error keeps its sign, and its integral is 1/ki.
    model = pg.Model(text, K=pg.PI())
    result = pg.Problem(model, pg.IAE(model, "w", "x")).evaluate({"K": {"kp": 4, "ki": 0.3}})
    assert result.objective == pytest.approx(1 / 0.3)


def test_a_design_keeps_to_the_equations_where_the_steady_state_moves():
    model = pg.Model("x' = -x + tanh(x) + u + 1; u = -K*x", K=pg.Gain(bounds={"D": (0, 2)}))
    with pytest.raises(pg.PeakgainError, match="moves with its tuned blocks"):
        pg.Hinf(model, "u", "x")
    result = pg.design(model, starts=1, workers=1)
    (x,), k = result.certificate.steady_state, result.blocks["K"].D.item()
    assert result.controller.setpoint is None
    assert np.tanh(x) + 1 == pytest.approx((1 + k) * x)


@pytest.mark.parametrize(
    "text",
    [
        "x' = sin(x) - x + w",
        "x' = tanh(x/3) - x/3 + w",
        "x' = exp(x) - 1 - x + w",
        "x' = sin(x) + sin(x)*cos(x)/3 - x - x/3 + w",
    ],
)
def test_a_slope_that_cancels_the_damping_is_not_called_stable(text):
    model = pg.Model(text)
    assert pg.Problem(model, pg.Hinf(model, "w", "x")).solve().status == "unstable"
    assert pg.certify(model).kind != "l2"


def test_a_missing_block_and_a_block_in_a_product_get_notes():
    with pytest.warns(UserWarning, match="defines G, so it is an input"):
        pg.Model("y = G*(r - x); x' = y")
    with pytest.warns(UserWarning, match="acts on x alone"):
        pg.Model("y = 1/(s + 1)*x*w; x' = -x")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pg.Model("y = sat(u, -1)"), "Equation 1.*must be positive"),
        (lambda: pg.Model("y = sat(u, w)"), "cannot be a signal"),
        (lambda: pg.Model("y = u/(w - w)"), "divides by zero"),
        (lambda: pg.certify(pg.Model("y = 1/s*u")), "is linear"),
        (lambda: pg.certify(pg.Model("x' = -k*x + sin(x)", k=pg.Tunable())), "no value for k"),
        (lambda: pg.certify(pg.Model("x' = sin(x)").opened("x")), "opened"),
        (lambda: pg.Hinf(pg.Model("x' = -sign(x) + w"), "w", "x"), "jumps"),
        (lambda: pg.Hinf(pg.Model("x' = exp(x) + w"), "w", "x"), "No steady state"),
        (lambda: pg.simulate(pg.Model("x' = -x; y = sin(x)"), initial={"y": 1}), "Name a state"),
        (lambda: pg.Model.from_casadi(ca.SX.sym("x"), ca.SX.sym("a")), "a are neither states nor inputs"),
        (lambda: pg.Model.from_casadi(ca.SX.sym("x", 2), 1), "2 entries, but ode has 1"),
        (lambda: pg.Model.from_casadi("x", "sin(x)"), "must be CasADi"),
        (lambda: pg.Model.from_casadi(2 * ca.SX.sym("x"), 1), "must be a symbol"),
    ],
)
def test_a_fault_is_named(call, message):
    with pytest.raises(pg.PeakgainError, match=message):
        call()


@pytest.mark.parametrize(
    ("equations", "block", "kept", "gain", "moved"),
    [
        ("x' = 1.01 - x - sat(u, 1) + w; u = K*x", pg.Gain(), 3, 1 / 4, 500),
        ("x' = 3 - x - sat(x, K) + w", pg.Tunable(0.1, 9), 5, 1 / 2, 1),
        ("x' = f - x^3 + w; f = K*(2 - x)", pg.PI(), {"kp": 1, "ki": 1}, 1 / 13, {"kp": 1, "ki": 0}),
        ("x' = f - x^3 + w; f = K*(2 - x)", pg.PI(), "1 + 1/s", 1 / 13, "2/(s + 2)"),
    ],
)
def test_no_value_is_claimed_for_blocks_that_move_the_steady_state_to_another_slope(
    equations, block, kept, gain, moved
):
    model = pg.Model(equations, K=block)
    problem = pg.Problem(model, pg.Hinf(model, "w", "x"))
    assert problem.evaluate({"K": kept}).objective == pytest.approx(gain)
    result = problem.evaluate({"K": moved})
    assert result.status == "unstable"
    assert "steady state" in result.reason
    assert (result.goals[0].lower, result.goals[0].upper) == (0, float("inf"))


def test_the_steady_state_of_an_inner_model_is_picked_in_the_outer_one():
    well = pg.Model("x' = x - x^3 + v")
    with pytest.raises(InputError, match="outer model"):
        pg.Model("y = well*w", well=well.near({"x": 0.9}))
    model = pg.Model("y = well*w", well=well).near({"well.x": 0.9})
    assert pg.Problem(model, pg.Hinf(model, "w", "y")).solve().objective == pytest.approx(1 / 2)
