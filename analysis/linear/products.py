"""Sums of matrix products with a bound on their round-off, in working precision or in about twice that.

A residual such as A X − X Λ is the small difference of large terms, so its own round-off decides how much can be
proved from it. Both sums run on BLAS. The accurate one first cuts each factor into slices of so few bits that their
products are exact (Ozaki's scheme).
"""

import math
from collections.abc import Callable

import numpy as np

from peakgain.models.arrays import EPS, Array, ComplexArray
from peakgain.models.rounding import two_sum

Factors = list[tuple[ComplexArray, ComplexArray]]
Summation = Callable[[Factors, ComplexArray | float], tuple[ComplexArray, Array]]

# Long inner products are summed in runs, of at least this length, which cuts their error bound from n to about √n.
SHORT_RUN = 16


def sum_error(terms: int) -> float:
    """The relative error of a complex inner product of this length, against the sum of its terms' moduli."""
    return (terms + 2) * EPS


def plain_sum(factors: Factors, offset: ComplexArray | float) -> tuple[ComplexArray, Array]:
    """offset + Σ left @ right, and an entrywise bound on its error."""
    total, size = np.asarray(offset), np.abs(offset)
    additions, length = 0, len(factors[0][1])
    run = max(SHORT_RUN, 2 * math.isqrt(length))
    for left, right in factors:
        size = size + abs(left) @ abs(right)
        left = left.astype(np.result_type(left, right), copy=False)
        for first in range(0, length, run):
            total = total + left[:, first : first + run] @ right[first : first + run]
            additions += 1
    # A complex product of k terms errs by √2 (k + 2) half-units at most, and each addition by one more.
    return total, np.asarray((0.75 * sum_error(min(run, length)) + additions * EPS / 2) * size)


def accurate_sum(factors: Factors, offset: ComplexArray | float) -> tuple[ComplexArray, Array]:
    """As `plain_sum`, with about 45 more bits: the leading bits of the factors multiply without any rounding."""
    total, carry = np.asarray(offset), np.asarray(0.0)
    error = np.zeros((len(factors[0][0]), factors[0][1].shape[1]))
    for left, right in factors:
        # Two slices of this many bits, and a sum of 2n such products, fit in a double.
        bits = (51 - math.ceil(math.log2(2 * len(right)))) // 2
        left1, left_rest = _split(left, 1, bits)
        left2, left3 = _split(left_rest, 1, bits)
        right1, right_rest = _split(right, 0, bits)
        right2, right3 = _split(right_rest, 0, bits)
        small, small_error = plain_sum([(left1, right3), (left2, right_rest), (left3, right)], 0.0)
        for term in (left1 @ right1, left1 @ right2, left2 @ right1, small):
            total, lost = two_sum(total, term)
            carry = carry + lost
            error += EPS * abs(carry)
        error += small_error
    total, lost = two_sum(total, carry)
    return total, error + abs(lost)


def _split(matrix: ComplexArray, axis: int, bits: int) -> tuple[ComplexArray, ComplexArray]:
    """matrix = head + rest exactly, the head holding the leading bits of each row (axis 1) or column (axis 0)."""
    exponent = np.frexp(abs(matrix).max(axis=axis, keepdims=True, initial=0.0))[1]
    shift = np.ldexp(1.5, exponent + 52 - bits) * (1 + 1j if np.iscomplexobj(matrix) else 1)
    head = (matrix + shift) - shift
    return head, matrix - head
