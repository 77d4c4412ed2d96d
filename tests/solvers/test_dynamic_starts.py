"""Riccati and reduced starts, growing orders, and given starts that must not be lost."""

import math

import casadi
import numpy as np
import pytest
import slycot
from scipy import signal

import peakgain as pg
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Specification
from peakgain.models.conversion.controller import as_controller
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.parametrization import Parametrization
from peakgain.solvers.attempt import attempt
from peakgain.solvers.clock import Clock
from peakgain.solvers.growth import attempt_with_growth
from peakgain.solvers.methods import method_named
from peakgain.solvers.placement import estimated_rank
from peakgain.solvers.reduction import balanced, gramians, residualised, truncated
from peakgain.solvers.starts import GROWING_START, draw, model_based_starts, start_from, with_late_design
from peakgain.solvers.synthesis import Proposal

# Skogestad and Postlethwaite's second mixed-sensitivity design, whose weight has a gain of 1e8 at low frequencies.
MIXED = pg.Hinf(
    pg.tracking_loop("200/((10*s + 1)*(0.05*s + 1)^2)"),
    "r",
    ["e", "u"],
    weights={"e": "(s/sqrt(1.5) + 10)^2/(s + 0.001)^2"},
)
MIXED_OPTIMUM = 2.20827
DOUBLE_INTEGRAL = "0.9*(s + 3)^2*(s + 20)/(s^2*(s + 40))"


def program_of(structure, goal, bound=None):
    plant = goal.plants[0]
    specification = Specification([goal], [bound], (), {})
    return Program(specification, Parametrization(structure, plant.controller_shape, plant.dt), pg.Limits())


def verified(program, start):
    controller = program.tunable.controller(program.at(start.x).x)
    return program.specification.verify(controller).norms[0].value


def first_start(order, goal):
    program = program_of(pg.FixedOrder(order), goal)
    return verified(program, model_based_starts(program, Clock(math.inf))[0])


def placed(program, controller, clock=None):
    given = as_controller(controller, program.tunable.shape, program.tunable.dt)
    return start_from(program, given, np.random.default_rng(0), clock or Clock(math.inf))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("units", [1, 1e5])
def test_the_riccati_start_reaches_slicots_optimum_with_every_direct_term(seed, units):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=shape) for shape in ((4, 4), (4, 5), (4, 4), (4, 5)))
    optimum = slycot.sb10ad(4, 5, 4, 2, 1, 1e4, A, B, C, D, job=1, gtol=1e-5)[0]
    B, D = B * [1, 1, 1, units, 1], D * [1, 1, 1, units, 1]
    plant = pg.Plant.named(StateSpace(A, B, C, D), {"w": 3, "u": 2}, {"z": 3, "y": 1})
    assert first_start(4, pg.Hinf(plant, "w", "z")) == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize(
    ("process", "dt", "order", "optimum"),
    [
        # T is 1 at an unstable pole p, and 0 at an unstable zero z: its peak is at least |p + z|/|p − z|.
        ("(s - 3)/((s - 1)*(s + 2))", None, 2, 2),
        ("(s - 3)/(s*(s - 1))", None, 2, 2),
        # In discrete time, T is 1 at the pole and 0 at infinity, which takes the pole's modulus.
        ("1/(z - 2)", 0.1, 1, 2),
        ("(z - 0.3)/((z + 1)*(z + 3))", 0.1, 2, 3),
    ],
)
def test_a_singular_problem_starts_near_its_known_limit(process, dt, order, optimum):
    assert first_start(order, pg.Hinf(pg.tracking_loop(process, dt=dt), "r", "z")) == pytest.approx(optimum, rel=1e-2)


def test_an_unstable_plant_with_a_delay_gets_a_stabilising_start():
    # T is at least exp(pole·delay), and only a controller of infinite order comes down to that.
    assert 1 < first_start(5, pg.Hinf(pg.tracking_loop("exp(-0.5*s)/(s - 1)"), "r", "z")) / math.exp(0.5) < 1.25


UNSTABLE = pg.tracking_loop("1/(s - 1)")
# dx = x + w1 + u, z = (x, u) and y = x + w2. Both Riccati equations have the solution X = 1 + √2.
NOISY = pg.Plant(
    [[1]], B={"w": [[1, 0]], "u": 1}, C={"z": [[1], [0]], "y": 1}, D={("z", "u"): [[0], [1]], ("y", "w"): [[0, 1]]}
)


@pytest.mark.parametrize(
    ("goal", "optimum"),
    [
        (MIXED, MIXED_OPTIMUM),
        (pg.Hinf(UNSTABLE, "r", "u"), 2),
        (pg.Hinf(pg.tracking_loop("(s - 3)/((s - 1)*(s + 2))"), "r", "z"), 2),
        (pg.H2(NOISY, "w", "z"), math.sqrt((1 + math.sqrt(2)) + (1 + math.sqrt(2)) ** 3)),
    ],
)
def test_a_design_tells_the_least_norm_over_all_controllers(goal, optimum):
    start = model_based_starts(program_of(pg.FixedOrder(5), goal), Clock(math.inf))[0]
    assert start.optimum == pytest.approx(optimum, rel=3e-4)


@pytest.mark.parametrize(
    ("goal", "bound"),
    [
        (pg.Hinf(UNSTABLE, "r", "u", band=(3, 9)), None),
        (pg.PeakGain(UNSTABLE, "r", "u"), None),
        (pg.Hinf(pg.tracking_loop("exp(-0.1*s)/(s - 1)"), "r", "u"), None),
        (pg.Hinf(UNSTABLE, "r", "u"), 3.0),
    ],
)
def test_a_design_for_another_problem_tells_no_optimum(goal, bound):
    starts = model_based_starts(program_of(pg.FixedOrder(2), goal, bound), Clock(math.inf))
    assert {start.optimum for start in starts} == {None}


def test_a_reduced_start_drops_the_states_that_do_not_matter():
    # The least ‖KS‖∞ is set by the unstable part alone: for r/(s − p), it is 2p/r.
    process = "1/(s - 1) + 0.001/(s + 5) + 0.001/(s^2 + 3*s + 40)"
    assert first_start(1, pg.Hinf(pg.tracking_loop(process), "r", "u")) == pytest.approx(2, rel=1e-2)


def test_an_unstable_design_is_left_out_where_the_first_random_start_is_stable(monkeypatch):
    # K = −5 puts the pole at 4 or 6, by the sign of the plant's own.
    x = np.array([-1.0, 0, 0, -5])
    monkeypatch.setattr("peakgain.solvers.starts.synthesised", lambda p, _: [Proposal(x, estimated_rank(p, x))])
    for process, count in (("1/(s + 1)", 0), ("1/(s - 1)", 1)):
        program = program_of(pg.FixedOrder(1), pg.Hinf(pg.tracking_loop(process), "r", "z"))
        assert len(model_based_starts(program, Clock(math.inf))) == count


def test_a_reduced_design_for_another_norm_waits_for_a_later_start():
    # ‖KS‖∞ is at least 2 on the unstable part, and the peak gain is no less. The static gain 2 gives 6.
    goal = pg.PeakGain(pg.tracking_loop("1/(s - 1) + 0.001/(s + 5)"), "r", "u")
    program, clock = program_of(pg.FixedOrder(1), goal), Clock(math.inf)
    assert model_based_starts(program, clock) == []
    drawn = [draw(program, 0, number, None) for number in range(8)]
    (late,) = {with_late_design(program, start, clock) for start in drawn} - set(drawn)
    assert 2 < verified(program, late) < 6.1


def test_a_large_plant_is_reduced_before_the_design():
    rates, weak = np.linspace(2, 50, 59), np.full(59, 1e-2)
    process = (np.diag([1, *-rates]), np.r_[1, weak][:, None], np.r_[1, weak][None], 0)
    assert first_start(2, pg.Hinf(pg.tracking_loop(process), "r", "u")) == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("dt", [None, 1.0])
def test_balanced_reduction_keeps_within_twice_the_dropped_hankel_values(dt):
    rng = np.random.default_rng(0)
    poles = np.linspace(0.1, 0.9, 6) - (dt is None)
    system = StateSpace(np.diag(poles), rng.normal(size=(6, 2)), rng.normal(size=(1, 6)), np.zeros((1, 2)), dt)
    P, Q = gramians(system)
    bound = 2 * np.sqrt(np.sort(np.abs(np.linalg.eigvals(P @ Q)))[:3]).sum()
    points = 1j * np.r_[0, np.geomspace(1e-2, 3, 30)]
    points = points if dt is None else np.exp(points)
    for reduce in (truncated, residualised):
        error = reduce(balanced(system, P, Q), 3).response(points) - system.response(points)
        assert np.linalg.norm(error, axis=(1, 2)).max() <= bound * (1 + 1e-6)
    assert np.abs(error[0]).max() < 1e-9  # residualisation keeps the static gain


def test_no_design_is_made_once_time_is_up_or_for_a_fixed_form():
    assert model_based_starts(program_of(pg.FixedOrder(5), MIXED), Clock.after(0)) == []
    assert model_based_starts(program_of(pg.PID(), MIXED), Clock(math.inf)) == []


def test_a_start_with_a_double_integrator_is_placed_as_it_is_even_with_no_time():
    program = program_of(pg.FixedOrder(4), MIXED)
    assert verified(program, placed(program, DOUBLE_INTEGRAL, Clock.after(0))) == pytest.approx(6.8564, rel=1e-5)


def test_a_companion_form_with_crowded_discrete_poles_is_placed_as_it_is():
    # The coefficients of (z − 255/256)⁶ are exact, and K(1) = 1/2.
    A, B, C, D = signal.tf2ss([1], np.poly([255 / 256] * 6))
    program = program_of(pg.FixedOrder(6), pg.Hinf(pg.tracking_loop("1", dt=0.01), "r", "z"))
    x = placed(program, (A, B, C * 2.0**-49, D), Clock.after(0)).x
    points = np.exp(1j * np.array([0, 1e-3, 1e-2]))
    response = program.tunable.controller(x).response(points).ravel()
    np.testing.assert_allclose(response, 0.5 / (256 * points - 255) ** 6, rtol=1e-6)


def test_a_badly_scaled_start_is_not_clipped_by_the_limit_on_gain():
    program = program_of(pg.FixedOrder(1), pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "z"))
    # With K = 1/(s + 3), T = 1/(s + 2)².
    assert verified(program, placed(program, (-3, 1e12, 1e-12, 0))) == pytest.approx(0.25)


def test_a_start_is_moved_to_the_coordinates_that_fixed_entries_ask_for():
    program = program_of(pg.FixedOrder(1, fixed={"B": 5}), pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "z"))
    assert verified(program, placed(program, "1/(s + 3)")) == pytest.approx(0.25)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_added_states_keep_to_the_region_that_the_start_meets(dt):
    plant = pg.tracking_loop("1/(s + 1)" if dt is None else "0.01/(z - 0.99)", dt=dt)
    program = program_of(pg.FixedOrder(4), pg.Poles(plant, decay=20, damping=0.9), bound=1.0)
    assert verified(program, placed(program, 30)) < 1


def test_a_fit_stops_when_time_is_up(monkeypatch):
    program, calls = program_of(pg.PI(), MIXED), []
    _, matrix = program.scales, program.tunable.matrix
    monkeypatch.setattr(program.tunable, "matrix", lambda x: calls.append(x) or matrix(x))
    placed(program, DOUBLE_INTEGRAL, Clock.after(0))
    assert len(calls) < 10


def test_a_growing_start_tunes_each_lower_order_in_turn_and_counts_their_work(monkeypatch):
    # z = (x, u) and x′ = x + w + u. Under u = −k x, the norm is √(1 + k²)/(k − 1), which falls to 1.
    plant = pg.Plant([[1]], B={"w": 1, "u": 1}, C={"z": [[1], [0]], "y": 1}, D={("z", "u"): [[0], [1]]})
    program, stages = program_of(pg.FixedOrder(3), pg.Hinf(plant, "w", "z")), []

    def watched(stage, method, start, *others):
        stages.append((stage.tunable.order, start, outcome := attempt(stage, method, start, *others)))
        return outcome

    monkeypatch.setattr("peakgain.solvers.growth.attempt", watched)
    start = draw(program, 0, GROWING_START, None)
    outcome = attempt_with_growth(program, method_named("bfgs"), start, None, None, Clock(math.inf))
    orders, starts, outcomes = zip(*stages, strict=True)
    assert orders == (0, 1, 2, 3)
    assert verified(program, starts[-1]) < 1.05
    assert outcome.evaluations == sum(each.evaluations for each in outcomes)


def slicots_controller():
    """SLICOT's central controller for γ = 2.23."""
    weighted = MIXED.system(MIXED.plants[0], {})[0]
    return slycot.sb10ad(5, 2, 3, 1, 1, 2.23, weighted.A, weighted.B, weighted.C, weighted.D, job=4)[1:5]


def test_slicots_controller_keeps_its_worth_for_the_analysis_and_for_the_search():
    program = program_of(pg.FixedOrder(5), MIXED)
    start = placed(program, slicots_controller())
    assert verified(program, start) == pytest.approx(2.23, rel=1e-3)
    assert program.at(start.x).objective == pytest.approx(2.23, rel=1e-3)


def test_a_design_that_cancels_a_triple_pole_is_not_taken_for_unstable():
    plant = pg.tracking_loop(signal.tf2ss([1000], np.poly([-16, 0.3, -0.4, -0.1, -0.1, -0.1, -0.02])))
    goal = pg.Hinf(plant, "r", ["e", "u"], weights={"e": "(s/1.5 + 1)/(s + 0.001)"})
    weighted = goal.system(plant, {})[0]
    optimum = slycot.sb10ad(8, 2, 3, 1, 1, 1e3, weighted.A, weighted.B, weighted.C, weighted.D, job=1, gtol=1e-5)[0]
    assert first_start(8, goal) == pytest.approx(optimum, rel=1e-3)


def coupled_design(*bandwidths):
    """Skogestad and Postlethwaite's mixed-sensitivity design for [1, 1; 2s + 1, 2]/(0.2s² + 1.2s + 1)."""
    process = np.kron(np.eye(2), [[-6, 1], [-5, 0]]), [[0, 0], [5, 5], [10, 0], [5, 10]], np.kron(np.eye(2), [1, 0]), 0
    b = np.diag(bandwidths)
    weight = -1e-4 * b, np.eye(2), b - 1e-4 * b / 1.5, np.eye(2) / 1.5  # (s/1.5 + b)/(s + 1e-4·b)
    return pg.Hinf(pg.tracking_loop(process), "r", ["e", "u"], weights={"e": weight})


@pytest.mark.parametrize(
    ("order", "goal", "optimum"),
    [
        (5, MIXED, MIXED_OPTIMUM),
        # These optima are SLICOT's. The book gives 2.80, 2.92 and 6.73.
        (6, coupled_design(0.25, 0.25), 2.7955),
        (6, coupled_design(0.25, 25), 2.9162),
        (6, coupled_design(25, 0.25), 6.7228),
    ],
)
def test_a_controller_of_full_order_reaches_the_riccati_optimum_and_the_search_stops_there(order, goal, optimum):
    result = pg.Problem(pg.FixedOrder(order), goal).solve(workers=1)
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert result.solver.starts == 1


@pytest.mark.parametrize("seconds", [1e-3, 60])
def test_a_solve_is_never_worse_than_slicots_controller_as_its_start(seconds):
    given, problem = slicots_controller(), pg.Problem(pg.FixedOrder(5), MIXED)
    worth = problem.evaluate(given).objective
    assert MIXED_OPTIMUM < worth < 2.24
    assert problem.solve(start=given, starts=1, seconds=seconds, workers=1).objective <= worth * (1 + 1e-6)


@pytest.mark.parametrize("seconds", [1e-3, 1])
def test_a_solve_is_never_worse_than_a_start_of_lower_order(seconds):
    result = pg.Problem(pg.FixedOrder(4), MIXED).solve(start=DOUBLE_INTEGRAL, starts=1, seconds=seconds, workers=1)
    assert result.status == "solved"
    assert result.objective <= 6.85645


def test_a_pi_is_evaluated_and_started_from_its_named_gains():
    # With kp = ki = 1 round 1/(s + 1), S = s/(s + 1), which the weight makes (s + 3)/(s + 1) but for its own slow pole.
    goal = pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "e", weights={"e": "(s + 3)/(s + 1e-6)"})
    problem = pg.Problem(pg.PI(), goal)
    assert problem.evaluate({"kp": 1, "ki": 1}).objective == pytest.approx(3, rel=1e-4)
    assert problem.evaluate({"kp": 1, "ki": 0.3}).controller.parameters == {"kp": 1, "ki": 0.3}
    assert problem.solve(start={"kp": 1, "ki": 1}, starts=1, seconds=1e-3, workers=1).objective <= 3


def test_a_custom_structure_with_a_symbol_named_a_is_tuned_and_evaluated():
    # Round a unit plant, the lag 1/(s + A) gives T = 1/(s + A + 1).
    A = casadi.SX.sym("A")
    lag = pg.CustomStructure([A], A=-A, B=1, C=1, bounds={"A": (1, 3)})
    problem = pg.Problem(lag, pg.Hinf(pg.tracking_loop("1"), "r", "z"))
    assert problem.evaluate({"A": 1}).objective == pytest.approx(1 / 2)
    assert problem.solve(starts=1, workers=1).objective == pytest.approx(1 / 4, rel=1e-4)
