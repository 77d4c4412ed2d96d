"""From the exact analysis of a controller to a result, with its reasons in words."""

import math
from dataclasses import replace

import numpy as np

from peakgain.analysis.linear.norm import Norm, Unbounded
from peakgain.analysis.stability import WHY_OPEN, fixed_modes
from peakgain.formulations.goals.goal import Goal, Scaled
from peakgain.formulations.goals.limits import ACTIVE, DecayLimit
from peakgain.formulations.goals.loop_shape import LoopShape
from peakgain.formulations.goals.requirement import Assessment, Reading
from peakgain.formulations.goals.sensitivity import place_name
from peakgain.formulations.program import Point
from peakgain.formulations.specification import Specification, Verified
from peakgain.models.conversion.controller import Controller
from peakgain.models.equations.compiled import ModelPlant, tuned_blocks_of
from peakgain.runs.results.result import GoalResult, Result

WAYS_TO_STABILISE = (
    "Try more starts, a stabilising controller as the start, or another structure: "
    "one of higher order, or one with no integrator if the plant blocks constant signals."
)
_MOVED = (
    "Nothing is shown for these blocks: under them, the model has no known steady state with the slope that its linear "
    "goals see. Keep integral action, or write the equations in deviations from the operating point."
)


def verified_result(specification: Specification, controller: Controller | None, verified: Verified) -> Result:
    """The result of an exact analysis. It is "solved" only if every loop is proved stable and every bound met."""
    goals = tuple(
        _goal_result(goal, norm, bound)
        for goal, norm, bound in zip(specification.goals, verified.norms, specification.maxima, strict=True)
    )
    tuned = tuned_blocks_of(specification.plants)
    blocks = {} if tuned is None else tuned.split(controller)
    result = Result("solved", specification.objective(verified), controller, goals, blocks=blocks)
    if verified.unstable:
        if controller is not None:
            specification.check_well_posed(controller)
            if specification.moved(controller):
                return replace(result, status="unstable", reason=_MOVED)
        return replace(result, status="unstable", reason=_instability(specification, verified))
    if misses := [_miss(goal, norm) for goal, norm in zip(goals, verified.norms, strict=True) if not goal.met]:
        return replace(result, status="infeasible", reason=" ".join(misses))
    return result


def with_limits(result: Result, point: Point) -> Result:
    """A tuned controller must also keep the limits and its structure's constraints."""
    if result.status == "unstable":
        is_hopeless = any(fixed_modes(plant) for plant in point.program.specification.bare)
        return result if is_hopeless else replace(result, notes=(WAYS_TO_STABILISE,))
    program, limits = point.program, point.program.limits
    notes, broken = [], []
    at_limit = np.abs(point.x) >= ACTIVE * program.reach
    for kind, name, limit in (("gain", "gain", limits.gain), ("rate", "speed", limits.speed)):
        if np.any(at_limit & (program.tunable.kinds == kind)):
            notes.append(f"The limit on {name}, {limit:g}, is active.")
    for term, ratio in zip(program.terms[program.goal_terms :], point.limit_ratios, strict=True):
        name, limit = ("decay", limits.decay) if isinstance(term.measure, DecayLimit) else ("speed", limits.speed)
        if math.isinf(ratio):
            broken.append(f"The limit on {name}, {limit:g}, is not shown to be kept.")
        elif ratio > 1:
            broken.append(f"The limit on {name}, {limit:g}, is missed by a factor of {ratio:.4g}.")
        elif ratio >= ACTIVE:
            notes.append(f"The limit on {name}, {limit:g}, is active.")
    if point.breach:
        broken.append(f"The constraints on the controller's parameters are missed by {point.breach:.3g}.")
    if broken:
        result = replace(result, status="infeasible", reason=" ".join(filter(None, [result.reason, *broken])))
    return replace(result, notes=tuple(dict.fromkeys(notes)))


def _goal_result(goal: Goal, norm: Norm, bound: float | None) -> GoalResult:
    readings = norm.readings if isinstance(norm, Assessment) else ()
    scale = float(goal.scale) if isinstance(goal, Scaled) else 1.0
    return GoalResult(goal.norm, goal.inputs, goal.outputs, norm.value, norm.lower, norm.upper, bound, readings, scale)


def _shortfall(reading: Reading, channel: str) -> str:
    """How a requirement's quantity misses its bound, or is not proved to keep it."""
    if reading.min is None:
        found, bound, side = reading.upper, reading.max or 0.0, "above"
    else:
        found, bound, side = reading.lower, reading.min, "not above" if reading.lower == reading.min else "below"
    digits = _digits(found, bound)
    found_text, bound_text = (f"{number:.{digits}g} {reading.unit}".strip() for number in (found, bound))
    if reading.lower < reading.upper and reading.lower <= bound <= reading.upper and found != bound:
        return f"The {reading.name}{channel} is not shown to keep its bound {bound_text}, as it may be {found_text}."
    return f"The {reading.name}{channel} is {found_text}, {side} its bound {bound_text}."


def _miss(goal: GoalResult, norm: Norm) -> str:
    """How a goal misses its bound, or is not proved to keep it."""
    channel = f" from {', '.join(goal.inputs)} to {', '.join(goal.outputs)}" if goal.inputs else ""
    if missed := [reading for reading in goal.readings if not reading.met]:
        return " ".join(_shortfall(reading, channel) for reading in missed)
    place = f" at {place_name(goal.inputs[0])}" if goal.norm == LoopShape.norm else channel
    name = f"The {goal.norm} goal{place}" + (f", times {goal.scale:g}," if goal.scale != 1 else "")
    if isinstance(norm, Unbounded):
        return f"{name} is {'infinite' if math.isinf(norm.lower) else 'not shown to be finite'}: {norm.reason}"
    if goal.max is None or math.isinf(goal.upper):
        return f"{name} has no finite bound." if math.isinf(goal.lower) else f"{name} is not shown to be finite."
    digits = _digits(goal.upper, goal.max)
    lower, upper, bound = (f"{number:.{digits}g}" for number in (goal.lower, goal.upper, goal.max))
    if goal.lower <= goal.max:
        return f"{name} lies between {lower} and {upper}, and so may be above its bound {bound}."
    return f"{name} reaches {upper}, above its bound {bound}."


def _digits(found: float, bound: float) -> int:
    """Enough digits to tell the two numbers apart."""
    return 12 if math.isclose(found, bound, rel_tol=1e-5) else 6


def _model_name(specification: Specification, place: int) -> str | None:
    """What to call a plant in a problem that is about one model, in which plants have no numbers that a user knows."""
    models = [plant for plant in specification.plants if isinstance(plant, ModelPlant)]
    if len(models) < len(specification.plants) or sum(not each.opened for each in models) > 1:
        return None
    opened = models[place].opened
    return f"the model with {', '.join(opened)} opened" if opened else "the model"


def _instability(specification: Specification, verified: Verified) -> str:
    """Why a result is "unstable". What is proved unstable is told apart from what is merely not proved stable."""
    count = len(specification.plants)
    for i in verified.unstable:
        if modes := fixed_modes(specification.bare[i]):
            opening = "To working precision, no" if i in verified.undecided else "No"
            plant = _model_name(specification, i) or (f"plant {i + 1}" if count > 1 else "the plant")
            return f"{opening} controller can stabilise {plant}: {'; '.join(map(str, modes[:3]))}."
    proved = [i for i in verified.unstable if i not in verified.undecided]
    numbers = ", ".join(str(i + 1) for i in proved or verified.undecided)
    loop = f"The loop round plant {numbers} of {count}" if count > 1 else "The loop"
    if name := _model_name(specification, (proved or verified.undecided)[-1]):
        loop = name.replace("the", "The", 1)
    if proved:
        return f"{loop} is not stable."
    verdict = f"{loop} is not shown to be stable, nor to be unstable: round-off or the limit on work leaves that open."
    return f"{verdict} {WHY_OPEN}"
