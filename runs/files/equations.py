"""The [equations] and [blocks] tables, which together are a `Model`.

The keys of [equations] are left sides, and those of [blocks] are names. Both are the user's own, so they keep their
letter case. The keys of a block's table say what kind of block it is.
"""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter, ValidationInfo

from peakgain.models.conversion.fields import field_of
from peakgain.models.equations.model import Model
from peakgain.models.equations.tunable import Tunable
from peakgain.models.errors import InputError, within
from peakgain.models.expression import FUNCTIONS
from peakgain.models.parameter import Parameter
from peakgain.runs.files.controller import STRUCTURES, StructureTable
from peakgain.runs.files.system import SystemTable
from peakgain.runs.files.table import Table, lookup, one_of, spelled
from peakgain.runs.files.values import Bounds, Names, Number, TextMatrix, as_numbers

# The key of [equations] that is no equation.
SAMPLE_TIME = "dt"
# A name, but not the e of a number such as 1e3.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def _equations(given: Any) -> dict[str, str | float]:
    if not isinstance(given, Mapping):
        raise InputError('It must be a table with a key for each left side, as in y = "G*u".')
    checked: dict[str, str | float] = {}
    for left, right in given.items():
        with within(repr(left)):
            if left.strip().lower() == SAMPLE_TIME and _is_constant(right):
                if SAMPLE_TIME in checked or not isinstance(value := as_numbers(right), float):
                    raise InputError("Give the sample time once, as one number.")
                checked[SAMPLE_TIME] = value
            elif isinstance(right, str):
                checked[left] = right
            elif isinstance(right, list | Mapping):
                raise InputError('The right side must be text in quotes, as in "[a, b]". Blocks go under [blocks].')
            else:
                checked[left] = as_numbers(right)
    return checked


def _is_constant(given: Any) -> bool:
    """Whether this is anything but text with a name in it."""
    return not isinstance(given, str) or set(_NAME.findall(given)) <= {"pi", *FUNCTIONS}


Equations = Annotated[dict[str, str | float], PlainValidator(_equations)]


def _block(given: Any, info: ValidationInfo) -> Any:
    """A table of the kind that its keys show; or a number, text in s, or a matrix of these."""
    if not isinstance(given, Mapping):
        entries = TypeAdapter(TextMatrix).validate_python(given)
        return as_numbers(entries) if all(map(_is_constant, _texts(entries))) else entries
    if lookup(given, "structure") is not None:
        return one_of("structure", STRUCTURES, given).model_validate(given, context=info.context)
    kind = next((kind for key, kind in BLOCKS.items() if lookup(given, key) is not None), None)
    if kind is None and any(lookup(given, key) is not None for key in ("start", "bounds", "fixed", "order")):
        raise InputError('Say what is tuned: a structure, as in structure = "pid", or a number, as in tune = [0, 2].')
    if kind is None and any(key.strip().lower() not in ("file", "dt") and not field_of(key) for key in given):
        spelled(given, [*SystemTable.known_keys(), "structure", *BLOCKS])  # to suggest the key that was meant
    return (kind or SystemTable).model_validate(given, context=info.context)


Blocks = dict[str, Annotated[Any, PlainValidator(_block)]]


class TunableTable(Table):
    tune: Bounds
    start: Number | None = None

    def build(self) -> Tunable:
        return Tunable(self.tune[0], self.tune[1], self.start)


class SubmodelTable(Table):
    """A model as a block of another."""

    equations: Equations
    blocks: Blocks = {}  # noqa: RUF012
    inputs: Names | None = None
    outputs: Names | None = None


# The kind of block that each of these keys marks, besides `structure`. A table with none of them is a system.
BLOCKS: dict[str, type[Table]] = {"tune": TunableTable, "equations": SubmodelTable}


def model_of(
    equations: Mapping[str, str | float], blocks: Mapping[str, Any], parameters: Collection[str], dt: Any = None
) -> Model:
    """The model of two checked tables. It may use the `parameters` of [sweep]. `dt` is a submodel's by default."""
    sides = dict(equations)
    if isinstance(sides.get(SAMPLE_TIME), float):
        dt = sides.pop(SAMPLE_TIME) or None
    built = {}
    for name, block in blocks.items():
        with within(f"blocks.{name}"):
            if name in parameters:
                raise InputError("It is also under [sweep], which gives it its values. Keep one.")
            if name == SAMPLE_TIME:
                raise InputError("The sample time goes under [equations]. As a block, give it another name.")
            built[name] = _built(block, parameters, dt)
    used = {name for text in _texts([*sides.values(), *blocks.values()]) for name in _NAME.findall(text)}
    built |= {name: Parameter(name) for name in parameters if name in used and name != SAMPLE_TIME}
    with within("equations"):
        return Model({left: str(right) for left, right in sides.items()}, dt=dt, **built)


def _built(block: Any, parameters: Collection[str], dt: float | None) -> Any:
    if isinstance(block, SubmodelTable):
        return model_of(block.equations, block.blocks, parameters, dt).block(block.inputs, block.outputs)
    if isinstance(block, SystemTable):
        return block.build(dt, "It")
    return block.build() if isinstance(block, StructureTable | TunableTable) else block


def _texts(value: Any) -> list[str]:
    """The texts in a value, or in its lists."""
    if isinstance(value, list):
        return [text for part in value for text in _texts(part)]
    return [value] if isinstance(value, str) else []
