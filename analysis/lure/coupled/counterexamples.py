"""The search for a point at which φ breaks a bound that a user claims. Finding none proves nothing.

Random points of all sizes are tried. Those that come closest to breaking the bound are then perturbed, by less in each
round, and tried again.
"""

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.formulas import TIME, Formulas, evaluate
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.transforms.polyhedral import Polyhedral
from peakgain.models.transforms.quadratic import Quadratic

# A claim that fails by less than this, relative to the terms of its inequality, may fail through round-off alone.
BREACH = 1e-9
# Formulas are evaluated on whole arrays, so many points are cheap.
FORMULA_POINTS = 100_000
# Other maps are evaluated one point at a time.
OTHER_POINTS = 3_000
# Each round halves the perturbations, so the last ones are a few parts in 10,000.
ROUNDS = 12
# The points that a round passes on. Their copies make a tenth as many as the first round had.
SURVIVORS = 30


def values_at(phi: Nonlinearity, q: Array, t: Array) -> Array:
    """φ at each row of q, with the matching time."""
    if not isinstance(phi, Formulas):
        return np.array([phi(point, time) for point, time in zip(q, t, strict=True)])
    variables = {**dict(zip(phi.names, q.T, strict=True)), TIME: t}
    return np.column_stack([np.broadcast_to(evaluate(row, variables), len(q)) for row in phi.rows])


def random_points(rng: np.random.Generator, count: int, channels: int) -> Array:
    """Points of every size from 1e-9 to 1e9, half of them of moderate size, and many on axes and diagonals."""
    sizes = 10 ** np.where(rng.random((count, 1)) < 0.5, rng.uniform(-9, 9, (count, 1)), rng.normal(0, 1, (count, 1)))
    directions = rng.normal(size=(count, channels))
    directions[::4] = rng.integers(-1, 2, directions[::4].shape)
    directions[1::4] *= 10 ** rng.uniform(-6, 0, directions[1::4].shape)
    return np.asarray(sizes * directions)


def check_bound(phi: Nonlinearity, bound: Polyhedral | Quadratic, claim: str) -> None:
    """Refuse the claim if φ breaks it at a random point, or near those that come closest to doing so."""
    rng = np.random.default_rng(0)
    count = FORMULA_POINTS if isinstance(phi, Formulas) else OTHER_POINTS
    copies = count // (10 * SURVIVORS)
    q, t = random_points(rng, count, phi.shape[1]), 10 ** rng.uniform(-3, 6, count) * (rng.random(count) < 0.9)
    for level in range(ROUNDS):
        p = values_at(phi, q, t)
        with np.errstate(all="ignore"):
            excess = bound.excess(q, p)
            # The size of the inequality's terms, against which round-off is measured.
            terms = (
                np.abs(bound.excess(q, np.zeros_like(p)))
                + np.abs(bound.excess(np.zeros_like(q), p))
                + np.abs(excess)
                + bound.k
            )
            terms += np.abs(bound.excess(q, q @ bound.center.T))
            # An infinite value breaks any bound. NaN is how a formula overflows, as exp(q)/(1 + exp(q)) does.
            breach = np.where(np.isinf(p).any(axis=1), 1, np.nan_to_num(excess / terms, nan=-1))
        worst = np.argsort(-breach)[:SURVIVORS]
        at = worst[0]
        if breach[at] > BREACH:
            when = f" and t = {t[at]:.6g}" if phi.time_varying else ""
            raise InputError(
                f"{claim} is false: at q = {listed(q[at])}{when}, φ is {listed(p[at])}, which breaks it by "
                f"{excess[at]:.3g}. Widen it, or raise k."
            )
        q, t = np.repeat(q[worst], copies, axis=0), np.repeat(t[worst], copies)
        q = q + rng.normal(size=q.shape) * np.abs(q).max(axis=1, keepdims=True) / 2 ** (level + 1)
        t = t * np.exp(rng.normal(size=len(t)) / 2 ** (level + 1))


def listed(vector: Array) -> str:
    """A vector as messages write it."""
    return "[" + ", ".join(f"{entry:.6g}" for entry in vector) + "]"
