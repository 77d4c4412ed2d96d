"""The best asymptotic sector at each centre c, which is c ± r(c) with r(c) = 1/peak gain, and the choice among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from peakgain.analysis.lure.criteria.asymptotic import asymptotic_sector, slopes_at_infinity
from peakgain.analysis.lure.criteria.channels import radii_about
from peakgain.analysis.lure.sectors.graph import NEGLIGIBLE, Sector
from peakgain.models.nonlinear.lure import Lure
from peakgain.runs.results.result import Result

# The radius that stands for that of a peak gain of 0.
WIDEST = 1e100


@dataclass(frozen=True)
class BestSector:
    """The controller keeps the loop bounded for any φ that stays strictly inside [lower, upper] for large |q|.

    If it `holds_slope` at infinity, ψ = φ − center·q has |ψ| ≤ radius·|q| for |q| > M, and |ψ| ≤ L elsewhere.
    `slope_at_infinity` is the range of φ/q for large |q|, over all channels.
    """

    center: float
    radius: float
    lower: float
    upper: float
    slope_at_infinity: tuple[float, float]
    holds_slope: bool
    L: float | None
    M: float | None


def best_sector(loop: Lure, center: float, result: Result) -> BestSector | None:
    """The sector of a result whose first goal is the peak gain of the loop about this centre."""
    if loop.channels is None or not result.goals or result.goals[0].upper == math.inf:
        return None
    # The upper bound of the peak gain gives a radius that is safe.
    radius, slopes = 1 / max(result.goals[0].upper, 1 / WIDEST), slopes_at_infinity(loop)
    holds = bool(np.all(radii_about(slopes, np.full(len(slopes), center)) < radius))
    least, most = Sector(min(each.lower for each in slopes), max(each.upper for each in slopes)).to_list()
    L = M = None
    if holds and (found := asymptotic_sector(loop, center, radius)) is not None:
        L, M = (found.L, found.M) if found.M > NEGLIGIBLE else (0.0, 0.0)
    return BestSector(center, radius, center - radius, center + radius, (least, most), holds, L, M)


class _Choice(NamedTuple):
    """A point that could be recommended. Its fields are in the order in which they decide, and less is better."""

    bounds: tuple[float, ...]
    M: float
    negated_margin: float
    number: int


def recommendation(points: Sequence[Result], sectors: Sequence[BestSector | None]) -> dict[str, Any] | None:
    """The index of the point to build, its parameters, and the reason; None if no point is certified in its sector.

    Every certified point is safe, so the tightest performance bounds decide first. Among those points the smallest M
    wins, since that sector is the nearest to a true one.
    """
    choices = [
        _Choice(tuple(goal.max or 0 for goal in point.goals), sector.M, -(point.certificate.margin or 0), number)
        for number, (point, sector) in enumerate(zip(points, sectors, strict=False))
        if point.status == "solved" and point.certificate and sector and sector.M is not None
    ]
    if not choices:
        return None
    best = min(choices)
    count = sum(choice.bounds == best.bounds for choice in choices)
    which = f"{' under the tightest bounds' if count < len(choices) else ''} whose sector holds the slope at infinity"
    if count > 1:
        reason = f"Of the {count:,} certified points{which}, it has the smallest M."
    else:
        reason = f"It is the only certified point{which}."
    reason += f" φ keeps to its sector for |q| > {best.M:.4g}, "
    reason += "and the smaller M is, the nearer the sector is to a true one."
    return {"index": best.number, "parameters": dict(points[best.number].parameters), "reason": reason}
