"""A quick slice of the trust campaign, and checks that its oracles are right and that it notices a false claim."""

import math
from fractions import Fraction

import pytest

import peakgain as pg
from trust import run_case
from trust_cases import FAMILIES, exact
from trust_cases.case import Case
from trust_cases.exact import Transfer


def transfer(num, den, is_discrete=False):
    return Transfer(exact.fractions(num), exact.fractions(den), is_discrete)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_claim_is_false_and_every_clear_case_is_answered(family):
    for number in range(3 * FAMILIES[family].weight):
        case = run_case(family, number)
        assert case.false_claims + case.crashes == [], case.input
        assert not (case.is_clear and case.undecided), (case.input, case.undecided)


@pytest.mark.parametrize(
    ("system", "hinf", "h2"),
    [
        (transfer([1], [1, 2]), 0.5, 0.5),
        (transfer([1], [1, 0.25, 1]), 1 / (0.25 * math.sqrt(1 - 0.125**2)), math.sqrt(2)),
        (transfer([1, 0], [1, 3, 2]), 1 / 3, math.sqrt(1 / 6)),
        (transfer([2, 1], [1, 1]), 2, math.inf),
        (transfer([1], [1, 0.5], is_discrete=True), 2, math.sqrt(4 / 3)),
    ],
)
def test_the_exact_norms_match_closed_forms(system, hinf, h2):
    assert exact.gain_is_at_most(system, Fraction(hinf * (1 + 1e-14)))
    assert not exact.gain_is_at_most(system, Fraction(hinf * (1 - 1e-14)))
    assert exact.h2_norm(system) == pytest.approx(h2, rel=1e-14)


def test_the_exact_stability_test_puts_the_edge_on_the_unstable_side():
    # s³ + s² + s + k is stable for 0 < k < 1, and z² + k for |k| < 1.
    below_one = math.nextafter(1, 0)
    assert [transfer([1], [1, 1, 1, k]).is_stable() for k in (0, 1e-300, below_one, 1)] == [False, True, True, False]
    assert [transfer([1], [1, 0, k], True).is_stable() for k in (-1, below_one, 1)] == [False, True, False]


@pytest.mark.parametrize(
    ("norm", "den"),
    [
        (pg.Norm(0.49, 0.49, 0.4999999), [1, 2]),
        (pg.Norm(0.51, 0.5000001, 0.51), [1, 2]),
        (pg.Norm(math.inf, math.inf, math.inf), [1, 2]),
        (pg.Norm(0.5, 0.5, 0.5), [1, -2]),
    ],
)
def test_a_false_bound_is_noticed(norm, den):
    case = Case("made up", 0)
    case.check_rational("hinf", norm, transfer([1], den))
    assert case.false_claims
