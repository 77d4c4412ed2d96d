"""What every static non-linearity p = φ(t, q) provides."""

import math
from abc import ABC, abstractmethod
from typing import Any

from peakgain.models.arrays import Array


class Nonlinearity(ABC):
    """An immutable map from q to p. Each test of stability knows the kinds from which it can derive its hypothesis."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(channels of p, channels of q)"""

    @abstractmethod
    def __call__(self, q: Array, t: float = 0.0) -> Array:
        """φ(t, q) for one vector q. An entry is NaN where φ has no value."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity] table of a problem file that gives this map."""

    @property
    def time_varying(self) -> bool:
        return False

    @property
    def lipschitz(self) -> float:
        """A proved ℓ with |φ(a) − φ(b)|₂ ≤ ℓ |a − b|₂, or infinity. It can show an algebraic loop well-posed."""
        return math.inf

    def jacobian(self, q: Array) -> Array | None:
        """φ′(q), or None unless φ is known to be differentiable there."""
        return None

    def sized(self, channels: int) -> "Nonlinearity":
        """This map for a q of so many channels, if it leaves their number open."""
        return self
