"""The multivariable tests, tuned for through the usual goals, the six steps and problem files."""

import json
import tomllib

import casadi as ca
import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.design.scalings import solve_scaled
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.tuning import run_of
from peakgain.runs.examples import example_path
from tests.analysis.lure.coupled.maps import RANDOM_MAPS, papers_loop

QUICK = {"workers": 1, "starts": 2}
S = 1j * np.r_[0, np.geomspace(1e-2, 1e3, 20_000)]


def scaled_solve(problem, values, **settings):
    with run_of(problem.definition, Grid.at(values), Settings.of(**settings)) as run:
        return solve_scaled(run, "Tuning", problem.definition, values, run.settings, "scaled")


def designed(command, name):
    """An example's loop and verified result."""
    result = command("run", name, "--json", "--no-plots", "--workers", 1, "--starts", 3, "--out", "run")
    assert (result.code, command("verify", "run").code) == (0, 0)
    return pg.load(example_path(name)).loop, result.json


def test_the_papers_quadratic_program_diverges_at_0_7_and_keeps_its_bound_at_0_499():
    assert pg.simulate(papers_loop(0.7), initial=[5, 5], until=500).diverged
    loop = pg.load(example_path("qp")).loop
    certificate, run = pg.certify(loop), pg.simulate(loop, initial=[20, 20], disturbances={"w": [1, 1]}, until=60)
    assert certificate.margin == pytest.approx(1 - 0.99883222, abs=1e-7)
    assert run.peak("q") <= certificate.bound.peak(1, 20)


def test_a_gain_tuned_under_a_dynamic_multiplier_is_certified_where_the_circle_criterion_fails(command):
    loop, result = designed(command, "multiplier")
    certificate, gain = result["certificate"], result["controller"]["D"][0][0]
    assert (certificate["kind"], certificate["test"], certificate["basis"]) == ("l2", "multiplier", "derived")
    assert result["steps"][3]["program"]["test"] == "multiplier"

    def zames_falb(gain):
        G = (1 - 3.8 / (S + 4)) * (gain / (S**2 + 0.2 * S + 1) - 1)
        return np.abs((G + 1) / (G - 1)).max()

    assert (gain / (S**2 + 0.2 * S + 1)).real.max() > 1  # the Nyquist curve crosses the circle criterion's line
    assert 1 - certificate["margin"] == pytest.approx(zames_falb(gain), rel=1e-5)
    assert zames_falb(gain) <= 1.001 * min(map(zames_falb, np.linspace(-3, -0.6, 49)))
    run = pg.simulate(loop, gain, initial=[10, 0], until=100)
    assert (run.peak("q") > 1, run.peak("p"), np.abs(run.x[-1]).max() < 1e-2) == (True, 1, True)


def test_a_gain_tuned_in_a_polyhedral_norm_is_certified_where_the_circle_criterion_fails(command):
    loop, result = designed(command, "polyhedral")
    certificate, gain = result["certificate"], result["controller"]["D"]
    assert (certificate["kind"], certificate["test"], certificate["basis"]) == ("bibo", "polyhedral", "derived")
    assert result["steps"][3]["product"] > 1
    experiment = {"initial": [5, 5, 0], "disturbances": {"w": [1, 1]}, "until": 200, "points": 200}
    controlled, free = (pg.simulate(loop, each, **experiment).peak("q") for each in (gain, None))
    assert controlled <= pg.certify(loop, gain).bound.peak(1, 5) < free / 100


@pytest.mark.parametrize(
    ("phi", "kind", "test"),
    [
        (["sin(t)*q1", "sin(t)*q2"], "l2", "scaled-circle"),
        (["abs(q1) + 9*tanh(q1)", "abs(q2)"], "bibo", "scaled-asymptotic-sector"),
    ],
)
def test_a_scaled_design_is_certified_and_its_stored_result_verifies(command, tmp_path, phi, kind, test):
    # G = [0, 30·(3 + k/(s + 1)); 0.015, 0]/(s + 1): no gain makes its plain norms small, and k = 0 fails when scaled.
    blocks = {
        "B": {"p": [[0, 0], [0.015, 0], [0, 30]], "u": [1, 0, 0]},
        "C": {"q": [[1, 0, 3], [0, 1, 0]], "y": [0, 0, 1]},
    }
    document = {"plant": {"A": (-np.eye(3)).tolist(), **blocks}, "controller": {"structure": "gain"}}
    (tmp_path / "ring.json").write_text(json.dumps(document | {"nonlinearity": {"phi": phi}}))
    result = command("run", "ring.json", "--json", "--no-plots", "--workers", 1, "--starts", 2, "--out", "run").json
    assert (result["certificate"]["kind"], result["certificate"]["test"]) == (kind, test)
    assert command("verify", "run").code == 0


@pytest.mark.parametrize("goal", [pg.Hinf, pg.PeakGain])
def test_a_scaling_and_a_controller_are_tuned_past_where_tuning_them_in_turn_stalls(goal):
    # G = [0, 1 + k; 2 − k, 0]/(s + 1). Under the best scaling its norms are the geometric mean of the entries, which
    # the bound on |k| lets fall to √(0.2·2.8). At k = 0.5 the plain norm is least, and the best scaling is 1.
    B, C = {"p~": [[0, 1], [2, 0]], "u": np.diag([1, -1])}, {"q~": np.eye(2), "y": np.zeros((2, 2))}
    plant, k = pg.Plant(-np.eye(2), B, C, {("y", "p~"): [[0, 1], [1, 0]]}), ca.SX.sym("k")
    problem = pg.Problem(
        pg.CustomStructure([k], D=[[k, 0], [0, k]]),
        goal(plant, "p~", "q~"),
        pg.Hinf(plant, "p~", "u", weights={"u": pg.Parameter("weight")}) <= 1.6,
    )
    result, scaling = scaled_solve(problem, {"weight": 2}, start=0.3 * np.eye(2), **QUICK)
    assert (result.status, result.objective) == ("solved", pytest.approx(np.sqrt(0.2 * 2.8), rel=1e-3))
    assert scaling == pytest.approx([1, np.sqrt(0.2 / 2.8)], rel=1e-2)


def test_a_scaled_solve_that_misses_its_structures_constraints_is_not_called_solved():
    plant, k = pg.Plant(-np.eye(2), {"p~": np.eye(2), "u": [1, 0]}, {"q~": np.eye(2), "y": [1, 0]}), ca.SX.sym("k")
    impossible = pg.CustomStructure([k], D=k, constraints=[k**2 + 1 <= 0.5])
    result, _ = scaled_solve(pg.Problem(impossible, pg.Hinf(plant, "p~", "q~")), {}, starts=1, workers=1)
    assert result.status == "infeasible"
    assert "constraints" in result.reason


# G = k/(s + 1) + 2/(s + 2) is smallest at some k < 0, under each of the transforms.
TWO_LAGS = pg.Plant(np.diag([-1, -2]), {"p": [0, 2], "u": [1, 0]}, {"q": [1, 1], "y": [0, 0]}, {("y", "p"): 1})
FILTER = [["(s + 3)/(s + 2)", "0"], ["0.3", "1"]]


def filtered_gain(k):
    G = k / (S + 1) + 2 / (S + 2)
    return np.abs((S + 3) / (S + 2) * G / (0.3 * G + 1)).max()


def test_both_routes_of_a_multiplier_are_tuned_by_the_usual_goal():
    multiplier, best = pg.Multiplier(FILTER), min(map(filtered_gain, np.linspace(-1.5, -0.9, 121)))
    direct, augmented = (
        pg.Problem(pg.Gain(), pg.Hinf(route(TWO_LAGS), "p", "q")).solve(**QUICK)
        for route in (multiplier.transform, multiplier.augment)
    )
    assert direct.objective == pytest.approx(best, rel=2e-3)
    assert augmented.objective == pytest.approx(max(best, 0.3), rel=2e-3)  # G_e also holds Ψ21/Ψ11


def test_a_contraction_is_tuned_for_in_step_6():
    claim = pg.Contraction([["0.7*(s + 3)/(s + 2)", "0"], ["0", "1"]], k=9)
    plant = pg.Plant(np.diag([-1, -2]), {"p": [0, 2], "u": [1, 0]}, {"q": [1, 1], "y": [0, 1]})
    # No sector is derived for this φ, whose true bound is |φ| ≤ 9 + |q|/4.
    result = pg.design(pg.Lure(plant, "tanh(1/q^3)*(9 + abs(q)/4)", multiplier=claim), pg.Gain(), **QUICK)
    assert (result.certificate.test, result.certificate.basis) == ("contraction", "given")
    assert result.steps[5]["product"] == pytest.approx(1 - result.certificate.margin, rel=1e-6)


def test_a_goal_in_a_file_is_tuned_through_given_norms(command, tmp_path):
    document = tomllib.loads(example_path("polyhedral").read_text("utf-8"))
    papers_norms = {"T": [[2, -1], [0, 1]], "S": [[0, 1], [0.5, 0.5], [0.5, -0.5]]}
    document["minimize"] = [{"norm": "peak-gain", "from": "p", "to": "q", "polyhedral": papers_norms}]
    (tmp_path / "given.json").write_text(json.dumps(document))
    result = command("run", "given.json", "--json", "--no-plots", "--workers", 1, "--starts", 2).json
    assert result["objective"] == pytest.approx(1 - result["certificate"]["margin"], rel=1e-6)
    assert result["objective"] < 1


@pytest.mark.parametrize("kind", [*RANDOM_MAPS, "norm-bounded", "clipping"])
def test_every_built_in_is_read_from_a_file_certified_and_simulated_within_its_bound(command, tmp_path, kind):
    rng = np.random.default_rng(1)
    others = {"norm-bounded": pg.NormBounded(2, k=1).sized(2), "clipping": pg.Saturation().sized(2)}
    phi = others.get(kind) or RANDOM_MAPS[kind](rng, 2)
    table = {"norm-bounded": {"kind": kind, "gain": 2, "k": 1}, "clipping": {"kind": kind}}.get(kind) or phi.to_dict()
    B = 0.01 * rng.normal(size=phi.shape[::-1])
    plant = {"A": (-np.eye(len(B))).tolist(), "B": {"p": B.tolist()}, "C": {"q": np.eye(len(B)).tolist()}}
    (tmp_path / "loop.json").write_text(json.dumps({"plant": plant, "nonlinearity": table}))
    assert (command("run", "loop.json", "--no-plots", "--out", "run").code, command("verify", "run").code) == (0, 0)

    loop, start = pg.load("loop.json").loop, 30 * rng.normal(size=len(B))
    certificate, run = pg.certify(loop), pg.simulate(loop, initial=start, until=20, points=41)
    assert run["p"] == pytest.approx(np.array([phi(q, t) for q, t in zip(run["q"], run.t, strict=True)]))
    if certificate.kind == "l2":
        assert run["q"][-1] == pytest.approx(certificate.steady_state, abs=1e-4)
    else:
        assert run.peak("q") <= certificate.bound.peak(0, start)


@pytest.mark.parametrize("kind", RANDOM_MAPS)
def test_a_loop_at_the_edge_of_its_certificate_keeps_to_it_in_simulation(kind):
    rng = np.random.default_rng(0)
    phi = RANDOM_MAPS[kind](rng, 2 - kind.endswith("its sector"))
    B, A = rng.normal(size=phi.shape[::-1]), np.array([[-1, 3], [-3, -0.5]])
    loops = (pg.Lure(pg.Plant(A, {"p": B * 0.5**i, "w": np.eye(2)}, {"q": np.eye(2)}), phi) for i in range(20))
    loop, certificate = next((loop, found) for loop in loops if (found := pg.certify(loop)))
    if certificate.kind == "l2":
        run = pg.simulate(loop, initial=[10, -10], until=30, points=50)
        assert np.abs(run["q"][-1] - certificate.steady_state).max() < 1
    else:
        run = pg.simulate(
            loop, initial=[3, -3], disturbances={"w": ["sign(sin(3*t))", "sign(cos(3*t))"]}, until=5, points=200
        )
        assert run.peak("q") <= certificate.bound.peak(1, 3)
