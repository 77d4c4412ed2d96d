"""What a worker does for a search: prepare the starts at a point, run one, or verify a stored controller.

Each job is called with the stage's `Tuner` and a clock. All the numerical work of a search is done in these jobs.
"""

import math
import time
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from peakgain.analysis.stability import fixed_modes
from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import IllPosedError
from peakgain.models.parameter import Values
from peakgain.runs.engine.definition import Definition, Optima
from peakgain.runs.results.result import Result
from peakgain.runs.results.verdict import verified_result, with_limits
from peakgain.solvers.attempt import Outcome, assess
from peakgain.solvers.clock import Clock
from peakgain.solvers.methods import Method
from peakgain.solvers.multistart import Plan, Trial, beats, run_trial
from peakgain.solvers.search import Candidate, Grade, Rank, Warm
from peakgain.solvers.starts import Start, draw, model_based_starts, start_from

# A worker keeps the programs of so many points. A front is continued at about six places at a time.
KEPT_PROGRAMS = 8
# A stored point counts as finished if its goals come out as they are stored, to this relative distance.
STORED_AGREEMENT = 1e-5


@dataclass(frozen=True, eq=False)
class Site:
    """A point of the grid, as a worker needs it: the parameters' values, and the optima that any tau refers to.

    The controller that reached such an optimum meets the bound that it sets, and so is among the `safe_starts`.
    """

    values: Values
    optima: Optima = field(default_factory=dict)
    safe_starts: tuple[Controller, ...] = ()


@dataclass(frozen=True, eq=False)
class Answer:
    """What a job that searches has found.

    Attributes
    ----------
    result : Result or None
        Verified. None if the job found nothing better than what it had to beat.
    outcome : Outcome or None
        None if nothing was solved. The times of its trail count from the start of the multistart.
    seconds : float
        How long the job took.
    is_late : bool
        It ended after its deadline.
    was_stopped : bool
        It was cut short by Ctrl-C.
    is_hopeless : bool
        The plant has an unstable mode that no controller can move.
    """

    result: Result | None = None
    outcome: Outcome | None = None
    seconds: float = 0.0
    is_late: bool = False
    was_stopped: bool = False
    is_hopeless: bool = False


class Tuner:
    """What the jobs of a stage share: the problem and the solver. It builds each point's program once."""

    def __init__(self, definition: Definition, method: Method) -> None:
        self.definition, self.method = definition, method
        self._programs: OrderedDict[Any, Program] = OrderedDict()

    def program(self, site: Site) -> Program:
        key = (*site.values.items(), *site.optima.items())
        if key not in self._programs:
            self._programs[key] = self.definition.program(site.values, site.optima)
            if len(self._programs) > KEPT_PROGRAMS:
                self._programs.popitem(last=False)
        self._programs.move_to_end(key)
        return self._programs[key]


def result_of(program: Program, candidate: Candidate) -> Result:
    """The verified result for a candidate. It is `failed` if the loop is ill-posed, which a later start may mend."""
    controller = program.tunable.controller(candidate.x)
    verified = candidate.verified or program.specification.verify(controller)
    try:
        result = with_limits(verified_result(program.specification, controller, verified), program.at(candidate.x))
    except IllPosedError as error:
        result = Result("failed", reason=str(error))
    return replace(result, _candidate=candidate)


def answer_to(program: Program, outcome: Outcome | None, to_beat: Rank | None, begun: float, clock: Clock) -> Answer:
    """The answer of a job that began at the time `begun`, and whose search has just ended with this outcome."""
    answer = Answer(is_late=clock.left <= 0, was_stopped=clock.stop.is_set())
    if outcome is not None:
        trail = [(when - clock.origin, candidate) for when, candidate in outcome.trail]
        answer = replace(answer, outcome=replace(outcome, trail=trail))
        if beats(outcome.candidate, to_beat):
            is_unstable = outcome.candidate.rank.grade == Grade.UNSTABLE
            is_hopeless = is_unstable and any(map(fixed_modes, program.specification.bare))
            answer = replace(answer, result=result_of(program, outcome.candidate), is_hopeless=is_hopeless)
    return replace(answer, seconds=time.monotonic() - begun)


def start_at(program: Program, given: Result | Controller, rng: np.random.Generator, clock: Clock) -> Start:
    """The start at a result or a controller. A result for the same goals brings the optimiser's state along."""
    controller = given.controller if isinstance(given, Result) else given
    assert controller is not None
    if not isinstance(given, Result) or given._candidate is None:
        return start_from(program, controller, rng, clock)
    if not _encodes(program, given._candidate.x, controller):  # the result is for another structure
        return start_from(program, controller, rng, clock)
    theirs = [(goal.norm, goal.inputs, goal.outputs) for goal in given.goals]
    ours = [(goal.norm, goal.inputs, goal.outputs) for goal in program.specification.goals]
    warm = given._candidate.warm if theirs == ours else None
    return Start(given._candidate.x, program.scales.usual_sizes, warm, is_near=warm is not None)


@dataclass(frozen=True, eq=False)
class PrepareJob:
    """Complete a plan with the starts that go before the random ones.

    First come the `given` results and controllers, then the structure's own starting values, and then the starts that
    are computed from the plant. The answer is the plan, and the seconds that count against the time limit.
    """

    site: Site
    plan: Plan
    given: tuple[Result | Controller, ...]

    def __call__(self, tuner: Tuner, clock: Clock) -> tuple[Plan, float]:
        program, plan = tuner.program(self.site), self.plan
        _ = program.models  # the very first use compiles their inner loops, which is no part of the search
        begun = time.monotonic()
        clock = replace(clock, deadline=begun + clock.deadline - clock.origin)
        rng, own_values = np.random.default_rng(plan.seed), program.tunable.start
        starts = [start_at(program, each, rng, clock) for each in self.given]
        if not np.isnan(own_values).all():
            drawn = draw(program, plan.seed, 0, None)
            starts.append(replace(drawn, x=np.where(np.isnan(own_values), drawn.x, own_values)))
        protected = len(starts)
        ceiling = None if plan.ceiling is None else max(plan.ceiling, protected)
        if not plan.is_independent and ceiling != protected:
            starts += model_based_starts(program, clock)
        return replace(plan, prepared=tuple(starts), protected=protected, ceiling=ceiling), time.monotonic() - begun


@dataclass(frozen=True, eq=False)
class TrialJob:
    """Run one trial of a multistart."""

    site: Site
    plan: Plan
    trial: Trial

    def __call__(self, tuner: Tuner, clock: Clock) -> Answer:
        begun, program = time.monotonic(), tuner.program(self.site)
        outcome = run_trial(program, tuner.method, self.plan, self.trial, clock)
        return answer_to(program, outcome, self.trial.rank_to_beat, begun, clock)


@dataclass(frozen=True, eq=False)
class RestoreJob:
    """Verify a stored result again. The answer is the new result, or None if the stored one does not hold.

    The stored controller is what counts. The optimiser's `x` and `warm` are used only if they still give it, since
    their meaning may change from one release to the next.
    """

    site: Site
    stored: Result
    x: Array
    warm: Warm | None

    def __call__(self, tuner: Tuner, clock: Clock) -> Result | None:
        program, controller, x, warm = tuner.program(self.site), self.stored.controller, self.x, self.warm
        assert controller is not None
        if not _encodes(program, x, controller):
            x, warm = start_at(program, controller, np.random.default_rng(0), clock).x, None
        candidate = assess(program, x)
        result = result_of(program, replace(candidate, warm=warm or candidate.warm))
        return replace(result, solver=self.stored.solver) if bears_out(result, self.stored) else None


def bears_out(fresh: Result, stored: Result) -> bool:
    """Whether a result that was verified just now has the status, the goals and the bounds of a stored one."""
    if fresh.status != stored.status or len(fresh.goals) != len(stored.goals):
        return False
    return all(
        (new.norm, new.inputs, new.outputs) == (old.norm, old.inputs, old.outputs)
        and new.lower <= old.upper * (1 + STORED_AGREEMENT)
        and old.lower <= new.upper * (1 + STORED_AGREEMENT)
        and math.isclose(new.max or 0.0, old.max or 0.0, rel_tol=STORED_AGREEMENT)
        for new, old in zip(fresh.goals, stored.goals, strict=True)
    )


def _encodes(program: Program, x: Array, controller: Controller) -> bool:
    """Whether the optimiser's vector x gives this very controller, up to round-off."""
    if len(x) != program.tunable.size:
        return False
    own = program.tunable.controller(x)
    pairs = [(getattr(own, name), getattr(controller, name)) for name in (*"ABCD", "derivatives")]
    return all(np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-13, 0) for first, second in pairs)
