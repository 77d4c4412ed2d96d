"""Steps 2 to 6: the nominal design, and then tuning for one test of stability after another, until one holds.

Each test is a small-gain condition: radius·‖G‖ < 1, where G is the loop that φ sees after some transformation. A round
minimises that norm, under the user's bounds, and then tries to certify the controller that it found.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.criteria.asymptotic import ASYMPTOTIC_SECTOR, program_about
from peakgain.analysis.lure.criteria.catalogue import CRITERIA
from peakgain.analysis.lure.criteria.scalings import rescaled_ports
from peakgain.analysis.lure.small_gain import Criterion, TuningTarget, Unproved
from peakgain.formulations.goals.goal import Goal
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.errors import IllPosedError
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.runs.design.linearised import DesignProblem
from peakgain.runs.design.scalings import solve_scaled
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.run import Run
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.tuning import References, Results, optima_of, solve, with_certificate
from peakgain.runs.results.result import STATUSES, Result

# A test gets a further round only while, at the pace of its last, this many more would bring its product below 1.
ROUNDS_AHEAD = 4
# Tuning again at the certificate's own centre is kept only if it shrinks the bound on q by this factor.
WORTHWHILE_SHRINKING = 0.99
# The kinds of certificate, from the strongest to the weakest.
STRENGTHS = ("l2", "bibo", "none")
TITLES = {"l2": "Step 4: true sector", "bibo": "Step 6: asymptotic sector"}


@dataclass(frozen=True, eq=False)
class Round:
    """One program of a test, and its result with whatever certificate that controller gets."""

    criterion: Criterion
    attempt: int
    program: TuningTarget
    result: Result

    @property
    def product(self) -> float:
        """radius·‖G‖. The test holds if this is below 1."""
        norm = self.result.objective
        return math.inf if norm is None or self.result.status == "unstable" else self.program.radius * norm

    @property
    def grade(self) -> tuple[int, int]:
        """Lower is better: first by the status, and then by the strength of the certificate."""
        kind = "none" if self.result.certificate is None else self.result.certificate.kind
        return STATUSES.index(self.result.status), STRENGTHS.index(kind)

    @property
    def succeeds(self) -> bool:
        """Whether the bounds are met, with a certificate at least as strong as this test would give."""
        return self.grade <= (STATUSES.index("solved"), STRENGTHS.index(self.criterion.kind))

    @property
    def is_conclusive(self) -> bool:
        """False if the controller passed only a later test, which then deserves a controller tuned for it."""
        certificate = self.result.certificate
        is_own_test = certificate is not None and certificate.test == self.criterion.name
        return self.succeeds and (self.product < 1 or is_own_test)


@dataclass(frozen=True, eq=False)
class Rounds:
    """The rounds of step 4 or of step 6, and why any test had none."""

    rounds: list[Round] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)

    @property
    def best(self) -> Round | None:
        return min(self.rounds, key=lambda each: (each.grade, each.product), default=None)

    @property
    def succeeds(self) -> bool:
        return any(each.succeeds for each in self.rounds)


def goal_of(loop: Lure, criterion: Criterion, program: TuningTarget) -> Goal:
    """The norm that a program minimises. One that only centres the plant keeps the names p and q."""
    norm, found = Hinf if criterion.kind == "l2" else PeakGain, program.found
    reads_in_order = [channel.reads for channel in loop.channels or ()] == list(range(loop.plant.outputs[Q]))
    if reads_in_order and "scaling" not in found and np.all(np.equal(found.get("weights", 0), 1)):
        return norm(loop.plant.centered(found["center"]), P, Q)
    return norm(program.plant, program.input, program.output)


class Designer:
    """The solves of one design, each as a stage of `run`. Making one carries out step 2, the nominal design.

    Attributes
    ----------
    nominal : dict
        By its place among the bounds, the best of each goal that is bounded by tau, or else of the first norm.
    references : dict
        Those of them that a tau refers to, in the form that the engine takes.
    """

    def __init__(self, run: Run, problem: DesignProblem) -> None:
        self.run, self.problem = run, problem
        conditions, settings = problem.minimising(None), replace(run.settings, target=None)
        norms = [place for place, bound in enumerate(problem.bounds) if bound.goal.inputs]
        self.nominal: dict[int, Result] = {}
        for place in conditions.tau_places or norms[:1]:
            result = solve(run, "Step 2: nominal design", conditions.alone(place), problem.values, settings)
            self.nominal[place] = problem.about_steady_state(result)
        self.references: References = {
            place: Results(Grid({}), {(): self.nominal[place]}) for place in conditions.tau_places
        }

    @property
    def unsolved_reference(self) -> Result | None:
        """A nominal design that a tau needs and that has failed, so that no later step can be taken."""
        return next((self.nominal[place] for place in self.references if self.nominal[place].status != "solved"), None)

    @property
    def starts(self) -> tuple[Any, ...]:
        """Where the later solves begin: at the nominal designs, which meet their bounds, and at the user's starts."""
        return (*(result for result in self.nominal.values() if result.status == "solved"), *self.run.settings.start)

    def solve(self, title: str, definition: Definition, settings: Settings) -> Result:
        """Tune under the bounds that the nominal design has set, and certify the controller."""
        result = solve(self.run, title, definition, self.problem.values, settings, references=self.references)
        return self._certified(result)

    def tune_for(self, kind: Literal["l2", "bibo"], settings: Settings, starts: Sequence[Any]) -> Rounds:
        """Steps 3 and 4 for "l2", or 5 and 6 for "bibo": try each test of this kind, until one holds or Ctrl-C."""
        found = Rounds()
        for criterion in CRITERIA:
            if criterion.kind == kind and not self.run.is_interrupted:
                with self.run.until_interrupted():
                    self._add_rounds(found, criterion, replace(settings, start=tuple(starts)))
        return found

    def recentred(self, done: Round, settings: Settings) -> Round | None:
        """A round at the centre that gave a certified controller its smallest bound on q, if that shrinks the bound."""
        loop, before = self.problem.loop, done.result.certificate
        if loop.asymptotic_sector is not None or not before or before.test != ASYMPTOTIC_SECTOR.name:
            return None
        center = np.array(before.witness["center"])
        if self.run.is_interrupted or np.array_equal(center, done.program.found.get("center", center)):
            return None
        settings = replace(settings, start=(done.result,), starts=1, target=None)
        with self.run.until_interrupted():
            again = self._round(ASYMPTOTIC_SECTOR, 0, program_about(loop, center), settings)
            if again.succeeds and _offset(again.result.certificate) < WORTHWHILE_SHRINKING * _offset(before):
                return again
        return None

    def _add_rounds(self, found: Rounds, criterion: Criterion, settings: Settings) -> None:
        """Tune for one test, for as long as it offers new programs and these make headway."""
        for attempt in itertools.count():
            best = found.best
            if self.run.is_interrupted or any(each.is_conclusive for each in found.rounds):
                return
            try:
                program = criterion.program(self.problem.loop, attempt, best.result.controller if best else None)
            except (Unproved, IllPosedError) as error:
                found.reasons.append(str(error))
                return
            if program is None:
                return
            if best is not None and best.result.status == "solved" and "weights" in program.found:
                # A program that only reweighs an earlier one goes on from that one's controller.
                last = self._round(criterion, attempt, program, replace(settings, start=(best.result,), starts=1))
            else:
                last = self._round(criterion, attempt, program, settings)
            found.rounds.append(last)
            if best is not None and not last.product - ROUNDS_AHEAD * (best.product - last.product) < 1:
                return

    def _round(self, criterion: Criterion, attempt: int, program: TuningTarget, settings: Settings) -> Round:
        problem, title = self.problem, TITLES[criterion.kind]
        definition = problem.minimising(goal_of(problem.loop, criterion, program))
        if "scaling" not in program.found:
            return Round(criterion, attempt, program, self.solve(title, definition, settings))
        definition = definition.resolved(problem.values, optima_of(self.references, problem.values))
        label = f"{criterion.name}, round {attempt}"
        result, factors = solve_scaled(self.run, title, definition, problem.values, settings, label)
        found = {**program.found, "scaling": (factors * program.found["scaling"]).tolist()}
        program = replace(program, plant=rescaled_ports(program.plant, factors), found=found)
        return Round(criterion, attempt, program, self._certified(result))

    def _certified(self, result: Result) -> Result:
        return with_certificate(self.run, self.problem.loop, self.problem.about_steady_state(result))


def _offset(certificate: Certificate | None) -> float:
    """The bound on the peak of q that holds with no disturbance."""
    return certificate.bound.k2 if certificate and certificate.bound else 0.0
