"""The keys of each multivariable `kind` of non-linearity, which are the arguments of its class."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from peakgain.models.nonlinear.matrix_sector import MatrixSector, NormBounded
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from peakgain.runs.files.nonlinearity import NonlinearityTable
from peakgain.runs.files.table import Table
from peakgain.runs.files.values import Count, Matrix, Number, Word, listed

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


MULTIVARIABLE_KINDS: dict[str, type[NonlinearityTable]] = {
    "qp": QuadraticProgramTable,
    "piecewise-affine": PiecewiseAffineTable,
    "polytope-saturation": PolytopeSaturationTable,
    "takagi-sugeno": TakagiSugenoTable,
    "matrix-sector": MatrixSectorTable,
    "norm-bounded": NormBoundedTable,
}
