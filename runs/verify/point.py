"""One result, or one point of a front: its controller, its goals, its certificate and its steps."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from peakgain.analysis.lure.criteria.recheck import verify_certificate
from peakgain.models.conversion.controller import Controller
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.errors import InputError
from peakgain.runs.results.loops import WIDEST_GAP
from peakgain.runs.results.result import Result
from peakgain.runs.results.wording import Document
from peakgain.runs.study import Kind, Study, reviewed_as_run
from peakgain.runs.verify.agreement import COPIED, NORM_AGREEMENT, Check, differences_of, enclosure_differences
from peakgain.runs.verify.controller import has_same_matrices, is_as_given, judged_as_tuned
from peakgain.runs.verify.steps import loop_step_differences, outcome_step_differences


def verify_point(study: Study, stored: Document) -> Check:
    """Recompute a result in its JSON form, and list what it has wrong."""
    own, values, controller = study.contents, study.stored_values(stored), study.stored_controller(stored)
    if controller is None and (own.controller is not None or stored["status"] == "failed"):
        return _without_claims(stored, "It holds no controller")

    differences, for_goals = [], controller
    if study.kind is Kind.EVALUATE and controller is not None:
        given = own.controller
        if isinstance(given, Controller) and is_as_given(controller, given, study.file.to_dict()["controller"]):
            # The problem's own controller knows the round-off in its matrices, and so shows a cancelled pole.
            # A certificate's bound speaks of the stored states, so it can use that one only if they are the same.
            for_goals = given
            controller = given if has_same_matrices(controller, given) else controller
        else:
            differences.append("The controller is not the one that the problem gives.")

    if (tuned := tuned_blocks_of([study.plant])) and controller is not None:
        if controller.setpoint is not None:
            differences.append("The controller has a setpoint, which the equations do not.")
        try:
            tuned.controller(controller)
        except InputError:
            return Check(dict(stored), [f"The controller is not made of the blocks {', '.join(tuned.names)}."])

    result = Result("solved", controller=controller)
    if own.has_goals or own.is_design:
        problem, needed = study.restated(stored)
        if any(bound.tau is not None for bound in problem.subject_to):
            return _without_claims(stored, "Its tau has no max")
        result = problem.evaluate(for_goals, needed)
        if study.kind is not Kind.EVALUATE:
            result, of_tuning = judged_as_tuned(result, problem.definition.program(needed))
            differences += of_tuning
        result = reviewed_as_run(study, result, problem, needed)
    result = replace(result, blocks=tuned.split(controller) if tuned else {})
    fresh = result.to_dict(loops="loops" in stored) | {"parameters": values}
    differences += differences_of("status", stored["status"], fresh["status"])
    differences += _goal_differences(stored, fresh)
    differences += _block_differences(stored.get("blocks") or {}, fresh.get("blocks", {}))
    differences += _loop_differences(stored, fresh)

    if own.loop is None:
        if stored.get("certificate") is not None:
            differences.append("It holds a certificate, but its problem has no non-linearity.")
        return Check(fresh, differences)
    loop = own.loop.at(values)
    certificate, of_certificate = verify_certificate(loop, controller, stored.get("certificate") or {})
    fresh["certificate"] = certificate.to_dict()
    if stored.get("certificate") is None:
        of_certificate = ["Its problem has a non-linearity, but it holds no certificate."]
    differences += of_certificate
    differences += loop_step_differences(loop, stored)
    differences += outcome_step_differences(stored, fresh)
    return Check(fresh, differences)


def _without_claims(stored: Document, cause: str) -> Check:
    """A run that came to nothing has nothing to recompute, and so may claim nothing: no success, and no figure."""
    status = stored["status"] if stored["status"] in ("infeasible", "unstable") else "failed"
    certificate = stored.get("certificate") or {}
    figures = [
        stored.get("objective"),
        stored.get("blocks") or None,
        *(certificate.get(key) for key in ("margin", "bound", "locally_stable", "steady_state")),
        *(goal.get(key) for goal in stored["goals"] for key in ("value", "upper", "readings")),
    ]
    has_claims = (
        stored["status"] != status
        or certificate.get("kind", "none") != "none"
        or any(goal.get("met") for goal in stored["goals"])
        or any(figure is not None for figure in figures)
    )
    result: dict[str, Any] = {"status": status, "goals": [], "parameters": stored.get("parameters")}
    result["reason"] = f"{cause}."
    return Check(result, [f"{cause}, so nothing bears out its claims."] if has_claims else [])


def _goal_differences(stored: Document, fresh: Document) -> Iterator[str]:
    """The first difference in each goal, and any in the objective."""
    if len(stored["goals"]) != len(fresh["goals"]):
        yield f"It lists {len(stored['goals'])} goals, but its problem has {len(fresh['goals'])}."
        return
    differences = [
        difference
        for place, (old, new) in enumerate(zip(stored["goals"], fresh["goals"], strict=True), 1)
        for difference in itertools.islice(_figure_differences(f"goals[{place}]", old, new), 1)
    ]
    yield from differences
    objective = fresh["objective"]
    if objective is not None and not differences:  # it is the largest of the values that have just been confirmed
        objective = max(goal["value"] for goal in stored["goals"] if goal.get("max") is None)
    yield from differences_of("objective", stored.get("objective"), objective, NORM_AGREEMENT)


def _block_differences(stored: Document, fresh: Document) -> Iterator[str]:
    """Each block that a user would take away must be its part of the controller that has been checked."""
    for name in dict.fromkeys([*fresh, *stored]):
        old, new = stored.get(name), fresh.get(name)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            for key in dict.fromkeys([*new, *old]):
                yield from differences_of(f"blocks.{name}.{key}", old.get(key), new.get(key), COPIED)
        else:
            yield from differences_of(f"blocks.{name}", old, new, COPIED)


def _loop_differences(stored: Document, fresh: Document) -> Iterator[str]:
    """Each stored figure of a loop must be borne out. One that is left out claims nothing."""
    claimed, found = stored.get("loops", []), fresh.get("loops", [])
    if not isinstance(claimed, list) or not all(isinstance(loop, Mapping) for loop in claimed):
        yield "loops is not a list of tables."
        return
    for place, old in enumerate(claimed, 1):
        new: Document = next((each for each in found if all(each[key] == old.get(key) for key in ("plant", "at"))), {})
        for key, value in old.items():
            if key == "reason":  # it says only that figures are missing
                continue
            if key not in new:
                yield f"loops[{place}].{key} is not borne out by the analysis."
                break
            slack = WIDEST_GAP if key == "overshoot" else 0.0
            yield from differences_of(f"loops[{place}].{key}", value, new[key], WIDEST_GAP, slack)


def _figure_differences(name: str, stored: Document, fresh: Document) -> Iterator[str]:
    """A goal, or one of its readings, each of which has its own unit and its own bounds."""
    yield from enclosure_differences(name, stored, fresh)
    for key in fresh:
        if key not in ("value", "lower", "upper", "readings"):
            yield from differences_of(f"{name}.{key}", stored.get(key), fresh[key], COPIED)
    old, new = stored.get("readings") or [], fresh.get("readings", [])
    if not isinstance(old, list) or len(old) != len(new) or not all(isinstance(each, Mapping) for each in old):
        yield f"{name}.readings is not a list of the {len(new)} readings that the goal has."
        return
    for place, (old_reading, new_reading) in enumerate(zip(old, new, strict=True), 1):
        yield from _figure_differences(f"{name}.readings[{place}]", old_reading, new_reading)
