"""Models written as equations: what they compile to, against closed forms and python-control; and their errors."""

import math
import warnings

import control
import numpy as np
import pytest

import peakgain as pg
from peakgain.models.errors import InputWarning
from peakgain.models.interconnect import core_of

s = 1j * np.array([0.03, 0.4, 1.7, 11.0])


def response(model, inputs, outputs, blocks=None, points=s):
    return np.squeeze(model.closed(blocks).channel(inputs, outputs).response(points))


def order(model, blocks=None):
    return core_of(model.closed(blocks).system).order


def verdict(model, inputs, outputs, blocks=None):
    """True or False where stability or instability is proved, and None where neither is."""
    goal = pg.Problem(model, pg.Hinf(model, inputs, outputs)).evaluate(blocks).goals[0]
    return True if goal.upper < math.inf else False if goal.lower == math.inf else None


def test_a_signal_as_an_input_is_added_to_it_so_that_it_gives_the_sensitivity():
    loop = pg.Model("y = 2/(s + 1)^2*u; u = K*(r - y)", K=pg.PI())
    L = 2 / (s + 1) ** 2 * (1 + 0.5 / s)
    blocks = {"K": {"kp": 1, "ki": 0.5}}
    assert response(loop, "y", "y", blocks) == pytest.approx(1 / (1 + L))
    assert response(loop, "r", "y", blocks) == pytest.approx(L / (1 + L))
    assert response(loop.opened("u"), "u", "u", blocks) == pytest.approx(-L)


def test_a_two_degree_of_freedom_loop_agrees_with_python_control():
    G = control.tf([2], [1, 3, 2], inputs="v", outputs="y")
    model = pg.Model("y = G*(u + d); u = K*(r - y) + F*r", G=G, K=pg.PI(), F=pg.FixedOrder(1))
    parts = [
        G,
        control.tf([2, 3], [1, 0], inputs="e", outputs="b"),
        control.tf([0.5, 1], [1, 4], inputs="r", outputs="f"),
        control.summing_junction(["r", "-y"], "e"),
        control.summing_junction(["b", "f"], "u"),
        control.summing_junction(["u", "d"], "v"),
    ]
    truth = control.interconnect(parts, inplist=["r", "d"], outlist=["y", "u"])
    found = response(model, ["r", "d"], ["y", "u"], {"K": "2 + 3/s", "F": "(0.5*s + 1)/(s + 4)"})
    assert found == pytest.approx(np.moveaxis(truth(s), 2, 0))


@pytest.mark.parametrize("prediction", ["Gm*u - exp(-2*s)*Gm*u", "(1 - exp(-2*s))*Gm*u", "(Gm - Gm*exp(-2*s))*u"])
def test_a_smith_predictor_moves_the_delay_out_of_the_loop(prediction):
    model = pg.Model(f"y = exp(-2*s)/(s + 1)*u; p = {prediction}; u = C*(r - y - p)", Gm="1/(s + 1)", C=pg.PI())
    blocks = {"C": {"kp": 4, "ki": 4}}
    assert response(model, "r", "y", blocks) == pytest.approx(4 / (s + 4) * np.exp(-2 * s))
    assert pg.Problem(model, pg.Hinf(model, "r", "y")).evaluate(blocks).objective == pytest.approx(1, rel=1e-5)


def test_a_pid_with_a_tuned_notch_has_its_closed_form_and_two_states_for_the_notch():
    model = pg.Model(
        "y = 25/((s + 1)*(s^2 + 0.2*s + 25))*u; u = N*C*(r - y)",
        N="(s^2 + 2*depth*w*s + w^2)/(s^2 + 1.4*w*s + w^2)",
        C=pg.PID(),
        w=pg.Tunable(1, 10),
        depth=pg.Tunable(0, 1),
    )
    blocks = {"C": {"kp": 1, "ki": 0.7, "kd": 0.1, "tf": 0.05}, "w": 4.5, "depth": 0.02}
    L = 25 / ((s + 1) * (s**2 + 0.2 * s + 25)) * (1 + 0.7 / s + 0.1 * s / (0.05 * s + 1))
    L *= (s**2 + 0.18 * s + 4.5**2) / (s**2 + 6.3 * s + 4.5**2)
    assert response(model, "r", "y", blocks) == pytest.approx(L / (1 + L))
    assert order(model, blocks) == 3 + 2 + 2


@pytest.mark.parametrize(
    ("factor", "states"),
    [
        ("a/b", 0),
        ("sqrt(a*b)/(1 + exp(-a))", 0),
        ("a + b/s + a*b*s/(b*s + 1)", 2),
        ("a*(1 + 1/(b*s))", 1),
        ("a/s + b/s", 1),
        ("1/(s + a) + b/(a + s)", 1),
        ("b*(s + a)/(s + a)*a", 0),
        ("(a + b/s)*s/(s + 1)", 1),
        ("1/(a*s^2 + b*s + 3)", 2),
        ("1/((s + 1) + a*s)", 1),
        ("((s + a)/(s + b))^3", 3),
        ("1/(1 + a/(s + b))", 1),
        ("a*exp(-0.5*s)/(b*s + 1)", 1),
        ("1/(s + a*exp(-s))", 1),
        ("(a - a*exp(-s))/s", 0),
        ("(1 - exp(-s))/(s*(a*s + 1))", 1),
        ("(a*s - a)/(s - 1)", 0),
        ("1/(a + p)/(s + p*b)", 1),
    ],
)
def test_a_factor_with_tuned_numbers_has_its_value_and_no_spare_state(factor, states):
    values = {"a": 0.7, "b": 1.9}
    used = {name: value for name, value in values.items() if name in factor.replace("sqrt", "")}
    blocks = {name: pg.Tunable(0.1, 5) for name in used} | ({"p": pg.Parameter("p")} if "p)" in factor else {})
    closed = pg.Model(f"y = ({factor})*w", **blocks).closed(used).at({"p": 2.5})
    # This evaluates the test's own text.
    truth = eval(factor.replace("^", "**"), {"s": s, "p": 2.5, "exp": np.exp, "sqrt": np.sqrt, **values})
    assert closed.channel("w", "y").response(s)[:, 0, 0] == pytest.approx(truth + 0 * s)
    assert core_of(closed.system).order == states


@pytest.mark.parametrize(
    "equations",
    [
        "y = 1/s*(u + d); u = -y",
        "y = 1/s*u + 1/s*d; u = -y",
        "y = 1/s*u + (s + 3)/(s*(s + 3))*d; u = -y",
        "i = 1/s*(d - y); y = 0.25*i + 0.75*i",
        "y = (0.25 + 0.75*G)*(1/s*(d - y))",
        "y = I*d - I*y",
    ],
)
def test_a_shared_integrator_stays_one_state(equations):
    blocks = {name: block for name, block in {"G": [[1]], "I": "1/s"}.items() if name in equations}
    model = pg.Model(equations, **blocks)
    assert order(model) == 1
    assert pg.Problem(model, pg.Hinf(model, "d", "y")).evaluate(None).objective == pytest.approx(1)


def test_terms_with_one_tuned_denominator_share_its_poles():
    model = pg.Model("y = 1/(s*(s + a))*u + 2/(s*(a + s))*d; u = -y", a=pg.Tunable(1, 3))
    assert response(model, "d", "y", {"a": 2}) == pytest.approx(2 / (s + 1) ** 2)
    assert order(model, {"a": 2}) == 2


def test_factors_cancel_inside_a_block_and_never_between_blocks():
    assert verdict(pg.Model("y = (s - 1)/(s + 1)*1/(s - 1)*w"), "w", "y") is True
    assert verdict(pg.Model("v = (s - 1)/(s + 1)*w; y = 1/(s - 1)*v"), "w", "y") is False
    assert verdict(pg.Model("y = G*H*w", G="(s - 1)/(s + 1)", H="1/(s - 1)"), "w", "y") is False
    assert verdict(pg.Model("y = 1/(s - 1)*w - 1/(s - 1)*w"), "w", "y") is False


@pytest.mark.parametrize(
    ("equations", "values"),
    [("x' = v - x + w; v = 3*f; f = x/3", None), ("x' = v/m - x + w; v = k*x", {"k": 3, "m": 3})],
)
def test_a_pole_that_the_equations_put_exactly_on_the_axis_is_unstable(equations, values):
    model = pg.Model(equations, **{name: pg.Tunable(1, 5) for name in values or ()})
    assert verdict(model, "w", "x", values) is False


@pytest.mark.parametrize("delayed", ["x(t - 1)", "exp(-s)*x"])
def test_a_delayed_state_is_stable_just_below_half_pi(delayed):
    model = pg.Model(f"x' = -a*{delayed} + w", a=pg.Tunable(0, 2))
    assert [verdict(model, "w", "x", {"a": math.pi / 2 * share}) for share in (0.9999, 1.0001)] == [True, False]


def test_a_discrete_state_is_the_next_value_and_s_is_free_to_be_a_signal():
    z = np.exp(0.1 * s)
    model = pg.Model({"x'": "0.5*x + s", "s": "z^-2*w", "y": "z*x"}, dt=0.1)
    assert response(model, "w", "y", points=z) == pytest.approx(1 / (z * (z - 0.5)))


def test_vectors_take_their_sizes_from_the_blocks():
    A, C = np.array([[0.0, 1], [-2, -3]]), np.array([[1.0, 0], [1, 1]])
    model = pg.Model(
        """
        x' = A*x + B*(u + w)   # B is a column
        [p, q] = C*x
        u = K*[p,
               1/(s + 1)*x[1]]
        z = 2*x[0:2]
        """,
        A=A,
        B=[0, 1],
        C=C,
        K=pg.Gain(),
    )
    assert (model.inputs, model.signals["z"], model.signals["q"]) == ({"w": 1}, 2, 1)
    x1 = 1 / (s**2 + 3 * s + 2 + 4 + 5 * s / (s + 1))
    assert response(model, "w", ["q", "z"], {"K": [[-4, -5]]}) == pytest.approx(
        np.c_[1 + s, 2 + 0 * s, 2 * s] * x1[:, None]
    )


def test_a_matrix_of_text_may_hold_tuned_numbers():
    model = pg.Model("x' = A*x + [0, w]; y = x[0]", A=[["0", "1"], ["-k", "-0.5"]], k=pg.Tunable(1, 5))
    assert response(model, "w", "y", {"k": 3}) == pytest.approx(1 / (s**2 + 0.5 * s + 3))


def test_blocks_may_be_added_raised_and_inverted():
    model = pg.Model("y = G^2/(1 + G)*w", G="2/(s + 1)")
    assert response(model, "w", "y") == pytest.approx(4 / ((s + 1) * (s + 3)))


def test_an_algebraic_loop_with_a_solution_is_solved():
    assert response(pg.Model("a = w - 3*b; b = (s + 2)/(s + 1)*a"), "w", "a") == pytest.approx((s + 1) / (4 * s + 7))


def test_a_factor_may_be_improper_where_its_path_is_not():
    model = pg.Model("y = exp(-0.1*s)/(s + 1)^3*(u + d); u = -(kp + kd*s + 0.1*s^2)*y", kp=2, kd=pg.Tunable(0, 1))
    G = np.exp(-0.1 * s) / (s + 1) ** 3
    assert response(model, "d", "y", {"kd": 0.5}) == pytest.approx(G / (1 + G * (2 + 0.5 * s + 0.1 * s**2)))
    with pytest.raises(pg.PeakgainError, match=r"Equation 2 .*factor of y is improper.* from y "):
        pg.Hinf(model, "y", "y")
    assert response(pg.Model("y = (s + 2)*G*w", G="1/(s + 1)"), "w", "y") == pytest.approx((s + 2) / (s + 1))


def test_a_model_is_a_block_of_another_and_its_uses_share_their_gains():
    inner = pg.Model("y = 1/s*u; u = K*(r - y)", K=pg.Gain())
    outer = pg.Model("a = servo*w; b = servo*a", servo=inner)
    blocks = {"servo.K": 2}
    assert response(outer, "w", ["b", "servo.u"], blocks) == pytest.approx(np.c_[4 / (s + 2) ** 2, 2 * s / (s + 2)])
    effort = pg.Model("f = servo*w", servo=inner.block("r", "u"))
    assert response(effort, "w", "f", blocks) == pytest.approx(2 * s / (s + 2))


def test_a_model_with_u_and_y_and_nothing_to_tune_takes_a_controller_as_a_plant_does():
    model = pg.Model("z = 1/(s + 1)*(u + w); y = -z")
    assert pg.Problem(pg.Gain(), pg.Hinf(model, "w", ["z", "u"])).evaluate(1).objective == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(
    ("inputs", "outputs", "gain"),
    [
        ("w", "y", 1 / 3),
        ("w", "u", 2 / 3),
        ("u", "z", 1 / 3),
        ("u", "u", 1),
        ("w", ["y", "z"], math.hypot(1 / 3, 2 / 3)),
    ],
)
def test_an_opened_goal_may_run_between_the_ports_of_a_model_that_takes_a_controller(inputs, outputs, gain):
    model = pg.Model("v = 1/(s + 1)*w; y = 1/(s + 1)*u + v + b; z = 1/(s + 1)*u; b = 1/s*z").opened("b")
    # With u = −2y, y is (u + w)/(s + 3). The integrator is cut off.
    result = pg.Problem(pg.Gain(), pg.Hinf(model, inputs, outputs)).evaluate(-2)
    assert result.objective == pytest.approx(gain, rel=1e-5)


def test_a_chain_of_200_equations_has_its_closed_form():
    model = pg.Model("\n".join(f"x{k + 1}' = -200*x{k + 1} + 200*{f'x{k}' if k else 'w'}" for k in range(200)))
    assert response(model, "w", "x200") == pytest.approx((200 / (s + 200)) ** 200)


def test_an_input_that_is_nearly_a_known_name_gets_a_note():
    with pytest.warns(InputWarning, match="defines thta, so it is an input. Did you mean theta"):
        pg.Model("theta = 1/s*u; u = r - thta")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pg.Model("y1 = 1/s*y2; y2 = 1/s*(u2 + d); u2 = r - y1 - y2 + n")


@pytest.mark.parametrize(
    ("equations", "blocks", "message"),
    [
        (
            "y = G*u; u = [a, b, c]",
            {"G": np.eye(2)},
            r"Equation 2 \(u = \[a, b, c\]\).*2 channels.*input of G.*3 signals",
        ),
        ("y = G*w + H*w", {"G": np.ones((2, 1)), "H": np.ones((3, 1))}, "output of G has 2.*output of H has 3"),
        ("y = G*w; v = y[2]", {"G": np.eye(2)}, "Equation 2.*no channel 2: y has 2 channels"),
        ("y = B*x; x = G*w", {"B": [1, 2], "G": np.eye(3)}, "Equation 1.*3 channels.*row or a column of 2"),
        ("a = w + b; b = 2*c; c = a/2", {}, "Equation 1.*Equation 3.*algebraic loop through a, b, c"),
        ("y = w; v = y; y = 2*v", {}, "y is defined twice: by Equation 1.*Equation 3"),
        ("x' = w; x = w", {}, "x is defined twice"),
        ("y = (s + 1)*w", {}, r"Equation 1.*factor of w is improper.* from w "),
        ("y = s*u; u = K*y", {"K": pg.Gain()}, "Equation 1.*factor of u is improper.*tuned block"),
        ("y = exp(s)*w", {}, "Equation 1.*predicts the future"),
        ("y = 2*w", {"K": pg.PI()}, "block K is in no equation"),
        ("y = k/k*w", {"k": pg.Tunable()}, "k cancels out"),
        ("y = exp(-T*s)*w", {"T": pg.Tunable(1, 2)}, "Equation 1.*delay cannot be tuned"),
        ("y = w/m", {"m": 0}, "Equation 1.*divides by zero"),
        ("y = sqrt(m)*w", {"m": -1}, "Equation 1.*no real value"),
        ("y = w/G", {"G": "1/(s + 1)"}, "Equation 1.*divides by a block"),
        ("y = G + w", {"G": "1/s"}, "acts on no signal"),
        ("y = G(w)", {"G": "1/s"}, r"G is not a function.*G\*\(u \+ d\)"),
        ("G = 2*w", {"G": 1}, "G is a block"),
        ("2*y = w", {}, "left side"),
        ("y = w v = w", {}, "no equation"),
        ("y = v'", {}, "No equation defines v'"),
        ("y = 1/(z - 0.5)*w", {}, "Mixed time bases"),
        ("y = G*w", {"G": ([1], [1, 0.5], 0.1)}, "Mixed time bases"),
        ("y = K*w", {"K": pg.PID}, r"PID\(...\)"),
        ("y = A*w", {"A": [[pg.Tunable(), 1]]}, "name of its own"),
        ("y = __import__('os')", {}, "not a function"),
        ("# nothing", {}, "no equations"),
        (";".join(f"x{k} = w" for k in range(1001)), {}, "the limit is 1,000"),
        ("y = w[99999]", {}, "the limit is 2,500"),
        ("y = " + "[" * 200 + "w" + "]" * 200, {}, "levels of nesting"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_error_names_the_equation_and_the_signals(equations, blocks, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.Model(equations, **blocks)
