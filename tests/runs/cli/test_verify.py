import copy
import json
import random
from pathlib import Path

import pytest

import peakgain.runs.study  # noqa: F401  (if first imported while `tune` is patched, it would keep the stand-in)
from peakgain.runs.problem import Problem
from tests.runs.fuzzing import mutated
from tests.runs.problems import LAG, edited, saved

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format-1"
STORED = json.loads((FIXTURES / "result.json").read_text())


def released(name):
    return json.loads((FIXTURES.parent / "released-0.1" / "results" / name / "result.json").read_text("utf-8"))


def changed(key, change, stored=STORED):
    """The stored result with the value under a dotted key changed."""
    document = holder = copy.deepcopy(stored)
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
        ("goals.0.readings", [{"name": "phase margin", "value": 60}], "goals[1].readings"),
        ("goals.0.lower", lambda lower: lower / 2, "goals[1].lower"),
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


@pytest.fixture
def result_of(command):
    return lambda text: command("run", saved(".", text), "--json", "--no-plots").json


def differences(command, path):
    outcome = command("verify", path, "--json")
    assert outcome.json["verified"] == (not outcome.json["differences"])
    return " ".join(outcome.json["differences"])


# x1′ = −x1 + p + w and x2′ = −x2 + 1e12·(p + w): the two states, and the two goals, differ in size by 1e12.
UNEQUAL = """
plant.A = [[-1, 0], [0, -1]]
plant.B = { p = [1, 1e12], w = [1, 1e12], u = [1, 0] }
plant.C = { q = [1, 0], z = [0, 1], y = [1, 0] }
controller.D = -1
minimize = [{ norm = "hinf", from = "w", to = "q" }]
subject_to = [{ norm = "peak-gain", from = "w", to = "z", max = 2e12 }]
nonlinearity.phi = "4*tanh(q)"
"""


@pytest.mark.parametrize("key", ["objective", "goals.0.value", "goals.0.upper"])
def test_a_large_goal_does_not_excuse_a_small_one(command, result_of, key):
    stored = result_of(UNEQUAL)
    assert (stored["objective"], differences(command, "out/problem")) == (pytest.approx(0.5), "")
    assert "is 0.001, but" in differences(command, changed(key, 0.001, stored))


def test_a_large_state_does_not_excuse_a_false_steady_state(command, result_of):
    # With 16 added to φ, q = 10 is an equilibrium, and the loop is L2-stable about it.
    about_ten = result_of(edited(UNEQUAL, "4*tanh(q)", "4*tanh(q) + 16"))["certificate"]
    assert (about_ten["kind"], about_ten["steady_state"]) == ("l2", [pytest.approx(10)])
    assert "certificate" in differences(command, changed("certificate", about_ten, result_of(UNEQUAL)))


def test_a_large_entry_of_the_controller_does_not_excuse_a_small_one(command, result_of):
    stored = result_of(edited(UNEQUAL, "controller.D = -1", "controller = { A = -1, B = 1e-14, C = 1e14, D = -2 }"))
    assert "not the one" in differences(command, changed("controller.B.0.0", 2e-14, stored))


@pytest.mark.parametrize(
    ("name", "key", "change", "named"),
    [
        ("decentralised", "goals.1.readings.1.lower", 50.001, "goals[2].readings[2].lower"),
        ("decentralised", "goals.2.readings", [], "goals[3].readings"),
        ("double-scroll", "steps.0.x.1", 1e-20, "steps[1].x"),
        ("double-scroll", "steps.2.sector.0.1", nudged, "steps[3].sector"),
        ("double-scroll", "steps.3.succeeded", True, "steps[4] has succeeded"),
        ("double-scroll", "steps.4.sector.2.1", nudged, "steps[5].sector"),
        ("double-scroll", "steps.5.objective", nudged, "steps[6].objective"),
        ("double-scroll", "steps.2.radius.0", nudged, "steps[3].radius"),
        ("polyhedral", "steps.5.product", nudged, "steps[6].product"),
        ("six-step-sweep", "front.0.sector.radius", lambda radius: radius * 1.0001, "sector.radius"),
        ("six-step-sweep", "front.0.sector.upper", lambda upper: upper * 1.0001, "sector.upper"),
        ("six-step-sweep", "front.0.sector.M", nudged, "sector.M"),
        ("six-step-sweep", "steps.0.slope.0.0", nudged, "steps[1].slope"),
        ("six-step-sweep", "recommended.index", 0, "recommended point"),
        ("evaluated-sweep", "status", "unstable", "its worst point"),
    ],
)
def test_an_edit_is_rejected_in_every_kind_of_result(command, name, key, change, named):
    assert named in differences(command, changed(key, change, released(name)))


def test_a_result_with_no_controller_may_hold_no_figure(command):
    stored = STORED | {"status": "infeasible", "controller": None, "certificate": None}
    assert "nothing bears out" in differences(command, changed("goals", [], stored))
    assert differences(command, changed("goals", [], stored | {"objective": None})) == ""


@pytest.mark.parametrize(("gain", "is_accepted"), [(-6, True), (-6.001, False)])
def test_a_given_transfer_function_may_be_stored_with_any_states(command, result_of, gain, is_accepted):
    stored = result_of(edited(LAG, 'structure = "gain"', 'transfer = "-3/(s + 2)"', "0.75", "9"))
    other_states = {"A": [[-2]], "B": [[0.5]], "C": [[gain]], "D": [[0]], "parameters": {}}
    assert (differences(command, changed("controller", other_states, stored)) == "") == is_accepted


def test_a_cancelled_integrator_is_unstable_however_the_controller_is_rounded(command, result_of):
    text = """
    plant.tracking = "3.83/(s*(s + 0.1))"
    controller.transfer = "1.22*s/(s + 0.52)"
    minimize = [{ norm = "hinf", from = "r", to = "e" }]
    """
    assert (result_of(text)["status"], differences(command, "out/problem")) == ("unstable", "")


def test_a_norm_of_zero_may_be_stored_with_any_round_off_above_it(command, result_of):
    stored = result_of(edited(LAG, 'structure = "gain"', "D = -1", "C.z = [[1]]", "C.z = [[0]]"))
    assert differences(command, changed("goals.0.upper", 1e-76, stored)) == ""
    assert "goals[1].lower" in differences(command, changed("goals.0.lower", 1e-76, stored))


def test_a_slightly_looser_bound_is_still_true(command):
    assert differences(command, changed("goals.0.upper", lambda upper: upper * 1.002)) == ""


def test_a_large_c_does_not_excuse_the_direct_term(command, result_of):
    stored = result_of(edited(UNEQUAL, "controller.D = -1", "controller = { A = -1, B = 1e-14, C = 1e14, D = -2 }"))
    assert "not the one" in differences(command, changed("controller.D.0.0", -2.5, stored))


# At rest, x1 is between 1 and 2, and x2 is 1e15 times as large.
SHIFTED = """
plant.A = [[-1, 0], [0, -1]]
plant.B = { p = [1, 1e15], u = [1, 0] }
plant.C = { q = [1, 0], y = [1, 0] }
controller = { structure = "gain", bounds.D = [-2, 0] }
nonlinearity.phi = "1 + 0.5*tanh(q)"
solver.starts = 1
"""


def test_a_large_state_does_not_excuse_a_small_one_in_the_steps(command, result_of):
    stored = result_of(SHIFTED)
    assert differences(command, "out/problem") == ""
    assert "steps[1].x" in differences(command, changed("steps.0.x.0", 5, stored))


def test_the_steps_of_a_front_are_held_to_the_plant_that_they_are_for(command, result_of):
    text = edited(SHIFTED, "[[-1, 0]", '[["a", 0]', "1e15", "1") + "sweep = { a = [-2, -1], center = [0] }"
    assert result_of(text)["steps"][0]["q"] == [pytest.approx(1.4476096)]  # q = 1 + tanh(q)/2
    assert differences(command, "out/problem") == ""


def test_a_max_must_follow_from_its_tau(command):
    stored = released("six-step-sweep")
    looser = stored["front"][0]["goals"][-1]["max"] * 1.5
    stored["front"][0]["goals"][-1]["max"] = looser
    assert "from its tau" in differences(command, changed("front.0.problem.subject_to.0.max", looser, stored))


def test_points_with_the_same_goal_share_their_nominal_value(command, result_of):
    stored = result_of(
        edited(LAG, '"gain"', '"gain"\nbounds.D = [-9, -1]', "max = 0.75", 'tau = "a"\n[sweep]\na = [0.2, 1]')
    )
    stored["front"][1]["goals"][-1]["max"] = 9
    assert "from its tau" in differences(command, changed("front.1.problem.subject_to.0.max", 9, stored))


def test_round_off_in_a_state_that_nothing_drives_is_accepted(command, result_of):
    stored = result_of(edited(SHIFTED, "1e15", "0"))
    assert differences(command, changed("steps.0.x.1", 4e-16, stored)) == ""
