"""Non-linearities known only by a bound in the 2-norm.

Such an object stands for every map within its bound, so a certificate for it has the basis `given`. The peak-gain test
needs ∞-norms, and replaces the 2-norm's ball by polytopes, whose number of facets the `fineness` sets.
"""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_count, as_matrix, as_number, size_of
from peakgain.models.capacity import MAX_ENTRY, check_entries
from peakgain.models.errors import InputError
from peakgain.models.interconnect import ILL_POSED
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.lure import as_nonlinearity
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.transforms.quadratic import Quadratic

# Each pair of a polytope's facets is an input and an output of the transformed plant.
MAX_FACET_PAIRS = 64


@dataclass(frozen=True, eq=False, init=False)
class MatrixSector(Nonlinearity):
    """Any φ with |φ − ½(A + B) q|₂ ≤ |½(B − A) q|₂ + k. For k = 0 that is (φ − A q)ᵀ(φ − B q) ≤ 0.

    Parameters
    ----------
    A, B : array_like
        The edges of the sector. They are symmetric, and B − A is positive definite.
    k : float, optional
        An offset in the bound. With k > 0, only `bibo` can be proved.
    phi : str or list of str, optional
        The map itself, which is searched for a breach of the bound, and is simulated. Without it, a map that turns
        along the edge of the sector with time is simulated.
    fineness : int, optional
        How closely polytopes follow the 2-norm in the peak-gain test. In the plane they have 4·fineness sides.

    Examples
    --------
    >>> plant = pg.Plant(-np.eye(2), B={"p": np.eye(2)}, C={"q": np.eye(2)})
    >>> certificate = pg.certify(pg.Lure(plant, pg.MatrixSector(-3 * np.eye(2), np.zeros((2, 2)))))
    >>> certificate.kind, certificate.basis
    ('l2', 'given')
    """

    A: Array
    B: Array
    k: float
    phi: Nonlinearity | None
    fineness: int

    def __init__(self, A: Any, B: Any, *, k: Any = 0, phi: Any = None, fineness: int | None = None) -> None:
        A, B = as_symmetric("A", A), as_symmetric("B", B)
        if A.shape != B.shape:
            raise InputError(f"The sector's A is {size_of(A)}, but its B is {size_of(B)}.")
        check_definite("B − A", B - A)
        phi = None if phi is None else as_nonlinearity(phi, len(A))
        if phi is not None and (not isinstance(phi, Formulas) or phi.shape != A.shape):
            raise InputError(f"phi must have a formula for each of the sector's {len(A)} channels.")
        fineness = as_fineness(fineness, len(A))
        object.__setattr__(self, "A", A)
        object.__setattr__(self, "B", B)
        object.__setattr__(self, "k", as_number("k", k, least=0))
        object.__setattr__(self, "phi", phi)
        object.__setattr__(self, "fineness", fineness)

    @cached_property
    def bound(self) -> Quadratic:
        """The sector as a bound in 2-norms."""
        return Quadratic(np.eye(len(self.A)), (self.B - self.A) / 2, (self.A + self.B) / 2, self.k)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.A), len(self.A)

    @property
    def time_varying(self) -> bool:
        return self.phi is None or self.phi.time_varying

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        if self.phi is not None:
            return self.phi(q, t)
        q = np.asarray(q, float).reshape(-1)
        # A rotation by t in each pair of channels; an odd channel left over is scaled by cos t.
        edge, paired = self.bound.R @ q, len(q) // 2 * 2
        across = np.zeros(len(q))
        across[0:paired:2], across[1:paired:2] = -edge[1:paired:2], edge[0:paired:2]
        return np.asarray(self.bound.center @ q + np.cos(t) * edge + np.sin(t) * across)

    def to_dict(self) -> dict[str, Any]:
        table = {"kind": "matrix-sector", "A": self.A.tolist(), "B": self.B.tolist(), "k": self.k}
        return {**table, "fineness": self.fineness, **({} if self.phi is None else self.phi.to_dict())}


@dataclass(frozen=True, eq=False)
class NormBounded(Nonlinearity):
    """Any φ with |φ(q)|₂ ≤ gain·|q|₂ + k: the matrix sector from −gain·I to gain·I, for a q of any size.

    Parameters
    ----------
    gain : float
        It is positive.
    k : float, optional
        An offset in the bound. With k > 0, only `bibo` can be proved.
    phi : str or list of str, optional
        The map itself, which is searched for a breach of the bound, and is simulated. Without it, a map that turns
        along the edge of the sector with time is simulated.
    fineness : int, optional
        How closely polytopes follow the 2-norm in the peak-gain test. In the plane they have 4·fineness sides.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> pg.certify(pg.Lure(plant, pg.NormBounded(0.5, k=1))).kind
    'bibo'
    """

    gain: float
    _: KW_ONLY
    k: float = 0.0
    phi: Any = None
    fineness: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", as_number("gain", self.gain, above=0))
        MatrixSector(-1, 1, k=self.k, fineness=self.fineness)  # checks these two before q has a size

    @property
    def shape(self) -> tuple[int, int]:
        channels = len(self.phi) if isinstance(self.phi, list | tuple) else 1
        return channels, channels

    def sized(self, channels: int) -> MatrixSector:
        edge = self.gain * np.eye(channels)
        return MatrixSector(-edge, edge, k=self.k, phi=self.phi, fineness=self.fineness)

    def __call__(self, q: Array, t: float = 0.0) -> Array:
        return self.sized(np.size(q))(q, t)

    def to_dict(self) -> dict[str, Any]:
        options = {"k": self.k, "phi": self.phi, "fineness": self.fineness}
        return {"kind": "norm-bounded", "gain": self.gain} | {key: v for key, v in options.items() if v is not None}


def as_fineness(value: Any, dimension: int) -> int:
    """A user's fineness, checked. In the plane it gives 4·fineness sides, and 16 are within 2% of a circle."""
    if value is None and dimension <= 2:
        return 4
    if value is None:
        return 2 if dimension <= 4 else 1
    fineness = as_count("fineness", value, least=1)
    # There is a facet for each whole vector of 1-norm `fineness`.
    used = range(1, min(dimension, fineness) + 1)
    pairs = sum(2 ** (j - 1) * math.comb(dimension, j) * math.comb(fineness - 1, j - 1) for j in used)
    if pairs > max(MAX_FACET_PAIRS, dimension):
        raise InputError(
            f"fineness {fineness} in {dimension} dimensions is above the limit of {MAX_FACET_PAIRS} pairs of facets. "
            "Lower it: 1 serves any dimension."
        )
    return fineness if dimension > 1 else 1


def as_symmetric(name: str, value: Any) -> Array:
    """A user's symmetric matrix, checked."""
    matrix = as_matrix(name, value)
    if not matrix.size or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} is {size_of(matrix)}; it must be square.")
    check_entries(name, matrix)
    if np.abs(matrix - matrix.T).max() > ILL_POSED * np.abs(matrix).max():
        raise InputError(f"{name} must be symmetric.")
    return (matrix + matrix.T) / 2


def check_definite(name: str, matrix: Array) -> None:
    """Refuse a symmetric matrix that is not positive definite by more than round-off."""
    values = np.linalg.eigvalsh(matrix)
    if values[0] <= ILL_POSED * values[-1]:
        raise InputError(
            f"{name} must be positive definite, but its eigenvalues run from {values[0]:.4g} to {values[-1]:.4g}."
        )
    if values[0] < 1 / MAX_ENTRY:
        raise InputError(f"{name} has an eigenvalue of {values[0]:.3g}, too small to invert. Change its units.")
