import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import peakgain as pg
from peakgain.runs.engine.jobs import PrepareJob, TrialJob
from peakgain.runs.sweeps.continuation import WarmStartJob
from peakgain.solvers.multistart import run_trial
from peakgain.solvers.search import Grade, Rank
from peakgain.solvers.workers.local import LocalPool
from tests.runs.sweeps.lag import CENTERS, EFFORT, PEAK, PLANT, QUICK, best, c, problem

FIXTURE = Path(__file__).parents[2] / "fixtures" / "sweep-format-1"
BEST = [best(center) for center in CENTERS]


@pytest.fixture
def solved_at(monkeypatch):
    """The centres at which a point got its first controller."""
    centers, prepare, warm_start = [], PrepareJob.__call__, WarmStartJob.__call__

    def preparing(job, *arguments):
        centers.append(job.site.values.get("c"))
        return prepare(job, *arguments)

    def warm_starting(job, *arguments):
        if job.own is None:
            centers.append(job.site.values.get("c"))
        return warm_start(job, *arguments)

    monkeypatch.setattr(PrepareJob, "__call__", preparing)
    monkeypatch.setattr(WarmStartJob, "__call__", warm_starting)
    return centers


def stored(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.json")}


def test_after_ctrl_c_the_same_call_solves_only_what_is_left(tmp_path, solved_at):
    def interrupt(event):
        if event.done == 4:
            os.kill(os.getpid(), signal.SIGINT)

    cut = problem().sweep({c: CENTERS}, checkpoint=tmp_path, progress=interrupt, **QUICK)
    left = [point.parameters["c"] for point in cut if point.status == "failed"]
    assert (cut.solver.stopped_by, len(left), len(stored(tmp_path))) == ("interrupt", 1, 4)
    solved_at.clear()
    front = problem().sweep({c: CENTERS}, checkpoint=tmp_path, **QUICK)
    assert solved_at == left
    assert front.objectives == pytest.approx(BEST, rel=1e-3)

    again = problem().sweep({c: CENTERS}, checkpoint=tmp_path, **QUICK)
    assert again.to_dict()["front"] == front.to_dict()["front"]

    first, second, *_ = sorted(stored(tmp_path))
    first.write_text(first.read_text()[:100])
    second.write_text(second.read_text().replace('"objective": 0.', '"objective": 0.0'))
    solved_at.clear()
    assert problem().sweep({c: CENTERS}, checkpoint=tmp_path, **QUICK).objectives == pytest.approx(BEST, rel=1e-3)
    assert sorted(solved_at) == [-2, -1.5]


def test_a_sweep_that_was_killed_goes_on_in_another_process(tmp_path, solved_at):
    script = (
        "import os, sys; from tests.runs.sweeps.lag import *\n"
        "problem().sweep({c: CENTERS}, checkpoint=sys.argv[1], progress=lambda e: e.done == 3 and os._exit(9), **QUICK)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[3]).returncode == 9
    front = problem().sweep({c: CENTERS}, checkpoint=tmp_path, **QUICK)
    assert len(solved_at) == 2
    assert front.objectives == pytest.approx(BEST, rel=1e-3)


@pytest.mark.parametrize(
    ("changed", "keywords"),
    [
        (problem(0.81), {}),
        (problem(), {"seed": 1}),
        (pg.Problem(pg.Gain(bounds={"D": (-2, 0)}), PEAK, EFFORT <= 0.8), {}),
        (pg.Problem(pg.Gain(), pg.PeakGain(PLANT.centered(2 * c), "p", "q"), EFFORT <= 0.8), {}),
        (pg.Problem(pg.Gain(), pg.Hinf(PLANT.centered(c), "p", "q"), EFFORT <= 0.8), {}),
    ],
)
def test_a_changed_problem_neither_reads_nor_overwrites_the_old_points(tmp_path, solved_at, changed, keywords):
    problem().sweep({c: [-1]}, checkpoint=tmp_path, **QUICK)
    old = stored(tmp_path)
    front = changed.sweep({c: [-1]}, checkpoint=tmp_path, **QUICK, **keywords)
    assert solved_at == [-1, -1]
    assert old.items() < stored(tmp_path).items()
    assert "another problem" in front.notes[0]


def test_a_checkpoint_of_format_1_is_taken_up(tmp_path, solved_at):
    """It was cut short with one point to go."""
    shutil.copytree(FIXTURE / "checkpoint", tmp_path, dirs_exist_ok=True)
    assert {json.loads(content)["format"] for content in stored(tmp_path).values()} == {1}
    front = pg.load(FIXTURE / "problem.toml").sweep(checkpoint=tmp_path)
    assert len(solved_at) == 1
    assert front.objectives == pytest.approx(BEST, rel=1e-3)


def test_two_sweeps_cannot_share_their_points(tmp_path):
    def second(event):
        problem().sweep({c: [0]}, checkpoint=tmp_path, **QUICK)

    with pytest.raises(pg.PeakgainError, match="Another run"):
        problem().sweep({c: [0]}, checkpoint=tmp_path, progress=second, **QUICK)


def test_a_start_that_ctrl_c_left_behind_is_not_skipped_for_a_later_one_that_ended(tmp_path, monkeypatch):
    """Like a busy worker of a cluster, the one that has the user's start never answers."""
    begin, trials = LocalPool.start, {}

    def start(pool, task):
        if isinstance(task.job, TrialJob):
            trials[task.job.trial.number] = task
        return task is trials.get(0) or begin(pool, task)

    def check(pool):
        if 1 in trials and trials[1].is_done:
            raise KeyboardInterrupt

    settings = {"starts": 2, "workers": 1, "start": -1, "checkpoint": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr(LocalPool, "start", start)
        patch.setattr(LocalPool, "check", check)
        assert problem().solve({c: 0}, **settings).solver.stopped_by == "interrupt"

    numbers = []

    def recording(program, method, plan, trial, clock):
        numbers.append(trial.number)
        return run_trial(program, method, plan, trial, clock)

    monkeypatch.setattr("peakgain.runs.engine.jobs.run_trial", recording)
    problem().solve({c: 0}, **settings)
    assert numbers[:2] == [0, 1]


def test_a_best_start_that_stalled_is_still_called_so_after_going_on(tmp_path, monkeypatch):
    def stalling(program, method, plan, trial, clock):
        """The first start stalls, and the second finds nothing better."""
        outcome = run_trial(program, method, plan, trial, clock)
        if trial.number == 0:
            return replace(outcome, has_converged=False)
        return replace(outcome, candidate=replace(outcome.candidate, rank=Rank(Grade.UNSTABLE, 1.0)))

    def interrupt(event):
        raise KeyboardInterrupt

    monkeypatch.setattr("peakgain.runs.engine.jobs.run_trial", stalling)
    settings = {"starts": 2, "workers": 1}
    assert problem().solve({c: 0}, **settings).solver.stopped_by == "stalled"
    problem().solve({c: 0}, checkpoint=tmp_path, progress=interrupt, **settings)
    resumed = problem().solve({c: 0}, checkpoint=tmp_path, **settings)
    assert (resumed.solver.starts, resumed.solver.stopped_by) == (2, "stalled")
