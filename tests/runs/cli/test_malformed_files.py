"""Commands on files with seeded faults end with a verdict or a message, and never with a fault of their own."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

from tests.runs.fuzzing import mutated

PLANT = {"A": [[-1]], "B": {"p": 1, "w": 1, "u": 1}, "C": {"q": 1, "z": 1, "y": 1}, "D": {"z": {"u": 0.1}}}
GOAL = {"norm": "hinf", "from": "w", "to": ["z", "u"], "weights": {"z": {"num": [1], "den": [1, 1]}}}
TUNING = {
    "plant": PLANT | {"E": [[2]]},
    "controller": {"structure": "pi", "bounds": {"kp": [-2, 0]}, "start": {"kp": -1}, "constraints": ["ki <= 0"]},
    "minimize": [GOAL],
    "subject_to": [{"norm": "poles", "decay": 0.01}],
    "limits": {"gain": 100},
}
LOOP = {
    "plant": PLANT,
    "controller": {"zeros": [-1], "poles": [-2], "gain": -1, "setpoint": [0]},
    "subject_to": [{"norm": "peak-gain", "from": "p", "to": "q", "center": 0.1, "max": 2}],
    "nonlinearity": {"phi": ["0.5*tanh(q1)"], "sector": [0, 0.5], "steady_state": [0]},
}
SYSTEM = {"num": [[[1], [1, 2]]], "den": [[[1, 0.5], [1, 0.2]]], "Ts": 0.1, "InputDelay": [1, 0]}
QUICK = ["--starts", 1, "--workers", 1, "--seconds", 0.05]
CASES = 8


def assert_ends_in_order(outcome, document):
    assert outcome.code in (0, 1, 2), (document, outcome.err)
    assert "fault of its own" not in outcome.err


@pytest.mark.parametrize(
    ("document", "arguments"),
    [
        (TUNING, ["run", *QUICK]),
        (LOOP, ["run"]),
        (SYSTEM, ["norm"]),
        ({"A": [[-1]], "B": [[1]], "C": [[1]], "E": [[2]], "io_delay": 0.5}, ["norm"]),
    ],
    ids=["tuning", "loop", "polynomials", "matrices"],
)
def test_a_malformed_file_is_run_or_refused(command, document, arguments):
    rng, codes = random.Random(0), set()
    for _ in range(CASES):
        changed = mutated(document, rng)
        Path("file.json").write_text(json.dumps(changed))
        outcome = command(arguments[0], "file.json", *arguments[1:])
        assert_ends_in_order(outcome, changed)
        codes.add(outcome.code)
    assert 2 in codes


def test_a_malformed_result_is_simulated_or_refused(command):
    Path("loop.json").write_text(json.dumps(LOOP))
    result, rng, codes = command("run", "loop.json", "--json").json, random.Random(0), set()
    for _ in range(CASES):
        changed = mutated(result, rng)
        Path("result.json").write_text(json.dumps(changed))
        outcome = command("simulate", "result.json", "--until", 1)
        assert_ends_in_order(outcome, changed)
        codes.add(outcome.code)
    assert codes >= {0, 2}


def test_a_command_prints_the_note_on_a_workspace_and_reads_the_chosen_system(command):
    np.savez("rig.npz", A=-2, B=1, C=1, m=3, **{"K.num": 5, "K.den": [1, 1]})
    plant, controller = command("norm", "rig.npz", "--json"), command("norm", "rig.npz:K", "--json")
    assert [each.json["hinf"]["value"] for each in (plant, controller)] == pytest.approx([0.5, 5])
    assert "Passed over: K, m." in plant.err
