"""The tables `multiplier` and `polyhedral`: bounds on φ that a user brings to [nonlinearity] or to a goal."""

from typing import Annotated, Any

from pydantic import StrictBool

from peakgain.models.errors import InputError
from peakgain.models.transforms.contraction import Contraction
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.models.transforms.polyhedral import Polyhedral
from peakgain.models.transforms.zames_falb import ZamesFalb
from peakgain.runs.files.system import SystemValue, system_of
from peakgain.runs.files.table import Table, chosen_by, one_of
from peakgain.runs.files.values import Count, Matrix, Number, Word


class IqcTable(Table):
    kind: Word = "iqc"
    psi: SystemValue = None
    P: Matrix = None
    hard: StrictBool = False
    pi: SystemValue = None
    q: Count | None = None

    def build(self, dt: float | None) -> Multiplier:
        keys = self.model_fields_set - {"kind"}
        if "pi" in keys and keys <= {"pi", "q"}:
            return Multiplier.factor(system_of(self.pi, dt, "pi"), q=self.q)
        if "psi" in keys and keys <= {"psi", "P", "hard"}:
            return Multiplier(system_of(self.psi, dt, "psi"), self.P, hard=self.hard)
        raise InputError("Give either psi, with P and hard if they are needed, or pi, with q if that is.")


class ZamesFalbTable(Table):
    kind: Word
    filter: SystemValue
    slopes: Matrix = (0.0, 1.0)

    def build(self, dt: float | None) -> ZamesFalb:
        return ZamesFalb(system_of(self.filter, dt, "filter"), slopes=self.slopes)


class ContractionTable(Table):
    kind: Word
    psi: SystemValue
    k: Number = 0.0

    def build(self, dt: float | None) -> Contraction:
        return Contraction(system_of(self.psi, dt, "psi"), k=self.k)


class PolyhedralTable(Table):
    T: Matrix
    S: Matrix
    k: Number = 0.0
    center: Matrix = 0.0
    radius: Number = 1.0

    def build(self, dt: float | None) -> Polyhedral:
        return Polyhedral(self.T, self.S, k=self.k, center=self.center, radius=self.radius)


_KINDS: dict[str, type[Table]] = {"iqc": IqcTable, "zames-falb": ZamesFalbTable, "contraction": ContractionTable}

MultiplierTable = Annotated[Any, chosen_by(lambda given: one_of("kind", _KINDS, given, IqcTable))]
