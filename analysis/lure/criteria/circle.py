"""The circle criterion: φ keeps to its true sector c ± r about the steady state, and r·‖G_c‖∞ < 1."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.certificate import Basis
from peakgain.analysis.lure.criteria.channels import (
    centred,
    channels_of,
    discs,
    radii_about,
    read_witness,
    weighted_program,
    why_unbounded,
    witness_of,
)
from peakgain.analysis.lure.equilibria.steady_state import steady_state
from peakgain.analysis.lure.sectors.claims import claimed
from peakgain.analysis.lure.sectors.graph import Sector, graph_of
from peakgain.analysis.lure.small_gain import Criterion, SmallGain, TuningTarget, Unproved
from peakgain.models.arrays import Array, as_array
from peakgain.models.nonlinear.lure import Lure, Q
from peakgain.models.statespace import StateSpace

# A given sector adds nothing to a derived one whose radius is within this fraction of its own.
SAME = 1e-4
# Another machine may derive a radius that is larger by this fraction. A recheck then uses the larger one.
PORTABLE = 1e-6


def true_sectors(loop: Lure, about: Array) -> list[Sector]:
    """The proved sector of each channel, for the deviations from q = `about`. It may be unbounded."""
    return [graph_of(channel.formula, float(about[channel.reads])).sector for channel in channels_of(loop)]


def _choices(loop: Lure, controller: StateSpace | None) -> Iterator[tuple[list[Sector], Array, Basis]]:
    """The derived sectors and then, if they say more, the given ones. Those are about the origin."""
    rest, claims = steady_state(loop, controller), claimed(loop.sector)
    derived = None if rest is None else true_sectors(loop, rest.q)
    if rest and derived and all(sector.bounded for sector in derived):
        yield derived, rest.q, "derived"
        if claims is None or np.all(discs(derived)[1] <= (1 + SAME) * discs(claims)[1]):
            return
    if claims is not None:
        yield claims, np.zeros(loop.plant.outputs[Q]), "given"
    elif rest is None or derived is None:
        raise Unproved("No steady state was found that holds for all t.")
    else:
        index, channel = next((i, channel) for i, channel in enumerate(channels_of(loop)) if not derived[i].bounded)
        raise Unproved(why_unbounded(index, graph_of(channel.formula, float(rest.q[channel.reads])), "sector"))


def _test(loop: Lure, center: Array, radius: Array, about: Array, basis: Basis) -> SmallGain:
    witness = witness_of(center, radius) | ({"about": about.tolist()} if about.any() else {})
    return SmallGain(centred(loop, center, radius), witness, basis=basis, about=about)


def _propose(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    if loop.channels is not None:
        for sectors, about, basis in _choices(loop, controller):
            yield _test(loop, *discs(sectors), about, basis)


def _restore(loop: Lure, witness: Mapping[str, Any]) -> SmallGain:
    (center, radius), channels = read_witness(loop, witness), loop.plant.outputs[Q]
    about = as_array("The witness's about", witness.get("about", np.zeros(channels)))
    if about.shape != (channels,):
        raise Unproved(f"The witness's about needs an entry for each of the {channels} channels of q.")
    options: list[tuple[list[Sector] | None, Basis]] = [
        (true_sectors(loop, about), "derived"),
        (None if about.any() else claimed(loop.sector), "given"),
    ]
    for sectors, basis in options:
        if sectors is not None and np.all(radii_about(sectors, center) <= radius * (1 + PORTABLE)):
            return _test(loop, center, np.maximum(radius, radii_about(sectors, center)), about, basis)
    raise Unproved("φ is not shown to keep to the witness's sector.")


def _program(loop: Lure, attempt: int, controller: StateSpace | None) -> TuningTarget | None:
    """Each channel is weighted by its share of the largest radius, so that one channel's norm is left unscaled."""
    if loop.channels is None or attempt:
        return None
    sectors, _, basis = list(_choices(loop, None))[-1]
    center, radius = discs(sectors)
    weights = radius / radius.max() if radius.any() else np.ones(len(radius))
    found = {"sector": [sector.to_list() for sector in sectors], "basis": basis}
    return weighted_program(loop, center, radius, weights, found)


CIRCLE = Criterion("circle", "l2", _propose, _restore, _program)
