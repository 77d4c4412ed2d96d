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
    """The constraint ∫ yᵀ (1 − H) x dt ≥ 0 on x = b·q − p and y = p − a·q, for a φ whose slopes lie in [a, b].

    It needs a φ that does not change with t.

    Parameters
    ----------
    filter : system
        H, which is stable and has a peak gain below 1. Its impulse response must not be negative, unless φ is odd.
    slopes : (a, b), optional
        A certificate uses the slopes that it can prove, and these only where it cannot.

    Examples
    --------
    The circle criterion fails on this resonance, and the multiplier does not:

    >>> plant = pg.as_plant({("q", "p"): "-1/(s^2 + 0.1*s + 1)"})
    >>> multiplier = pg.ZamesFalb("9.9/(s + 10)")
    >>> pg.certify(pg.Lure(plant, "0.5*tanh(q)", multiplier=multiplier)).test
    'multiplier'
    """

    filter: StateSpace
    slopes: tuple[float, float]

    def __init__(self, filter: Any, *, slopes: Any = (0, 1)) -> None:
        system, pair = as_rational("The filter", filter), as_array("slopes", slopes)
        if system.shape != (1, 1):
            raise InputError("The filter of a Zames–Falb multiplier must have one input and one output.")
        if pair.shape != (2,) or pair[0] >= pair[1]:
            raise InputError("slopes must be [a, b], with a < b.")
        object.__setattr__(self, "filter", system)
        object.__setattr__(self, "slopes", tuple(pair.tolist()))
        try:
            self.between(np.eye(2))
        except InputError:
            raise InputError(
                "The filter of a Zames–Falb multiplier must be stable, with a peak gain below 1."
            ) from None

    def between(self, pair: Array) -> Multiplier:
        """The multiplier for any two signals of which one is a monotone function of the other.

        Parameters
        ----------
        pair : ndarray
            The matrix with (x, y) = pair·(q, p), where y is the gradient of a convex function of x.

        Returns
        -------
        Multiplier

        Examples
        --------
        >>> pg.ZamesFalb("0.5/(s + 1)").between(np.eye(4)).shape
        (2, 2)
        """
        n = len(pair) // 2
        M = with_direct(scaled(self.filter, left=-np.eye(1)), np.eye(1))  # 1 − H
        psi = scaled(core_of(stack(*[M] * n, static(np.eye(n)))), right=pair)
        return Multiplier(psi, np.kron([[0, 1], [1, 0]], np.eye(n)), hard=True)

    def transform(self, plant: Plant) -> Plant:
        """The plant under `Multiplier.transform`, with `slopes` on every channel.

        Parameters
        ----------
        plant : Plant
            It has an input p and an output q.

        Returns
        -------
        Plant
            If its channel from p to q has an H∞ norm below 1, the loop is stable.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> pg.hinf_norm(pg.ZamesFalb("0.5/(s + 1)", slopes=(0, 0.5)).transform(plant)).upper < 1
        True
        """
        return self.between(slope_pair(np.tile(self.slopes, (loop_shape(plant)[0], 1)))).transform(plant)

    def check_fits(self, plant: Plant) -> None:
        """Raise an error if the filter's time base is not the plant's.

        Parameters
        ----------
        plant : Plant
            The plant that the bound is to be used with.

        Examples
        --------
        >>> pg.ZamesFalb("0.5/(s + 1)").check_fits(pg.Plant([[-1]], B={"p": 1}, C={"q": 1}))
        """
        if not plant.parameters:
            common_sample_time(plant.system, self.filter)

    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity.multiplier] table of a problem file that gives this multiplier.

        Returns
        -------
        dict
            It holds JSON values only.

        Examples
        --------
        >>> pg.ZamesFalb(0.5).to_dict()
        {'kind': 'zames-falb', 'filter': {'D': [[0.5]]}, 'slopes': [0.0, 1.0]}
        """
        return {"kind": "zames-falb", "filter": filter_table(self.filter), "slopes": list(self.slopes)}


def slope_pair(slopes: Array) -> Array:
    """The matrix that takes (q, p) to (b·q − p, p − a·q), given a row (a, b) for each channel."""
    identity = np.eye(len(slopes))
    return np.block([[np.diag(slopes[:, 1]), -identity], [-np.diag(slopes[:, 0]), identity]])
