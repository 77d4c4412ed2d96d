"""Result files: adding the problem to a result, and reading a result back.

A result.json holds its whole problem, so that it can be checked with no other file. Its form is checked here; whether
it is true is for `verify` to say.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.analysis.lure.certificate import Certificate, SignalBound
from peakgain.formulations.goals.requirement import Reading
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError, within
from peakgain.runs.files.controller import GivenTable
from peakgain.runs.files.document import read_document
from peakgain.runs.files.output import RESULT
from peakgain.runs.files.problem import ProblemFile, check_format
from peakgain.runs.files.table import Context, read_table
from peakgain.runs.results.result import FORMAT, GoalResult, Result, SolverReport

# The type that each key of a result must have, and its name in a message.
_FORMS = {
    "status": (str, "text"),
    "goals": (list, "a list"),
    "controller": (dict | None, "a table"),
    "blocks": (dict | None, "a table"),
    "certificate": (dict | None, "a table"),
    "parameters": (dict | None, "a table"),
    "problem": (dict | None, "a table"),
}


def with_problem(result: Mapping[str, Any], file: ProblemFile) -> dict[str, Any]:
    """A result or a front as result.json holds it: with its whole problem, each tau replaced by the max that it gave.

    Where that max or its tau differs along a front, each point holds its own [[subject_to]].
    """
    problem: dict[str, Any] = {"format": FORMAT, **file.to_dict()}
    if all(table.tau is None for table in file.subject_to):
        return {**result, "problem": problem}
    points = result.get("front") or [result]
    bounds = [_resolved(problem["subject_to"], point) for point in points]
    is_tau_swept = "front" in result and any(isinstance(table.tau, str) for table in file.subject_to)
    if not is_tau_swept and all(own == bounds[0] for own in bounds):
        return {**result, "problem": problem | {"subject_to": bounds[0]}}
    front = [{**point, "problem": {"subject_to": own}} for point, own in zip(points, bounds, strict=True)]
    return {**result, "front": front, "problem": problem}


def _resolved(tables: list[dict[str, Any]], result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The [[subject_to]] tables, with the result's max in place of each tau. A tau stays if it never got one."""
    if not result.get("goals"):
        return tables
    resolved = []
    for table, goal in zip(tables, result["goals"][-len(tables) :], strict=True):  # the bounded goals come last
        if "tau" in table and goal.get("max") is not None:
            resolved.append({key: value for key, value in table.items() if key != "tau"} | {"max": goal["max"]})
        else:
            resolved.append(table)
    return resolved


def maxima_of(file: ProblemFile, point: Mapping[str, Any]) -> list[Any]:
    """For each [[subject_to]] with a tau, the max that the point's own problem has in its place; otherwise None."""
    tables, own = [table.to_dict() for table in file.subject_to], (point.get("problem") or {}).get("subject_to")
    if own is None or not any("tau" in table for table in tables):
        return [None] * len(tables)
    if not isinstance(own, list) or len(own) != len(tables) or not all(isinstance(table, dict) for table in own):
        raise InputError("problem.subject_to must have a table for each bound.")
    maxima = [mine.get("max") if "tau" in table else None for table, mine in zip(tables, own, strict=True)]
    if any(maxima) and own != _resolved(tables, {"goals": own}):
        raise InputError("problem.subject_to may differ from the front's by a max in place of a tau, and no more.")
    return maxima


def result_path(path: Path) -> Path:
    """A run's folder stands for its result.json."""
    return path / RESULT if path.is_dir() else path


def read_result(path: Path) -> dict[str, Any]:
    """The content of a result.json, which holds one result or a front."""
    document = read_document(path)
    check_format(document)
    if not isinstance(document.get("problem"), dict) or not document.keys() & {"status", "front"}:
        raise InputError("It is not a result: it needs a status and a problem. `peakgain run` writes one.")
    if "front" not in document:
        _check_form(document)
    elif not isinstance(document["front"], list) or not document["front"]:
        raise InputError("front must be a list of results.")
    for place, point in enumerate(document.get("front", ()), 1):
        with within(f"front[{place}]"):
            _check_form(point)
    return document


def _check_form(result: Any) -> None:
    if not isinstance(result, dict):
        raise InputError("It must be a table of keys.")
    for key, (kind, described) in _FORMS.items():
        if not isinstance(result.get(key), kind):
            raise InputError(f"{key} must be {described}.")
    if not all(isinstance(goal, dict) for goal in result["goals"]):
        raise InputError("goals must be a list of tables.")


def stored_controller(point: Mapping[str, Any], shape: tuple[int, int], dt: float | None) -> Controller | None:
    """The controller of a result or of a front's point, for a plant with these controls and measurements."""
    if point.get("controller") is None:
        return None
    with within("controller"):
        return read_table(GivenTable, point["controller"], Context()).controller(shape, dt)


def restored(stored: Mapping[str, Any]) -> Result:
    """The inverse of `Result.to_dict`, for what this package has written. An infinite number is null there."""
    goals = tuple(map(_goal, stored["goals"]))
    is_infinite = stored["objective"] is None and any(goal.max is None for goal in goals)
    solver, blocks = stored["solver"], stored.get("blocks", {})
    return Result(
        status=stored["status"],
        objective=math.inf if is_infinite else stored["objective"],
        controller=stored["controller"] and _controller(stored["controller"]),
        goals=goals,
        solver=solver and SolverReport(**solver | {"history": tuple(map(tuple, solver["history"]))}),
        reason=stored.get("reason"),
        notes=tuple(stored.get("notes", ())),
        parameters=stored.get("parameters", {}),
        certificate=stored["certificate"] and _certificate(stored["certificate"]),
        steps=tuple(stored.get("steps", ())),
        blocks={name: _controller(each) if isinstance(each, Mapping) else each for name, each in blocks.items()},
    )


def _controller(stored: Mapping[str, Any]) -> Controller:
    return read_table(GivenTable, stored, Context()).controller(np.shape(stored["D"]), stored.get("dt"))


def _certificate(stored: Mapping[str, Any]) -> Certificate:
    bound, rest = stored["bound"], stored["steady_state"]
    return Certificate(**{**stored, "bound": bound and SignalBound(**bound), "steady_state": rest and tuple(rest)})


def _goal(stored: Mapping[str, Any]) -> GoalResult:
    readings = tuple(
        Reading(each["name"], each["unit"], *_value_and_bounds(each), each["min"], each["max"])
        for each in stored.get("readings", ())
    )
    inputs, outputs = tuple(stored["from"]), tuple(stored["to"])
    return GoalResult(
        stored["norm"], inputs, outputs, *_value_and_bounds(stored), stored["max"], readings, stored.get("scale", 1.0)
    )


def _value_and_bounds(stored: Mapping[str, Any]) -> tuple[float, float, float]:
    value, lower, upper = (math.inf if stored[key] is None else stored[key] for key in ("value", "lower", "upper"))
    return value, lower, upper
