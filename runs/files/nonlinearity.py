"""The [nonlinearity] table: formulas in `phi`, or a built-in `kind`."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.runs.files.table import Table, chosen_by, one_of
from peakgain.runs.files.values import Matrix, listed


class NonlinearityTable(Table):
    """The keys that every non-linearity has. `plant` says which of several plants it closes."""

    plant: str | None = None
    sector: Matrix = None
    asymptotic_sector: Matrix = None
    steady_state: Matrix = None

    def build(self) -> Any:
        """The map φ, in any form that Lure takes, or None to leave it to the plant's model."""
        return None

    def loop(self, plant: Plant, built_in: Any) -> Lure:
        """The loop round `plant`. `built_in` is the non-linearity that came with the plant's model, if any."""
        phi = built_in if (own := self.build()) is None else own
        if phi is None:
            raise InputError('Give phi, as in phi = ["tanh(q1)"], or a kind.')
        claims = {key: getattr(self, key) for key in ("sector", "asymptotic_sector", "steady_state")}
        return Lure(plant, phi, **claims)


class FormulasTable(NonlinearityTable):
    phi: Annotated[list[str], BeforeValidator(listed)] | None = None

    def build(self) -> Any:
        return self.phi


# The table for each word that `kind` can be. Each derives from NonlinearityTable, and has a field `kind: Word`.
KINDS: dict[str, type[NonlinearityTable]] = {}

AnyNonlinearity = Annotated[NonlinearityTable, chosen_by(lambda given: one_of("kind", KINDS, given, FormulasTable))]
