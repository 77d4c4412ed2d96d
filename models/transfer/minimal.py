"""A matrix of rational functions as one state-space system, in which a pole that entries share appears once."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.capacity import MAX_STATES, check_capacity
from peakgain.models.interconnect import scaled, stack
from peakgain.models.statespace import StateSpace, dual, static
from peakgain.models.transfer.cascade import cascade
from peakgain.models.transfer.rational import Rational, unified
from peakgain.models.transfer.roots import ROUND_OFF, Root

# A mode is hidden if the equilibrated PBH matrix is this near to losing rank. Coefficients that another program has
# multiplied out agree to about 1e-12; residues that a person has typed differ by far more than this.
_HIDDEN = 1e-10
# Removing states may change an entry by this much of its size, which is the default accuracy of the norms.
_UNCHANGED = 1e-8
# Above this order, spare copies of stable poles stay: they do no harm, and finding each costs an SVD.
_THOROUGH_ORDER = 400


class Term(NamedTuple):
    """A proper function that adds to one entry of a matrix."""

    row: int
    column: int
    function: Rational


def is_lasting(pole: Root, dt: float | None) -> bool:
    """Whether the pole's mode does not decay."""
    return (pole.value.real if dt is None else abs(pole.value) - 1) >= -pole.slack


def realize(terms: Sequence[Term], shape: tuple[int, int], dt: float | None) -> StateSpace:
    """The sum of the terms, with no state that is uncontrollable or unobservable to within round-off."""
    direct = np.zeros(shape)
    families: defaultdict[frozenset[tuple[Root, int]], list[Term]] = defaultdict(list)
    for (row, column, _), function in zip(terms, unified([term.function for term in terms]), strict=True):
        direct[row, column] += 0 if function.excess else float(function.gain)
        if function.powers:
            families[frozenset(function.powers.items())].append(Term(row, column, function))
    chains = [chain for family in families.values() for chain in _chains(family, shape, dt)]
    if not chains:
        return static(direct, dt)
    systems, lefts, rights, poles = zip(*chains, strict=True)
    check_capacity("The transfer matrix", sum(system.order for system in systems), "states", MAX_STATES)
    left, right = np.transpose(lefts), np.array(rights)
    # Signals in very different units must not look hidden beside each other.
    rows, columns = _equilibrate(np.abs(left) @ np.abs(right))
    left, right = left / rows[:, None], right / columns
    balance = 2.0 ** np.round(np.log2(np.abs(left).max(axis=0) / np.abs(right).max(axis=1)) / 2)
    whole = scaled(stack(*systems), left / balance, right * balance[:, None])
    if not isinstance(whole, StateSpace) or not all(np.isfinite(M).all() for M in (whole.A, whole.B, whole.C)):
        raise OverflowError
    least = _least(whole, Counter(pole for own in poles for pole in own))
    return StateSpace(least.A, least.B * columns, rows[:, None] * least.C, direct, dt)


def _chains(
    family: Sequence[Term], shape: tuple[int, int], dt: float | None
) -> Iterator[tuple[StateSpace, Array, Array, list[Root]]]:
    """Terms that differ in gain alone need as many copies of their function as the matrix of gains has rank."""
    function = family[0].function
    system, scale = cascade(Rational(Fraction(1), function.powers), dt)
    gains = np.zeros(shape)
    for term in family:
        if not (gain := float(term.function.gain * scale)):
            raise OverflowError
        gains[term.row, term.column] += gain
    while gains.any():
        row, column = np.unravel_index(np.abs(gains).argmax(), shape)
        left, right = gains[:, column].copy(), gains[row] / gains[row, column]
        yield system, left, right, list(dict.fromkeys(function.poles))
        rest = gains - np.outer(left, right)
        gains = np.where(np.abs(rest) > ROUND_OFF * np.abs(gains), rest, 0)


def _equilibrate(sizes: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns, by which to divide the matrix so that its entries are near 1."""
    present = sizes > 0
    logarithms, rows = np.log2(np.where(present, sizes, 1)), np.zeros(len(sizes))
    for _ in range(20):  # alternating least squares on the logarithms; a rough answer serves
        columns = (present * (logarithms - rows[:, None])).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        rows = (present * (logarithms - columns)).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    shift = (columns.mean() - rows.mean()) / 2
    return 2.0 ** np.round(rows + shift), 2.0 ** np.round(columns - shift)


def _least(system: StateSpace, chains_with: Counter[Root]) -> StateSpace:
    """Remove the spare copies of shared poles: of all if the response stays the same, else of the lasting ones."""
    shared = sorted((pole for pole, count in chains_with.items() if count > 1), key=lambda pole: -pole.value.real)
    lasting = [pole for pole in shared if is_lasting(pole, system.dt)]
    origin = 0.0 if system.dt is None else 1.0
    speeds = np.array([abs(pole.value - origin) for pole in chains_with if pole.value != origin] or [1.0])
    # These probes lie just off the stability boundary, at every time scale of the system.
    probes = origin + np.geomspace(speeds.min() / 3, speeds.max() * 3, 12) * (0.0123 + 1j)
    for poles in (shared if system.order <= _THOROUGH_ORDER else lasting, lasting):
        reduced = system
        for pole in poles:
            speed = abs(pole.value - origin) or speeds.min()
            reduced = dual(_controllable_at(dual(_controllable_at(reduced, pole, speed)), pole, speed))
        if reduced.order == system.order:
            break
        if _agree(system.response(probes), reduced.response(probes)):
            return reduced
    return system


def _agree(before: ComplexArray, after: ComplexArray) -> bool:
    sizes = np.abs(before).max(axis=0)
    return bool((np.abs(after - before) <= _UNCHANGED * np.where(sizes > 0, sizes, sizes.max())).all())


def _controllable_at(system: StateSpace, pole: Root, speed: float) -> StateSpace:
    """Remove the uncontrollable modes at one pole.

    If w (A − λ) = 0 and w B = 0, then w x stays zero: one state is a combination of the others, and is eliminated.
    Unlike a rotation, that leaves the other sections as they were.
    """
    A, B, C = system.A, system.B, system.C
    while len(A):
        shifted = A - (pole.value if pole.degree == 2 else pole.value.real) * np.eye(len(A))
        rows = np.maximum(np.abs(shifted).max(axis=1), speed)
        drive = B / rows[:, None]
        strengths = np.abs(drive).max(axis=0)
        vectors, values, _ = np.linalg.svd(
            np.hstack([shifted / rows[:, None], drive / np.where(strengths > 0, strengths, 1)]), full_matrices=False
        )
        hidden = vectors[:, values <= _HIDDEN].T
        if not 0 < pole.degree * len(hidden) <= len(A):
            break
        relations = np.vstack([hidden.real, hidden.imag][: pole.degree]) / rows
        order = qr(relations, mode="r", pivoting=True)[1]
        gone, kept = order[: len(relations)], np.sort(order[len(relations) :])
        M = -np.linalg.lstsq(relations[:, gone], relations[:, kept])[0]
        M[np.abs(M) < ROUND_OFF] = 0
        A, B, C = A[np.ix_(kept, kept)] + A[np.ix_(kept, gone)] @ M, B[kept], C[:, kept] + C[:, gone] @ M
    return StateSpace(A, B, C, system.D, system.dt)
