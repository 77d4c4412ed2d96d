"""The multistart policy, told made-up outcomes."""

import itertools
from types import SimpleNamespace

import pytest

from peakgain.solvers.multistart import Multistart, Plan
from peakgain.solvers.search import Candidate, Grade, Rank


def outcome(value, grade=Grade.FEASIBLE, *, is_jump=False, is_verified=True):
    candidate = Candidate(None, Rank(grade, value), "verified" if is_verified else None)
    return SimpleNamespace(candidate=candidate, is_jump=is_jump, trail=[], has_converged=True)


def finished(outcomes, **plan):
    """The search after it has been told these outcomes, the last of them over and over."""
    search, pending = Multistart(Plan(seed=0, **{"parameters": 2} | plan)), []
    for each in itertools.chain(outcomes, itertools.repeat(outcomes[-1], 200)):
        pending += search.ask()
        if search.is_finished:
            return search
        search.tell(pending.pop(0), each, is_late=False)
    pytest.fail("The search did not end.")


@pytest.mark.parametrize(("parameters", "starts"), [(1, 4), (2, 4), (4, 8), (50, 12)])
def test_the_search_ends_once_its_starts_agree_and_more_must_agree_on_more_parameters(parameters, starts):
    search = finished([outcome(1.0), outcome(1.001)], parameters=parameters)
    assert (search.starts, search.stopped_by, search.best.rank.value) == (starts, "converged", 1.0)


def test_a_start_that_ends_elsewhere_asks_for_one_more_that_agrees():
    assert finished([outcome(2.0), outcome(1.0)]).starts == 1 + 5


def test_a_start_that_was_dropped_near_the_best_agrees_but_one_that_converged_there_does_not():
    assert finished([outcome(1.0), outcome(1.005, is_verified=False)]).starts == 4
    assert finished([outcome(1.0), outcome(1.005)]).starts == 1 + 32


def test_jumps_from_the_best_are_no_evidence():
    assert finished([outcome(1.0), outcome(1.0, is_jump=True)]).starts == 1 + 32


def test_giving_up_on_stability_needs_more_agreement():
    assert finished([outcome(0.1, Grade.UNSTABLE, is_verified=False)]).starts == 8


def test_a_given_number_of_starts_is_run_though_they_agree():
    assert finished([outcome(1.0)], ceiling=20).starts == 20


def test_an_estimate_never_replaces_a_verified_controller():
    assert finished([outcome(1.0), outcome(0.5, is_verified=False)], ceiling=3).best.rank.value == 1.0
