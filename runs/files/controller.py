"""The [controller] table: a structure to tune if it has the key `structure`, and otherwise a given controller."""

import operator
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from peakgain.models.conversion.controller import Controller, as_controller
from peakgain.models.errors import InputError, within
from peakgain.models.expression import ARITHMETIC, Expression, parse
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.gain import Gain
from peakgain.models.structures.pid import PI, PID
from peakgain.models.structures.structure import Structure, Symbols
from peakgain.runs.files.document import beside, read_document
from peakgain.runs.files.system import SystemTable
from peakgain.runs.files.table import Context, Table, chosen_by, lookup, one_of, spelled
from peakgain.runs.files.values import Bounds, Count, Matrix, PartialMatrix, Word, listed

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


class GivenTable(SystemTable):
    """A controller's matrices, as a result holds them."""

    parameters: dict[str, Matrix] | None = None
    setpoint: Matrix = None
    derivatives: list[Matrix] | None = None

    def controller(self, shape: tuple[int, int], dt: float | None) -> Controller:
        """The controller for a plant with these numbers of controls and measurements, and this sample time."""
        return as_controller(self.to_dict(), shape, dt, may_be_improper=True)


def _controllers_in(given: Any, info: ValidationInfo) -> Any:
    """The controllers that a path names: a result's, each of a front's, or the one in a file of matrices."""
    if not isinstance(given, str):
        return listed(given)
    path = beside((info.context or Context()).folder, given)
    with within(repr(str(path))):
        document = read_document(path) if path.suffix.lower() == ".json" else {}
        if "status" not in document:
            return [{"file": given}]
        found = [lookup(result, "controller") for result in listed(document.get("front") or document)]
        if not any(found):
            raise InputError("This result holds no controller.")
    return [controller for controller in found if controller]


class StructureTable(Table):
    """The keys that all structures share. Those of `fixed`, `bounds` and `start` are the structure's parameters."""

    structure: Word
    fixed: dict[str, PartialMatrix] | None = None
    bounds: dict[str, Bounds] | None = None
    start: dict[str, PartialMatrix] | None = None
    start_from: Annotated[list[GivenTable], BeforeValidator(_controllers_in)] | None = None
    constraints: Annotated[list[str], BeforeValidator(listed)] | None = None

    @abstractmethod
    def make(self, **settings: Any) -> Structure:
        """The structure, with any of the settings that all structures share."""

    def build(self) -> Structure:
        names = list(self.make().blocks(1, 1))  # the parameters' names do not depend on the plant's size
        settings: dict[str, Any] = {}
        for key in ("fixed", "bounds", "start"):
            with within(key):
                settings[key] = spelled(getattr(self, key) or {}, names)
        if self.constraints:
            settings["constraints"] = partial(_comparisons, [_comparison(text, names) for text in self.constraints])
        return self.make(**settings)


def _comparison(text: str, names: Sequence[str]) -> tuple[Expression, str, Expression]:
    """The left side, the relation and the right side of a constraint."""
    parts = re.split(r"(<=|>=|==)", text)
    if len(parts) != 3:
        raise InputError(f'constraints: {text!r:.60} must be one comparison by <=, >= or ==, as in "kd <= 0.5*kp".')
    return parse(parts[0], names, (), "constraints"), parts[1], parse(parts[2], names, (), "constraints")


def _comparisons(constraints: Sequence[tuple[Expression, str, Expression]], parameters: Symbols) -> list[Any]:
    """The constraints in the symbols of the structure's parameters."""
    rows = []
    for left, relation, right in constraints:
        a, b = (side.fold(float, parameters, {**ARITHMETIC, "^": pow}) for side in (left, right))
        rows.append(_RELATIONS[relation](a, b))
    return rows


class GainTable(StructureTable):
    def make(self, **settings: Any) -> Structure:
        return Gain(**settings)


class PITable(StructureTable):
    def make(self, **settings: Any) -> Structure:
        return PI(**settings)


class PIDTable(StructureTable):
    def make(self, **settings: Any) -> Structure:
        return PID(**settings)


class FixedOrderTable(StructureTable):
    order: Count

    def make(self, **settings: Any) -> Structure:
        return FixedOrder(self.order, **settings)


# The table for each word that `structure` can be.
STRUCTURES: dict[str, type[Table]] = {
    "gain": GainTable,
    "pi": PITable,
    "pid": PIDTable,
    "fixed-order": FixedOrderTable,
}


def _kind_of(given: Any) -> type[Table]:
    kind = one_of("structure", STRUCTURES, given, GivenTable)
    if isinstance(given, Mapping) and kind is GivenTable:
        is_empty = all(value is None for value in given.values())
        if is_empty or lookup(given, "order") is not None:
            raise InputError(f"The key 'structure' is missing. Give one of: {', '.join(STRUCTURES)}.")
    return kind


AnyController = Annotated[StructureTable | GivenTable, chosen_by(_kind_of)]
