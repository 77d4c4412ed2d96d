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
    """The bound sup|p̃|∞ ≤ sup|q̃|∞ + k over every [0, T], where (q̃, p̃) = Ψ (q, p) and p = φ(q). Ψ is bistable."""

    psi: StateSpace
    k: float

    def __init__(self, psi: Any, *, k: Any = 0) -> None:
        psi = as_filter("Ψ", psi)
        check_bistable(psi)
        vars(self).update(psi=psi, k=as_number("k", k, least=0))

    def transform(self, plant: Plant) -> Plant:
        """The plant whose channel from p to q is G̃ = (Ψ11 G + Ψ12)(Ψ21 G + Ψ22)⁻¹.

        A peak gain below 1 proves the loop BIBO-stable. Ψ12 = 0 and Ψ21 = 0 give the two triangular transforms.
        """
        self.check_fits(plant)
        return scattered(plant, self.psi)

    def check_fits(self, plant: Plant) -> None:
        nq, np_ = loop_shape(plant)
        if self.psi.shape[0] != nq + np_:
            raise InputError(
                f"Ψ has {self.psi.shape[0]} columns, but the plant's q and p have {nq} and {np_} channels."
            )
        if not plant.parameters:
            common_sample_time(plant.system, self.psi)

    def to_dict(self) -> dict[str, Any]:
        """The [nonlinearity.multiplier] table of a problem file that gives this bound."""
        return {"kind": "contraction", "psi": filter_table(self.psi), "k": self.k}
