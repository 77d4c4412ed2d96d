"""The circle criterion, for a φ that acts channel by channel.

If each channel keeps to a sector c ± r about the steady state, then (φ − c·q)/r is a contraction at every instant. With
G_c the plant under p = c·q, the loop is L2-stable if ‖G_c·r‖∞ < 1. φ may change with time.
"""

from collections.abc import Iterator

import numpy as np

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
from peakgain.analysis.lure.criteria.witness import PORTABLE, stored_steady_state
from peakgain.analysis.lure.equilibria.steady_state import steady_state
from peakgain.analysis.lure.sectors.claims import claimed
from peakgain.analysis.lure.sectors.graph import Graph, Sector, graph_of
from peakgain.analysis.lure.small_gain import Criterion, SmallGain, TuningTarget, Unproved, Witness
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.statespace import StateSpace

# A given sector adds nothing to a derived one whose radius is within this fraction of its own.
SAME_RADIUS = 1e-4


def true_sectors(loop: Lure, about: Array, radius: Array | None = None) -> list[Sector]:
    """The proved sector of each channel, about any q within `radius` of `about`. It may be unbounded."""
    return [graph.sector for graph in _graphs(loop, about, np.zeros(len(about)) if radius is None else radius)]


def _graphs(loop: Lure, about: Array, radius: Array) -> list[Graph]:
    return [graph_of(each.formula, float(about[each.reads]), float(radius[each.reads])) for each in channels_of(loop)]


def _candidate_sectors(loop: Lure, controller: StateSpace | None) -> Iterator[tuple[list[Sector], Array | None, Basis]]:
    """The derived sectors about the steady state and then, if they say more, the given ones about the origin."""
    rest, claims = steady_state(loop, controller), claimed(loop.sector)
    if rest is None:
        if claims is None:
            raise Unproved("No steady state was found that holds for all t.")
    else:
        graphs = _graphs(loop, rest.q, rest.radius)
        derived = [graph.sector for graph in graphs]
        unbounded = [index for index, sector in enumerate(derived) if not sector.bounded]
        if not unbounded:
            yield derived, rest.q, "derived"
            if claims is not None and np.all(
                centers_and_radii(derived)[1] <= (1 + SAME_RADIUS) * centers_and_radii(claims)[1]
            ):
                return
        elif claims is None:
            raise Unproved(why_unbounded(unbounded[0], graphs[unbounded[0]], "sector"))
    if claims is not None:
        yield claims, None, "given"


def _test(loop: Lure, center: Array, radius: Array, about: Array | None, basis: Basis) -> SmallGain:
    witness = witness_of(center, radius)
    if about is not None and about.any():
        witness["about"] = about.tolist()
    return SmallGain(centred(loop, center, radius), witness, basis=basis, about=about)


def _propose(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    if loop.channels is not None:
        for sectors, about, basis in _candidate_sectors(loop, controller):
            yield _test(loop, *centers_and_radii(sectors), about, basis)


def _restore(loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    center, radius = read_witness(loop, witness)
    claims = None if "about" in witness else claimed(loop.sector)
    options: list[tuple[list[Sector], Array | None, Basis]] = [] if claims is None else [(claims, None, "given")]
    try:
        rest = stored_steady_state(loop, controller, witness)
        options.insert(0, (true_sectors(loop, rest.q, rest.radius), rest.q, "derived"))
    except Unproved:
        if claims is None:
            raise
    for sectors, about, basis in options:
        needed = radii_about(sectors, center)
        if np.all(needed <= radius * (1 + PORTABLE)):
            return _test(loop, center, np.maximum(radius, needed), about, basis)
    raise Unproved("φ is not shown to keep to the witness's sector.")


def _program(loop: Lure, attempt: int, controller: StateSpace | None) -> TuningTarget | None:
    """Each channel is weighted by its share of the largest radius, so that one channel's norm is left unscaled."""
    if loop.channels is None or attempt:
        return None
    sectors, _, basis = list(_candidate_sectors(loop, None))[-1]
    center, radius = centers_and_radii(sectors)
    weights = radius / radius.max() if radius.any() else np.ones(len(radius))
    found = {"sector": [sector.to_list() for sector in sectors], "basis": basis}
    return weighted_program(loop, center, radius, weights, found)


CIRCLE = Criterion("circle", "l2", _propose, _restore, _program)
