"""A result back from its JSON form, in which what is infinite is null."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.certificate import Certificate, SignalBound
from peakgain.formulations.goals.requirement import Reading
from peakgain.models.conversion.controller import Controller
from peakgain.runs.results.result import GoalResult, Result, SolverReport


def restored(stored: Mapping[str, Any]) -> Result:
    goals, solver = tuple(map(_goal, stored["goals"])), stored["solver"]
    is_infinite = stored["objective"] is None and any(goal.max is None for goal in goals)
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
    )


def _certificate(stored: Mapping[str, Any]) -> Certificate:
    bound, rest = stored["bound"], stored["steady_state"]
    return Certificate(**{**stored, "bound": bound and SignalBound(**bound), "steady_state": rest and tuple(rest)})


def _goal(stored: Mapping[str, Any]) -> GoalResult:
    readings = tuple(
        Reading(each["name"], each["unit"], *_enclosure(each), each["min"], each["max"])
        for each in stored.get("readings", ())
    )
    return GoalResult(
        stored["norm"], tuple(stored["from"]), tuple(stored["to"]), *_enclosure(stored), stored["max"], readings
    )


def _enclosure(stored: Mapping[str, Any]) -> tuple[float, float, float]:
    value, lower, upper = (math.inf if stored[key] is None else stored[key] for key in ("value", "lower", "upper"))
    return value, lower, upper


def _controller(stored: Mapping[str, Any]) -> Controller:
    A, B, C, D = (np.array(stored[name], float) for name in "ABCD")
    parameters = {
        name: np.array(each) if isinstance(each, list) else each for name, each in stored["parameters"].items()
    }
    setpoint = np.array(stored["setpoint"]) if "setpoint" in stored else None
    (controls, measurements), n = D.shape, len(A)
    matrices = A.reshape(n, n), B.reshape(n, measurements), C.reshape(controls, n), D
    return Controller(*matrices, stored.get("dt"), parameters=parameters, setpoint=setpoint)
