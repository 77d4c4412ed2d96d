"""The [nonlinearity] table: formulas in `phi`, or a built-in `kind`."""

from typing import Annotated, Any

from peakgain.models.nonlinear.scalar import DeadZone, Friction, PositivePart, Saturation
from peakgain.runs.files.multivariable import MULTIVARIABLE_KINDS, Texts
from peakgain.runs.files.nonlinearity_table import NonlinearityTable
from peakgain.runs.files.table import chosen_by, one_of
from peakgain.runs.files.values import Matrix, Word


class FormulasTable(NonlinearityTable):
    phi: Texts | None = None

    def build(self) -> Any:
        return self.phi


class SaturationTable(NonlinearityTable):
    kind: Word
    limit: Matrix = 1.0

    def build(self) -> Any:
        return Saturation(self.limit)


class DeadZoneTable(NonlinearityTable):
    kind: Word
    width: Matrix = 1.0

    def build(self) -> Any:
        return DeadZone(self.width)


class PositivePartTable(NonlinearityTable):
    kind: Word

    def build(self) -> Any:
        return PositivePart()


class FrictionTable(NonlinearityTable):
    kind: Word
    speed: Matrix
    viscous: Matrix = 0.0
    coulomb: Matrix
    stribeck: Matrix
    decay: Matrix
    smoothing: Matrix = Friction.smoothing

    def build(self) -> Any:
        return Friction(self.speed, self.viscous, self.coulomb, self.stribeck, self.decay, smoothing=self.smoothing)


# The table for each word that `kind` can be. Each derives from NonlinearityTable, and has a field `kind: Word`.
KINDS: dict[str, type[NonlinearityTable]] = {
    "saturation": SaturationTable,
    "clipping": SaturationTable,
    "dead-zone": DeadZoneTable,
    "positive-part": PositivePartTable,
    "friction": FrictionTable,
    **MULTIVARIABLE_KINDS,
}

AnyNonlinearity = Annotated[NonlinearityTable, chosen_by(lambda given: one_of("kind", KINDS, given, FormulasTable))]
