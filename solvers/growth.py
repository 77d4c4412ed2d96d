"""Growing a controller's order, one state at a time.

A random controller of high order is seldom stable, and a search from it tends to waste states. So a static gain is
tuned first. Each later order starts from the one before, with a new mode that does nothing yet, and can only improve.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from peakgain.formulations.program import Program
from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Structure
from peakgain.solvers.attempt import Outcome, attempt
from peakgain.solvers.clock import Clock
from peakgain.solvers.methods import Method
from peakgain.solvers.search import Grade, Rank
from peakgain.solvers.starts import Start, draw, start_from

# At most this many lower orders are tuned. A higher order grows by several states at a time.
MOST_STAGES = 5
# Each gets this share of a start's evaluations, since it need only be roughly right.
STAGE_SHARE = 0.25

# The fields of an outcome that count its work.
_COUNTS = ("nlp_iterations", "descent_iterations", "evaluations")


def attempt_with_growth(
    program: Program, method: Method, start: Start, incumbent: Rank | None, target: float | None, clock: Clock
) -> Outcome:
    """`attempt`, but a start that is marked to grow first goes through the lower orders, whose work it counts."""
    if not (start.grows and _can_grow(program.tunable.structure)):
        return attempt(program, method, start, incumbent, target, clock)
    # The start's own random entries seed the stages, so that they too follow the user's seed.
    rng = np.random.default_rng(start.x.view(np.uint64))
    controller, stages = _tune_lower_orders(program, method, rng, clock)
    if controller is not None:
        start = replace(start, x=start_from(program, controller, rng, clock).x)
    outcome = attempt(program, method, start, incumbent, target, clock)
    counts: dict[str, Any] = {name: sum(getattr(each, name) for each in [*stages, outcome]) for name in _COUNTS}
    return replace(outcome, **counts)


def _can_grow(structure: Structure) -> bool:
    """Only a free structure has lower orders, and a setting on its A, B or C would mean nothing at those."""
    if not isinstance(structure, FixedOrder) or structure.order == 0:
        return False
    return structure.constraints is None and {*structure.fixed, *structure.bounds} <= {"D"}


def _tune_lower_orders(
    program: Program, method: Method, rng: np.random.Generator, clock: Clock
) -> tuple[Controller | None, list[Outcome]]:
    """The controller of the highest lower order that stabilises, if any does, and the outcome at each order."""
    tunable = program.tunable
    assert isinstance(tunable.structure, FixedOrder)
    controller, outcomes = None, []
    if method.prepares:
        method = replace(method, prepares=False, is_rough=True)
    for order in sorted({round(order) for order in np.linspace(0, tunable.order - 1, MOST_STAGES)}):
        if clock.is_up:
            break
        lower = Parametrization(replace(tunable.structure, order=order, start={}), tunable.shape, tunable.dt)
        stage = Program(program.specification, lower, program.limits)
        start = draw(stage, int(rng.integers(2**32)), 0, None)
        if controller is not None:
            start = replace(start, x=start_from(stage, controller, rng, clock).x)
        outcomes.append(attempt(stage, method, replace(start, budget=STAGE_SHARE * start.budget), None, None, clock))
        if (best := outcomes[-1].candidate).rank.grade != Grade.UNSTABLE:
            controller = lower.controller(best.x)
    return controller, outcomes
