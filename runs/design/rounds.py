"""Steps 3 to 6: tuning for one test of stability after another, until one holds."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from peakgain.analysis.lure.certificate import UNFINISHED, Certificate
from peakgain.analysis.lure.criteria.asymptotic import ASYMPTOTIC_SECTOR, program_about
from peakgain.analysis.lure.criteria.catalogue import CRITERIA
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.scalings import rescaled_ports
from peakgain.analysis.lure.small_gain import Criterion, TuningTarget, Unproved
from peakgain.formulations.goals.goal import Goal
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.errors import IllPosedError
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.runs.design.scalings import solve_scaled
from peakgain.runs.design.setting import Setting
from peakgain.runs.results.result import Result
from peakgain.solvers.clock import is_interrupted

# A test gets a further round only while, at the pace of its last, this many more would bring its product below 1.
PATIENCE = 4
# Tuning again at the certificate's own centre must shrink the bound on q by this factor to be kept.
SMALLER = 0.99
STAGES = {"l2": "Step 4: true sector", "bibo": "Step 6: asymptotic sector"}


@dataclass(frozen=True, eq=False)
class Round:
    """One program of a test, and its result with whatever certificate that controller gets."""

    family: Criterion
    attempt: int
    program: TuningTarget
    result: Result

    @property
    def product(self) -> float:
        """The test holds if this is below 1."""
        norm = self.result.objective
        return math.inf if norm is None or self.result.status == "unstable" else self.program.radius * norm

    @property
    def rank(self) -> tuple[int, int, float]:
        """The best round has the least: its bounds are met, its certificate is strong, its product is small."""
        kind = self.result.certificate.kind if self.result.certificate is not None else "none"
        status = ("solved", "infeasible", "unstable", "failed").index(self.result.status)
        return status, ("l2", "bibo", "none").index(kind), self.product

    @property
    def succeeds(self) -> bool:
        return self.rank[:2] <= (0, ("l2", "bibo").index(self.family.kind))

    @property
    def settles(self) -> bool:
        """False if the controller passed only a later test, which then deserves a controller tuned for it."""
        certificate = self.result.certificate
        return self.succeeds and (self.product < 1 or getattr(certificate, "test", None) == self.family.name)


@dataclass(frozen=True, eq=False)
class Rounds:
    """The rounds of step 4 or of step 6, and why any test had none."""

    rounds: list[Round] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)

    @property
    def best(self) -> Round | None:
        return min(self.rounds, key=lambda each: each.rank, default=None)

    @property
    def succeeds(self) -> bool:
        return any(each.succeeds for each in self.rounds)


def goal_of(loop: Lure, family: Criterion, program: TuningTarget) -> Goal:
    """A program that only centres the plant keeps the names p and q."""
    norm, found = Hinf if family.kind == "l2" else PeakGain, program.found
    reads_in_order = [channel.reads for channel in loop.channels or ()] == list(range(loop.plant.outputs[Q]))
    if reads_in_order and "scaling" not in found and np.all(np.equal(found.get("weights", 0), 1)):
        return norm(loop.plant.centered(found["center"]), P, Q)
    return norm(program.plant, program.input, program.output)


def tune_for(
    setting: Setting, kind: Literal["l2", "bibo"], starts: Sequence[Any], settings: Mapping[str, Any]
) -> Rounds:
    """Try each test of this kind, from the given starts and from random ones. No bound may be a tau."""
    found = Rounds()
    for family in (family for family in CRITERIA if family.kind == kind):
        for attempt in itertools.count():
            best = found.best
            if is_interrupted() or any(each.settles for each in found.rounds):
                return found
            try:
                program = family.program(setting.loop, attempt, best.result.controller if best else None)
            except (Unproved, IllPosedError) as error:
                found.reasons.append(str(error))
                break
            if program is None:
                break
            # A program that only reweighs an earlier one goes on from that one's controller.
            is_sequel = best is not None and best.result.status == "solved" and "weights" in program.found
            own = {"start": [best.result], "starts": 1} if best and is_sequel else {"start": list(starts)}
            found.rounds.append(last := _round(setting, family, attempt, program, {**settings, **own}))
            if best is not None and not last.product - PATIENCE * (best.product - last.product) < 1:
                break
    return found


def recentred(setting: Setting, done: Round, settings: Mapping[str, Any]) -> Round | None:
    """A round at the centre that gave a certified controller its smallest bound on q, if that shrinks the bound."""
    before = done.result.certificate
    if setting.loop.asymptotic_sector is not None or not before or before.test != ASYMPTOTIC_SECTOR.name:
        return None
    center = np.array(before.witness["center"])
    if is_interrupted() or np.array_equal(center, done.program.found.get("center", center)):
        return None
    own = {"start": [done.result], "starts": 1, "target": None}
    again = _round(setting, ASYMPTOTIC_SECTOR, 0, program_about(setting.loop, center), {**settings, **own})
    return again if again.succeeds and _offset(again.result.certificate) < SMALLER * _offset(before) else None


def certified(setting: Setting, result: Result) -> Result:
    if is_interrupted():
        return replace(result, certificate=UNFINISHED)
    return replace(result, certificate=certify(setting.loop, result.controller))


def _round(
    setting: Setting, family: Criterion, attempt: int, program: TuningTarget, settings: Mapping[str, Any]
) -> Round:
    problem, stage = setting.problem(goal_of(setting.loop, family, program)), STAGES[family.kind]
    if "scaling" in program.found:
        result, more = solve_scaled(problem, setting.values_for(problem), **setting.staged(stage, settings))
        found = {**program.found, "scaling": (more * program.found["scaling"]).tolist()}
        result, program = (
            setting.placed(result),
            replace(program, plant=rescaled_ports(program.plant, more), found=found),
        )
    else:
        result = setting.solve(problem, stage, settings)
    return Round(family, attempt, program, certified(setting, result))


def _offset(certificate: Certificate | None) -> float:
    return certificate.bound.k2 if certificate and certificate.bound else 0.0
