"""The multistart policy: which start to try next, and when to stop.

The policy runs nothing itself. Its caller asks it for trials, has `run_trial` run them anywhere, and tells it their
outcomes in the order in which they were asked. Trial n is asked for as soon as the first `outcomes_before(n)` outcomes
have been told, and depends on those alone. So several trials can run at once, and yet the answer does not depend on how
many do, nor on which ends first.
"""

import math
from dataclasses import dataclass, replace

from peakgain.formulations.program import Program
from peakgain.solvers.attempt import Outcome, assess, attempt
from peakgain.solvers.clock import Clock
from peakgain.solvers.growth import attempt_with_growth
from peakgain.solvers.methods import Method
from peakgain.solvers.search import NEGLIGIBLE, Candidate, Grade, Rank
from peakgain.solvers.starts import Start, draw, resume, with_late_design

# Two objectives within this relative distance count as the same local optimum.
SAME_OPTIMUM = 2e-3
# A start that was dropped early has not converged. Within this relative distance, it counts as heading for the optimum.
SAME_VALLEY = 1e-2
# The search ends once enough independent starts have reached the best optimum: so many a parameter, within limits.
AGREEING_PER_PARAMETER = 2
LEAST_AGREEING = 4
MOST_AGREEING = 12
# Each start that ends elsewhere shows that there are several optima, and calls for one more to agree: up to so many.
MOST_EXTRA_AGREEING = 4
# Giving up on stabilising needs more evidence: so many agreeing starts, and one more for each that ends elsewhere.
AGREEING_UNSTABLE = 8
# The search also ends after this many starts without progress, plus as many as it took to find the best.
FRUITLESS_STARTS = 32
# A negligible objective ends the search too. It is measured against the initial objectives of so many starts.
STARTS_FOR_SCALE = 4
# At most this many trials are under way at a time.
MOST_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Plan:
    """What a multistart is to do.

    Attributes
    ----------
    seed : int
        The seed of the random starts.
    parameters : int
        How many numbers are tuned.
    prepared : tuple of Start
        The starts that go before the random ones.
    protected : int
        So many of the first starts are verified as they stand, even when time is up. The answer is never worse.
    ceiling : int or None
        The number of starts. With None, the search goes on until further starts are unlikely to find anything new.
    target : float or None
        The search ends at a verified objective this low.
    is_independent : bool
        No start looks at another, and each runs to its end. Every solver of a comparison then meets the same starts.
    weight : int
        Where several multistarts pool what they find, each start counts as so many towards the evidence.
    """

    seed: int
    parameters: int
    prepared: tuple[Start, ...] = ()
    protected: int = 0
    ceiling: int | None = None
    target: float | None = None
    is_independent: bool = False
    weight: int = 1


@dataclass(frozen=True, eq=False)
class Trial:
    """One start to run.

    Attributes
    ----------
    number : int
        Its place in the order of asking.
    incumbent : Candidate or None
        The best controller so far, which the start may jump from and has to beat.
    resume_for : float or None
        If given, the trial is no new start: the suspended incumbent goes on for so many evaluations.
    is_last : bool
        The search has ended, and this trial only runs its suspended winner to the end.
    """

    number: int
    incumbent: Candidate | None
    resume_for: float | None = None
    is_last: bool = False

    @property
    def rank_to_beat(self) -> Rank | None:
        return None if self.incumbent is None else self.incumbent.rank


def outcomes_before(number: int) -> int:
    """How many outcomes trial `number` waits for. Early ones teach the most, so at first few trials run at once."""
    return max(0, number - min(1 + number // 4, MOST_AT_ONCE - 1))


def has_reached(candidate: Candidate | None, target: float | None) -> bool:
    """Whether nothing better is needed. Nothing beats an objective of 0, which is that of a problem of bounds alone."""
    return candidate is not None and candidate.rank <= (Grade.FEASIBLE, max(target or 0.0, 0.0))


def beats(candidate: Candidate, rank: Rank | None) -> bool:
    """Whether a candidate is better than this rank. A rank that rests on estimates counts only if it is unstable."""
    if rank is None:
        return True
    return (candidate.verified is not None or candidate.rank.grade == Grade.UNSTABLE) and candidate.rank < rank


class Multistart:
    """The state of one multistart.

    Parameters
    ----------
    plan : Plan
    incumbent : Candidate, optional
        A verified controller that is already known, from a checkpoint or from a neighbouring point of a sweep.
    starts : int
        How many starts an earlier run has finished. They are not tried again.
    """

    def __init__(self, plan: Plan, incumbent: Candidate | None = None, starts: int = 0) -> None:
        self.plan, self.best, self.starts = plan, incumbent, starts
        self.outcomes: list[Outcome] = []
        self.is_out_of_time = False
        self._asked = self._told = starts
        self._found_at = 0  # the place among `outcomes` of the last real improvement
        self._resumed: set[Candidate] = set()
        self._is_complete = False
        self._last: Trial | None = None
        self._is_last_told = False

    def ask(self) -> list[Trial]:
        """The trials that can begin now, which may be none."""
        if self._is_complete:
            if self._last is not None or not self._needs_last_trial:
                return []
            self._last = Trial(self._asked, self.best, resume_for=math.inf, is_last=True)
            return [self._last]
        trials = []
        while self._may_ask(self._asked):
            trials.append(self._trial(self._asked))
            self._asked += 1
        return trials

    def wants(self, trial: Trial) -> bool:
        """False for a trial that was asked for ahead of time, and that the search has ended without."""
        return trial.is_last or not self._is_complete

    def tell(self, trial: Trial, outcome: Outcome | None, *, is_late: bool, is_hopeless: bool = False) -> None:
        """Take the outcome of the oldest trial that is wanted.

        `outcome` is None if there was no time to run it, and `is_late` tells that it ended after the deadline.
        `is_hopeless` tells that the plant has an unstable mode that no controller can move.
        """
        self.is_out_of_time |= is_late
        if outcome is not None:
            if beats(outcome.candidate, self.best.rank if self.best else None):
                if self.best is None or not _agree(outcome.candidate.rank, self.best.rank):
                    self._found_at = len(self.outcomes)
                self.best = outcome.candidate
            self.outcomes.append(outcome)
        if trial.is_last:
            self._is_last_told = True
            return
        self._told += 1
        self.starts += outcome is not None
        self._is_complete = is_hopeless or self._has_enough()

    @property
    def is_finished(self) -> bool:
        """Whether there is nothing more to ask for or to wait for."""
        if self._is_complete:
            return self._is_last_told or (self._last is None and not self._needs_last_trial)
        return self._told == self._asked and not self._may_ask(self._asked)

    @property
    def stopped_by(self) -> str:
        """Why a finished search ended: "target", "time", "converged" or "stalled"."""
        if self.plan.target is not None and has_reached(self.best, self.plan.target):
            return "target"
        if self.is_out_of_time:
            return "time"
        has_stalled = any(each.candidate is self.best and not each.has_converged for each in self.outcomes)
        return "stalled" if has_stalled else "converged"

    @property
    def agreeing_starts(self) -> int | None:
        """How many starts have reached the best objective. None where that says nothing of how hard it is to find."""
        best, plan = self.best, self.plan
        if best is None or best.rank.grade != Grade.FEASIBLE or has_reached(best, plan.target):
            return None
        is_certain = _is_negligible(best, self.outcomes) or any(start.confirms(best) for start in plan.prepared)
        if is_certain or len(self.outcomes) < self.starts:  # the outcomes of an earlier run are not known
            return None
        independent = (each.candidate for each in self.outcomes if not each.is_jump)
        return max(sum(_agree(candidate.rank, best.rank, SAME_VALLEY) for candidate in independent), 1)

    def _may_ask(self, number: int) -> bool:
        plan = self.plan
        if plan.ceiling is not None and number >= plan.ceiling:
            return False
        if self.is_out_of_time and number >= plan.protected:
            return False
        if plan.is_independent:
            return number < self._told + MOST_AT_ONCE
        if plan.weight > 1 and number and not self._told:
            # The other multistarts keep the workers busy, and a start with an incumbent to beat can be dropped early.
            return False
        return outcomes_before(number) <= self._told

    def _trial(self, number: int) -> Trial:
        """An incumbent that was suspended is resumed once, with twice the evaluations that it had.

        A multistart that pools with others has too few starts to spare one for that, and leaves it to the last trial.
        """
        best = None if self.plan.is_independent else self.best
        may_resume = self.plan.weight == 1 and number >= len(self.plan.prepared)
        if may_resume and best is not None and best.spent and best not in self._resumed:
            self._resumed.add(best)
            return Trial(number, best, resume_for=2 * best.spent)
        return Trial(number, best)

    @property
    def _needs_last_trial(self) -> bool:
        is_suspended = self.best is not None and bool(self.best.spent)
        return is_suspended and not self.is_out_of_time and not has_reached(self.best, self.plan.target)

    def _has_enough(self) -> bool:
        plan = self.plan
        if self._told < plan.protected:
            return False
        if has_reached(self.best, plan.target) or not plan.parameters:
            return True
        if plan.ceiling is not None:
            return self._told >= plan.ceiling
        if plan.target is not None:
            return False
        if self.best is not None and any(start.confirms(self.best) for start in plan.prepared):
            return True
        return self._told >= len(plan.prepared) and self._has_settled()

    def _has_settled(self) -> bool:
        """Whether further starts are unlikely to find anything better.

        Only independent starts are evidence that the best optimum is the global one: a jump from the incumbent falls
        back into it too easily. Fewer parameters leave room for fewer optima, so fewer starts need to agree.
        """
        best, weight, parameters = self.best, self.plan.weight, self.plan.parameters
        if best is None:
            return False
        independent = [each for each in self.outcomes if not each.is_jump]
        if weight * len(self.outcomes) >= STARTS_FOR_SCALE and _is_negligible(best, independent):
            return True
        agreeing = weight * sum(_has_found(each.candidate, best) for each in independent)
        elsewhere = weight * len(independent) - agreeing
        if best.rank.grade == Grade.UNSTABLE:
            needed = max(AGREEING_PER_PARAMETER * parameters, AGREEING_UNSTABLE) + elsewhere
        else:
            needed = max(AGREEING_PER_PARAMETER * parameters, LEAST_AGREEING) + min(elsewhere, MOST_EXTRA_AGREEING)
            needed = min(needed, MOST_AGREEING)
        if agreeing >= needed:
            return True
        fruitless = len(self.outcomes) - 1 - self._found_at
        return weight * (fruitless - self._found_at) >= FRUITLESS_STARTS


def run_trial(program: Program, method: Method, plan: Plan, trial: Trial, clock: Clock) -> Outcome | None:
    """Run a trial. It gives None if time is up before it begins, unless the search has nothing else to show."""
    incumbent, number = trial.incumbent, trial.number
    is_protected = number < plan.protected and not trial.is_last
    if clock.is_up and not is_protected and (number or incumbent is not None):
        return None
    if incumbent is not None and trial.resume_for is not None:
        return attempt(program, method, resume(program, incumbent, trial.resume_for), None, plan.target, clock)

    if number < len(plan.prepared):
        start = plan.prepared[number]
    else:
        start = draw(program, plan.seed, number - len(plan.prepared), incumbent)
    if plan.is_independent:
        start = replace(start, budget=math.inf, grows=False, awaits_design=False)
    start = with_late_design(program, start, clock)
    if is_protected and has_reached(incumbent, plan.target):
        clock = Clock.after(0)  # the target is met already, so this start is verified and not tuned
    outcome = attempt_with_growth(program, method, start, trial.rank_to_beat, plan.target, clock)
    if is_protected:
        as_given = assess(program, start.x)
        if not beats(outcome.candidate, as_given.rank) and as_given.rank.grade != Grade.UNSTABLE:
            return replace(outcome, candidate=as_given)
    return outcome


def _agree(first: Rank, second: Rank, tolerance: float = SAME_OPTIMUM) -> bool:
    return first.grade == second.grade and math.isclose(first.value, second.value, rel_tol=tolerance, abs_tol=1e-12)


def _has_found(candidate: Candidate, best: Candidate) -> bool:
    """Whether a start has ended at the best optimum, or was dropped on its way there."""
    was_dropped = candidate.verified is None and candidate.rank.grade != Grade.UNSTABLE
    return _agree(candidate.rank, best.rank, SAME_VALLEY if was_dropped else SAME_OPTIMUM)


def _is_negligible(best: Candidate, outcomes: list[Outcome]) -> bool:
    """Whether the best objective is negligible beside the lowest initial objective of these starts."""
    first_ranks = [each.trail[0][1].rank for each in outcomes if each.trail]
    untuned = min((rank.value for rank in first_ranks if rank.grade == Grade.FEASIBLE), default=0.0)
    return best.rank <= (Grade.FEASIBLE, 10 * NEGLIGIBLE * untuned)
