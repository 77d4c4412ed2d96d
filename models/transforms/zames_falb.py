"""Zames–Falb multipliers: the dynamic multipliers that a non-linearity of bounded slope is known to satisfy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import common_sample_time, core_of, scaled, stack, with_direct
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, static
from peakgain.models.transforms.filters import as_rational, filter_table
from peakgain.models.transforms.loop import loop_shape
from peakgain.models.transforms.multiplier import Multiplier


@dataclass(frozen=True, eq=False, init=False)
class ZamesFalb:
    """The constraint ∫ yᵀ (1 − H) x dt ≥ 0, where x = b·q − p and y = p − a·q, for a φ whose slopes lie in [a, b].

    The filter H has a peak gain below 1. Its impulse response must not be negative, unless φ is odd.
    A certificate uses the slopes that it can prove, and `slopes` only where it cannot.
    """

    filter: StateSpace
    slopes: tuple[float, float]

    def __init__(self, filter: Any, *, slopes: Any = (0, 1)) -> None:
        system, pair = as_rational("The filter", filter), as_array("slopes", slopes)
        if system.shape != (1, 1):
            raise InputError("The filter of a Zames–Falb multiplier must have one input and one output.")
        if pair.shape != (2,) or pair[0] >= pair[1]:
            raise InputError("slopes must be [a, b], with a < b.")
        vars(self).update(filter=system, slopes=tuple(pair.tolist()))
        try:
            self.between(np.eye(2))
        except InputError:
            raise InputError(
                "The filter of a Zames–Falb multiplier must be stable, with a peak gain below 1."
            ) from None

    def between(self, pair: Array) -> Multiplier:
        """The multiplier for signals (x, y) = pair·(q, p) of which y is the gradient of a convex function of x."""
        n, M = len(pair) // 2, with_direct(scaled(self.filter, left=-np.eye(1)), np.eye(1))
        psi = scaled(core_of(stack(*[M] * n, static(np.eye(n)))), right=pair)
        return Multiplier(psi, np.kron([[0, 1], [1, 0]], np.eye(n)), hard=True)

    def transform(self, plant: Plant) -> Plant:
        """As `Multiplier.transform`, with `slopes` on every channel."""
        return self.between(slope_pair(np.tile(self.slopes, (loop_shape(plant)[0], 1)))).transform(plant)

    def check_fits(self, plant: Plant) -> None:
        if not plant.parameters:
            common_sample_time(plant.system, self.filter)

    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity.multiplier] table of a problem file that gives this multiplier."""
        return {"kind": "zames-falb", "filter": filter_table(self.filter), "slopes": list(self.slopes)}


def slope_pair(slopes: Array) -> Array:
    """The matrix that takes (q, p) to (b·q − p, p − a·q), given a row (a, b) for each channel."""
    identity = np.eye(len(slopes))
    return np.block([[np.diag(slopes[:, 1]), -identity], [-np.diag(slopes[:, 0]), identity]])
