"""Growing a controller's order, one state at a time.

A random controller of high order is seldom stable, and a search from it tends to waste states. So a static gain is
tuned first. Each later order starts from the one before, with a new mode that does nothing yet, and can only improve.
"""

from dataclasses import replace

import numpy as np

from peakgain.formulations.program import Program
from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.parametrization import Parametrization
from peakgain.solvers.attempt import attempt
from peakgain.solvers.clock import Clock
from peakgain.solvers.methods import Method
from peakgain.solvers.search import Grade
from peakgain.solvers.starts import Start, draw, start_from

# At most this many lower orders are tuned. A higher order grows by several states at a time.
MOST_STAGES = 5
# Each gets this share of a start's evaluations, since it need only be roughly right.
STAGE_SHARE = 0.25


def grown(program: Program, method: Method, start: Start, clock: Clock) -> Start:
    """The start moved to the end of such a sequence, if it is marked to grow and some lower order stabilises."""
    tunable, structure = program.tunable, program.tunable.structure
    if not (start.grows and isinstance(structure, FixedOrder) and structure.order):
        return start
    if structure.constraints or {*structure.fixed, *structure.bounds} - {"D"}:
        return start  # these settings mean nothing at another order
    # The start's own random entries seed the stages, so that they too follow the user's seed.
    rng = np.random.default_rng(start.x.view(np.uint64))
    controller: Controller | None = None
    for order in np.unique(np.linspace(0, structure.order - 1, MOST_STAGES).round()).astype(int).tolist():
        if clock.is_up:
            break
        lower = Parametrization(replace(structure, order=order, start={}), tunable.shape, tunable.dt)
        stage = Program(program.specification, lower, program.limits)
        first = draw(stage, int(rng.integers(2**32)), 0, None)
        if controller is not None:
            first = replace(first, x=start_from(stage, controller, rng, clock).x)
        best = attempt(stage, method, replace(first, budget=STAGE_SHARE * first.budget), None, None, clock).candidate
        if best.rank.grade != Grade.UNSTABLE:
            controller = lower.controller(best.x)
    return start if controller is None else replace(start, x=start_from(program, controller, rng, clock).x)
