"""The [nonlinearity] table: formulas in `phi`, or one of the built-in KINDS.

The keys of each kind are the arguments of its class, which checks their values.
"""

from typing import Annotated, Any

from pydantic import BeforeValidator

from peakgain.models.errors import InputError, within
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.matrix_sector import MatrixSector, NormBounded
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.scalar import DeadZone, Friction, PositivePart, Saturation
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from peakgain.models.plant import Plant
from peakgain.runs.files.multiplier import MultiplierTable, PolyhedralTable
from peakgain.runs.files.table import Table, chosen_by, one_of
from peakgain.runs.files.values import Count, Matrix, Number, Word, listed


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
        phi = self.build()
        if phi is None:
            phi = built_in
        if phi is None:
            raise InputError('Give phi, as in phi = ["tanh(q1)"], or a kind.')
        claims = {key: getattr(self, key) for key in ("sector", "asymptotic_sector", "steady_state")}
        for key in ("multiplier", "polyhedral"):
            table = getattr(self, key)
            with within(key):
                claims[key] = None if table is None else table.build(plant.dt)
        return Lure(plant, phi, **claims)


Texts = Annotated[list[str | float], BeforeValidator(listed)]


class QuadraticProgramTable(NonlinearityTable):
    kind: Word
    H: Matrix
    L: Matrix
    b: Matrix
    fineness: Count | None = None

    def build(self) -> Any:
        return QuadraticProgram(self.H, self.L, self.b, fineness=self.fineness)


class PieceTable(Table):
    L: Matrix
    b: Matrix
    slope: Matrix
    offset: Matrix = None


class PiecewiseAffineTable(NonlinearityTable):
    kind: Word
    pieces: list[PieceTable]

    def build(self) -> Any:
        return PiecewiseAffine([piece.to_dict() for piece in self.pieces])


class PolytopeSaturationTable(NonlinearityTable):
    kind: Word
    L: Matrix
    b: Matrix

    def build(self) -> Any:
        return PolytopeSaturation(self.L, self.b)


class TakagiSugenoTable(NonlinearityTable):
    kind: Word
    models: list[Matrix]
    weights: Texts

    def build(self) -> Any:
        return TakagiSugeno(self.models, [str(weight) for weight in self.weights])


class _BoundTable(NonlinearityTable):
    """A non-linearity that is known by a bound. `phi` may give one that meets it, for simulation."""

    kind: Word
    k: Number = 0.0
    phi: Texts | None = None
    fineness: Count | None = None


class MatrixSectorTable(_BoundTable):
    A: Matrix
    B: Matrix

    def build(self) -> Any:
        return MatrixSector(self.A, self.B, k=self.k, phi=self.phi, fineness=self.fineness)


class NormBoundedTable(_BoundTable):
    gain: Number

    def build(self) -> Any:
        return NormBounded(self.gain, k=self.k, phi=self.phi, fineness=self.fineness)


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
    "qp": QuadraticProgramTable,
    "piecewise-affine": PiecewiseAffineTable,
    "polytope-saturation": PolytopeSaturationTable,
    "takagi-sugeno": TakagiSugenoTable,
    "matrix-sector": MatrixSectorTable,
    "norm-bounded": NormBoundedTable,
}

AnyNonlinearity = Annotated[NonlinearityTable, chosen_by(lambda given: one_of("kind", KINDS, given, FormulasTable))]
