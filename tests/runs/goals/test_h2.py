import control
import numpy as np
import pytest
from scipy import linalg

import peakgain as pg


def noisy_plant(seed, n, m, p, dt=None, D22=0.0):
    """Unit noise on every state and sensor, and unit cost on every state and control."""
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m)), rng.normal(size=(p, n))
    inputs, outputs = {"w": np.eye(n), "v": np.zeros((n, p)), "u": B}, {"x": np.eye(n), "y": C}
    return pg.Plant(A, inputs, outputs, {("y", "v"): np.eye(p), ("y", "u"): np.full((p, m), D22)}, dt), A, B, C


def cost(plant):
    return pg.H2(plant, ["w", "v"], ["x", "u"])


def lqg_optimum(A, B, C):
    K, X, _ = control.lqr(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    Y = control.lqe(A, np.eye(len(A)), C, np.eye(len(A)), np.eye(len(C)))[1]
    return np.sqrt(np.trace(X) + np.trace(K @ Y @ K.T))


@pytest.mark.parametrize(("seed", "sizes", "D22"), [(5, (3, 1, 1), 0), (6, (3, 1, 1), 0.4), (2, (4, 2, 2), 0)])
def test_a_full_order_design_reaches_the_lqg_optimum(seed, sizes, D22):
    plant, *matrices = noisy_plant(seed, *sizes, D22=D22)
    result = pg.Problem(pg.FixedOrder(sizes[0]), cost(plant)).solve(starts=1)
    assert result.objective == pytest.approx(lqg_optimum(*matrices), rel=1e-6)
    assert not result.controller.D.any()


def test_the_search_reaches_the_lqg_optimum_from_a_poor_start_too():
    plant, *matrices = noisy_plant(0, 2, 1, 1)
    problem, start = pg.Problem(pg.FixedOrder(2), cost(plant)), 0.0
    assert problem.evaluate(start).objective > 2 * lqg_optimum(*matrices)
    assert problem.solve(starts=3, start=start, workers=1).objective == pytest.approx(lqg_optimum(*matrices), rel=1e-3)


def test_a_discrete_full_order_design_reaches_the_optimum_of_the_current_estimator():
    plant, A, B, C = noisy_plant(1, 3, 1, 2, dt=0.5)
    K, X, _ = control.dlqr(A, B, np.eye(3), np.eye(1))
    predicted = linalg.solve_discrete_are(A.T, C.T, np.eye(3), np.eye(2))
    filtered = np.linalg.inv(np.linalg.inv(predicted) + C.T @ C)
    optimum = np.sqrt(np.trace(X) + np.trace((1 + B.T @ X @ B) @ K @ filtered @ K.T))
    assert pg.Problem(pg.FixedOrder(3), cost(plant)).solve(starts=1).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_static_state_feedback_is_the_lqr(dt):
    _, A, B, _ = noisy_plant(3, 4, 2, 1)
    plant = pg.Plant(A, {"w": np.eye(4), "u": B}, {"x": np.eye(4), "y": np.eye(4)}, dt=dt)
    K, X, _ = (control.dlqr if dt else control.lqr)(A, B, np.eye(4), np.eye(2))
    result = pg.Problem(pg.Gain(), pg.H2(plant, "w", ["x", "u"])).solve(starts=2, workers=1)
    assert result.objective == pytest.approx(np.sqrt(np.trace(X)), rel=1e-6)
    assert np.linalg.norm(result.controller.D + K) < 3e-3 * np.linalg.norm(K)


def test_an_h2_bound_holds_a_gain_where_the_formula_says():
    """Under u = −k y the norms are 1/(1 + k) from w to y, and k/√(2 + 2k) from w to u, which is 1 at k = 1 + √3."""
    plant = pg.Plant([[-1]], {"w": [[1]], "u": [[1]]}, {"y": [[1]]})
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "y"), pg.H2(plant, "w", "u") <= 1).solve(starts=1)
    assert result.controller.D.item() == pytest.approx(-1 - np.sqrt(3), rel=1e-4)


def test_an_integrator_with_dead_time_gets_the_gain_of_the_closed_form():
    """x' = −k·x(t − 1) + w has the variance (1 + sin k)/(2k·cos k), which is least where k = cos k."""
    plant, best = pg.tracking_loop("exp(-s)/s"), 0.7390851332
    result = pg.Problem(pg.Gain(), pg.H2(plant, "d", "z")).solve(starts=1)
    assert result.controller.D.item() == pytest.approx(best, rel=2e-3)
    assert result.objective == pytest.approx(np.sqrt((1 + np.sin(best)) / (2 * best**2)), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "square"),
    [("exp(-2*s)/(s + 1)", 0.5), ("(1 - exp(-3*s))/(s + 1)", 1 - np.exp(-3)), ("1/(s + exp(-s))", 1.7041117211)],
)
def test_the_h2_norm_with_delays_encloses_the_closed_form(text, square):
    norm = pg.h2_norm(text)
    assert norm.lower - 1e-10 <= np.sqrt(square) <= norm.upper + 1e-10
    assert norm.upper - norm.lower < 1e-7


def test_a_delayed_impulse_has_infinite_energy():
    assert pg.h2_norm("exp(-s)*(s + 2)/(s + 1)").lower == np.inf


@pytest.mark.parametrize(
    ("structure", "signals", "words"),
    [
        (pg.FixedOrder(1), ("r", "e"), "through the plant"),
        (pg.PID(), ("n", "u"), "direct term"),
        (pg.Gain(), ("n", "u"), "direct term"),
        (pg.FixedOrder(1, fixed={"D": 2}), ("n", "u"), "direct term"),
    ],
)
def test_an_h2_norm_that_cannot_be_finite_is_refused(structure, signals, words):
    with pytest.raises(pg.PeakgainError, match=f"{words}.*rolls off"):
        pg.Problem(structure, pg.H2(pg.tracking_loop("1/(s + 1)"), *signals))
