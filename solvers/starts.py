"""Where each start of a multistart begins.

A start comes from a controller that the user gave (`start_from`), from a classical design on the model
(`model_based_starts`), or from chance (`draw`). A drawn start is either fresh, or a jump from the best controller so
far. It depends on the seed, its number and that best controller alone, so workers do not change the answer.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.interconnect import core_of
from peakgain.solvers.clock import Clock
from peakgain.solvers.placement import placed
from peakgain.solvers.resonance import resonant
from peakgain.solvers.search import Candidate, Grade, Warm
from peakgain.solvers.synthesis import synthesised

# Before this start, a jump can only add a resonance. From it on, a jump can also perturb the best controller so far.
FIRST_PERTURBED = 5
# The share of jumps that give the controller a new resonance, where its structure has room for one.
RESONANT_SHARE = 2 / 3
# A drawn start is suspended after this many evaluations of a small plant, and this many more for each parameter, so
# that one that crawls does not keep the others waiting.
BASE_EVALUATIONS = 800
EVALUATIONS_PER_PARAMETER = 40
# A start takes over the penalty on broken bounds that the best so far needed, up to this.
LARGEST_INHERITED_PENALTY = 100.0
# The first start has this share of the natural gain: next to none, which keeps a stable plant stable.
FIRST_GAIN = 1e-3
# With less of the natural gain than this, an integrator leaves a pole so slow that the norms lie on a plateau.
LEAST_INTEGRATING_GAIN = 0.1
# Steps are in proportion to the start's gain, but at least to this share of the natural gain: tinier ones would take
# too long to stabilise anything.
LEAST_STEP = 0.1
# The start with this number grows the controller's order, where the structure allows that.
GROWING_START = 2
# The start with this number is a Riccati design, where none went first.
LATE_DESIGN_START = 4
# An objective within this share of a design's estimate of the optimum is that optimum.
AT_THE_OPTIMUM = 5e-4


@dataclass(frozen=True, eq=False)
class Start:
    """The beginning of one local search.

    Attributes
    ----------
    x : array
        The first controller.
    sizes : array
        The typical size of each entry of x, which scales the steps while the loop is stabilised.
    warm : Warm or None
        What an earlier search has learnt: multipliers, the penalty, and corrections to the bounds.
    is_near : bool
        x is near an optimum already, so the NLP solver can begin at once.
    is_jump : bool
        x derives from an earlier start, so ending where that one did is no evidence of a global optimum.
    budget : float
        The evaluations after which the search is suspended.
    grows : bool
        x should first be replaced by the outcome of tuning the lower orders in turn, which `growth.py` does.
    awaits_design : bool
        x should be replaced by a Riccati design, which `with_late_design` does.
    optimum : float or None
        An estimate of the least objective that a controller of any order reaches, from the design that gave x.
    """

    x: Array
    sizes: Array
    warm: Warm | None = None
    is_near: bool = False
    is_jump: bool = False
    budget: float = math.inf
    grows: bool = False
    awaits_design: bool = False
    optimum: float | None = None

    def confirms(self, best: Candidate) -> bool:
        """Whether the start's design shows that no controller is noticeably better than `best`.

        An objective well below the estimate refutes the estimate, and so is not confirmed by it.
        """
        if self.optimum is None or best.rank.grade != Grade.FEASIBLE:
            return False
        return math.isclose(best.rank.value, self.optimum, rel_tol=AT_THE_OPTIMUM)


def start_from(program: Program, controller: Controller, rng: np.random.Generator, clock: Clock) -> Start:
    """The start at a given controller or, if the structure does not hold it, at the best approximation."""
    return Start(placed(program, controller, rng, clock), program.scales.usual_sizes)


def model_based_starts(program: Program, clock: Clock) -> list[Start]:
    """The starts at Riccati designs that go before the random ones, best first. Only a `FixedOrder` has any."""
    return _designed_starts(program, clock) if _designs_go_first(program) else []


def with_late_design(program: Program, start: Start, clock: Clock) -> Start:
    """The start moved to the best Riccati design, if it awaits one and there is one."""
    designs = _designed_starts(program, clock) if start.awaits_design else []
    return replace(designs[0], warm=start.warm) if designs else start


def _designs_go_first(program: Program) -> bool:
    """Whether the designs promise enough to be made before any other start.

    They do not when they must be reduced and are also for another norm than the objective's, such as a peak gain.
    Random starts then reach a good optimum sooner.
    """
    specification = program.specification
    goals = zip(specification.goals, specification.maxima, strict=True)
    minimised = {goal.norm for goal, bound in goals if bound is None}
    is_full_order = program.tunable.order >= core_of(specification.bare[0]).order
    return is_full_order or not minimised or bool(minimised & {"hinf", "h2"})


def _designed_starts(program: Program, clock: Clock) -> list[Start]:
    """The starts at Riccati designs and their reductions, best first.

    A reduced design may be unstable, and still be the best place to stabilise from. But it is left out where the first
    random start is stable as it stands, so that a search of one start is sure to succeed on a stable plant.
    """
    proposals = synthesised(program, clock)
    if not all(each.is_stable for each in proposals) and program.at(draw(program, 0, 0, None).x).estimates:
        proposals = [each for each in proposals if each.is_stable]
    sizes, budget = program.scales.usual_sizes, _budget(program)
    return [Start(each.x, sizes, budget=budget, optimum=each.optimum) for each in proposals]


def draw(program: Program, seed: int, number: int, best: Candidate | None) -> Start:
    """The random start with this number, given the best outcome of earlier ones. Odd numbers from 3 on may jump."""
    rng, scales, budget = np.random.default_rng([seed, number]), program.scales, _budget(program)
    crossover = int(rng.integers(len(scales.options))) if number else scales.gentlest
    scale, sizes = scales.options[crossover], scales.sizes[crossover]
    warm = None
    if best is not None and best.warm is not None:
        warm = Warm({}, min(best.warm.penalty, LARGEST_INHERITED_PENALTY), {})

    if best is not None and number > 1 and number % 2 == 1:
        # A stream of its own, so that a structure with no room for a resonance draws what it would have drawn anyway.
        resonance_rng = np.random.default_rng([seed, number, 1])
        x = None
        if number < FIRST_PERTURBED or resonance_rng.random() < RESONANT_SHARE:
            x = resonant(program, best.x, resonance_rng)
        if x is None and number >= FIRST_PERTURBED:
            x = _perturbed(best.x, sizes, program.tunable.kinds == "time", rng)
        if x is not None:
            return Start(x, sizes, warm, is_jump=True, budget=budget)

    gain = _random_gain(rng) if number else FIRST_GAIN
    if scales.integrates:
        gain = max(gain, LEAST_INTEGRATING_GAIN)
    x = program.tunable.guess(rng, scale.times(gain))
    grows, awaits_design = number == GROWING_START, number == LATE_DESIGN_START and not _designs_go_first(program)
    return Start(x, sizes * max(gain, LEAST_STEP), warm, budget=budget, grows=grows, awaits_design=awaits_design)


def resume(program: Program, suspended: Candidate, budget: float) -> Start:
    """The start that takes up a suspended search again, for `budget` further evaluations."""
    return Start(suspended.x, program.scales.usual_sizes, suspended.warm, is_jump=True, budget=budget)


def _budget(program: Program) -> float:
    return float(BASE_EVALUATIONS + EVALUATIONS_PER_PARAMETER * program.tunable.size) / program.relative_cost


def _random_gain(rng: np.random.Generator) -> float:
    """A multiple of the natural gain: mostly within a factor 30 of it, and otherwise far below it."""
    decades = (-1.5, 1.5) if rng.random() < 0.7 else (-4.5, -1.5)
    return float(10 ** rng.uniform(*decades))


def _perturbed(x: Array, sizes: Array, is_time: np.ndarray, rng: np.random.Generator) -> Array:
    """x with noise of 3% to 100% of each entry's size, and sometimes with all the gains scaled together.

    A time is held as its logarithm, so its noise is relative already.
    """
    spread = 10 ** rng.uniform(-1.5, 0)
    magnitudes = np.where(is_time, 1.0, np.abs(x) + 0.1 * sizes * rng.random())
    common = np.where(is_time, 1.0, 10 ** rng.uniform(-1.5, 0.5)) if rng.random() < 0.4 else 1.0
    return np.asarray((x + spread * magnitudes * rng.standard_normal(len(x))) * common)
