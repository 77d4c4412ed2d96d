"""Named numbers whose values come later, at a solve or along a sweep.

Arithmetic on a `Parameter` builds a `Formula`: a call that has been put off. So does `defer`, for any function with a
parameter somewhere among its arguments. `resolve` makes the calls once the values are known. In this way a plant that
depends on a parameter is written, and derived from, just as one that does not.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from peakgain.models.arrays import as_number
from peakgain.models.errors import InputError, unknown

T = TypeVar("T")
Values = Mapping[str, float]

# Parameters take this value while only shapes are checked. Being irrational, it makes no likely divisor vanish.
PLACEHOLDER = 0.5772156649


def _operator(function: Callable[[Any, Any], Any], *, reflected: bool = False) -> Callable[[Any, Any], "Formula"]:
    """The method for one of Python's operators. A reflected one, such as __rsub__, has its operands swapped."""

    def method(self: Any, other: Any) -> Any:
        if getattr(other, "__array_ufunc__", True) is None and not isinstance(other, Deferred):
            return NotImplemented  # it does its own arithmetic, as a goal does
        return Formula(function, (other, self) if reflected else (self, other))

    return method


class Deferred:
    """What is known once the parameters have values. Arithmetic on it is put off in the same way."""

    __array_ufunc__ = None  # so that NumPy leaves `array * parameter` to __rmul__, with the array whole

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, reflected=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, reflected=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, reflected=True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, reflected=True)
    __pow__, __rpow__ = _operator(operator.pow), _operator(operator.pow, reflected=True)

    def __neg__(self) -> "Formula":
        return Formula(operator.neg, (self,))


@dataclass(frozen=True)
class Parameter(Deferred):
    """A named number whose value is given later, to a solve or by a sweep.

    It can stand in a plant's matrices, a process, a sector's centre, a constant weight, `max` or `tau`, alone or in
    arithmetic with +, -, *, / and **.

    Parameters
    ----------
    name : str
        Its name. Two parameters of one name are the same.

    Examples
    --------
    The lag 1/(s + 2a) has the peak gain 1/(2a):

    >>> a = pg.Parameter("a")
    >>> plant = pg.Plant([[-2 * a]], B={"u": 1}, C={"y": 1})
    >>> round(pg.peak_gain(plant.at({a: 5})).value, 6)
    0.1
    """

    name: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A parameter's name must be text, not {self.name!r}.")


@dataclass(frozen=True, eq=False)
class Formula(Deferred):
    """A call that waits for the parameters among its arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def _parts(value: Any) -> list[Any]:
    """What a container holds, if a parameter can hide in it."""
    if isinstance(value, Formula):
        return list(value.arguments)
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        return [part for part in value if not isinstance(part, float | int)]
    return []


def parameters_in(value: Any) -> frozenset[str]:
    """The names of the parameters anywhere inside `value`."""
    if isinstance(value, Parameter):
        return frozenset({value.name})
    return frozenset().union(*map(parameters_in, _parts(value)))


def resolve(value: Any, values: Values) -> Any:
    """`value` with every parameter in it replaced by its number, and every call that waited for one made."""
    if isinstance(value, Parameter):
        if value.name not in values:
            raise InputError(f"The parameter {value.name!r} has no value. Give one, as in {{{value.name!r}: 1.0}}.")
        return values[value.name]
    if isinstance(value, Formula):
        try:
            return value.function(*resolve(value.arguments, values))
        except ArithmeticError as error:
            raise InputError(f"An expression in the parameters has no value at {dict(values)}: {error}.") from None
    if not parameters_in(value):
        return value
    if isinstance(value, Mapping):
        return {key: resolve(part, values) for key, part in value.items()}
    parts = [resolve(part, values) for part in value]
    return tuple(parts) if isinstance(value, tuple) else parts


def with_placeholders(value: Any) -> Any:
    """`value` resolved with stand-ins for its parameters, which is enough to learn its shape and to find mistakes."""
    return resolve(value, dict.fromkeys(parameters_in(value), PLACEHOLDER))


def defer(function: Callable[..., T], *arguments: Any) -> T | Formula:
    """Call `function` now or, if a parameter is among the arguments, once it has a value."""
    return Formula(function, arguments) if parameters_in(arguments) else function(*arguments)


def name_of(parameter: Parameter | str) -> str:
    """Users key values by a parameter or by its name."""
    return parameter.name if isinstance(parameter, Parameter) else parameter


def as_values(
    given: Mapping[Any, Any] | None, names: frozenset[str], *, allow_others: bool = False
) -> dict[str, float]:
    """A user's values, checked to be one number for each of `names`. They keep the user's order."""
    if not isinstance(given, Mapping | None):
        raise InputError("The parameters' values must be a mapping, as in {c: -2.79}.")
    values = {}
    for key, value in (given or {}).items():
        name = name_of(key)
        if name in names:
            values[name] = as_number(f"The value of {name!r}", value)
        elif not allow_others:
            raise unknown("parameter", name, sorted(names))
    for name in sorted(names):
        resolve(Parameter(name), values)  # this refuses a parameter that has no value
    return values
