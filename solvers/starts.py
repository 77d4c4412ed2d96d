"""Where each start begins. A start depends on the seed, its number and the best of earlier starts, and nothing else."""

import math
from dataclasses import dataclass

import numpy as np

from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.solvers.resonance import resonant
from peakgain.solvers.search import Candidate, Warm

# From this start on, every second one is a jump from the best controller so far.
FIRST_JUMP = 5
# The share of jumps that give the controller a new resonance, where its structure has room for one.
RESONANT = 2 / 3
# The cheap evaluations after which a start is suspended: a fixed part, and one for each parameter.
BUDGET = 800, 40
# A start takes over the penalty that the best so far needed, up to this.
LEARNT_PENALTY = 100.0


@dataclass(frozen=True, eq=False)
class Start:
    """`sizes` scales x while the start is stabilised. A start that `is_near` an optimum needs no preparing."""

    x: Array
    sizes: Array
    warm: Warm | None = None
    is_near: bool = False
    is_jump: bool = False
    budget: float = math.inf


def draw(program: Program, seed: int, number: int, best: Candidate | None) -> Start:
    """The first has next to no gain, and so keeps a stable plant stable. The others cover many gains and crossovers."""
    rng, scales, tunable = np.random.default_rng([seed, number]), program.scales, program.tunable
    option = int(rng.integers(len(scales.options))) if number else scales.gentlest
    scale, sizes = scales.options[option], scales.sizes[option]
    learnt = Warm({}, min(best.warm.penalty, LEARNT_PENALTY), {}) if best and best.warm else None
    budget = (BUDGET[0] + BUDGET[1] * tunable.size) / program.dearness
    own = np.random.default_rng([seed, number, 1])
    may_resonate = number % 2 and number > 1 and (number < FIRST_JUMP or own.random() < RESONANT)
    if best is not None and may_resonate and (x := resonant(program, best.x, own)) is not None:
        return Start(x, sizes, learnt, is_jump=True, budget=budget)
    if best is not None and number >= FIRST_JUMP and number % 2:
        return Start(_jump(best.x, sizes, tunable.kinds == "time", rng), sizes, learnt, is_jump=True, budget=budget)
    factor = 10 ** rng.uniform(*((-1.5, 1.5) if rng.random() < 0.7 else (-4.5, -1.5))) if number else 1e-3
    if scales.integrates:  # with next to no gain, an integrator leaves a pole so slow that the norms lie on a plateau
        factor = max(factor, 0.1)
    return Start(tunable.guess(rng, scale.times(factor)), sizes * max(factor, 0.1), learnt, budget=budget)


def resume(program: Program, suspended: Candidate, budget: float) -> Start:
    return Start(suspended.x, program.scales.sizes[program.scales.middle], suspended.warm, is_jump=True, budget=budget)


def _jump(x: Array, sizes: Array, is_time: np.ndarray, rng: np.random.Generator) -> Array:
    """Shake each entry in proportion to its size, and sometimes all the gains together."""
    spread = 10 ** rng.uniform(-1.5, 0)
    own = np.where(is_time, 1.0, np.abs(x) + 0.1 * sizes * rng.random())
    common = np.where(is_time, 1.0, 10 ** rng.uniform(-1.5, 0.5)) if rng.random() < 0.4 else 1.0
    return np.asarray((x + spread * own * rng.standard_normal(len(x))) * common)
