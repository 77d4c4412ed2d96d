"""The keys that every [nonlinearity] table has."""

from typing import Any

from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.runs.files.multiplier import MultiplierTable, PolyhedralTable
from peakgain.runs.files.table import Table, within
from peakgain.runs.files.values import Matrix


class NonlinearityTable(Table):
    """The keys that every non-linearity has. `plant` says which of several plants it closes."""

    plant: str | None = None
    sector: Matrix = None
    asymptotic_sector: Matrix = None
    steady_state: Matrix = None
    multiplier: MultiplierTable = None
    polyhedral: PolyhedralTable | None = None

    def build(self) -> Any:
        """The map φ, in any form that Lure takes, or None to leave it to the plant's model."""
        return None

    def loop(self, plant: Plant, built_in: Any) -> Lure:
        """The loop round `plant`. `built_in` is the non-linearity that came with the plant's model, if any."""
        phi = built_in if (own := self.build()) is None else own
        if phi is None:
            raise InputError('Give phi, as in phi = ["tanh(q1)"], or a kind.')
        claims = {key: getattr(self, key) for key in ("sector", "asymptotic_sector", "steady_state")}
        for key in ("multiplier", "polyhedral"):
            with within(key):
                claims[key] = (table := getattr(self, key)) and table.build(plant.dt)
        return Lure(plant, phi, **claims)
