"""The [nonlinearity] table: formulas in `phi`, or a built-in `kind`."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from peakgain.runs.files.multivariable import MULTIVARIABLE_KINDS
from peakgain.runs.files.nonlinearity_table import NonlinearityTable
from peakgain.runs.files.table import chosen_by, one_of
from peakgain.runs.files.values import listed


class FormulasTable(NonlinearityTable):
    phi: Annotated[list[str], BeforeValidator(listed)] | None = None

    def build(self) -> Any:
        return self.phi


# The table for each word that `kind` can be. Each derives from NonlinearityTable, and has a field `kind: Word`.
KINDS: dict[str, type[NonlinearityTable]] = {**MULTIVARIABLE_KINDS}

AnyNonlinearity = Annotated[NonlinearityTable, chosen_by(lambda given: one_of("kind", KINDS, given, FormulasTable))]
