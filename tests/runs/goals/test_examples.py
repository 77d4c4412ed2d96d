"""The everyday examples, and the goals in problem files."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

import peakgain as pg
from peakgain.runs.examples import example_path
from tests.runs.goals.oracle import closed_poles, disk_margins, loop_gain, readings, s

FILE = """
[plant]
tracking = "1/(s + 1)^2"
[controller]
structure = "fixed-order"
order = 1
[solver]
starts = 1
[[minimize]]
norm = "h2"
from = ["d", "n"]
to = ["z", "u"]
weights = { u = 0.1, n = 0.1 }
[[subject_to]]
norm = "stable-controller"
[[subject_to]]
norm = "poles"
damping = 0.6
[[subject_to]]
norm = "margins"
at = "Output"
phase_deg = 60
"""


def test_the_pid_for_dead_time_keeps_its_margins():
    result = pg.load(example_path("dead-time")).solve(starts=1)
    frequencies = np.geomspace(1e-6, 1e3, 20_000)
    G = (1 / ((5 * s + 1) * (s + 1)))(1j * frequencies) * np.exp(-2j * frequencies)
    L = G * result.controller.to_control()(1j * frequencies)
    energy = np.trapezoid(abs(G / (1 + L) / frequencies) ** 2, frequencies) / np.pi
    assert result.status == "solved"
    assert result.objective == pytest.approx(np.sqrt(energy), rel=1e-4)
    assert 45 <= 2 * np.degrees(np.arctan(1 / abs((1 - L) / (1 + L)).max())) < 45.05


def test_the_decentralised_pi_serves_every_model():
    pytest.importorskip("slycot")
    study = pg.load(example_path("decentralised"))
    result = study.solve(starts=1)
    processes = [control.ss(G.A, G.B, G.C, G.D) for G in (plant.channel("u", "z") for plant in study.plants)]
    phases = [disk_margins(loop_gain(process, result), 1e-3, 10)[2] for process in processes]
    poles = closed_poles(processes[0], result)
    assert result.status == "solved"
    assert not any(gain[0, 1] or gain[1, 0] for gain in result.controller.parameters.values())
    assert 50 <= min(phases) == pytest.approx(readings(result)["phase margin at the input"], rel=1e-3)
    assert (-poles.real / abs(poles)).min() >= 0.7


def test_the_worst_disturbance_drives_the_actuator_to_its_limit_and_no_other_does_more(command):
    ran = command("run", "actuator-peak", "--starts", 1, "--out", "out", "--json")
    controller = tuple(np.array(ran.json["controller"][name]) for name in "ABCD")
    plant = pg.load(example_path("actuator-peak")).plant
    loop = plant.closed(pg.Controller(*controller, 0.2)).channel(["w", "n"], "u")
    worst = pg.worst_input(loop)
    inputs = worst.at(0.2 * np.arange(round(worst.times[-1] / 0.2) + 1))
    noise = np.random.default_rng(0).choice([-1, 1], (2000, 2))
    reached, others = (signal.dlsim((loop.A, loop.B, loop.C, loop.D, 0.2), each)[1] for each in (inputs, noise))
    assert ran.code == 0
    assert abs(inputs).max() == 1
    assert reached[-1, 0] == pytest.approx(ran.json["goals"][1]["value"], rel=2e-6)
    assert abs(others).max() <= 2 == pytest.approx(reached[-1, 0], rel=1e-4)
    assert Path("out/worst-case.png").exists()


def test_a_file_is_tuned_shown_in_its_units_and_verified(command):
    Path("goals.toml").write_text(FILE)
    ran = command("run", "goals.toml", "--out", "out", "--no-plots")
    assert ran.code == 0
    assert all(words in ran.out for words in ("Phase margin at the output", "≥ 60 deg", "Damping ratio", "≥ 0.6"))
    assert command("verify", "out").code == 0

    stored = json.loads(Path("out/result.json").read_text())
    stored["goals"][3]["readings"][1]["value"] += 1
    Path("out/result.json").write_text(json.dumps(stored))
    assert command("verify", "out").code == 1


def test_a_swept_margin_is_shown_in_degrees_and_each_point_keeps_its_own(command):
    text = FILE.partition("[[subject_to]]")[0] + '[[subject_to]]\nnorm = "margins"\nphase_deg = "least"\n'
    Path("front.toml").write_text(text + "[sweep]\nleast = [75, 70]\n")
    ran = command("run", "front.toml", "--out", "out", "--no-plots", "--workers", 1)
    assert "Phase margin at the input (deg)" in ran.out
    for point in json.loads(Path("out/result.json").read_text())["front"]:
        K = control.ss(*(point["controller"][name] for name in "ABCD"))
        assert disk_margins(K / (s + 1) ** 2)[2] == pytest.approx(point["parameters"]["least"], rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("damping = 0.6", "max = 0.6", "decay, damping, speed"), ("phase_deg", "phase", "phase_deg")],
)
def test_a_wrong_key_names_the_right_one(command, old, new, words):
    Path("goals.toml").write_text(FILE.replace(old, new))
    ran = command("run", "goals.toml")
    assert ran.code == 2
    assert words in ran.err


def test_the_column_reaches_its_best_design_where_two_singular_values_meet():
    result = pg.load(example_path("wood-berry")).solve(starts=1, workers=1)
    static_gain = np.array([[12.8, -18.9], [6.6, -19.4]])
    assert result.status == "solved"
    assert result.objective == pytest.approx(2.259, rel=2e-3)
    assert result.objective == pytest.approx(1 / np.linalg.svd(static_gain @ result.controller.parameters["ki"])[1][-1])
