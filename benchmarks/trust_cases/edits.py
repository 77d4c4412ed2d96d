"""Stored results in which one claim is edited. `peakgain verify` must accept the original, and reject the edit."""

import contextlib
import io
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import peakgain as pg
from peakgain.runs.cli.main import main
from trust_cases.case import Case, pick, typed, unit


def is_accepted(document: dict[str, Any], folder: Path) -> bool:
    (folder / "result.json").write_text(json.dumps(document), encoding="utf-8")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return main(["verify", str(folder), "--json"]) == 0


def result_of(problem: dict[str, Any], folder: Path) -> dict[str, Any]:
    (folder / "problem.json").write_text(json.dumps(problem), encoding="utf-8")
    return pg.load(folder / "problem.json").solve().to_dict() | {"problem": problem}


def two_lags(rng: np.random.Generator, phi: str) -> dict[str, Any]:
    """A problem with two states and two goals, of which the second may be far larger or smaller than the first."""
    size = unit(rng)
    plant = {
        "A": [[-1, 0], [0, -1]],
        "B": {"p": [[1], [size]], "w": [[1], [size]], "u": [[1], [0]]},
        "C": {"q": [[1, 0]], "z": [[0, 1]], "y": [[1, 0]]},
    }
    return {
        "format": 1,
        "plant": plant,
        "controller": {"D": [[-typed(rng, 0.01, 0.5)]]},
        "minimize": [{"norm": pick(rng, "hinf", "peak-gain", "h2"), "from": "w", "to": "q"}],
        "subject_to": [{"norm": "hinf", "from": "w", "to": "z", "max": 2 * size}],
        "nonlinearity": {"phi": phi},
    }


def edit_number(result: dict[str, Any], rng: np.random.Generator) -> str:
    """Make one stored number false, by at least 0.1%. Returns what was done."""
    goal, certificate = pick(rng, *result["goals"]), result["certificate"]
    smaller = 1 - typed(rng, 1e-3, 0.999)
    edits = [
        (result, ["objective"], smaller),
        (goal, ["value"], pick(rng, smaller, 1 / smaller)),
        (goal, ["lower", "value", "upper"], pick(rng, smaller, 1 / smaller)),
        (goal, ["upper"], smaller),
        (goal, ["lower"], 1 / smaller),
        (certificate, ["margin"], 1 / smaller),
    ]
    if certificate["bound"]:
        edits.append((certificate["bound"], [pick(rng, "k0", "k1", "k2")], smaller))
    holder, keys, factor = pick(rng, *edits)
    for key in keys:
        holder[key] *= factor
    return f"{', '.join(keys)} times {factor}"


def claim_false_steady_state(result: dict[str, Any], rng: np.random.Generator, folder: Path) -> str:
    """Give the loop the certificate of another φ, which has the same slopes and a true equilibrium far out."""
    q = typed(rng, 8, 30)
    feedback = 1 - result["controller"]["D"][0][0]
    offset = feedback * q - 2 * float(np.tanh(q))
    other = result["problem"] | {"nonlinearity": {"phi": f"2*tanh(q) + {offset!r}"}}
    result["certificate"] = result_of(other, folder)["certificate"]
    return f"the certificate of a loop whose steady state is {q}"


def edited_result(case: Case, rng: np.random.Generator) -> None:
    moves_steady_state = rng.random() < 0.3
    phi = "2*tanh(q)" if moves_steady_state else pick(rng, "2*tanh(q)", "0.5*tanh(q)", "0.5*tanh(q) + 1")
    problem = two_lags(rng, phi)
    case.input, case.is_clear = json.dumps(problem), True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        result = result_of(problem, folder)
        if not result["certificate"]["test"]:
            case.undecided.append("the loop is not certified")
            return
        case.deny(not is_accepted(result, folder), "an untouched result is rejected")
        edit = claim_false_steady_state(result, rng, folder) if moves_steady_state else edit_number(result, rng)
        case.deny(is_accepted(result, folder), f"the result is accepted with this edit: {edit}")
