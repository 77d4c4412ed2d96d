"""Windows and damped lines, rewritten with pure delays and stable states, for the analysis in time.

With z = (s + λ)·time and a polynomial k, ∫ k(τ) exp(−zτ) dτ = Σ (k⁽ʲ⁾(0) − k⁽ʲ⁾(1)·exp(−z))/zʲ⁺¹. That is a chain of
lags with the pole −λ, which is fed by a signal and by the same signal delayed. For a damped line, λ is its damping. A
window has none, and would become a chain of integrators. So it is given a λ, and its kernel is multiplied by
exp(λ·time·τ) to make up for that.

The kernels are cut to short Chebyshev series. What that leaves out is a *leak*: a small signal of known L1 norm, which
comes in at the exit of one more delay that is otherwise empty.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.linalg import block_diag

from peakgain.models.approximation import with_lines
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem, line_system
from peakgain.models.line import Line, kernels
from peakgain.models.statespace import StateSpace

# The values of λ·time that are tried for a window. A larger one needs more states, but suits a kernel that varies more.
WINDOW_LOSSES = (1.0, 2.0, 4.0, 8.0)
# The first is taken for which the chain's gains, whose sum must cancel, add up to less than this.
MODEST_GAINS = 100.0
# Terms of the power series of exp(λ·time·τ). The first one left out is below 1e-24.
EXPONENTIAL_TERMS = 60


def with_pure_delays(system: DelaySystem, tolerance: float) -> tuple[DelaySystem, Array]:
    """The new system, and a matrix `leak` that makes it exact.

    The given system is the new one with a further signal at the exit of each line i, whose L1 norm is at most
    Σ_j leak[i, j]·‖what enters line j‖₁. The entries of `leak` are about the tolerance, or less.
    """
    if all(line.is_delay for line in system.lines):
        return system, np.zeros((system.ports, system.ports))
    blocks, leaks = zip(*(as_delays(line, tolerance) for line in system.lines), strict=True)
    pure = with_lines(system, blocks)
    assert isinstance(pure, DelaySystem)
    return pure, block_diag(*leaks)


@lru_cache(maxsize=64)
def as_delays(line: Line, tolerance: float) -> tuple[DelaySystem, Array]:
    """One line from v to w, and its leak. Its delays carry v, then for a damped line w, and last the leak."""
    if line.is_delay:
        return line_system(line), np.zeros((1, 1))
    loss, gains, leaks = _window_chain(line, tolerance) if line.kernel else _chain(kernels(line), line.loss, tolerance)
    carried, order = gains.shape[:2]
    # Each signal is a row over the chain's states, the exits of the delays, and the input v.
    states, delayed, (leaked, v) = np.split(np.eye(order + carried + 2), [order, order + carried])
    w = states[0] + line.front * delayed[0] + leaked
    rates = loss * (np.eye(order, k=1) - np.eye(order)) @ states
    # w = front·v(t − time) + n∗v − d∗w, for the kernels n and d.
    for gain, sign, now, before in zip(gains, (1, -1), (v, w), delayed, strict=False):
        rates += sign * (np.outer(gain[:, 0], now) - math.exp(-loss) * np.outer(gain[:, 1], before))
    rates, outputs = rates / line.time, np.array([*(v, w)[:carried], 0 * v, w])
    core = StateSpace(rates[:, :order], rates[:, order:], outputs[:, :order], outputs[:, order:])
    leak = np.zeros((carried + 1, carried + 1))
    leak[-1, :carried] = leaks
    return DelaySystem(core, (line.as_delay(),) * (carried + 1)), leak


def _window_chain(line: Line, tolerance: float) -> tuple[float, Array, Array]:
    """`_chain` for a window, with the loss that suits its kernel."""
    tried = []
    for loss in WINDOW_LOSSES:
        exponential = Polynomial([loss**j / math.factorial(j) for j in range(EXPONENTIAL_TERMS)])
        tried.append(_chain((Polynomial(line.kernel) * exponential,), loss, tolerance))
        if abs(tried[-1][1]).sum() < MODEST_GAINS:
            break
    return min(tried, key=lambda chain: abs(chain[1]).sum())


def _chain(polynomials: tuple[Polynomial, ...], loss: float, tolerance: float) -> tuple[float, Array, Array]:
    """The loss λ·time, the gains k⁽ʲ⁾/lossʲ indexed [kernel, lag, end of the line], and the leak of each kernel.

    A leak is the L1 norm of the terms that were cut, and of what round-off in the gains can add.
    """
    series = [polynomial.convert(kind=Chebyshev, domain=[0, 1]) for polynomial in polynomials]
    order = 1
    while any(np.abs(each.coef[order:]).sum() > tolerance for each in series):
        order += 1
    gains = np.array([[each.truncate(order).deriv(j)([0.0, 1.0]) / loss**j for j in range(order)] for each in series])
    cut = np.array([np.abs(each.coef[order:]).sum() for each in series])
    return loss, gains, cut + 8 * EPS * (abs(gains) @ [1, math.exp(-loss)]).sum(axis=1) / loss
