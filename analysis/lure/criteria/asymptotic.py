"""The asymptotic-sector criterion of Apkarian and Noll, for a φ that acts channel by channel.

If φ keeps to a sector c ± r for large |q| and is bounded elsewhere, then |φ − c·q| ≤ r·|q| + k for all q. With G_c the
plant under p = c·q, every signal is bounded if r·‖G_c‖ < 1 in the peak gain. What φ does near the origin only enters k.

Any sector round the slopes at infinity will do. A wider one has a smaller k but less margin, so c and r are chosen
here for the smallest bound on q.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.analysis.intervals.ray import FAR
from peakgain.analysis.lure.certificate import Basis
from peakgain.analysis.lure.criteria.channels import (
    centers_and_radii,
    centred,
    channels_of,
    radii_about,
    read_witness,
    weighted_program,
    why_unbounded,
    witness_of,
)
from peakgain.analysis.lure.sectors.claims import EDGE, claimed, last_exit
from peakgain.analysis.lure.sectors.graph import Graph, Sector, graph_of
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, Criterion, SmallGain, TuningTarget, Unproved, Witness
from peakgain.analysis.norms import peak_gain
from peakgain.models.arrays import Array
from peakgain.models.errors import IllPosedError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.statespace import StateSpace

# How much of the room between the least radius and 1/gain to use. More shrinks M, and costs margin.
WIDENINGS = (0.05, 0.1, 0.2, 0.35, 0.5)
# Centres to try, on the way from the slope at infinity to the centre of the true sector.
TOWARDS_TRUE = (0.15, 0.4, 1.0)
# The gains that guide the choice of a sector need not be sharp: the choice is judged afresh.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class AsymptoticSector:
    """In each channel, ψ = φ − center·q has |ψ| ≤ radius·|q| for |q| > M, and |ψ| ≤ L elsewhere.

    For all q, |ψ| ≤ radius·|q| + offset.
    """

    L: float
    M: float
    offsets: Array
    basis: Basis


def _graphs(loop: Lure) -> list[Graph]:
    return [graph_of(channel.formula) for channel in channels_of(loop)]


def slopes_at_infinity(loop: Lure) -> list[Sector]:
    """For each channel, the least sector that φ approaches. It is unbounded where none is proved."""
    return [g.asymptotic_sector if g.singular_point is None else Sector(-math.inf, math.inf) for g in _graphs(loop)]


def asymptotic_sector(loop: Lure, center: Any, radius: Any) -> AsymptoticSector | None:
    """The constants of the sector center ± radius, or None unless φ keeps to it asymptotically. Each call is cheap."""
    graphs, claims = _graphs(loop), claimed(loop.asymptotic_sector)
    center, radius = (np.broadcast_to(np.asarray(each, float), len(graphs)) for each in (center, radius))
    proved = radii_about(slopes_at_infinity(loop), center) <= radius
    holds = proved if claims is None else proved | (radii_about(claims, center) <= radius)
    if not holds.all():
        return None
    found = []
    for channel, graph, c, r, is_proved in zip(channels_of(loop), graphs, center, radius, proved, strict=True):
        # Under a claim, φ is taken to stay in the sector beyond the last sample that leaves it.
        within = FAR if is_proved else last_exit(channel.formula, Sector(c - r, c + r))
        found.append(graph.excess(c, r, within))
    M, offsets = max(M for M, _ in found), np.array([offset for _, offset in found])
    L = max(graph.peak(c, M) for graph, c in zip(graphs, center, strict=True))
    return AsymptoticSector(L, M, offsets, "derived" if proved.all() else "given") if math.isfinite(L + M) else None


def _test(loop: Lure, center: Array, radius: Array) -> SmallGain:
    sector = asymptotic_sector(loop, center, radius)
    if sector is None or not radius.all():
        raise Unproved("φ is not shown to be bounded for small |q|, and to keep to the sector for large |q|.")
    offset = float(np.max(sector.offsets / radius))
    return SmallGain(
        centred(loop, center, radius), witness_of(center, radius), offset, sector.basis, None, sector.L, sector.M
    )


def _widened(loop: Lure, controller: StateSpace | None, center: Array, least: Array) -> tuple[float, Array]:
    """(k2, r) for the radius r ≥ `least` that gives the smallest bound k2 on q. k2 is infinite if the test fails.

    One radius serves all channels, if the test allows that.
    """

    def gain(radius: Array) -> float:
        try:
            plant = centred(loop, center, radius).closed(controller)
        except IllPosedError:
            return math.inf
        return peak_gain(plant.channel(NEW_P, NEW_Q), tolerance=TOLERANCE).upper

    plant_gain = gain(np.ones(len(center)))
    if math.isinf(plant_gain):
        return math.inf, least
    base = np.full(len(least), least.max()) if plant_gain * least.max() < 1 else least
    product = plant_gain * base[0] if np.ptp(base) == 0 else gain(base)
    if product >= 1:
        return math.inf, least
    options = []
    for share in WIDENINGS:
        radius = base + share * ((1 - product) / plant_gain if plant_gain else 1)
        if sector := asymptotic_sector(loop, center, radius):
            options.append((plant_gain * float(sector.offsets.max()) / ((1 - product) * (1 - share)), radius))
    return min(options, key=lambda option: option[0], default=(math.inf, radius))


def propose_about(loop: Lure, controller: StateSpace | None, center: Array) -> Iterator[SmallGain]:
    """The best test with this centre: from the derived slopes at infinity, and then from the given sector."""
    for sectors in (slopes_at_infinity(loop), claimed(loop.asymptotic_sector)):
        if sectors is not None and all(sector.bounded for sector in sectors):
            bound, radius = _widened(loop, controller, center, radii_about(sectors, center))
            if math.isfinite(bound):
                yield _test(loop, center, radius)


def _propose(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    if loop.channels is None:
        return
    limits, claims = slopes_at_infinity(loop), claimed(loop.asymptotic_sector)
    is_derived = all(sector.bounded for sector in limits)
    if is_derived:
        yield from _derived(loop, controller, limits, claims)
    if claims is not None and not (is_derived and _within(limits, claims)):
        center, radius = centers_and_radii(claims)
        yield _test(loop, center, _positive(_widened(loop, controller, center, radius)[1]))
    elif not is_derived:
        raise _no_sector(loop, limits)


def _derived(
    loop: Lure, controller: StateSpace | None, limits: list[Sector], claims: list[Sector] | None
) -> Iterator[SmallGain]:
    """The user's sector first, if it is proved. Then the centre that gives the smallest bound."""
    if claims is not None and _within(limits, claims):
        center, radius = centers_and_radii(claims)
        if np.all(radii_about(limits, center) < radius * (1 - EDGE)):
            yield _test(loop, center, radius)
        yield from propose_about(loop, controller, center)
    # If the test holds for any centre, it holds for this one: the sector round it lies inside the other's.
    far_center, least = centers_and_radii(limits)
    center = far_center
    bound, radius = _widened(loop, controller, center, least)
    sectors = [graph.sector for graph in _graphs(loop)]
    true_center = np.array([s.center if s.bounded else c for s, c in zip(sectors, far_center, strict=True)])
    if 0 < bound < math.inf and np.any(true_center != far_center):
        for share in TOWARDS_TRUE:
            trial = far_center + share * (true_center - far_center)
            trial_bound, trial_radius = _widened(loop, controller, trial, radii_about(limits, trial))
            if trial_bound >= bound:
                break
            center, bound, radius = trial, trial_bound, trial_radius
    yield _test(loop, center, _positive(radius))


def _positive(radius: Array) -> Array:
    """The radius, raised from 0 so that the offset can be divided by it."""
    return np.maximum(radius, np.finfo(float).tiny ** 0.25)


def _within(limits: list[Sector], claims: list[Sector]) -> bool:
    """Whether the claimed sectors hold the slopes at infinity, on their edges included."""
    center, radius = centers_and_radii(claims)
    return bool(np.all(radii_about(limits, center) <= _positive(radius + EDGE * (radius + np.abs(center)))))


def _no_sector(loop: Lure, limits: list[Sector]) -> Unproved:
    index = next(i for i, sector in enumerate(limits) if not sector.bounded)
    return Unproved(why_unbounded(index, _graphs(loop)[index], "asymptotic_sector"))


def _restore(loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    return _test(loop, *read_witness(loop, witness))


def _program(loop: Lure, attempt: int, controller: StateSpace | None) -> TuningTarget | None:
    """First one radius for all channels. Then each channel weighted by the radius that it needs."""
    if loop.channels is None or attempt > 1:
        return None
    limits, claims = slopes_at_infinity(loop), claimed(loop.asymptotic_sector)
    is_derived = all(sector.bounded for sector in limits)
    if claims is None and not is_derived:
        raise _no_sector(loop, limits)
    sectors = claims or limits
    center, radius = centers_and_radii(sectors)
    if attempt and np.ptp(radius) <= EDGE * radius.max():
        return None
    weights = radius / radius.max() if attempt else np.ones(len(radius))
    found = {
        "slopes_at_infinity": [
            [side.center if side.bounded else None for side in g.slopes_at_infinity] for g in _graphs(loop)
        ],
        "sector": [sector.to_list() for sector in sectors],
        "basis": "derived" if is_derived and _within(limits, sectors) else "given",
    }
    return weighted_program(loop, center, radius, weights, found)


def program_about(loop: Lure, center: Array) -> TuningTarget:
    """The tuning target for a centre of one's own choosing, under the derived slopes at infinity."""
    radius = radii_about(slopes_at_infinity(loop), center)
    found = {"sector": np.c_[center - radius, center + radius].tolist(), "basis": "derived"}
    return weighted_program(loop, center, radius, np.ones(len(center)), found)


ASYMPTOTIC_SECTOR = Criterion("asymptotic-sector", "bibo", _propose, _restore, _program)
