"""The NLP solvers tell the truth about themselves, and leave the program round them alone."""

import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import pytest

import peakgain as pg
from peakgain.models.errors import InputError
from tests.formulations.loops import stable_point


def mixed(pole=1.0):
    """Under u = −k·x the peak gain is 1/(pole + k) and the effort k/(pole + k), so the optimum is 1/(4·pole)."""
    plant = pg.Plant(-pole, {"w": 1, "u": 1}, {"z": 1, "y": 1})
    return pg.Problem(pg.Gain(), pg.PeakGain(plant, "w", "z"), [pg.Hinf(plant, "w", "u") <= 0.75])


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("ipopt", "linear_solver", "custom"),
        ("ipopt", "tol", "tight"),
        ("ipopt", "tol", object()),
        ("uno", "QP_solver", "nonesuch"),
        ("uno", "max_iterations", "many"),
        *((solver, "no_such_option", 1) for solver in ("ipopt", "uno", "fatrop", "sleqp", "sqpmethod")),
    ],
)
def test_an_option_that_cannot_work_is_named_even_if_the_descent_would_reach_the_target(solver, name, value):
    if not ca.has_nlpsol(solver):
        pytest.skip(f"This CasADi has no {solver}.")
    harmless = {"preset": "filtersqp"} if solver == "uno" else {"max_iter": 20}
    with pytest.raises(InputError, match=f"with the option {name} = "):
        mixed().solve(solver=solver, options={**harmless, name: value}, target=0.9, workers=1)


def test_a_linear_solver_that_is_not_installed_is_named():
    with pytest.raises(InputError, match="linear_solver = 'ma27'"):
        mixed().solve(options={"linear_solver": "ma27", "hsllib": "no-such-library"}, workers=1)


@pytest.mark.parametrize("solver", ["ipopt", "sqpmethod", "uno", "fatrop", "sleqp"])
def test_solves_in_threads_match_those_in_turn_and_print_nothing(solver, capfd):
    if not ca.has_nlpsol(solver):
        pytest.skip(f"This CasADi has no {solver}.")
    streams, poles = (sys.stdout, sys.stderr), [1.0, 2.0, 3.0, 4.0]

    def objective(pole):
        result = mixed(pole).solve(solver=solver, starts=1, workers=1)
        assert (sys.stdout, sys.stderr) == streams
        return result.objective

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(objective, poles))
    assert together == [objective(pole) for pole in poles]
    assert together == pytest.approx([0.25 / pole for pole in poles], rel=1e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("gain", "is_met"), [(-0.6, True), (-0.4, False), (1.0, False), (2.0, False)])
def test_the_limit_on_decay_is_judged_with_or_without_estimates(gain, is_met):
    """The pole is at gain − 1."""
    plant = pg.Plant(-1, {"w": 1, "u": 1}, {"z": 1, "y": 1})
    program = stable_point(pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z"), limits=pg.Limits(decay=1.5))).program
    assert (program.at([gain]).limit_ratios[0] <= 1) == is_met
