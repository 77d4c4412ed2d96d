"""Filters after which a non-linearity is an asymptotic contraction in the peak of its signals."""

from dataclasses import dataclass
from typing import Any

from peakgain.models.arrays import as_number
from peakgain.models.errors import InputError
from peakgain.models.interconnect import common_sample_time
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace
from peakgain.models.transforms.filters import as_filter, check_bistable, filter_table
from peakgain.models.transforms.loop import loop_shape, scattered


@dataclass(frozen=True, eq=False, init=False)
class Contraction:
    """The claim sup|p̃|∞ ≤ sup|q̃|∞ + k over every [0, T], for the filtered signals (q̃, p̃) = Ψ (q, φ(q)).

    Parameters
    ----------
    psi : system
        The square filter Ψ. It and its inverse are stable and proper.
    k : float, optional
        The offset.

    Examples
    --------
    This filter says that |φ| ≤ 0.5·|q| + 2:

    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> loop = pg.Lure(plant, "2*tanh(q)", multiplier=pg.Contraction(np.diag([0.5, 1]), k=2))
    >>> pg.certify(loop).kind
    'bibo'
    """

    psi: StateSpace
    k: float

    def __init__(self, psi: Any, *, k: Any = 0) -> None:
        psi = as_filter("Ψ", psi)
        check_bistable(psi)
        object.__setattr__(self, "psi", psi)
        object.__setattr__(self, "k", as_number("k", k, least=0))

    def transform(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is G̃ = (Ψ11 G + Ψ12)(Ψ21 G + Ψ22)⁻¹.

        A peak gain below 1 proves the loop BIBO-stable. Ψ12 = 0 and Ψ21 = 0 give the two triangular transforms.

        Parameters
        ----------
        plant : Plant
            It has an input p and an output q.

        Returns
        -------
        Plant
            It keeps all other signals, so goals and controllers apply to it as to the plant.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> round(pg.peak_gain(pg.Contraction(np.diag([0.5, 1])).transform(plant)).value, 6)
        0.5
        """
        self.check_fits(plant)
        return scattered(plant, self.psi)

    def check_fits(self, plant: Plant) -> None:
        """Raise an error if Ψ does not fit the plant's p, q or time base.

        Parameters
        ----------
        plant : Plant
            The plant that the bound is to be used with.

        Examples
        --------
        >>> pg.Contraction(np.eye(2)).check_fits(pg.Plant([[-1]], B={"p": 1}, C={"q": 1}))
        """
        q_size, p_size = loop_shape(plant)
        if self.psi.shape[0] != q_size + p_size:
            raise InputError(
                f"Ψ has {self.psi.shape[0]} columns, but the plant's q and p have {q_size} and {p_size} channels."
            )
        if not plant.parameters:
            common_sample_time(plant.system, self.psi)

    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity.multiplier] table of a problem file that gives this bound.

        Returns
        -------
        dict
            It holds JSON values only.

        Examples
        --------
        >>> pg.Contraction(np.eye(2), k=3).to_dict()
        {'kind': 'contraction', 'psi': {'D': [[1.0, 0.0], [0.0, 1.0]]}, 'k': 3.0}
        """
        return {"kind": "contraction", "psi": filter_table(self.psi), "k": self.k}
