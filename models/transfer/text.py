"""Transfer functions written as text in s or z: one, a matrix of them, or the named blocks of a plant.

Each text is parsed, and its tree is then evaluated in the algebra of `delayed_ratio.py`, where s is a symbol and
exp(-τ*s) a delay. All the entries are realised together, so that they share the poles that they have in common. Text
that names the parameters of a sweep is parsed at once, and evaluated for each set of their values.
"""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from peakgain.models.arrays import as_number
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.expression import FUNCTIONS, Expression, as_typed, exact_result, parse
from peakgain.models.parameter import Formula, Parameter, defer, with_placeholders
from peakgain.models.signals import Signals
from peakgain.models.transfer import delayed_ratio
from peakgain.models.transfer.delayed_ratio import DelayedRatio
from peakgain.models.transfer.realization import ImproperError, TransferMatrix, causal, realize_entries

T = TypeVar("T")
# An entry's name in messages, and its formula, by row and column.
_Formulas = Mapping[tuple[int, int], tuple[str, Expression]]
# Up to this many operands are combined in the order written, where a factor with delays cancels against its neighbour.
_SHORT_CHAIN = 16


def transfer_system(
    value: Any, dt: float | None = None, name: str = "The transfer function", parameters: Collection[str] = ()
) -> System | Formula:
    """One formula, a row of them, or a list of rows. It is deferred if it uses any of the named `parameters`."""
    return _deferred(*formulas_of(value, dt, name, parameters), dt, _evaluate)


def improper_transfer(value: Any, dt: float | None, name: str, parameters: Collection[str]) -> Any:
    """`transfer_system`, for text that it has refused as improper: a `TransferMatrix`, which may be deferred."""
    return _deferred(*formulas_of(value, dt, name, parameters), dt, _evaluate_or_keep)


def formulas_of(
    value: Any, dt: float | None, name: str, parameters: Collection[str]
) -> tuple[_Formulas, tuple[int, int]]:
    """The parsed entries of one formula, a row of them, or a list of rows; and the shape of that matrix."""
    rows = _rows(name, value)
    return _formulas(name, rows, (0, 0), dt, parameters), (len(rows), len(rows[0]))


def deferred_system(
    formulas: _Formulas, shape: tuple[int, int], dt: float | None, values: Mapping[str, Any]
) -> System | Formula:
    """The system with these entries. It is deferred if the `values` of their names hold any parameter."""
    system = defer(partial(_evaluate, formulas, shape, dt), values)
    with_placeholders(system)  # so that a fault shows now, and not at the solve
    return system


def transfer_blocks(
    blocks: Mapping[tuple[str, str], Any], dt: float | None, parameters: Collection[str]
) -> tuple[System | Formula, Signals, Signals]:
    """The system with a block of formulas for each (output, input), its inputs and its outputs. Other blocks are 0."""
    if not isinstance(blocks, Mapping) or not blocks or not all(isinstance(k, tuple) and len(k) == 2 for k in blocks):
        raise InputError('transfer must name its blocks by output and input, as in ("y", "u"): "1/(s + 1)".')
    matrices = _oriented(blocks)
    heights: dict[str, int] = {}
    widths: dict[str, int] = {}
    for pair, rows in matrices.items():
        _record_size(heights, pair[0], len(rows), f"{_label(pair)} has {len(rows)} rows")
        _record_size(widths, pair[1], len(rows[0]), f"{_label(pair)} has {len(rows[0])} columns")
    outputs, inputs = Signals("output", heights), Signals("input", widths)
    formulas: dict[tuple[int, int], tuple[str, Expression]] = {}
    for pair, rows in matrices.items():
        corner = int(outputs.indices(pair[0])[0]), int(inputs.indices(pair[1])[0])
        formulas |= _formulas(_label(pair), rows, corner, dt, parameters)
    return _deferred(formulas, (outputs.total, inputs.total), dt, _evaluate), inputs, outputs


def _record_size(sizes: dict[str, int], signal: str, size: int, finding: str) -> None:
    if sizes.setdefault(signal, size) != size:
        raise InputError(f"{finding}, but another block gives {signal} {sizes[signal]}. Is it transposed?")


@contextmanager
def faults_of(name: str) -> Iterator[None]:
    """Name the transfer function in any error that its algebra meets."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            yield
    except InputError as error:
        raise error.reworded(f"{name}: {error}") from None
    except (ArithmeticError, ValueError):
        raise InputError(f"{name} has numbers that floating point cannot hold. Rescale time or the signals.") from None


def _label(pair: tuple[str, str]) -> str:
    return "transfer.{}.{}".format(*pair)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_flat(value: Any) -> bool:
    return _is_list(value) and len(value) > 1 and not any(map(_is_list, value))


def _rows(name: str, value: Any) -> list[list[Any]]:
    """One entry, a flat list or a list of rows, as a list of rows."""
    if not _is_list(value):
        rows = [[value]]
    elif any(map(_is_list, value)):
        rows = value
    else:
        rows = [value]
    if not all(map(_is_list, rows)) or len(set(map(len, rows))) != 1:
        raise InputError(f"{name} has rows of different lengths.")
    if not len(rows[0]):
        raise InputError(f"{name} is empty.")
    return [list(row) for row in rows]


def _oriented(blocks: Mapping[tuple[str, str], Any]) -> dict[tuple[str, str], list[list[Any]]]:
    """Each block as rows. A flat list is a row or a column, as the other blocks of its signals require."""
    matrices = {pair: _rows(_label(pair), block) for pair, block in blocks.items() if not _is_flat(block)}
    while flat := [pair for pair in blocks if pair not in matrices]:
        heights = {output: len(rows) for (output, _), rows in matrices.items()}
        widths = {input: len(rows[0]) for (_, input), rows in matrices.items()}
        pair = next((pair for pair in flat if pair[0] in heights or pair[1] in widths), None)
        if pair is None:
            raise InputError(f"{_label(flat[0])} could be a row or a column. Write [[a, b]] or [[a], [b]].")
        is_row = heights[pair[0]] == 1 if pair[0] in heights else widths[pair[1]] > 1
        matrices[pair] = [list(blocks[pair])] if is_row else [[entry] for entry in blocks[pair]]
    return {pair: matrices[pair] for pair in blocks}


def _formulas(
    name: str, rows: list[list[Any]], corner: tuple[int, int], dt: float | None, parameters: Collection[str]
) -> dict[tuple[int, int], tuple[str, Expression]]:
    """Parse a block whose first entry lies at `corner` in the whole matrix."""
    formulas = {}
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            label = name if len(rows) == len(row) == 1 else f"{name}, row {i + 1}, column {j + 1}"
            text = entry if isinstance(entry, str) else repr(as_number(label, entry))
            formula = parse(text, ["s", "z", *parameters], name=label)
            if dt is None and "z" in formula.variables:
                raise InputError(f"Mixed time bases: {label} is in z, but there is no dt. Give dt, or write it in s.")
            if dt is not None and "s" in formula.variables:
                raise InputError(f"Mixed time bases: {label} is in s, but dt = {dt:g}. Write it in z, or leave dt out.")
            formulas[corner[0] + i, corner[1] + j] = label, formula
    return formulas


def _deferred(formulas: _Formulas, shape: tuple[int, int], dt: float | None, evaluate: Callable[..., T]) -> T | Formula:
    names = {name for _, formula in formulas.values() for name in formula.variables} - {"s", "z"}
    system = defer(partial(evaluate, formulas, shape, dt), {name: Parameter(name) for name in sorted(names)})
    with_placeholders(system)  # so that a fault shows now, and not at the solve
    return system


@dataclass
class _Operands:
    """A sum or a product whose operands are still being collected.

    Each step of the algebra takes time in proportion to the size of its operands. Taken from left to right, n operands
    would cost n², and by halves they cost n·log n.
    """

    operation: Callable[[DelayedRatio, DelayedRatio], DelayedRatio]
    operands: list[DelayedRatio]


def _chained(operation: Any, left: _Operands | DelayedRatio, right: DelayedRatio) -> _Operands:
    if not isinstance(left, _Operands) or left.operation is not operation:
        left = _Operands(operation, [_value(left)])
    left.operands.append(right)
    return left


def _value(part: _Operands | DelayedRatio) -> DelayedRatio:
    if not isinstance(part, _Operands):
        return part
    if len(part.operands) <= _SHORT_CHAIN:
        return reduce(part.operation, part.operands)
    middle = len(part.operands) // 2
    first, second = (_Operands(part.operation, half) for half in (part.operands[:middle], part.operands[middle:]))
    return part.operation(_value(first), _value(second))


def _applied(function: Callable[..., DelayedRatio], *arguments: _Operands | DelayedRatio) -> DelayedRatio:
    return function(*map(_value, arguments))


_CHAINED: dict[str, Callable[..., Any]] = {
    "+": lambda left, right: _chained(operator.add, left, _value(right)),
    "-": lambda left, right: _chained(operator.add, left, -_value(right)),
    "*": lambda left, right: _chained(operator.mul, left, _value(right)),
    "/": lambda left, right: _chained(operator.mul, left, delayed_ratio.number(1) / _value(right)),
}


def ratio_of(formula: Expression, dt: float | None, values: Mapping[str, float]) -> DelayedRatio:
    """The transfer function that a formula describes at these values of its names.

    Numbers are the decimals that were typed. A name's value counts as if its shortest decimal stood in its place.
    """
    named = {name: delayed_ratio.number(Fraction(repr(float(value)))) for name, value in values.items()}
    variables = {"s": delayed_ratio.S, "z": delayed_ratio.S} | named
    functions: dict[str, Any] = {name: partial(_of_numbers, name) for name in FUNCTIONS}
    functions |= {"^": operator.pow, "neg": operator.neg}
    if dt is None:
        functions["exp"] = delayed_ratio.exponential
    operations = {name: partial(_applied, function) for name, function in functions.items()} | _CHAINED
    return _value(formula.fold(lambda number: delayed_ratio.number(as_typed(number)), variables, operations))


def _evaluate(formulas: _Formulas, shape: tuple[int, int], dt: float | None, values: Mapping[str, float]) -> System:
    """The system that the formulas describe at these values of the parameters."""
    entries = {}
    for place, (label, formula) in formulas.items():
        with faults_of(label):
            entries[place] = causal(ratio_of(formula, dt, values))
    suspects = [place for place, entry in entries.items() if TransferMatrix({place: entry}, shape, dt).excess > 0]
    if len(entries) == 1:
        suspects = list(entries)
    with faults_of(formulas[suspects[0]][0] if suspects else "The transfer matrix"):
        return realize_entries(entries, shape, dt)


def _evaluate_or_keep(
    formulas: _Formulas, shape: tuple[int, int], dt: float | None, values: Mapping[str, float]
) -> System | TransferMatrix:
    """`_evaluate`, or the transfer functions themselves if they are improper."""
    try:
        return _evaluate(formulas, shape, dt, values)
    except ImproperError as error:
        if error.matrix is None:
            raise
        return error.matrix


def _of_numbers(function: str, *arguments: DelayedRatio) -> DelayedRatio:
    """A function such as sqrt, which a transfer function may apply to constants only."""
    numbers = [number for argument in arguments if (number := argument.as_fraction()) is not None]
    if len(numbers) < len(arguments):
        raise InputError(f"{function} takes constants only here. A delay is exp(-0.5*s), or in discrete time z^-2.")
    try:
        return delayed_ratio.number(exact_result(function, numbers) or FUNCTIONS[function](*numbers))
    except ValueError:
        raise InputError(f"{function} has no real value at {float(numbers[0]):g}.") from None
