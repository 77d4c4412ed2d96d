"""One result: its controller, its goals and its certificate."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.recheck import recheck
from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Scale, Structure
from peakgain.runs.results.result import Result
from peakgain.runs.results.verdict import with_limits
from peakgain.runs.results.wording import Document, plain
from peakgain.runs.study import Study
from peakgain.runs.verify.agreement import Check, agree, mismatches

# Two machines agree on a norm to the gap between its bounds, and on top of that to this share of it.
NORM_AGREEMENT = 1e-7
# A certificate's figures come through several norms, and a controller's through one formula.
CERTIFICATE_AGREEMENT, CONTROLLER_AGREEMENT = 1e-5, 1e-10


def verify_point(study: Study, stored: Document) -> Check:
    own, values, controller = study.contents, study.stored_values(stored), study.stored_controller(stored)
    if controller is None and (own.controller is not None or stored["status"] == "failed"):
        return _without_claims(stored, "It holds no controller")
    result, differences = Result("solved", controller=controller), []
    if not isinstance(own.controller, Structure) and not _is_same(controller, own.controller):
        differences.append("The controller is not the one that the problem gives.")
    if own.has_goals or own.is_design:
        problem, needed = study.restated(stored)
        if any(bound.tau is not None for bound in problem.subject_to):
            return _without_claims(stored, "Its tau has no max")
        result = problem.evaluate(controller, needed)
        if isinstance(own.controller, Structure):
            program = problem.definition.program(needed)
            result, differences = _as_tuned(result, program)
    if own.loop is not None:
        certificate = recheck(own.loop.at(values), controller, stored.get("certificate") or {})
        result = replace(result, certificate=certificate)
    fresh = result.to_dict() | {"parameters": values}
    differences += [
        *mismatches("status", stored["status"], fresh["status"]),
        *_goal_differences(stored, fresh),
        *_certificate_differences(stored.get("certificate"), fresh["certificate"]),
    ]
    return Check(fresh, differences)


def _as_tuned(result: Result, program: Program) -> tuple[Result, list[str]]:
    """A tuned controller must also be one of its structure's, and keep the limits."""
    x = None if result.controller is None else _located(program.tunable, result.controller)
    if x is None:
        name = program.tunable.structure.name
        return result, [f"The controller's matrices and parameters do not fit the problem's {name} structure."]
    is_beyond = bool(np.any(np.abs(x) > program.reach * (1 + CONTROLLER_AGREEMENT)))
    return with_limits(result, program.at(x)), ["The controller is beyond a limit."] * is_beyond


def _without_claims(stored: Document, cause: str) -> Check:
    """A run that came to nothing has nothing to recompute, and so may claim nothing."""
    status = stored["status"] if stored["status"] in ("infeasible", "unstable") else "failed"
    result: dict[str, Any] = {
        "status": status,
        "goals": [],
        "parameters": stored.get("parameters"),
        "reason": f"{cause}.",
    }
    claims = stored["status"] != status or (stored.get("certificate") or {}).get("kind", "none") != "none"
    return Check(result, [f"{cause}, so nothing bears out its claims."] * claims)


def _located(tunable: Parametrization, controller: Controller) -> Array | None:
    """The values of the structure's free entries that give this very controller, if any do."""
    scale = Scale(np.ones(controller.shape[0]), np.ones(controller.shape[1]), 1.0, controller.dt)
    try:
        x = tunable.locate(controller, np.random.default_rng(0), scale)
    except (ValueError, KeyError):  # its parameters are of the wrong names or sizes
        return None
    return x if _is_same(controller, replace(tunable.controller(x), setpoint=controller.setpoint)) else None


def _is_same(stored: Controller | None, right: Controller | None) -> bool:
    if stored is None or right is None:
        return stored is right
    # An entry can be the small difference of large ones, as a PID's D is.
    slack = CONTROLLER_AGREEMENT * 1e-4 * max(np.abs(getattr(right, name)).max(initial=0) for name in "CD")
    return stored.parameters.keys() == right.parameters.keys() and agree(
        vars(stored), vars(right), CONTROLLER_AGREEMENT, slack
    )


def _goal_differences(stored: Document, fresh: Document) -> Iterator[str]:
    if len(stored["goals"]) != len(fresh["goals"]):
        yield f"It lists {len(stored['goals'])} goals, but its problem has {len(fresh['goals'])}."
        return
    for place, (old, new) in enumerate(zip(stored["goals"], fresh["goals"], strict=True), 1):
        yield from itertools.islice(_figure_differences(f"goals[{place}]", old, new), 1)
    gap = max(map(_gap, fresh["goals"]), default=0)
    yield from mismatches("objective", stored.get("objective"), fresh["objective"], NORM_AGREEMENT, gap)


def _figure_differences(name: str, old: Document, new: Document) -> Iterator[str]:
    """A goal, or one of its readings, each of which has its own unit and so its own gap."""
    for key, value in new.items():
        given = old.get(key)
        if key == "readings" and isinstance(given, list) and [*map(type, given)] == [dict] * len(value):
            for place, pair in enumerate(zip(given, value, strict=True), 1):
                yield from _figure_differences(f"{name}.readings[{place}]", *pair)
        else:
            yield from mismatches(
                f"{name}.{key}", given, value, NORM_AGREEMENT, _gap(new) * (key not in ("min", "max"))
            )


def _gap(figure: Document) -> float:
    return 0.0 if None in (figure["upper"], figure["lower"]) else float(figure["upper"] - figure["lower"])


def _certificate_differences(stored: Document | None, fresh: Document | None) -> Iterator[str]:
    if fresh is None:
        yield from ["It holds a certificate, but its problem has no non-linearity."] * (stored is not None)
    elif stored is None:
        yield "Its problem has a non-linearity, but it holds no certificate."
    elif stored.get("kind") != fresh["kind"]:
        cause = f" {fresh['reason']}" if fresh["reason"] else ""
        yield f"certificate.kind is {plain(stored.get('kind'))}, but its witness gives {fresh['kind']}.{cause}"
    else:
        for key in fresh:
            if key != "reason" and (fresh["kind"] != "none" or stored.get(key) is not None):  # a refusal may claim less
                yield from mismatches(f"certificate.{key}", stored.get(key), fresh[key], CERTIFICATE_AGREEMENT, 1e-9)
