"""From the exact analysis of a controller to a result, with its reasons in words."""

import math
from dataclasses import replace

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.stability import fixed_modes
from peakgain.formulations.goals.limits import DecayLimit
from peakgain.formulations.goals.requirement import Assessment, Reading
from peakgain.formulations.program import Point
from peakgain.formulations.specification import Specification, Verified
from peakgain.models.conversion.controller import Controller
from peakgain.runs.results.result import GoalResult, Result

# A limit is mentioned once the controller is within this share of it.
ACTIVE = 0.98
WAYS_TO_STABILISE = (
    "Try more starts, a stabilising controller as the start, or another structure: "
    "one of higher order, or one with no integrator if the plant blocks constant signals."
)


def judge(specification: Specification, controller: Controller | None, verified: Verified) -> Result:
    goals = tuple(
        GoalResult(goal.norm, goal.inputs, goal.outputs, norm.value, norm.lower, norm.upper, bound, _readings(norm))
        for goal, norm, bound in zip(specification.goals, verified.norms, specification.maxima, strict=True)
    )
    result = Result("solved", specification.objective(verified), controller, goals)
    if verified.unstable:
        if controller is not None:
            specification.check_well_posed(controller)
        return replace(result, status="unstable", reason=_instability(specification, verified))
    if missed := [goal for goal in goals if not goal.met]:
        return replace(result, status="infeasible", reason=" ".join(map(_miss, missed)))
    return result


def with_limits(result: Result, point: Point) -> Result:
    """A tuned controller must also keep the limits and its structure's constraints."""
    if result.status == "unstable":
        is_hopeless = any(fixed_modes(plant) for plant in point.program.specification.bare)
        return result if is_hopeless else replace(result, notes=(WAYS_TO_STABILISE,))
    if not point.estimates:
        return result
    program, notes, broken = point.program, [], []
    at_limit = np.abs(point.x) >= ACTIVE * program.reach
    for kind, name in (("gain", "gain"), ("rate", "speed")):
        if np.any(at_limit & (program.tunable.kinds == kind)):
            notes.append(f"The limit on {name}, {getattr(program.limits, name):g}, is active.")
    for term, estimate in list(zip(program.terms, point.estimates, strict=True))[program.goal_terms :]:
        name = "decay" if isinstance(term.measure, DecayLimit) else "speed"
        limit = f"The limit on {name}, {getattr(program.limits, name):g},"
        if estimate.value > 1:
            broken.append(f"{limit} is missed by a factor of {estimate.value:.4g}.")
        elif estimate.value >= ACTIVE:
            notes.append(f"{limit} is active.")
    if point.breach:
        broken.append(f"The constraints on the controller's parameters are missed by {point.breach:.3g}.")
    if broken:
        result = replace(result, status="infeasible", reason=" ".join(filter(None, [result.reason, *broken])))
    return replace(result, notes=tuple(dict.fromkeys(notes)))


def _readings(norm: Norm) -> tuple[Reading, ...]:
    return norm.readings if isinstance(norm, Assessment) else ()


def _shortfall(reading: Reading) -> str:
    found, bound = (reading.upper, reading.max) if reading.min is None else (reading.lower, reading.min)
    digits = 12 if math.isclose(found, bound or 0, rel_tol=1e-5) else 6
    found_text, bound_text = (f"{number:.{digits}g} {reading.unit}".strip() for number in (found, bound))
    side = "above" if reading.min is None else "not above" if found == bound else "below"
    return f"The {reading.name} is {found_text}, {side} its bound {bound_text}."


def _miss(goal: GoalResult) -> str:
    if missed := [reading for reading in goal.readings if not reading.met]:
        return " ".join(map(_shortfall, missed))
    name = f"The {goal.norm} goal" + f" from {', '.join(goal.inputs)} to {', '.join(goal.outputs)}" * bool(goal.inputs)
    if math.isinf(goal.upper):
        return f"{name} has no finite bound."
    digits = 6 if goal.max is None or goal.upper > goal.max * (1 + 1e-5) else 12
    return f"{name} reaches {goal.upper:.{digits}g}, above its bound {goal.max:.{digits}g}."


def _instability(specification: Specification, verified: Verified) -> str:
    count = len(specification.plants)
    for i in verified.unstable:
        if modes := fixed_modes(specification.bare[i]):
            opening = "To working precision, no" if i in verified.undecided else "No"
            plant = f"plant {i + 1}" if count > 1 else "the plant"
            return f"{opening} controller can stabilise {plant}: {'; '.join(map(str, modes[:3]))}."
    proved = [i for i in verified.unstable if i not in verified.undecided]
    numbers = ", ".join(str(i + 1) for i in proved or verified.undecided)
    loop = f"The loop round plant {numbers} of {count}" if count > 1 else "The loop"
    if proved:
        return f"{loop} is not stable."
    return f"{loop} is not shown to be stable, nor to be unstable: round-off or the limit on work leaves that open."
