"""What multiplies a signal: a formula in s, in numbers, and in the names of tuned numbers and of parameters.

A factor with no tuned number is a transfer function, and is realised as any other. One with tuned numbers is expanded:

    factor = Σ aᵢ·Fᵢ(s) / (1 + Σ bⱼ·Gⱼ(s))

The coefficients a and b hold tuned numbers alone, and the transfer functions F and G hold none. Then v = factor·u is
the loop v = Σ Fᵢ (aᵢ u) − Σ Gⱼ (bⱼ v). Realising all the F and G together gives it no more states than its degree.
The expansion works on the formula as written and on no parameter's value, so a sweep keeps the same coefficients.
"""

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NamedTuple, cast

from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, Expression, Node, as_typed

# The terms of one factor with tuned numbers, once it is multiplied out. Each may cost a channel.
MAX_TERMS = 500
# A constant is kept exact while its numerator and denominator have at most this many bits.
_MAX_EXACT_BITS = 10_000


def number(value: float | Fraction) -> Expression:
    """A number as a formula. A fraction stays exact."""
    return Expression((Node(cast(float, value)),), "")


def named(name: str) -> Expression:
    return Expression((Node(name),), "")


ONE = number(1.0)


def combined(symbol: str, *operands: Expression) -> Expression:
    """The formula that applies an operation to these."""
    if symbol == "*" and ONE in operands:
        return operands[1] if operands[0] == ONE else operands[0]
    return Expression((*(node for each in operands for node in each.nodes), Node(symbol, len(operands))), "")


def exact_value(formula: Expression, values: Mapping[str, float] | None = None) -> Fraction:
    """The value, exact but for roots and other functions. Raises ArithmeticError or ValueError if it has none."""
    return formula.fold(as_typed, {name: Fraction(value) for name, value in (values or {}).items()}, _EXACT)


def _rounded_call(function: Callable[..., float], *arguments: Fraction) -> Fraction:
    return Fraction(function(*arguments))


def _power(base: Fraction, exponent: Fraction) -> Fraction:
    bits = base.numerator.bit_length() + base.denominator.bit_length()
    is_exact = exponent.denominator == 1 and bits * abs(exponent) <= _MAX_EXACT_BITS
    return base ** int(exponent) if is_exact else Fraction(math.pow(base, exponent))


_EXACT: Mapping[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **{name: partial(_rounded_call, function) for name, function in FUNCTIONS.items()},
    "^": _power,
}


class FactorTerm(NamedTuple):
    """gain · coefficient · function. The last two are ONE where the term has none."""

    gain: Fraction
    coefficient: Expression
    function: Expression


class Expansion(NamedTuple):
    """Σ numerator / (1 + Σ denominator)."""

    numerator: list[FactorTerm]
    denominator: list[FactorTerm]


def expansion(factor: Expression, tuned: Collection[str], dominance: Callable[[Expression], Any]) -> Expansion:
    """Separate the `tuned` numbers from the rest.

    `dominance` ranks transfer functions at high frequencies. Both sides are divided by the denominator's first in rank,
    so that the others become proper.
    """
    if not factor.variables:
        return Expansion([FactorTerm(exact_value(factor), ONE, ONE)], [])
    if factor.variables.isdisjoint(tuned):
        return Expansion([FactorTerm(Fraction(1), ONE, factor)], [])
    variables = {name: _whole(named(name), is_tuned=name in tuned) for name in factor.variables}
    product = factor.fold(lambda value: _Value(number(value), _Product(as_typed(value))), variables, _SYMBOLIC).product
    divisor = _Product(Fraction(1), _powers({part: -power for part, power in product.powers if _divides(part, power)}))
    above, below = _by_function(_multiplied_out(product * divisor)), _by_function(_multiplied_out(divisor))
    if not below:
        raise ZeroDivisionError
    # Of equals, one with no tuned number is the better divisor, since it cannot vanish.
    leading = max(below, key=lambda term: (dominance(_function(term)), _coefficient(term) == ONE))
    below.remove(leading)
    return Expansion(*(_by_coefficient(each * leading**-1 for each in side) for side in (above, below)))


class _Part(NamedTuple):
    """A factor that is not split further.

    It is a `formula` that holds tuned numbers alone or none, or else a sum of `terms` that holds both kinds.
    """

    formula: Expression = ONE
    is_tuned: bool = False
    terms: tuple["_Product", ...] = ()


@dataclass(frozen=True)
class _Product:
    """gain · Π part^power. The parts are in a fixed order, so that equal products compare equal."""

    gain: Fraction
    powers: tuple[tuple[_Part, int], ...] = ()

    def __mul__(self, other: "_Product") -> "_Product":
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return _Product(self.gain * other.gain, _powers(powers))

    def __pow__(self, exponent: int) -> "_Product":
        powers = {part: power * exponent for part, power in self.powers}
        check_capacity("A power in it", max(map(abs, powers.values()), default=0), "factors", MAX_DEGREE)
        return _Product(_power(self.gain, Fraction(exponent)), _powers(powers))


def _powers(powers: Mapping[_Part, int]) -> tuple[tuple[_Part, int], ...]:
    check_capacity("It", len(powers), "different factors", MAX_TERMS)
    return tuple(sorted(((part, power) for part, power in powers.items() if power), key=repr))


def _divides(part: _Part, power: int) -> bool:
    """Whether this is a sum in the denominator."""
    return bool(part.terms) and power < 0


class _Value(NamedTuple):
    """A subformula as it is written, and as a product."""

    formula: Expression
    product: _Product


def _whole(formula: Expression, *, is_tuned: bool) -> _Value:
    return _Value(formula, _Product(Fraction(1), ((_Part(formula, is_tuned), 1),)))


def _operation(symbol: str, *operands: _Value) -> _Value:
    """The algebra of `_Value`s."""
    formula, products = combined(symbol, *(each.formula for each in operands)), [each.product for each in operands]
    parts = [part for product in products for part, _ in product.powers]
    if not formula.variables:
        return _Value(formula, _Product(exact_value(formula)))
    if symbol == "neg":
        return _Value(formula, products[0] * _Product(Fraction(-1)))
    if symbol in ("*", "/"):
        return _Value(formula, products[0] * products[1] ** (1 if symbol == "*" else -1))
    if symbol == "^" and not products[1].powers and products[1].gain.denominator == 1:
        return _Value(formula, products[0] ** int(products[1].gain))
    kinds = {part.is_tuned for part in parts}
    if len(kinds) <= 1 and not any(part.terms for part in parts):
        # The operands are written anew, since a name of the other kind may have cancelled in them.
        return _Value(formula, _whole(combined(symbol, *map(_formula, products)), is_tuned=True in kinds).product)
    if symbol in ("+", "-"):
        return _Value(formula, _sum(products[0], products[1] * _Product(Fraction(1 if symbol == "+" else -1))))
    if symbol == "exp":
        raise InputError("The length of a delay cannot be tuned. Make it a Parameter, and sweep it.")
    operation = "A power" if symbol == "^" else symbol
    raise InputError(
        f"{operation} cannot join a tuned number with s, z or a Parameter. Write them as separate factors."
    )


_SYMBOLIC = {symbol: partial(_operation, symbol) for symbol in _EXACT}


def _sum(first: _Product, second: _Product) -> _Product:
    """The sum over the least common denominator."""
    common: Counter[_Part] = Counter()
    for product in (first, second):
        common |= Counter({part: -power for part, power in product.powers if _divides(part, power)})
    divisor = _Product(Fraction(1), _powers(common))
    terms = _collected(term for product in (first, second) for term in _multiplied_out(product * divisor))
    if len(terms) < 2:
        return (terms[0] if terms else _Product(Fraction(0))) * divisor**-1
    return _Product(Fraction(1), ((_Part(terms=tuple(sorted(terms, key=repr))), 1),)) * divisor**-1


def _multiplied_out(product: _Product) -> list[_Product]:
    """The terms of a product that has no sum in its denominator."""
    terms = [_Product(product.gain, tuple(pair for pair in product.powers if not pair[0].terms))]
    for part, power in product.powers:
        for _ in range(power if part.terms else 0):
            check_capacity("Multiplied out, it", len(terms) * len(part.terms), "terms", MAX_TERMS)
            terms = _collected(term * other for term in terms for other in part.terms)
    return _collected(terms)


def _collected(terms: Iterable[_Product]) -> list[_Product]:
    gains: defaultdict[tuple[tuple[_Part, int], ...], Fraction] = defaultdict(Fraction)
    for term in terms:
        gains[term.powers] += term.gain
    check_capacity("Multiplied out, it", len(gains), "terms", MAX_TERMS)
    return [_Product(gain, powers) for powers, gain in gains.items() if gain]


def _by_function(terms: Iterable[_Product]) -> list[_Product]:
    """The terms, with those that differ in their coefficients alone made one."""
    groups: defaultdict[_Product, list[_Product]] = defaultdict(list)
    for term in terms:
        function = _only(term, is_tuned=False)
        groups[function].append(term * function**-1)
    joined = []
    for function, coefficients in groups.items():
        total = reduce(partial(combined, "+"), map(_formula, coefficients))
        joined.append(function * (coefficients[0] if len(coefficients) == 1 else _whole(total, is_tuned=True).product))
    return joined


def _only(product: _Product, *, is_tuned: bool) -> _Product:
    return _Product(Fraction(1), tuple(pair for pair in product.powers if pair[0].is_tuned == is_tuned))


def _formula(product: _Product) -> Expression:
    """A product with no sums among its parts, as a formula."""
    formula = number(product.gain)
    for part, power in sorted(product.powers, key=operator.itemgetter(1), reverse=True):
        repeated = part.formula if abs(power) == 1 else combined("^", part.formula, number(abs(power)))
        formula = combined("*" if power > 0 else "/", formula, repeated)
    return formula


def _coefficient(product: _Product) -> Expression:
    return _formula(_only(product, is_tuned=True))


def _function(product: _Product) -> Expression:
    return _formula(_only(product, is_tuned=False))


def _by_coefficient(products: Iterable[_Product]) -> list[FactorTerm]:
    """One term for each coefficient, so that poles can cancel between its functions, as in (k − k·exp(−s))/s."""
    groups: defaultdict[Expression, list[_Product]] = defaultdict(list)
    for product in products:
        groups[_coefficient(product)].append(product)
    terms = []
    for coefficient, group in groups.items():
        gain = group[0].gain
        functions = (_formula(_only(each, is_tuned=False) * _Product(each.gain / gain)) for each in group)
        terms.append(FactorTerm(gain, coefficient, reduce(partial(combined, "+"), functions)))
    return terms
