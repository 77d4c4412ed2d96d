import json
import math
from pathlib import Path

import pytest

from peakgain.runs.report.comparison import arrivals
from peakgain.runs.report.plots.comparison import performance_ratios
from tests.runs.problems import LAG, LURE, edited, saved


def test_each_solver_gets_a_row_on_each_problem(command):
    saved(".", LAG, "one.toml"), saved(".", edited(LAG, "0.75", '"m"\n[sweep]\nm = [0.1, 0.2, 0.3]'), "two.toml")
    options = ["--solvers", "ipopt,absent", "--option", "ipopt.max_iter=20", "--starts", 1, "--at", "m=0.5"]
    outcome = command("compare", "one.toml", "two.toml", *options)
    table = json.loads(Path("out/compare/comparison.json").read_text())["table"]
    assert [(row["problem"], row["solver"], row["status"], row["objective"]) for row in table] == [
        ("one", "ipopt", "solved", pytest.approx(0.25, rel=1e-3)),
        ("one", "absent", "failed", None),
        ("two", "ipopt", "solved", pytest.approx(0.5, rel=1e-3)),
        ("two", "absent", "failed", None),
    ]
    assert outcome.code == 0
    assert "two at m = 0.5" in outcome.out
    assert "absent: Unknown solver" in outcome.out
    assert {path.name for path in Path("out/compare").glob("*.png")} == {"solvers.png", "profiles.png"}


def test_a_file_with_nothing_to_tune_is_refused_before_any_solver_runs(command):
    outcome = command("compare", saved(".", LAG), saved(".", LURE, "given.toml"))
    assert (outcome.code, Path("out").exists()) == (2, False)
    assert "given.toml: It has no structure" in outcome.err


def test_a_solver_arrives_once_it_is_within_one_percent_of_the_best():
    def result(status, objective, *history):
        return {"status": status, "objective": objective, "solver": {"history": history, "seconds": 9}}

    results = {
        "early": result("solved", 100.5, (1, 102), (2, 100.9)),
        "late": result("solved", 100),
        "short": result("solved", 101.1, (1, 101.1)),
        "out of bounds": result("infeasible", 1),
    }
    assert arrivals(results) == {"early": 2, "late": 9, "short": math.inf, "out of bounds": math.inf}


def test_a_profile_ranks_each_cost_against_the_least_on_its_problem():
    costs = [{"a": 2, "b": 6}, {"a": 5, "b": 1}, {"a": math.inf, "b": 7}, {"a": math.inf, "b": math.inf}]
    assert performance_ratios(costs) == {"a": [1, 5], "b": [1, 1, 3]}
