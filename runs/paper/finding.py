"""A statement of the paper beside our result, and the rule that judges the two.

A number agrees only if ours rounds to the digits that the paper prints. Any other row is unexplained, unless a further
computation shows its cause. A number that depends on data which the paper omits is not comparable, whatever ours is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm

from peakgain.analysis.norms import peak_gain
from peakgain.models.delay_system import System
from peakgain.models.statespace import StateSpace

Verdict = Literal["agrees", "differs", "incomparable", "unexplained"]

# The relative accuracy of the quadrature that checks a peak gain: well beyond the five digits that the paper prints.
_QUADRATURE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Finding:
    """One row of the table. `reason` says why it differs, or why it is not comparable."""

    quantity: str
    paper: str
    ours: str
    verdict: Verdict
    reason: str | None = None

    def explained(self, reason: str, *, is_shown: bool) -> "Finding":
        """Put a difference down to `reason`, if a computation has shown that to be its cause."""
        if self.verdict == "unexplained" and is_shown:
            return replace(self, verdict="differs", reason=reason)
        return self

    def incomparable(self, reason: str) -> "Finding":
        """Count the row neither for nor against us, even if the two happen to agree."""
        return replace(self, verdict="incomparable", reason=reason)


@dataclass(frozen=True)
class Drawing:
    """A figure of the paper, named by its number there."""

    name: str
    png: bytes


def statement(quantity: str, paper: str, ours: str) -> Finding:
    """What the paper says in words, beside our result in the same words."""
    return Finding(quantity, paper, ours, "agrees" if paper == ours else "unexplained")


def claim(text: str, holds: object) -> Finding:
    """Something that the paper asserts, and whether we find it so."""
    return statement(text, "yes", "yes" if holds else "no")


def numbers(quantity: str, paper: str, ours: float | Sequence[float]) -> Finding:
    """Numbers as the paper prints them, parted by commas. Ours are shown with one more digit."""
    values = list(ours) if isinstance(ours, Sequence) else [ours]
    pairs = list(zip(paper.split(","), values, strict=True))
    shown = [str(value) if isinstance(value, int) else f"{value:.{_decimals(text) + 1}f}" for text, value in pairs]
    agrees = all(rounds_to(text, value) for text, value in pairs)
    return Finding(quantity, paper, ", ".join(shown), "agrees" if agrees else "unexplained")


def printed_range(text: str) -> tuple[float, float]:
    """The numbers that round to this text: 5.335 to 5.345 for "5.34"."""
    half_digit = 0.5 * 10.0 ** -_decimals(text)
    return float(text) - half_digit, float(text) + half_digit


def rounds_to(text: str, value: float) -> bool:
    low, high = printed_range(text)
    return bool(low <= value <= high)


def _decimals(text: str) -> int:
    return len(text.partition(".")[2])


def peak_gain_finding(quantity: str, paper: str, system: System) -> Finding:
    """The peak gain of a system that the paper gives in full. Where they differ, a second method decides."""
    assert isinstance(system, StateSpace)
    ours = peak_gain(system).value
    second_opinion = _peak_gain_by_quadrature(system)
    return numbers(quantity, paper, ours).explained(
        "The paper's value does not follow from its data: a plain quadrature of the impulse response gives ours too.",
        is_shown=abs(second_opinion - ours) <= 10 * _QUADRATURE_TOLERANCE * ours,
    )


def _peak_gain_by_quadrature(system: StateSpace) -> float:
    """The largest row sum of |D| + ∫|C e^(At) B| dt. The integral is taken over log t, which suits stiff systems."""

    def row_sums(log_time: float) -> object:
        time = np.exp(log_time)
        return time * np.abs(system.C @ expm(system.A * time) @ system.B).sum(axis=1)

    poles = np.linalg.eigvals(system.A)
    # Before the first time nothing has accumulated, and by the last the slowest mode has fallen by e^(−30).
    first, last = 1e-10 / np.abs(poles).max(), 30 / np.abs(poles.real).min()
    integrals, _ = quad_vec(row_sums, np.log(first), np.log(last), epsrel=_QUADRATURE_TOLERANCE)
    return float(np.max(np.abs(system.D).sum(axis=1) + integrals))
