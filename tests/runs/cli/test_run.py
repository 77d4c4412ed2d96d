import json
from pathlib import Path

import pytest

import peakgain as pg
from peakgain.runs.results.sections import sections_of
from tests.runs.problems import LAG, LURE, edited, saved


@pytest.fixture
def run(command):
    return lambda text, *options: command("run", saved(".", text), "--no-plots", *options)


def test_a_run_finds_the_best_gain_and_writes_what_it_prints(run):
    outcome = run(LAG, "--json")
    result = outcome.json
    assert (outcome.code, result["format"], result["status"], result["certificate"]) == (0, 1, "solved", None)
    assert result["controller"]["D"] == [[pytest.approx(-3, rel=1e-3)]]
    assert result["objective"] == pytest.approx(1 / 4, rel=1e-3)
    assert [(goal["norm"], goal["to"], goal["max"]) for goal in result["goals"]] == [
        ("peak-gain", ["z"], None),
        ("hinf", ["u"], 0.75),
    ]
    assert json.loads(Path("out/problem/result.json").read_text()) == result


def test_the_summary_opens_with_the_verdict(run):
    outcome = run(LURE)
    assert outcome.out.startswith("Every goal is met, and the non-linear loop is proved L2-stable.")
    assert "0.25" in outcome.out
    assert len(outcome.out.splitlines()) < 30


def test_a_narrow_terminal_breaks_no_number(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    assert "0.142857" in run(edited(LURE, "D = -3", "D = -6")).out.split()


def test_options_override_the_file_and_are_stored(run):
    result = run(LAG, "--json", "--starts", 1, "--solver", "BFGS").json
    assert (result["solver"]["name"], result["solver"]["starts"]) == ("bfgs", 1)
    assert result["problem"]["solver"] == {"name": "bfgs", "starts": 1, "workers": 1}


def test_the_summary_counts_each_kind_of_iteration_under_its_own_name(run):
    summary = run(LAG, "--solver", "bfgs").out
    solver = json.loads(Path("out/problem/result.json").read_text())["solver"]
    assert f"It took 0 NLP iterations and {solver['iterations']:,} descent iterations" in summary


def test_a_total_of_iterations_is_not_credited_to_the_nlp_solver():
    solver = {"name": "ipopt", "stopped_by": "stalled", "starts": 2, "iterations": 8487, "seconds": 1.0}
    (section,) = sections_of({"solver": solver}, most_rows=10)
    assert section.lead.endswith("It took 8,487 iterations, of the NLP and of the descent together.")


@pytest.mark.parametrize("text", [LAG, edited(LAG, "0.75", '"m"\n[sweep]\nm = [0.5, 0.75]')], ids=["solve", "sweep"])
def test_a_run_that_the_clock_ended_says_so(run, text):
    summary = run(text, "--seconds", 1e-6).out
    assert ("The time limit ended the search" in summary, "converged" in summary) == (True, False)


def test_a_solver_that_cannot_run_exits_2_and_names_the_option(run):
    outcome = run(LAG + 'options.linear_solver = "ma27"')
    assert (outcome.code, outcome.out, "linear_solver" in outcome.err) == (2, "", True)


@pytest.mark.parametrize(
    "arguments", [["run"], ["compare", "--solvers", "bfgs", "--starts", 1]], ids=["run", "compare"]
)
def test_a_checkpoint_spares_a_second_run_its_search(command, monkeypatch, arguments):
    arguments = [*arguments, saved(".", LAG), "--checkpoint", "stored", "--no-plots"]
    assert command(*arguments).code == 0
    monkeypatch.setattr(
        "peakgain.solvers.multistart.attempt_with_growth", lambda *_: pytest.fail("It has searched again.")
    )
    assert command(*arguments).code == 0


def test_a_tau_is_stored_as_its_max(run, command):
    # With k ≤ 9 the least 1/(1 + k) is 0.1. Twice that needs k = 4, and so the gain to u is 4/5.
    text = edited(LAG, 'to = "u"', 'to = "z" ', 'to = "z"\n', 'to = "u"\n', "max = 0.75", "tau = 1")
    result = run(edited(text, '"gain"', '"gain"\nbounds.D = [-9, 0]'), "--json").json
    assert result["problem"]["subject_to"] == [
        {"norm": "hinf", "from": ["w"], "to": ["z"], "max": pytest.approx(0.2, rel=1e-3)}
    ]
    assert result["objective"] == pytest.approx(0.8, rel=1e-3)
    assert command("verify", "out/problem").code == 0


def test_a_goal_applies_to_all_plants_or_to_those_that_it_names(run):
    second = '[[plant]]\nname = "slow"\nA = 0\nB = { w = 1, u = 1 }\nC = { z = 1, y = 1 }\n[controller]'
    text = edited(LAG, "[plant]", '[[plant]]\nname = "fast"', "[controller]", second, "max =", 'plant = "fast"\nmax =')
    assert run(text, "--json").json["objective"] == pytest.approx(1 / 3, rel=1e-3)


def test_a_run_starts_from_an_earlier_result_of_lower_order(run):
    first = run(LAG, "--json", "-o", "first").json
    text = edited(LAG, '"gain"', '"fixed-order"\norder = 1\nstart_from = "first/result.json"')
    second = run(text, "--json", "--starts", 1, "--seconds", 2).json
    assert second["problem"]["controller"]["start_from"][0]["D"] == first["controller"]["D"]
    assert second["objective"] <= first["objective"] * (1 + 1e-6)


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        (edited(LAG, '"gain"', '"gain"\nbounds.D = [-9, -4]'), "infeasible", "No controller was found that meets"),
        (edited(LAG, "A = [[-1]]", "A = 1", "B.u = [[1]]", "B.u = 0"), "unstable", "No controller can stabilise"),
        (edited(LAG, "A = [[-1]]", "A = 1", "B.u = [[1]]", "B.u = 0", "max =", "tau ="), "unstable", "No stabilising"),
        (edited(LURE, "max = 0.3", "max = 0.2"), "infeasible", "A bound is not met"),
        (edited(LURE, "D = -3", "D = 3"), "unstable", "is not stable"),
        (edited(LURE, "2*tanh(q1)", "5*q1"), "solved", "is not proved stable"),
    ],
    ids=range(6),
)
def test_what_is_not_achieved_exits_1_and_is_confirmed_as_such(run, command, text, status, words):
    outcome = run(text)
    assert (outcome.code, json.loads(Path("out/problem/result.json").read_text())["status"]) == (1, status)
    assert words in outcome.out
    check = command("verify", "out/problem", "--json")
    assert (check.code, check.json["differences"]) == (1, [])


def test_a_certificate_alone_needs_no_goal_and_no_stable_linear_part(run, command):
    text = '[plant]\nA = 1\nB.p = 1\nC.q = 1\n[nonlinearity]\nphi = "-3*q1 + tanh(q1)"'
    outcome = run(text, "--json")
    assert (outcome.code, outcome.json["certificate"]["kind"], outcome.json["controller"]) == (0, "l2", None)
    assert command("verify", "out/problem").code == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "gone.toml"], "gone.toml: It cannot be read"),
        (["run", "."], "Error: .: It is a folder. Name a file.\n"),
        (["run", "no-such-example"], "There is no file 'no-such-example'. Unknown example"),
        (["run", "wrong.toml"], "wrong.toml: subject_to[1]: Unknown key 'maks'"),
        (["run", "problem.toml", "--solver", "ipop"], "Did you mean 'ipopt'?"),
        (["run", "problem.toml", "--seconds", "0"], "seconds: It is 0"),
        (["run", "problem.toml", "--starts", "many"], "--starts"),
        (["verify", "problem.toml"], "problem.toml: It is not a result"),
        (["norm", "problem.toml"], "It is a problem, which `peakgain run` reads"),
        (["compare", "problem.toml", "--option", "max_iter"], "--option is 'max_iter'"),
        (["example", "none"], "Unknown example"),
    ],
)
def test_bad_input_exits_2_with_its_cause(command, arguments, message):
    saved(".", LAG), saved(".", edited(LAG, "max", "maks"), "wrong.toml")
    outcome = command(*arguments, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert "Traceback" not in outcome.err


def test_python_gets_what_the_command_does(tmp_path):
    study = pg.load(saved(tmp_path, LURE))
    assert (study.solve().goals[0].value, study.solve().certificate.kind) == (pytest.approx(1 / 4), "l2")
    assert (study.evaluate(0).status, study.evaluate(0).certificate.kind) == ("infeasible", "bibo")
    assert pg.load(saved(tmp_path, LAG)).solve(starts=1).solver.starts == 1


def test_norm_gives_both_norms(command):
    outcome = command("norm", saved(".", '{"num": [-1, 1], "den": [1, 1]}', "all-pass.json"), "--json")
    assert (outcome.code, outcome.json["peak_gain"]["value"], outcome.json["hinf"]["value"]) == pytest.approx((0, 3, 1))
    outcome = command("norm", saved(".", "A = 1\nB = 1\nC = 1"), "--json")
    assert (outcome.code, outcome.json["stable"], outcome.json["hinf"]["value"]) == (1, False, None)


def test_norm_does_not_call_a_system_unstable_if_that_is_left_open(command, monkeypatch):
    monkeypatch.setattr("peakgain.runs.cli.norm.stability", lambda system: None)
    outcome = command("norm", saved(".", "A = -1\nB = 1\nC = 1"), "--json")
    assert (outcome.code, outcome.json["stable"]) == (1, None)
    assert "nor to be unstable" in command("norm", "problem.toml").out


def test_each_example_prints_as_a_problem_file(command):
    listed = command("example", "--json").json
    assert len(listed) > 1
    for name, description in listed.items():
        text = command("example", name).out
        assert text.startswith(f"# {description}\n")
        assert pg.load(saved(".", text)).file.to_dict() == pg.load(name).file.to_dict()
