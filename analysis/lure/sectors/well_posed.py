"""The algebraic loop q = v + D·φ(q) that a direct term from p to q makes.

Such a loop may have no solution, or several. It has exactly one if no entry of p depends on itself at once, or if each
group of entries that do is a contraction once the middle of the slopes of φ is taken out (Banach's theorem).
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from peakgain.analysis.lure.sectors.slopes import global_slopes
from peakgain.models.arrays import Array
from peakgain.models.interconnect import ILL_POSED, core_of, direct_of
from peakgain.models.nonlinear.formulas import Formulas
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.plant import Plant
from peakgain.models.statespace import balls


def direct_term(plant: Plant) -> Array:
    """D from p to q."""
    return direct_of(plant.channel(P, Q))


def possible_direct_term(plant: Plant) -> Array:
    """D from p to q, in which an entry that only rounding made zero is not zero: it may still close a loop."""
    D = balls(core_of(plant.channel(P, Q))).D[-plant.outputs[Q] :, -plant.inputs[P] :]
    return np.where(D.center == 0, D.radius, D.center)


def is_well_posed(phi: Nonlinearity, D: Array) -> bool:
    """Whether the loop is shown to have one solution for every v: it has no cycle, or is a contraction once centred."""
    if not D.any():
        return True
    if not isinstance(phi, Formulas):
        return bool(phi.lipschitz * np.linalg.norm(D, 2) < 1 - ILL_POSED)
    reads = np.array([[name in row.variables for name in phi.names] for row in phi.rows])
    feeds = reads @ (D != 0)  # which entries of p each entry of p depends on at once
    _, group = connected_components(feeds, connection="strong")
    cyclic = (np.bincount(group)[group] > 1) | feeds.diagonal()
    if not cyclic.any():
        return True
    slopes = global_slopes(phi)
    for members in (group == each for each in np.unique(group[cyclic])):
        read = D[:, members].any(axis=1)
        own = slopes[np.ix_(members, read)]
        if not _contracts(D[np.ix_(read, members)], own.center, own.radius):
            return False
    return True


def _contracts(D: Array, center: Array, radius: Array) -> bool:
    """Whether q ↦ (I − D·center)⁻¹ D (φ(q) − center·q) is a contraction, in a weighted ∞-norm or in the 2-norm."""
    if not np.isfinite(radius).all() or np.abs(1 - np.linalg.eigvals(D @ center)).min() < ILL_POSED:
        return False
    centred = np.linalg.solve(np.eye(len(D)) - D @ center, D)
    entrywise = np.abs(np.linalg.eigvals(np.abs(centred) @ radius)).max()
    return bool(min(entrywise, np.linalg.norm(centred, 2) * np.linalg.norm(radius, 2)) < 1 - ILL_POSED)
