"""What the engine can do, every caller gets; and its account of the search is true."""

import json
import shutil
import signal
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import peakgain as pg
from peakgain.formulations.program import Program
from peakgain.models.structures.parametrization import Parametrization
from peakgain.runs.engine.checkpoint import PointStore
from peakgain.runs.engine.fingerprint import fingerprint
from peakgain.runs.engine.jobs import TrialJob
from peakgain.runs.sweeps.continuation import WarmStartJob
from peakgain.solvers.backends import Backend
from tests.analysis.lure.loops import lag
from tests.formulations.loops import random_plant
from tests.runs.sweeps.lag import CENTERS, EFFORT, NOMINAL, PEAK, PLANT, QUICK, best, c, m, problem

RELEASED = Path(__file__).parents[2] / "fixtures" / "released-0.1"


@pytest.fixture
def searched(monkeypatch):
    """The values of each point at which a start was run, or a neighbour's controller became the first."""
    points, trial, warm_start = [], TrialJob.__call__, WarmStartJob.__call__

    def trying(job, *arguments):
        points.append(job.site.values)
        return trial(job, *arguments)

    def warm_starting(job, *arguments):
        if job.own is None:
            points.append(job.site.values)
        return warm_start(job, *arguments)

    monkeypatch.setattr(TrialJob, "__call__", trying)
    monkeypatch.setattr(WarmStartJob, "__call__", warm_starting)
    return points


@pytest.mark.parametrize("starts", [3, None])
def test_a_sweep_of_one_point_gives_the_controller_of_a_solve(starts):
    plant = random_plant(3, states=2, w=1, z=2, u=1, y=2)
    tuned = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z"), pg.Hinf(plant, "w", "u") <= m)
    result = tuned.solve({m: 2}, starts=starts, seed=5, workers=1)
    (point,) = tuned.sweep({m: [2]}, starts=starts, seed=5, workers=1)
    assert point.to_dict()["controller"] == result.to_dict()["controller"]
    assert (point.solver.starts, point.solver.iterations) == (result.solver.starts, result.solver.iterations)


def test_a_sweep_sizes_its_structure_once_and_builds_each_points_program_once(monkeypatch):
    built = []
    for kind in (Program, Parametrization):
        monkeypatch.setattr(
            kind, "__init__", lambda self, *a, init=kind.__init__: built.append(type(self)) or init(self, *a)
        )
    problem().sweep({c: CENTERS}, starts=4, workers=1)
    assert (built.count(Parametrization), built.count(Program)) == (1, len(CENTERS))


def test_a_hidden_unstable_mode_ends_the_search_of_a_solve_and_of_a_sweep():
    plant = pg.Plant(np.diag([1, -1]), B={"w": [1, 1], "u": [0, 1]}, C={"z": [1, 1], "y": [1, 1]})
    hopeless = pg.Problem(pg.Gain(), stabilize=plant, subject_to=pg.Hinf(plant, "w", "z") <= m)
    for result in (hopeless.solve({m: 1}, starts=50, workers=1), *hopeless.sweep({m: [1, 2]}, starts=50, workers=1)):
        assert (result.status, result.solver.starts) == ("unstable", 1)
        assert "No controller can" in result.reason


def scaled_design(**settings):
    """Only a diagonal scaling proves this loop, whose channels are coupled by 20 one way and by 0.01 the other."""
    B, C = {"p": [[0, 20], [0.01, 0]], "u": [1, 0]}, {"q": np.eye(2), "y": [1, 0]}
    loop = pg.Lure(pg.Plant(-np.eye(2), B, C), ["sin(q1)", "sin(q2)"])
    return pg.design(loop, pg.Gain(bounds={"D": (-1, 0)}), **settings)


CALLERS = {
    "solve": lambda **settings: pg.Problem(pg.Gain(), PEAK, EFFORT.within(0.1)).solve({c: 0}, **settings),
    "compare": lambda **settings: problem().compare(["ipopt", "bfgs"], {c: 0}, **settings)["bfgs"],
    "design": lambda **settings: pg.design(pg.Lure(lag(0.0), "tanh(q)"), pg.Gain(bounds={"D": (-9, 0)}), **settings),
    "scaled design": scaled_design,
}


@pytest.mark.parametrize("caller", CALLERS)
def test_every_caller_takes_up_its_checkpoint_with_no_new_search(caller, searched, tmp_path):
    first = CALLERS[caller](checkpoint=tmp_path, **QUICK)
    assert searched
    searched.clear()
    again = CALLERS[caller](checkpoint=tmp_path, **QUICK)
    assert not searched
    assert again.status == "solved"
    assert again.to_dict()["controller"] == first.to_dict()["controller"]


def test_an_interrupted_solve_goes_on_from_its_finished_starts(searched, tmp_path):
    def interrupt(event):
        if event.done == 3:
            signal.raise_signal(signal.SIGINT)

    settings = {"starts": 5, "workers": 1, "checkpoint": tmp_path}
    assert problem().solve({c: 0}, progress=interrupt, **settings).solver.stopped_by == "interrupt"
    searched.clear()
    result = problem().solve({c: 0}, **settings)
    assert (len(searched), result.solver.starts) == (2, 5)
    assert result.objective == pytest.approx(best(0), rel=1e-3)


def test_a_released_six_step_sweep_is_finished_without_redoing_its_points(searched, tmp_path):
    shutil.copytree(RELEASED / "half-finished-sweep", tmp_path, dirs_exist_ok=True)
    files = (tmp_path / "checkpoint").glob("*/3-*/point*.json")
    stored = [json.loads(file.read_text())["point"]["result"] for file in files]
    front = pg.load(tmp_path / "problem.toml").sweep(checkpoint=tmp_path / "checkpoint", workers=1)
    assert front.status == "solved"
    assert len(searched) == len(front) - len(stored) == 5
    for old in stored:
        (new,) = (point for point in front if point.parameters == old["parameters"])
        assert old["parameters"] not in searched
        assert new.objective <= old["objective"] * (1 + 1e-6)


@pytest.mark.skipif(not ca.__version__.startswith("3.8."), reason="the digest holds CasADi's own serialisation")
def test_a_released_sweep_of_a_problem_made_in_python_is_known_again(searched, tmp_path):
    shutil.copytree(RELEASED / "python-sweep", tmp_path, dirs_exist_ok=True)
    front = problem().sweep({c: CENTERS}, checkpoint=tmp_path, **QUICK)
    assert searched == [{"c": -0.5}]
    assert front.objectives == pytest.approx([best(center) for center in CENTERS], rel=1e-3)


def test_the_iterations_of_the_nlp_and_of_the_descent_are_counted_apart(monkeypatch):
    counted, solve = [], Backend.solve

    def counting(*arguments):
        found = solve(*arguments)
        counted.append(found[-1])
        return found

    monkeypatch.setattr(Backend, "solve", counting)
    report = problem().solve({c: 0}, starts=2, workers=1).solver
    assert report.nlp_iterations == sum(counted) > 0
    assert report.iterations == report.nlp_iterations + report.descent_iterations
    assert report.evaluations > 0
    descent = problem().solve({c: 0}, solver="bfgs", **QUICK).solver
    assert (descent.nlp_iterations, descent.descent_iterations) == (0, descent.iterations)


def test_a_run_that_the_clock_ended_says_so():
    brief = {"seconds": 1e-4, "workers": 1}
    assert problem().sweep({c: CENTERS}, **brief).solver.stopped_by == "time"
    assert all(CALLERS[caller](**brief).solver.stopped_by == "time" for caller in CALLERS)


def test_a_solver_that_cannot_run_is_an_error_but_a_failed_row_in_a_comparison():
    options = {"linear_solver": "no-such-solver"}
    with pytest.raises(pg.PeakgainError, match="linear_solver"):
        problem().solve({c: 0}, options=options)
    table = problem().compare(["ipopt", "bfgs"], {c: 0}, options={"ipopt": options}, starts=1)
    assert [row["status"] for row in table.rows] == ["failed", "solved"]
    assert "linear_solver" in table["ipopt"].reason


def test_a_verdict_under_tau_does_not_depend_on_earlier_solves():
    """With no control the goal is 1, which is above 1.1/√2."""
    tuned = pg.Problem(pg.Gain(), pg.Hinf(PLANT, "w", "z"), EFFORT.within(0.1))
    for settings in ({"seconds": 1e-4}, {}):
        tuned.solve(workers=1, **settings)
        result = tuned.evaluate(0)
        assert (result.status, result.goals[1].max) == ("infeasible", pytest.approx(1.1 * NOMINAL, rel=1e-5))


def test_a_problem_that_holds_a_recursive_function_has_a_fingerprint():
    def power_of(exponent):
        def power(q, left=None):
            left = exponent if left is None else left
            return q * power(q, left - 1) if left else 1

        return power

    assert fingerprint(power_of(3)) == fingerprint(power_of(3)) != fingerprint(power_of(5))


def test_a_problem_cannot_be_changed():
    tuned = problem()
    for owner, name in ((tuned, "structure"), (tuned, "anything"), (tuned.definition, "minimize")):
        with pytest.raises(AttributeError):
            setattr(owner, name, None)


SWEPT_LOOP = """
plant = { A = [[0]], B = { p = [[1]], w = [[1]], u = [[1]] }, C = { q = [[1]], y = [[1]] } }
nonlinearity = { phi = "tanh(q)" }
subject_to = [{ norm = "hinf", from = "w", to = ["q", "u"], %s = "bound" }]
sweep = { bound = [2, 3] }
controller = %s
"""


@pytest.mark.parametrize("parts", [("tau", '{ structure = "gain", bounds = { D = [-9, 0] } }'), ("max", "{ D = -4 }")])
def test_a_design_or_an_evaluation_at_each_point_is_taken_up_with_no_new_search(parts, tmp_path, monkeypatch):
    (tmp_path / "loop.toml").write_text(SWEPT_LOOP % parts)
    first = pg.load(tmp_path / "loop.toml").sweep(checkpoint=tmp_path, **QUICK)
    assert [point.certificate.kind for point in first] == ["l2", "l2"]
    monkeypatch.setattr("peakgain.runs.study._WholeRun.compute", pytest.fail)
    again = pg.load(tmp_path / "loop.toml").sweep(checkpoint=tmp_path, **QUICK)
    for old, new in zip(first, again, strict=True):
        assert (new.status, new.certificate.kind, new.steps) == ("solved", "l2", old.steps)
        assert [goal.value for goal in new.goals] == pytest.approx([goal.value for goal in old.goals])


def test_a_stored_point_that_claims_too_much_is_solved_again(tmp_path, searched):
    """Its checksum is right, as it would be if an earlier release had made a wrong claim."""
    problem().sweep({c: [0]}, checkpoint=tmp_path, **QUICK)
    (file,) = tmp_path.rglob("point*.json")
    point = json.loads(file.read_text())["point"]
    point["result"]["objective"] = 0.01
    point["result"]["goals"][0] |= dict.fromkeys(("value", "lower", "upper"), 0.01)
    PointStore(file.parent).write((0,), point)
    searched.clear()
    assert problem().sweep({c: [0]}, checkpoint=tmp_path, **QUICK).objectives == pytest.approx([best(0)], rel=1e-3)
    assert searched
