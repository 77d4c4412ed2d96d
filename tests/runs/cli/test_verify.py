import copy
import json
import random
from pathlib import Path

import pytest

from peakgain.runs.problem import Problem
from tests.runs.fuzzing import mutated
from tests.runs.problems import LAG, edited, saved

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format-1"
STORED = json.loads((FIXTURES / "result.json").read_text())


def changed(key, change):
    """The stored result with the value under a dotted key changed."""
    document = holder = copy.deepcopy(STORED)
    *path, last = (int(part) if part.isdigit() else part for part in key.split("."))
    for part in path:
        holder = holder[part]
    holder[last] = change(holder[last]) if callable(change) else change
    return saved(".", json.dumps(document), "result.json")


def nudged(value):
    return value * 0.9999


def test_a_result_of_format_1_is_verified_with_no_tuning(command, monkeypatch):
    monkeypatch.setattr("peakgain.runs.engine.tuning.tune", pytest.fail)
    monkeypatch.setattr(Problem, "solve", pytest.fail)
    outcome = command("verify", FIXTURES / "result.json", "--json")
    assert (outcome.code, outcome.json["verified"], outcome.json["certificate"]["kind"]) == (0, True, "bibo")


def test_a_problem_of_format_1_gives_the_stored_objective(command):
    outcome = command("run", FIXTURES / "problem.toml", "--json", "--no-plots")
    assert outcome.code == 0
    assert outcome.json["objective"] <= 1.01 * STORED["objective"]


@pytest.mark.parametrize(
    ("key", "change", "named"),
    [
        ("controller.D.0.0", nudged, "matrices and parameters"),
        ("controller.C.0.0", nudged, "matrices and parameters"),
        ("controller.parameters.kp", nudged, "matrices and parameters"),
        ("controller.parameters", {}, "matrices and parameters"),
        ("controller.setpoint", [1.0], "certificate"),
        ("controller", None, "no controller"),
        ("objective", nudged, "objective"),
        ("status", "infeasible", "status"),
        ("goals.0.value", nudged, "goals[1].value"),
        ("goals.1.upper", nudged, "goals[2].upper"),
        ("goals.1.lower", None, "goals[2].lower"),
        ("goals.1.max", nudged, "goals[2].max"),
        ("goals.1.met", False, "goals[2].met"),
        ("goals.1.to", ["q"], "goals[2].to"),
        ("goals", lambda goals: goals[:1], "lists 1 goals"),
        ("certificate", None, "no certificate"),
        ("certificate.kind", "l2", "certificate.kind"),
        ("certificate.test", "circle", "certificate.kind"),
        ("certificate.margin", nudged, "certificate.margin"),
        ("certificate.basis", "given", "certificate.basis"),
        ("certificate.locally_stable", lambda was: not was, "certificate.locally_stable"),
        ("certificate.bound.k1", nudged, "certificate.bound.k1"),
        ("certificate.witness.radius.0", 1e3, "certificate.kind"),
        ("problem.plant.A.1.1", nudged, "goals[1]"),
        ("problem.subject_to.0.max", 0.01, "status"),
        ("problem.subject_to.0", lambda table: {**table, "max": None, "tau": 0.1}, "tau has no max"),
        ("problem.nonlinearity.phi.0", "q1^3", "certificate.kind"),
        ("problem.nonlinearity", None, "no non-linearity"),
        ("problem.controller.bounds.kp", [5, 6], "structure"),
        ("problem.controller.constraints", ["kp >= 0"], "status"),
        ("problem.limits.decay", 100, "status"),
        ("problem.limits.gain", 0.01, "beyond a limit"),
    ],
)
def test_an_edit_that_matters_is_rejected_by_name(command, key, change, named):
    outcome = command("verify", changed(key, change))
    assert outcome.code == 1
    assert outcome.out.startswith("Rejected")
    assert named in outcome.out


@pytest.mark.parametrize(
    ("key", "change"),
    [("solver.seconds", 1e6), ("comment", "checked"), ("objective", lambda value: value * (1 + 1e-12))],
)
def test_an_edit_that_changes_no_claim_is_accepted(command, key, change):
    assert command("verify", changed(key, change)).code == 0


def test_each_point_of_a_front_is_checked_against_its_own_bound(command):
    text = edited(LAG, '"gain"', '"gain"\nbounds.D = [-9, -1]', "max = 0.75", 'tau = "tau"\n[sweep]\ntau = [0.2, 0.5]')
    stored = command("run", saved(".", text), "--json", "--no-plots").json
    first, second = stored["front"]
    assert [point["problem"]["subject_to"][0]["max"] for point in (first, second)] == pytest.approx([0.6, 0.75], 1e-3)
    for front, code, words in [
        ([first, second], 0, "Verified"),
        ([first], 1, "lacks the point tau = 0.5"),
        ([first, second | {"controller": first["controller"]}], 1, "At tau = 0.5: goals[1].value"),
        ([first, second | {"problem": first["problem"]}], 1, "At tau = 0.5: status"),
    ]:
        outcome = command("verify", saved(".", json.dumps(stored | {"front": front}), "result.json"))
        assert (outcome.code, words in outcome.out) == (code, True)


def test_a_damaged_result_is_judged_or_refused(command):
    rng, codes = random.Random(0), set()
    for _ in range(60):
        outcome = command("verify", saved(".", json.dumps(mutated(STORED, rng)), "result.json"))
        assert outcome.code != 3, outcome.err
        codes.add(outcome.code)
    assert codes == {0, 1, 2}


def test_a_refusal_may_not_call_a_stable_steady_state_unstable(command):
    assert STORED["certificate"]["locally_stable"] is True
    outcome = command("verify", changed("certificate", {"kind": "none", "locally_stable": False}), "--json")
    assert any("locally_stable" in difference for difference in outcome.json["differences"])
