"""One statement of the paper, beside what we compute for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal

Verdict = Literal["agrees", "differs", "unexplained"]


@dataclass(frozen=True)
class Finding:
    """A difference is `unexplained` until a cause is given, and the computed values bear that cause out."""

    quantity: str
    paper: str
    ours: str
    verdict: Verdict
    reason: str | None = None

    def unless(self, holds: object, reason: str) -> "Finding":
        """Put a difference down to `reason`, if what that reason predicts `holds`."""
        return replace(self, verdict="differs", reason=reason) if self.verdict == "unexplained" and holds else self


def statement(quantity: str, paper: str, ours: str) -> Finding:
    """What the paper says in words, beside our result in the same words."""
    return Finding(quantity, paper, ours, "agrees" if paper == ours else "unexplained")


def figures(quantity: str, paper: str, ours: float | Sequence[float]) -> Finding:
    """Numbers, as the paper prints them and split by commas. Ours agree if they round to those."""
    printed = [Decimal(text) for text in paper.split(",")]
    values = list(ours) if isinstance(ours, Sequence) else [ours]
    places = [-int(number.as_tuple().exponent) for number in printed]
    agrees = len(values) == len(printed) and all(
        abs(value - float(number)) <= 0.5 * 10.0**-digits
        for value, number, digits in zip(values, printed, places, strict=True)
    )
    shown = ", ".join(
        f"{value:.{digits and digits + 1}f}" for value, digits in zip(values, places * len(values), strict=False)
    )
    return Finding(quantity, paper, shown, "agrees" if agrees else "unexplained")


def yes(holds: object) -> str:
    return "yes" if holds else "no"
