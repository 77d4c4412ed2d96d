"""Poles of the terms of a sum Σ r(s)·exp(−τs) that the sum itself does not have.

Both terms of the hold (1 − exp(−s))/s have a pole at 0, but their residues cancel. Realised term by term, it would
keep an integrator that nothing can stabilise. So such a sum is rewritten. With q the product of the removable poles'
factors, and c what else the terms have in common, each r is c·(Q + R/q) for polynomials Q and R. The impulse response
of Σ exp(−τs)·R/q ends at the last delay. It is cut at each delay into *windows*, which are lines without poles.

Products of holds cancel to many digits, so all of this is computed with `_BITS` binary digits.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from peakgain.models.arrays import EPS
from peakgain.models.capacity import check_capacity
from peakgain.models.line import Line, line_of
from peakgain.models.transfer.delayed_ratio import MAX_DELAYS, ONE, DelayedRatio, Sum, as_sum, merged
from peakgain.models.transfer.rational import Rational, expanded, is_lasting, polynomial, unified
from peakgain.models.transfer.roots import Root, root_at

# Enough for ten holds whose lengths are twelve decades apart.
_BITS = 600
# A sum that is below this share of its terms is zero but for the rounding at that precision.
_ZERO = 2.0 ** (50 - _BITS)
# A residue vanishes if it is within this share of its terms, as 0.1 + 0.2 − 0.3 is, ...
_ROUNDED = 4 * EPS
# ... and if the zero that cancels the pole is then this near to it, beside the delays' rate and the pole's own size.
_NEAR = 1e-9
# The highest degree of q. A window's kernel has about that degree, and its transform is accurate up to it.
MAX_REMOVED = 24
# A window is cut so that |pole|·time stays below this, which keeps its power series short. It is just above π.
_MAX_TURN = 3.2
# Terms of a power series beyond the degree of q: the first one left out is below 1e-90 at that turn.
_SERIES_TERMS = 100
# A stable pole does no harm where it is, so only so many are tried, and only those that need few windows.
_MAX_STABLE_TRIED = 12
_MAX_STABLE_TURN = 4 * _MAX_TURN


class DelayedTerm(NamedTuple):
    """function(s)·exp(−delay·s), and times the response of the window if there is one."""

    delay: Fraction
    function: Rational
    window: Line | None = None


def without_removable_poles(terms: Sum) -> list[DelayedTerm]:
    """The same sum, in terms that have only the poles that the sum has.

    Terms that differ in gain and delay alone are tried first. They are usually one hold times one rational function,
    which is best kept as that product. But such a family waits for the others if it has a pole that does not decay and
    that only they can cancel.
    """
    if len(terms) < 2:
        return [DelayedTerm(delay, function) for delay, functions in terms.items() for function in functions]
    families: defaultdict[frozenset[tuple[Root, int]], list[DelayedTerm]] = defaultdict(list)
    listed = _listed(terms)
    for term in listed:
        families[frozenset(term.function.powers.items())].append(term)
    must_go = [pole for pole in _removable(listed) if is_lasting(pole, None)] if len(families) > 1 else []
    done: list[DelayedTerm] = []
    left: list[DelayedTerm] = []
    for family in families.values():
        orders, powers = _removable(family), family[0].function.powers
        if orders and all(powers.get(pole, 0) + orders.get(pole, 0) >= 0 for pole in [*orders, *must_go]):
            done += _rewritten(family, orders)
        else:
            left += family
    orders = _removable(left)
    return done + (_rewritten(left, orders) if orders else left)


def in_lowest_terms(ratio: DelayedRatio) -> DelayedRatio:
    """The ratio, less the zeros on or right of the axis that its numerator and its denominator share.

    A hold inside a loop leaves such a zero: 1/(1 + (1 − exp(−s))/s) is s/(s + 1 − exp(−s)). With q the shared zeros'
    polynomial and d the common denominator of the denominator's terms, both sides are multiplied by d/(q·(d div q)).
    That tends to 1, adds no zero, and turns the shared zeros into removable poles of the terms.
    """
    if ratio.denominator is ONE or not ratio.numerator:
        return ratio
    above, below = _listed(as_sum(merged(ratio.numerator))), _listed(as_sum(merged(ratio.denominator)))
    poles = {root: -power for root, power in _common(below).items() if power < 0}
    room, shared = _degree(poles), dict[Root, int]()
    for root in (root_at(0), *ratio.inner_poles, *dict.fromkeys(above[0].function.zeros)):
        if is_lasting(root, None) and not any(root.matches(known) for known in shared):
            order = _order(below, root, room // root.degree)
            if order > 0 and (order := _order(above, root, order)) > 0:
                shared[root], room = order, room - order * root.degree
    if not shared:
        return ratio
    d, q = Rational(Fraction(1), poles), Rational(Fraction(1), shared)
    factor = d / (q * _as_rational(_divided(_expanded(d), _expanded(q))[0]))
    numerator, denominator = ({term.delay: (term.function * factor,) for term in side} for side in (above, below))
    return DelayedRatio(numerator, denominator)


def vanishes_at_origin(terms: Sum) -> bool:
    """Whether the sum has a zero at s = 0."""
    return _order(_listed(terms), root_at(0), 1) > 0


def _listed(terms: Sum) -> list[DelayedTerm]:
    """The terms by rising delay, with equal roots made identical."""
    pairs = [(delay, function) for delay in sorted(terms) for function in terms[delay] if function.gain]
    functions = unified([function for _, function in pairs])
    return [DelayedTerm(delay, function) for (delay, _), function in zip(pairs, functions, strict=True)]


def _degree(powers: Mapping[Root, int]) -> int:
    return sum(root.degree * power for root, power in powers.items())


def _common(terms: Sequence[DelayedTerm]) -> dict[Root, int]:
    """The least power of each root among the terms. Dividing by these factors leaves polynomials."""
    roots = dict.fromkeys(root for term in terms for root in term.function.powers)
    return {root: min(term.function.powers.get(root, 0) for term in terms) for root in roots}


def _over(function: Rational, powers: Mapping[Root, int]) -> Rational:
    """The function divided by these factors, whose roots are identical with its own or apart from them."""
    left = {root: function.powers.get(root, 0) - powers.get(root, 0) for root in {**function.powers, **powers}}
    return Rational(function.gain, {root: power for root, power in left.items() if power})


def _removable(terms: Sequence[DelayedTerm]) -> dict[Root, int]:
    """For each pole, by how much its order in the sum is below the highest in a term, if it is."""
    holders: defaultdict[Root, list[DelayedTerm]] = defaultdict(list)
    for term in sorted(terms, key=lambda term: term.delay):
        for root, power in term.function.powers.items():
            if power < 0:
                holders[root].append(term)
    orders, stable_tried = {}, 0
    for pole, own in holders.items():
        span = own[-1].delay - own[0].delay
        if not span:
            continue
        if not is_lasting(pole, None):
            stable_tried += 1
            if stable_tried > _MAX_STABLE_TRIED or abs(pole.value) * span > _MAX_STABLE_TURN:
                continue
        highest = -min(term.function.powers[pole] for term in own)
        if removed := highest + _order(own, pole, 0):
            orders[pole] = removed
    return orders


def _order(terms: Sequence[DelayedTerm], point: Root, most: int) -> int:
    """The order of the sum's zero at the point, but at most `most`. That of a pole is negative."""
    common = _common(terms)
    lowest = sum(power for root, power in common.items() if root.matches(point))
    if lowest >= most:
        return most
    polynomials = [DelayedTerm(term.delay - terms[0].delay, _over(term.function, common)) for term in terms]
    values, doubts = _taylor(polynomials, point, 1)
    if values[0] > doubts[0]:
        return lowest
    # A sum of n exponentials can vanish n − 1 times, so this many coefficients hold one that is not zero.
    values, doubts = _taylor(polynomials, point, min(most - lowest + len(terms), 4 * MAX_REMOVED) + 2)
    doubtful = next((k for k, value in enumerate(values) if value > doubts[k]), len(values) - 1)
    for count in range(doubtful, 0, -1):
        if max(values[:count]) <= _NEAR * max(values[count:]):
            return min(lowest + count, most)
    return lowest


def _taylor(terms: Sequence[DelayedTerm], point: Root, count: int) -> tuple[list[Any], list[Any]]:
    """The sizes of the first Taylor coefficients of a sum of delayed polynomials, and how much rounding could explain.

    The variable is s − point, in units of the delays' rate or of the point's own size, whichever is smaller.
    """
    mp = _context()
    center = mp.mpc(point.value) if point.degree == 2 else mp.mpf(point.value.real)
    unit = min(1 / _number(terms[-1].delay) if terms[-1].delay else mp.inf, abs(center) or mp.inf)
    unit = mp.one if unit == mp.inf else unit
    values, sizes, blurred = np.zeros((3, count), object)
    for delay, function, _ in terms:
        time = _number(delay)
        series = [_number(function.gain) * mp.exp(-time * center)]
        for k in range(1, count):
            series.append(-series[-1] * time * unit / k)
        # Three series: the term's own, one of absolute values, and that with every root moved by its slack.
        own = np.array(series, object)
        size = abs(own)
        blur = size * (1 + _ROUNDED + time * point.slack)
        for root in function.zeros:
            for zero in (root.value, root.value.conjugate())[: root.degree]:
                is_here = root.matches(point) and zero.imag >= 0
                gap, slack = (mp.zero, 0) if is_here else (center - zero, root.slack + point.slack)
                own = _times_linear(own, gap, unit)
                size = _times_linear(size, abs(gap), unit)
                blur = _times_linear(blur, abs(gap) + slack, unit)
        values, sizes, blurred = values + own, sizes + size, blurred + blur
    cleaned = [abs(value) if abs(value) > _ZERO * size else mp.zero for value, size in zip(values, sizes, strict=True)]
    return cleaned, list(blurred - sizes)


def _times_linear(series: np.ndarray, constant: Any, slope: Any) -> np.ndarray:
    """A power series times (constant + slope·x), to as many terms."""
    product = series * constant
    product[1:] += series[:-1] * slope
    return np.asarray(product)


def _rewritten(terms: Sequence[DelayedTerm], orders: Mapping[Root, int]) -> list[DelayedTerm]:
    """The sum as c·windows and terms c·Q, where `orders` says how often each pole is removed."""
    check_capacity("A sum of delayed terms in it", _degree(orders), "removable poles", MAX_REMOVED)
    kept = {pole: min(term.function.powers.get(pole, 0) for term in terms) + order for pole, order in orders.items()}
    involved, result = list[DelayedTerm](), list[DelayedTerm]()
    for term in sorted(terms, key=lambda term: term.delay):
        has_more = any(term.function.powers.get(pole, 0) < power for pole, power in kept.items())
        (involved if has_more else result).append(term)
    common = _proper({root: power for root, power in (_common(involved) | kept).items() if power})
    q = _expanded(Rational(Fraction(1), orders))
    remainders: dict[Fraction, Any] = defaultdict(int)
    for delay, function, _ in involved:
        numerator = _over(_over(function, common), {pole: -order for pole, order in orders.items()})
        quotient, remainder = _divided(_expanded(numerator), q)
        remainders[delay] += remainder
        if len(quotient):
            result.append(DelayedTerm(delay, Rational(Fraction(1), common) * _as_rational(quotient)))
    speed = max(abs(pole.value) for pole in orders)
    return result + [
        DelayedTerm(start, Rational(gain, common), line) for start, gain, line in _windows(remainders, q, speed)
    ]


def _proper(powers: Mapping[Root, int]) -> dict[Root, int]:
    """The factors, less as many zeros as make them a proper function."""
    left, excess = dict(powers), _degree(powers)
    for root in sorted(Rational(Fraction(1), powers).zeros, key=lambda root: -abs(root.value)):
        if excess > 0:
            left[root], excess = left[root] - 1, excess - root.degree
    return {root: power for root, power in left.items() if power}


def _windows(
    remainders: Mapping[Fraction, np.ndarray], q: np.ndarray, speed: float
) -> Iterator[tuple[Fraction, Fraction, Line]]:
    """The start, the gain and the line of each piece of the impulse response of Σ exp(−τs)·remainders[τ]/q.

    The response of X/q at the time t is the leading coefficient of X·exp(st) modulo the monic q. So the polynomial X
    serves as a state, to which each delay adds its remainder. `speed` is the size of q's largest root.
    """
    state = np.zeros(len(q) - 1, object)
    pieces: list[tuple[Fraction, Fraction, np.ndarray]] = []  # the start, the length and the kernel
    for start, end in pairwise(remainders):
        state = state + remainders[start]
        count = max(1, math.ceil(speed * (end - start) / _MAX_TURN))
        check_capacity("A sum of delayed terms in it", len(pieces) + count, "pieces of impulse response", MAX_DELAYS)
        length = (end - start) / count
        for i in range(count):
            series = [state]
            for j in range(1, len(state) + (_SERIES_TERMS if speed else 0)):
                times_s = np.append(series[-1][1:], 0) - q[1:] * series[-1][0]
                series.append(times_s * (_number(length) / j))
            state = np.sum(series, axis=0)
            pieces.append((start + i * length, length, np.array([each[0] * _number(length) for each in series])))
    largest = max(abs(kernel).sum() for _, _, kernel in pieces)
    for start, length, kernel in pieces:
        if (size := abs(kernel).sum()) > EPS * largest:  # between two holds the response is zero
            present = np.flatnonzero(abs(kernel) > size * EPS / 256)
            gain = size if kernel[present[0]] > 0 else -size
            coefficients = (float(each / gain) if j in present else 0.0 for j, each in enumerate(kernel))
            yield start, _fraction(gain), line_of(length, tuple(coefficients)[: present[-1] + 1])


def _expanded(function: Rational) -> np.ndarray:
    """The coefficients, in descending powers, of a function that has no poles."""
    whole_numbers = expanded(function.powers)[0]
    return np.array([_number(function.gain * each / whole_numbers[0]) for each in whole_numbers], object)


def _divided(numerator: np.ndarray, monic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quotient and the remainder of two polynomials. The remainder has one coefficient fewer than the divisor."""
    degree = len(monic) - 1
    work = np.concatenate([np.zeros(max(degree - len(numerator), 0), object), numerator])
    for i in range(len(work) - degree):
        work[i + 1 : i + 1 + degree] -= monic[1:] * work[i]
    return work[:-degree], work[-degree:]


def _as_rational(coefficients: np.ndarray) -> Rational:
    monic = np.array([float(each / coefficients[0]) for each in coefficients])
    if not np.isfinite(monic).all():
        raise OverflowError
    factored = polynomial(monic)
    return Rational(factored.gain * _fraction(coefficients[0]), factored.powers)


@cache
def _context() -> Any:
    """A precision of our own, which leaves mpmath's global one alone."""
    import mpmath

    context = mpmath.MPContext()
    context.prec = _BITS
    return context


def _number(value: Fraction) -> Any:
    return _context().mpf(value.numerator) / value.denominator


def _fraction(value: Any) -> Fraction:
    """The value with the digits of a float, and an exponent of any size."""
    mantissa, exponent = _context().frexp(value)
    return Fraction(float(mantissa)) * Fraction(2) ** int(exponent)
