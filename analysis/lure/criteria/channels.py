"""What the criteria for a channel-by-channel φ share: the plant under a sector shift, and the sector as a witness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peakgain.analysis.lure.sectors.graph import Graph, Sector
from peakgain.analysis.lure.small_gain import TuningTarget, Unproved, transformed
from peakgain.models.arrays import Array, as_array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.formulas import Channel
from peakgain.models.nonlinear.lure import Lure, Q
from peakgain.models.plant import Plant

# A slope at infinity that is proved to exceed this, and has no upper bound, is reported as infinite.
STEEP = 1e9


def channels_of(loop: Lure) -> tuple[Channel, ...]:
    """The scalar functions that make up φ. Raises Unproved if it is coupled."""
    if loop.channels is None:
        raise Unproved("φ does not act channel by channel.")
    return loop.channels


def centred(loop: Lure, center: Array, radius: Array) -> Plant:
    """The plant under p = center·q + radius·p~, channel by channel. q~ is the entry of q that each channel reads."""
    reads = np.eye(loop.plant.outputs[Q])[[channel.reads for channel in channels_of(loop)]]
    return transformed(loop.plant, center[:, None] * reads, np.diag(radius), reads)


def weighted_program(
    loop: Lure, center: Array, radius: Array, weights: Array, found: Mapping[str, Any]
) -> TuningTarget:
    """The centred plant with each channel of p weighted. Its norm must be below 1 over the largest radius."""
    figures = {**found, **witness_of(center, radius), "weights": weights.tolist()}
    return TuningTarget(centred(loop, center, weights), radius=float(radius.max()), found=figures)


def centers_and_radii(sectors: Sequence[Sector]) -> tuple[Array, Array]:
    """The centres and the radii."""
    return np.array([sector.center for sector in sectors]), np.array([sector.radius for sector in sectors])


def radii_about(sectors: Sequence[Sector], center: Array) -> Array:
    """For each channel, the least radius about the given centre that holds its sector."""
    return np.array([sector.radius_about(each) for sector, each in zip(sectors, center, strict=True)])


def witness_of(center: Array, radius: Array) -> dict[str, Any]:
    return {"center": center.tolist(), "radius": radius.tolist()}


def read_witness(loop: Lure, witness: Mapping[str, Any]) -> tuple[Array, Array]:
    """The centres and the radii of a stored witness."""
    count = len(channels_of(loop))
    try:
        center, radius = (as_array(f"The witness's {key}", witness.get(key)) for key in ("center", "radius"))
    except InputError as error:
        raise Unproved(str(error)) from None
    if center.shape != (count,) or radius.shape != (count,) or np.any(radius < 0):
        raise Unproved(f"The witness needs a center and a radius ≥ 0 for each of the {count} channels.")
    return center, radius


def why_unbounded(index: int, graph: Graph, claim: str) -> str:
    """Why a channel has no sector, as a sentence."""
    name = f"phi[{index + 1}]"
    if any(_is_superlinear(slopes) for slopes in graph.slopes_at_infinity):
        return f"{name} grows faster than any straight line."
    if graph.singular_point is not None:
        cause = f"{name} could not be shown to be finite and bounded near q = {graph.singular_point:.3g}"
    elif not graph.asymptotic_sector.bounded:
        cause = f"{name} could not be shown to grow no faster than a straight line"
    else:
        cause = f"{name} could not be shown to have a finite slope at the steady state"
    return f"{cause}. If you know its {claim}, give it."


def _is_superlinear(slopes: Sector) -> bool:
    return (
        not slopes.bounded
        and (slopes.lower > 0 or slopes.upper < 0)
        and min(abs(slopes.lower), abs(slopes.upper)) > STEEP
    )
