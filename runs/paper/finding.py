"""What is recomputed of the paper: its statements, each beside our result, and its figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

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


@dataclass(frozen=True)
class Drawing:
    """A figure of the paper, named by its number there."""

    name: str
    png: bytes


def statement(quantity: str, paper: str, ours: str) -> Finding:
    """What the paper says in words, beside our result in the same words."""
    return Finding(quantity, paper, ours, "agrees" if paper == ours else "unexplained")


def numbers(quantity: str, paper: str, ours: float | Sequence[float]) -> Finding:
    """Numbers, as the paper prints them and split by commas. Ours agree if they round to those."""
    values = list(ours) if isinstance(ours, Sequence) else [ours]
    shown, agrees = [], True
    for text, value in zip(paper.split(","), values, strict=True):
        places = len(text.partition(".")[2])
        agrees &= abs(value - float(text)) <= 0.5 * 10.0**-places
        shown.append(str(value) if isinstance(value, int) else f"{value:.{places + 1}f}")
    return Finding(quantity, paper, ", ".join(shown), "agrees" if agrees else "unexplained")


def yes(holds: object) -> str:
    return "yes" if holds else "no"


def is_near(ours: Any, paper: Any, share: float) -> bool:
    return bool(np.allclose(ours, paper, rtol=share, atol=0))
