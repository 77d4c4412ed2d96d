"""Warnings about what a search has made of its goals: a design that they do not pin down, or that does nothing.

An optimiser takes whatever the goals leave free. If nothing pays for gain, the gain runs off until a default limit or
round-off stops it, and the result meets every goal with a controller that nobody could build.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from peakgain.formulations.goals.limits import ACTIVE, DecayLimit, Limits, SpeedLimit
from peakgain.formulations.program import Point, Program
from peakgain.formulations.specification import Specification, Verified
from peakgain.models.arrays import Array
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.settings import SHORTEST_TIME
from peakgain.runs.results.loop_warnings import ClosedLoop
from peakgain.runs.results.wording import number

# The objective is tried again with the gains this many times as large.
MORE_GAIN = 10.0
# It has fallen if it is then lower by this share, which is more than round-off.
LEAST_FALL = 1e-10
# A pole of the controller has run off if it is this many times as fast as the plant, the weights and the loop.
RUNAWAY = 1e4
# A controller does nothing for a goal that it lowers by less than this share, ...
NO_CHANGE = 0.01
# ... and nothing for the loop if T stays below this.
NO_FEEDBACK = 0.01
# With fewer starts than this, it means little that no two agree.
FEWEST_STARTS = 4


def runaway_warnings(
    point: Point, given: Limits, loops: Sequence[ClosedLoop], objective: float | None
) -> Iterator[str]:
    """What has run off in a tuned controller. `given` are the user's limits, and `objective` is None unless solved."""
    program, default = point.program, Limits()
    has_run = _at_limit(point, "gain")
    if given.gain == default.gain:
        if names := _names(program.tunable, has_run):
            yield (
                f"The gain in {names} has run to {given.gain:g}, a default limit that you did not set. Bound a goal "
                f"from the sensor's noise to the control, or give bounds to {names}."
            )
        if objective is not None and (lower := _objective_at_more_gain(point, objective)) is not None:
            yield (
                f"The objective still falls as the gain grows: with the gains {MORE_GAIN:g} times as large, it is "
                f"{_beside(lower, objective)}, and every bound holds. Bound a goal from the sensor's noise to the "
                "control, or ask for margins on a plant that has its lags and delays."
            )
    active = {
        type(term.measure)
        for term, ratio in zip(program.terms[program.goal_terms :], point.limit_ratios, strict=True)
        if ACTIVE <= ratio < math.inf
    }
    if given.decay == default.decay and DecayLimit in active:
        yield (
            f"A pole of the loop has slowed to {program.limits.decay:g} 1/s, a default limit that you did not set. "
            "Ask for poles with a least decay, or weight the error at low frequencies."
        )
    if given.speed != default.speed or has_run.any():  # such a gain explains a fast pole
        return
    if SpeedLimit in active or _at_limit(point, "rate").any():
        yield (
            f"A pole has run to {program.limits.speed:g} rad/s, a default limit that you did not set. Bound a goal "
            "from the sensor's noise to the control, or set the limit on speed."
        )
    elif names := _names(program.tunable, _too_fast(point, loops)):
        yield (
            f"The controller has a pole over {RUNAWAY:,.0f} times as fast as the plant and the loop, since nothing "
            f"holds {names}. Bound a goal from the sensor's noise to the control, or give bounds to {names}."
        )


def _at_limit(point: Point, kind: str) -> Array:
    """The entries of x of this kind that are at the limit, where no bound of the user's is tighter."""
    program = point.program
    is_free = abs(np.where(point.x > 0, program.tunable.upper, program.tunable.lower)) > program.reach
    return np.asarray((program.tunable.kinds == kind) & is_free & (abs(point.x) >= ACTIVE * program.reach))


def _too_fast(point: Point, loops: Sequence[ClosedLoop]) -> Array:
    """The unbounded times and rates among the entries of x that are far beyond every time scale of the problem."""
    tunable, x = point.program.tunable, point.x
    scales = [[loop.bandwidth, *loop.plant_rates] for loop in loops]
    scales += [list(abs(case.weight_poles)) for case in point.program.specification.cases]
    fastest = RUNAWAY * max((rate for rates in scales for rate in rates), default=0.0)
    if tunable.dt is not None or not fastest:
        return np.zeros(len(x), bool)
    # For a time, x and its bounds are logarithms.
    is_short = (tunable.kinds == "time") & np.isclose(tunable.lower, math.log(SHORTEST_TIME)) & (-x > math.log(fastest))
    is_fast = (tunable.kinds == "rate") & np.isinf(np.where(x > 0, tunable.upper, tunable.lower)) & (abs(x) > fastest)
    return np.asarray(is_short | is_fast)


def _owners(tunable: Parametrization) -> list[str]:
    """The name of the parameter to which each entry of x belongs."""
    return [name for name, entries in tunable.entries.items() for _ in range(entries.free.sum())]


def _names(tunable: Parametrization, chosen: Array) -> str:
    """The parameters that have any of the chosen entries of x."""
    return ", ".join(dict.fromkeys(itertools.compress(_owners(tunable), chosen)))


def _objective_at_more_gain(point: Point, objective: float) -> float | None:
    """The verified objective with the unbounded gains raised, if that is lower and nothing else is lost."""
    program, tunable = point.program, point.program.tunable
    is_raised = (tunable.kinds == "gain") & np.isinf(np.where(point.x > 0, tunable.upper, tunable.lower))
    # C (sI − A)⁻¹ B has its gain in both B and C, and must take the factor once.
    names = _owners(tunable)
    is_raised &= np.array([not (name.endswith("B") and f"{name[:-1]}C" in names) for name in names], bool)
    raised = Point(program, np.where(is_raised, MORE_GAIN * point.x, point.x))
    if not point.x[is_raised].any() or not raised.decay > 0 or raised.breach:
        return None
    verified = program.specification.verify(tunable.controller(raised.x))
    lower = program.specification.objective(verified)
    has_fallen = lower is not None and lower < objective * (1 - LEAST_FALL)
    return lower if has_fallen and _meets_bounds(program.specification, verified) else None


def _meets_bounds(specification: Specification, verified: Verified) -> bool:
    pairs = zip(verified.norms, specification.maxima, strict=True)
    return not verified.unstable and all(bound is None or norm.upper <= bound for norm, bound in pairs)


def _beside(value: float, other: float) -> str:
    """Both numbers, with enough digits to tell them apart."""
    digits = next((count for count in range(4, 12) if number(value, count) != number(other, count)), 12)
    return f"{number(value, digits)} in place of {number(other, digits)}"


def idle_warning(loops: Sequence[ClosedLoop], values: Sequence[float], program: Program | None) -> str | None:
    """Whether no controller at all would do as well. `values` are the goals', and `program` is None unless tuned."""
    specification = loops[0].specification
    if (tuned := tuned_blocks_of(specification.plants)) and tuned.numbers:  # a tuned number cannot be switched off
        return None
    is_faint = all(loop.gains.max() < NO_FEEDBACK for loop in loops)
    counted = [bound is None or is_faint for bound in specification.maxima]
    if not any(counted) or not (is_faint or (program is not None and _may_vanish(program.tunable))):
        return None
    unaided = specification.verify(None)
    if unaided.unstable or not (is_faint or _meets_bounds(specification, unaided)):
        return None
    pairs = [(norm.value, value) for norm, value, counts in zip(unaided.norms, values, counted, strict=True) if counts]
    if not is_faint:  # only the largest of the minimised goals was tuned
        pairs = [(max(without for without, _ in pairs), max(value for _, value in pairs))]
    # An infinite value shows nothing about the controller.
    if any(math.isinf(value) or without > value * (1 + NO_CHANGE) for without, value in pairs):
        return None
    return (
        f"The controller does nothing for the goals: with none at all, they come out as well, to {NO_CHANGE:.0%}. "
        "Minimise a goal that needs feedback, such as the error weighted at low frequencies, or loosen the bounds."
    )


def _may_vanish(tunable: Parametrization) -> bool:
    """Whether the structure's fixed entries and bounds allow a controller with no gain."""
    x = np.clip(np.zeros(tunable.size), tunable.lower, tunable.upper)
    controller = tunable.controller(x)
    return not np.any([controller.D, *controller.derivatives]) and not (controller.B.any() and controller.C.any())


def disagreement_warning(starts: int, agreeing: int | None) -> str | None:
    """Whether the best design rests on one lucky start."""
    if agreeing is None or agreeing > 1 or starts < FEWEST_STARTS:
        return None
    return (
        f"The starts disagree: only one of {starts:,} reached this objective, so a better controller may well exist. "
        "Run more starts, or narrow the search with bounds on the parameters."
    )
