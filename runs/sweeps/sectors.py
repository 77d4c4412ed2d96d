"""The best asymptotic sector at each centre c, which is c ± r(c) with r(c) = 1/peak gain, and the choice among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
    """The result's first goal is the peak gain of the centred loop. r comes from its upper bound, to be safe."""
    if loop.channels is None or not result.goals or result.goals[0].upper == math.inf:
        return None
    radius, slopes = 1 / max(result.goals[0].upper, 1 / WIDEST), slopes_at_infinity(loop)
    holds = bool(np.all(radii_about(slopes, np.full(len(slopes), center)) < radius))
    found = asymptotic_sector(loop, center, radius) if holds else None
    least, most = Sector(min(each.lower for each in slopes), max(each.upper for each in slopes)).to_list()
    L, M = (None, None) if found is None else (found.L, found.M) if found.M > NEGLIGIBLE else (0.0, 0.0)
    return BestSector(center, radius, center - radius, center + radius, (least, most), holds, L, M)


def recommendation(points: Sequence[Result], sectors: Sequence[BestSector | None]) -> dict[str, Any] | None:
    """A proof is a proof, so the tightest bounds come first. Then the sector that is nearest to a true one."""
    options = [
        (tuple(goal.max or 0 for goal in point.goals), sector.M, -(point.certificate.margin or 0), index)
        for index, (point, sector) in enumerate(zip(points, sectors, strict=False))
        if point.status == "solved" and point.certificate and sector and sector.M is not None
    ]
    if not options:
        return None
    bounds, M, _, index = min(options)
    among = " under the tightest bounds" if any(option[0] != bounds for option in options) else ""
    count = sum(option[0] == bounds for option in options)
    reason = (
        f"Of the {count:,} certified points{among} whose sector holds the slope at infinity, it has the smallest M. "
        if count > 1
        else f"It is the only certified point{among} whose sector holds the slope at infinity. "
    )
    reason += f"φ keeps to its sector for |q| > {M:.4g}, and the smaller M is, the nearer the sector is to a true one."
    return {"index": index, "parameters": dict(points[index].parameters), "reason": reason}
