"""The kinds of value that a key can hold: numbers, matrices and names, in the ways that people type them.

Each kind is a type for a field of a `Table`. Whatever was typed, such as "2*pi" or MATLAB's "[0 1; -2 -3]", the field
then holds plain floats in lists. The exception is a formula in the parameters of [sweep], which stays text until
`deferred` makes a `Parameter` or a `Formula` of it.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from peakgain.models.arrays import as_array, as_count
from peakgain.models.errors import InputError
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, Expression, parse
from peakgain.models.parameter import Parameter, defer
from peakgain.models.signals import as_names

_DECIMAL_COMMA = "looks like a number with a decimal comma. Write a point, and a space after a comma between entries."
# Outputs, inputs, and the coefficients of one polynomial.
_DEEPEST_LIST = 3
_IMAGINARY_UNIT = re.compile(r"[\d.] ?[ij]\s*$")
# The words for an entry that is left to the search.
_FREE = ("nan", "free")
_CONTINUATION_OR_COMMENT = re.compile(r"\.\.\.[^\n]*\n|%[^\n]*")
# As in MATLAB, "a - b" is one entry and "a -b" is two.
_SPACE_WITHIN_ENTRY = re.compile(r" ?([-+]) | ?([*/^]) ?|(\() | (\))")
# What float() reads with no risk of overflow. It spares the entries of a large matrix the formula parser.
_PLAIN_NUMBER = re.compile(r"[-+]?(\d{1,99}\.?\d{0,99}|\.\d{1,99})([eE][-+]?\d{1,2})?", re.ASCII)


def split_matrix(text: str) -> Any:
    """The entries of a matrix pasted from MATLAB or Python, each still text. Any other text is returned as it is."""
    body = _CONTINUATION_OR_COMMENT.sub(" ", text).strip().rstrip(";").strip()
    if not body.startswith("[") and ";" not in body:
        return text
    if body.count("[") != body.count("]"):
        raise InputError(f"The brackets of the matrix {text:.40} do not match.")
    is_transposed = body.endswith(("]'", "].'"))
    if is_transposed:
        body = body.rstrip(".'")
    if body.count("[") > 1:  # Python's rows are in brackets, where MATLAB's end at a semicolon or a line end
        body = re.sub(r"\] ?,? ?\[", ";", " ".join(body.split()))
    body = re.sub(r"[^\S\n]+", " ", body.strip("[] "))
    body = _SPACE_WITHIN_ENTRY.sub(lambda match: match[0].strip(), body)
    # A comma between digits is suspect only if the entries are also parted by spaces.
    comma = re.search(r"\d{1,20},\d{1,20}", body)
    if comma and re.search(r"[\w.)] [-+\w.(]|, ", body):
        raise InputError(f"{comma[0]!r} {_DECIMAL_COMMA}")
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", body)]
    rows = [row for row in rows if row]
    if is_transposed and len(set(map(len, rows))) == 1:
        rows = [list(column) for column in zip(*rows, strict=True)]
    return rows[0] if len(rows) == 1 else rows


def _entry(given: Any, parameters: Collection[str]) -> float | str:
    """A float, or the text of a formula in the swept parameters."""
    if isinstance(given, str):
        if _PLAIN_NUMBER.fullmatch(given.strip()):
            return float(given)
        if re.fullmatch(r"\s*[-+]?[\d.]+,\d+([eE][-+]?\d+)?\s*", given):
            raise InputError(f"{given!r:.40} {_DECIMAL_COMMA}")
        formula = parse(given, parameters, name="The value")
        return given.strip() if formula.variables else _evaluate(formula, {})
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise InputError(f"It must hold numbers, not {'null' if given is None else repr(given):.40}.")
    return float(as_array("It", given))


def _entries(given: Any, read: Callable[[Any], Any]) -> Any:
    """One entry, a flat list or a list of rows, with `read` applied to each entry."""
    if isinstance(given, np.ndarray):
        given = as_array("It", given).tolist()
    if isinstance(given, str):
        given = split_matrix(given)
    if not isinstance(given, list):
        return read(given)
    if not any(isinstance(row, list) for row in given):
        return [read(entry) for entry in given]
    lengths = [len(row) if isinstance(row, list) else None for row in given]
    if None in lengths:
        raise InputError("It mixes numbers and rows. Put each row in brackets, as in [[0, 1], [-2, -3]].")
    for number, length in enumerate(lengths, 1):
        if length != lengths[0]:
            raise InputError(
                f"It has rows of different lengths: {lengths[0]} in row 1, {length} in row {number}. "
                "Is an entry missing, or written with a decimal comma?"
            )
    return [_row(row, read) for row in given]


def _row(row: list[Any], read: Callable[[Any], Any]) -> list[Any]:
    if set(map(type, row)) <= {int, float}:  # a large matrix is checked a row at a time
        try:
            return list(as_array("It", row).tolist())
        except InputError:
            pass
    return [read(entry) for entry in row]


def as_numbers(given: Any) -> Any:
    """A number, a flat list or a list of rows, all in floats."""
    return _entries(given, partial(_entry, parameters=()))


def _per_entry(given: Any, read: Callable[[Any], Any], depth: int = 0) -> Any:
    """Coefficients or roots: a list, a list for each output, or rows of lists. The lists may differ in length."""
    if isinstance(given, str):
        given = split_matrix(given)
    if not isinstance(given, list):
        return read(given)
    if depth == _DEEPEST_LIST:
        raise InputError("Its brackets are nested too deeply. Give a list for each output and input.")
    if len({isinstance(part, list) for part in given}) > 1:
        raise InputError("It mixes numbers and lists. Put each polynomial in brackets, as in [[1], [1, 2]].")
    return [_per_entry(part, read, depth + 1) for part in given]


def _root(given: Any) -> float | str:
    """A real root as a float. A complex one stays text, such as "-1+2j"."""
    if isinstance(given, str) and _IMAGINARY_UNIT.search(given):
        return given
    return _entry(given, ())


def _sample_time(given: Any) -> Any:
    """A number, or true for a discrete system that takes the sample time of its plant."""
    return True if given is True else _one_number(given, ())


def _one_number(given: Any, parameters: Collection[str]) -> Any:
    value = _entries(given, partial(_entry, parameters=parameters))
    while isinstance(value, list):
        if len(value) != 1:
            raise InputError("It must be one number.")
        value = value[0]
    return value


def _count(given: Any, least: int) -> int:
    number = given if type(given) is int else _one_number(given, ())
    return as_count("It", int(number) if number == int(number) else number, least=least)


def _number_or_free(given: Any) -> Any:
    """A number, or None where none is set."""
    is_nan = isinstance(given, float) and math.isnan(given)
    if given is None or is_nan or (isinstance(given, str) and given.strip().lower() in _FREE):
        return None
    return _entry(given, ())


def _bound_or_none(given: Any) -> Any:
    """A bound, or None for an infinite one."""
    return None if str(given).strip().lower().lstrip("+-") in ("inf", "infinity") else _number_or_free(given)


def _swept_names(info: ValidationInfo) -> tuple[str, ...]:
    return tuple(getattr(info.context, "parameters", ()))


def _swept_matrix(given: Any, info: ValidationInfo) -> Any:
    return _entries(given, partial(_entry, parameters=_swept_names(info)))


def per_signal(given: Any, info: ValidationInfo) -> Any:
    """A SweptMatrix, or a table with one for each signal."""
    if isinstance(given, dict):
        return {signal: _swept_matrix(value, info) for signal, value in given.items()}
    return _swept_matrix(given, info)


def _text_or_number(given: Any) -> float | str:
    return given if isinstance(given, str) else _entry(given, ())


def _bounds(given: Any) -> Any:
    if isinstance(given, str):
        given = split_matrix(given)
    if not isinstance(given, list) or len(given) != 2:
        raise InputError("It must be [lower, upper]. Write -inf or inf for a side with no bound.")
    return [_entries(side, _bound_or_none) for side in given]


def listed(given: Any) -> Any:
    """One item stands for a list of one."""
    return given if isinstance(given, list) else [given]


Number = Annotated[float, PlainValidator(lambda given: _one_number(given, ()))]
Count = Annotated[int, PlainValidator(lambda given: _count(given, least=0))]
PositiveCount = Annotated[int, PlainValidator(lambda given: _count(given, least=1))]
Matrix = Annotated[Any, PlainValidator(as_numbers)]
Polynomials = Annotated[Any, PlainValidator(lambda given: _per_entry(given, partial(_entry, parameters=())))]
Roots = Annotated[Any, PlainValidator(lambda given: _per_entry(given, _root))]
SampleTime = Annotated[Any, PlainValidator(_sample_time)]
# These two may hold formulas in the names of [sweep]. `deferred` turns them into parameters.
SweptNumber = Annotated[float | str, PlainValidator(lambda given, info: _one_number(given, _swept_names(info)))]
SweptMatrix = Annotated[Any, PlainValidator(_swept_matrix)]
# None stands for an entry that is left free, or for a side with no bound.
PartialMatrix = Annotated[Any, PlainValidator(lambda given: _entries(given, _number_or_free))]
Bounds = Annotated[list[Any], PlainValidator(_bounds)]
# Transfer functions, which are parsed once the time base is known.
TextMatrix = Annotated[Any, PlainValidator(lambda given: _entries(given, _text_or_number))]
Names = Annotated[list[str], PlainValidator(lambda given: [name.strip() for name in as_names("It", given)])]
# A keyword, in any letter case.
Word = Annotated[str, BeforeValidator(lambda given: given.strip().lower() if isinstance(given, str) else given)]


def deferred(value: Any, parameters: Collection[str]) -> Any:
    """A SweptNumber or SweptMatrix, with each formula waiting for its parameters."""
    if isinstance(value, list) and parameters:
        return [deferred(part, parameters) for part in value]
    if not isinstance(value, str):
        return value
    if value in parameters:
        return Parameter(value)
    formula = parse(value, parameters)
    return defer(partial(_evaluate, formula), {name: Parameter(name) for name in sorted(formula.variables)})


def _evaluate(formula: Expression, values: Mapping[str, float]) -> float:
    try:
        number = formula.fold(float, values, {**ARITHMETIC, **FUNCTIONS, "^": pow})
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{formula.text!r:.60} has no real value at {dict(values)}.") from None
    return float(as_array(repr(formula.text), number))
