"""A system whose damped lines are rewritten with pure delays and states, and a bound on what that leaves out."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.linalg import block_diag

from peakgain.models.arrays import Array
from peakgain.models.delay_system import DelaySystem, delay
from peakgain.models.interconnect import close_loop, select, stack
from peakgain.models.line import Line, kernels
from peakgain.models.statespace import StateSpace


def with_lines(system: DelaySystem, blocks: list[DelaySystem] | list[StateSpace]) -> DelaySystem | StateSpace:
    """The system with each line replaced by a block of one input and one output."""
    ports_last = (np.roll(np.arange(size), -system.ports) for size in system.core.shape)
    return close_loop(select(system.core, *ports_last), stack(*blocks))


def with_pure_delays(system: DelaySystem, tolerance: float) -> tuple[DelaySystem, Array]:
    """The new system, and a matrix `leak` that makes it exact.

    The given system is the new one with a further signal at the exit of each line i, whose L1 norm is at most
    Σ_j leak[i, j]·‖what enters line j‖₁. No entry of `leak` is above the tolerance.
    """
    blocks, leaks = zip(*(as_delays(line, tolerance) for line in system.lines), strict=True)
    pure = with_lines(system, list(blocks))
    assert isinstance(pure, DelaySystem)
    return pure, block_diag(*leaks)


@lru_cache(maxsize=64)
def as_delays(line: Line, tolerance: float) -> tuple[DelaySystem, Array]:
    """w = exp(−z)·v + n∗v − d∗w. A polynomial kernel k is Σ (k⁽ʲ⁾(0) − k⁽ʲ⁾(1)·exp(−z))/zʲ⁺¹: a chain of lags.

    The three delays carry v, w and nothing. The last one's exit is where the kernels' dropped terms come in.
    """
    if not line.damping:
        return delay(line.time), np.zeros((1, 1))
    series = [kernel.convert(kind=Chebyshev, domain=[0, 1]) for kernel in kernels(line)]
    order = next(
        terms
        for terms in range(1, len(series[0]) + 1)
        if all(np.abs(k.coef[terms:]).sum() <= tolerance for k in series)
    )
    n, d = (
        np.array([k.truncate(order).deriv(j)([0.0, 1.0]) / line.loss**j for j in range(order)]) / line.time
        for k in series
    )
    front = np.exp(-line.loss)
    # Rows over the chain's states, then the exits of the three delays, then the input v.
    w, v = np.r_[np.eye(1, order)[0], front, 0, 1, 0], np.eye(order + 4)[-1]
    chain = line.damping * (np.eye(order, k=1) - np.eye(order))
    rates = np.column_stack([chain, -front * n[:, 1], front * d[:, 1], np.zeros(order), n[:, 0]]) - np.outer(d[:, 0], w)
    outputs = np.array([v, w, 0 * v, w])
    core = StateSpace(rates[:, :order], rates[:, order:], outputs[:, :order], outputs[:, order:])
    leak = np.zeros((3, 3))
    leak[2, :2] = [np.abs(k.coef[order:]).sum() for k in series]
    return DelaySystem(core, (Line(line.time),) * 3), leak
