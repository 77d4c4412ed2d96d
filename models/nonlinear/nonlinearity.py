"""What every static non-linearity p = φ(t, q) provides.

A non-linearity only describes and evaluates its map. The bounds that a proof needs are derived in `analysis.lure`,
from a formula or from the data of each built-in kind.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

from peakgain.models.arrays import Array


class Nonlinearity(ABC):
    """An immutable map from q to p, which may depend on the time t."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of channels of p and of q."""

    @abstractmethod
    def __call__(self, q: Array, t: float = 0.0) -> Array:
        """φ(t, q) for one vector q. An entry is NaN where φ has no value."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity] table of a problem file that gives this map.

        Returns
        -------
        dict
            It holds JSON values only.

        Examples
        --------
        >>> pg.Saturation(2).to_dict()
        {'kind': 'saturation', 'limit': 2.0}
        """

    @property
    def time_varying(self) -> bool:
        """Whether φ may depend on t."""
        return False

    @property
    def lipschitz(self) -> float:
        """A proved ℓ with |φ(a) − φ(b)|₂ ≤ ℓ |a − b|₂, or infinity. It can show an algebraic loop well-posed."""
        return math.inf

    def jacobian(self, q: Array) -> Array | None:
        """The derivative φ′(q), for the kinds that have it in closed form.

        Parameters
        ----------
        q : ndarray
            One value of q.

        Returns
        -------
        ndarray or None
            A row for each channel of p. It is None at a kink, and for a kind with no closed form.

        Examples
        --------
        >>> pg.PolytopeSaturation([1, -1], [1, 1]).jacobian(np.array([0.5])).tolist()
        [[1.0]]
        """
        return None

    def sized(self, channels: int) -> "Nonlinearity":
        """This map for a given number of channels, if it leaves that number open. `Lure` calls it.

        Parameters
        ----------
        channels : int
            The size of q.

        Returns
        -------
        non-linearity
            A map of fixed size returns itself.

        Examples
        --------
        >>> pg.Saturation().sized(3).shape
        (3, 3)
        """
        return self
