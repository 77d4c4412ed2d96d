"""Checking a stored result against its own problem, by analysis alone. Nothing in the result is believed."""

import itertools
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from peakgain.analysis.lure.certify import recheck
from peakgain.formulations.program import Program
from peakgain.models.arrays import Array, as_json
from peakgain.models.controller import Controller
from peakgain.models.structures.structure import Scale, Structure
from peakgain.models.structures.tunable import Tunable
from peakgain.runs.files.table import within
from peakgain.runs.report.wording import Document, is_certified, parameters_text, plain, was_interrupted
from peakgain.runs.result import Result
from peakgain.runs.study import Study
from peakgain.runs.sweeps.sectors import recommendation
from peakgain.runs.sweeps.stored import restored
from peakgain.runs.sweeps.study import sector_of
from peakgain.runs.verdict import with_limits

# Two machines agree on a norm to the gap between its bounds, and on top of that to this share of it.
NORM_AGREEMENT = 1e-7
# A certificate's figures come through several norms, and a controller's through one formula.
CERTIFICATE_AGREEMENT, CONTROLLER_AGREEMENT = 1e-5, 1e-10
# M grows without bound as a sector's edge nears the slope at infinity, and so magnifies a difference in the norm.
SECTOR_AGREEMENT = 1e-3


class Check(NamedTuple):
    """The result as it is recomputed, and a sentence for each thing that the stored one has wrong."""

    result: dict[str, Any]
    differences: list[str]


def verify(study: Study, document: Document) -> Check:
    if "front" not in document:
        return _verify_point(study, document)
    points, differences = [], list(_front_differences(study, document))
    results, sectors = [], []
    for place, point in enumerate(document["front"], 1):
        with within(f"front[{place}]"):
            check = _verify_point(study, point)
        results.append(restored(check.result) if "controller" in check.result else Result("failed"))
        sectors.append(sector := sector_of(study, results[-1]))
        figures = as_json(sector and vars(sector))
        points.append(check.result | ({"sector": figures} if "sector" in point or sector else {}))
        found = check.differences or _differences("sector", point.get("sector"), figures, SECTOR_AGREEMENT, 1e-9)
        differences += [f"At {parameters_text(point)}: {difference}" for difference in found]
    choice = recommendation(results, sectors)
    if not differences:
        differences += _choice_differences(document.get("recommended"), choice, points)
    return Check({"front": points} | ({"recommended": choice} if choice else {}), differences)


def _choice_differences(stored: Any, fresh: Document | None, points: list[dict[str, Any]]) -> Iterator[str]:
    """A point that is tied with the recommended one to round-off will do."""
    if stored is None and fresh is None:
        return
    index = stored.get("index") if isinstance(stored, Mapping) else None
    if fresh is not None and type(index) is int and 0 <= index < len(points):
        named, best = (
            [(p.get("sector") or {}).get("M"), [g["max"] for g in p["goals"]]]
            for p in (points[index], points[fresh["index"]])
        )
        is_sound = points[index]["status"] == "solved" and is_certified(points[index])
        if (
            is_sound
            and _agree(named, best, SECTOR_AGREEMENT)
            and stored.get("parameters") == points[index]["parameters"]
        ):
            return
    yield f"The recommended point is recomputed as {parameters_text(fresh) if fresh else 'none'}, which is not the stored one."


def _verify_point(study: Study, stored: Document) -> Check:
    values, controller = study.stored_values(stored), study.stored_controller(stored)
    if controller is None and (study.contents.controller is not None or stored["status"] == "failed"):
        return _without_claims(stored, "It holds no controller")
    result, differences = Result("solved", controller=controller), []
    wanted = study.contents.controller
    x = _located(wanted, controller) if isinstance(wanted, Structure) and controller is not None else None
    if study.contents.has_goals or study.contents.is_design:
        problem, own = study.restated(stored)
        if any(bound.tau is not None for bound in problem.subject_to):
            return _without_claims(stored, "Its tau has no max")
        result = problem.evaluate(controller, own)
        # A goal may hold some of the structure's entries, as the H2 norm does.
        if x is not None and (x := _located(problem._tunable.structure, controller)) is not None:
            program = Program(problem._specification(own, {}), problem._tunable, problem.limits)
            result = with_limits(result, program.at(x))
            differences += ["The controller is beyond a limit."] * bool(
                np.any(np.abs(x) > program.reach * (1 + CONTROLLER_AGREEMENT))
            )
    if isinstance(wanted, Structure) and x is None:
        differences.append(
            f"The controller's matrices and parameters do not fit the problem's {wanted.name} structure."
        )
    if not isinstance(wanted, Structure) and not _is_same(controller, wanted):
        differences.append("The controller is not the one that the problem gives.")
    if study.loop is not None:
        result = replace(
            result, certificate=recheck(study.loop.at(values), controller, stored.get("certificate") or {})
        )
    fresh = result.to_dict() | {"parameters": values, "solver": None}
    differences += [
        *_differences("status", stored["status"], fresh["status"]),
        *_goal_differences(stored, fresh),
        *_certificate_differences(stored.get("certificate"), fresh.get("certificate")),
    ]
    return Check(fresh, differences)


def _without_claims(stored: Document, cause: str) -> Check:
    """A run that came to nothing has nothing to recompute, and so may claim nothing."""
    status = stored["status"] if stored["status"] in ("infeasible", "unstable") else "failed"
    result = {"status": status, "goals": [], "parameters": stored.get("parameters"), "reason": f"{cause}."}
    claims = stored["status"] != status or (stored.get("certificate") or {}).get("kind", "none") != "none"
    return Check(result, [f"{cause}, so nothing bears out its claims."] * claims)


def _front_differences(study: Study, document: Document) -> Iterator[str]:
    grid, front = study.contents.grid, document["front"]
    if document.get("status") == "solved" and any(point["status"] != "solved" for point in front):
        yield "status is solved, but not every point is."
    held = {tuple(study.stored_values(point)[name] for name in grid) for point in front}
    missing = [values for values in itertools.product(*grid.values()) if values not in held]
    if missing and not was_interrupted(document):
        yield f"The front lacks the point {parameters_text({'parameters': dict(zip(grid, missing[0], strict=True))})}."


def _located(structure: Structure, controller: Controller) -> Array | None:
    """The values of the structure's free entries that give this very controller, if any do."""
    tunable = Tunable(structure, controller.shape, controller.dt)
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
    return stored.parameters.keys() == right.parameters.keys() and _agree(
        vars(stored), vars(right), CONTROLLER_AGREEMENT, slack
    )


def _goal_differences(stored: Document, fresh: Document) -> Iterator[str]:
    if len(stored["goals"]) != len(fresh["goals"]):
        yield f"It lists {len(stored['goals'])} goals, but its problem has {len(fresh['goals'])}."
        return
    gaps = [0.0 if None in (goal["upper"], goal["lower"]) else goal["upper"] - goal["lower"] for goal in fresh["goals"]]
    for place, (old, new, gap) in enumerate(zip(stored["goals"], fresh["goals"], gaps, strict=True), 1):
        found = (
            difference
            for key in new
            for difference in _differences(
                f"goals[{place}].{key}", old.get(key), new[key], NORM_AGREEMENT, gap * (key != "max")
            )
        )
        yield from itertools.islice(found, 1)
    yield from _differences(
        "objective", stored.get("objective"), fresh["objective"], NORM_AGREEMENT, max(gaps, default=0)
    )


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
            if key != "reason" and (fresh["kind"] != "none" or stored.get(key)):  # a refusal may claim less
                yield from _differences(f"certificate.{key}", stored.get(key), fresh[key], CERTIFICATE_AGREEMENT, 1e-9)


def _differences(key: str, stored: Any, fresh: Any, share: float = 0.0, slack: float = 0.0) -> Iterator[str]:
    if isinstance(stored, Mapping) and isinstance(fresh, Mapping):
        for name in fresh:
            yield from _differences(f"{key}.{name}", stored.get(name), fresh[name], share, slack)
    elif not _agree(stored, fresh, share, slack):
        yield f"{key} is {plain(stored, 10)}, but is recomputed as {plain(fresh, 10)}."


def _agree(a: Any, b: Any, share: float, slack: float = 0.0) -> bool:
    a, b = (each.tolist() if isinstance(each, np.ndarray) else each for each in (a, b))
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(_agree(*pair, share, slack) for pair in zip(a, b, strict=True))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return all(_agree(a.get(key), b[key], share, slack) for key in b)
    if all(isinstance(each, int | float) and not isinstance(each, bool) for each in (a, b)):
        return abs(a) <= sys.float_info.max and abs(a - b) <= share * abs(b) + slack
    return type(a) is type(b) and a == b
