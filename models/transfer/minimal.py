"""A matrix of rational functions as one state-space system, in which a pole that entries share appears once.

Each function becomes a cascade, and the cascades stand side by side. Where two of them have a pole in common, the
Popov-Belevitch-Hautus (PBH) test finds the copies that are uncontrollable or unobservable, and those are eliminated.
This matters most for an unstable pole, of which a spare copy could never be stabilised. Error bounds go through
every step; only that of eliminating a stable pole may be an estimate.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from peakgain.models import exact
from peakgain.models.arrays import EPS, Array, ComplexArray, Indices, block_diagonal
from peakgain.models.capacity import MAX_STATES, check_capacity
from peakgain.models.exact import ExactSystem, Fractions
from peakgain.models.interconnect import core_of, stack
from peakgain.models.rounding import Ball, solve
from peakgain.models.statespace import StateSpace, balls, dual, from_balls
from peakgain.models.transfer.cascade import cascade
from peakgain.models.transfer.rational import HARMLESS, Rational, expanded, reduced, unified
from peakgain.models.transfer.rational import is_lasting as is_lasting
from peakgain.models.transfer.roots import ROUND_OFF, Root, with_doubt_at_edge

# A mode is hidden if the equilibrated PBH matrix is this near to losing rank. Coefficients that another program has
# multiplied out agree to about 1e-12; residues that a person has typed differ by far more than this.
_HIDDEN = 1e-10
# Removing states may change an entry by this much of its size, which is the default accuracy of the norms.
_UNCHANGED = 1e-8
# Above this order, spare copies of stable poles stay: they do no harm, and finding each costs an SVD.
_THOROUGH_ORDER = 400
# Above this order, finding the spare states in fractions takes more than a few seconds.
_MAX_EXACT_REDUCTION = 40


class Term(NamedTuple):
    """A proper function that adds to one entry of a matrix."""

    row: int
    column: int
    function: Rational


class _Chain(NamedTuple):
    """left · system · right, for a system with one input and one output, and its distinct poles."""

    system: StateSpace
    left: Ball
    right: Ball
    poles: list[Root]


def realize(
    terms: Sequence[Term], shape: tuple[int, int], dt: float | None, thorough_order: int = _THOROUGH_ORDER
) -> StateSpace:
    """The sum of the terms, with no state that is uncontrollable or unobservable to within round-off.

    Above `thorough_order` states, spare copies of stable poles stay.
    """
    terms = [term._replace(function=reduced(term.function, dt)) for term in terms if term.function.gain]
    families: defaultdict[frozenset[tuple[Root, int]], list[Term]] = defaultdict(list)
    for (row, column, _), function in zip(terms, unified([term.function for term in terms], dt), strict=True):
        if function.powers:
            families[frozenset(function.powers.items())].append(Term(row, column, function))
    chains = [chain for family in families.values() for chain in _chains(family, shape, dt)]
    if chains:
        A, B, C = _joined(chains, thorough_order)
    else:
        A, B, C = (Ball.exact(np.zeros(size)) for size in ((0, 0), (0, shape[1]), (shape[0], 0)))
    recipe = partial(_in_fractions, terms, shape, len(A.center))
    return from_balls(A, B, C, exact.rounded(_direct(terms, shape)), dt, recipe)


def _direct(terms: Sequence[Term], shape: tuple[int, int]) -> Fractions:
    """The sum's value at infinity."""
    D = np.zeros(shape, object)
    for row, column, function in terms:
        D[row, column] += 0 if function.excess else function.gain
    return D


def _chains(family: Sequence[Term], shape: tuple[int, int], dt: float | None) -> Iterator[_Chain]:
    """Terms that differ in gain alone need as many copies of their function as the matrix of gains has rank."""
    function = family[0].function
    powers = {with_doubt_at_edge(root, dt) if power < 0 else root: power for root, power in function.powers.items()}
    system, scale = cascade(Rational(Fraction(1), powers), dt)
    # Fractions are slow, so the matrix of gains has only the rows and the columns that these terms use.
    rows, columns = sorted({term.row for term in family}), sorted({term.column for term in family})
    gains = np.zeros((len(rows), len(columns)), object)
    for term in family:
        if not float(gain := term.function.gain * scale):
            raise OverflowError
        gains[rows.index(term.row), columns.index(term.column)] += gain
    while np.count_nonzero(gains):
        row, column = np.unravel_index(np.abs(gains).argmax(), gains.shape)
        left, right = gains[:, [column]], gains[[row]] / gains[row, column]
        to_outputs, from_inputs = _scattered(left[:, 0], rows, shape[0]), _scattered(right[0], columns, shape[1])
        yield _Chain(system, to_outputs, from_inputs, list(dict.fromkeys(function.poles)))
        rest = gains - exact.product(left, right)
        gains = np.where(np.abs(rest.astype(float)) > ROUND_OFF * np.abs(gains.astype(float)), rest, 0)


def _scattered(entries: Fractions, places: Sequence[int], size: int) -> Ball:
    """The vector with these entries, rounded, at these places, and with zeros elsewhere."""
    rounded, center, radius = exact.rounded(entries), np.zeros(size), np.zeros(size)
    center[places], radius[places] = rounded.center, rounded.radius
    return Ball(center, radius)


def _joined(chains: Sequence[_Chain], thorough_order: int) -> tuple[Ball, Ball, Ball]:
    """A, B and C of the sum of the chains, less the spare copies of the poles that they share."""
    systems, lefts, rights, poles = zip(*chains, strict=True)
    check_capacity("The transfer matrix", sum(system.order for system in systems), "states", MAX_STATES)
    left, right = _as_rows(lefts).T, _as_rows(rights)
    # Signals in very different units must not look hidden beside each other.
    rows, columns = _equilibrate(np.abs(left.center) @ np.abs(right.center))
    left, right = left.shifted(1 / rows[:, None]), right.shifted(1 / columns)
    balance = 2.0 ** np.round(np.log2(np.abs(left.center).max(axis=0) / np.abs(right.center).max(axis=1)) / 2)
    A, B, C, _ = balls(core_of(stack(*systems)))
    B, C = B @ right.shifted(balance[:, None]), left.shifted(1 / balance) @ C
    if not all(np.isfinite(matrix.magnitude).all() for matrix in (A, B, C)):
        raise OverflowError
    whole = from_balls(A, B, C, Ball.exact(np.zeros((len(rows), len(columns)))), systems[0].dt)
    chains_with = Counter(pole for own in poles for pole in own)
    A, B, C, _ = balls(_without_spare_poles(whole, chains_with, thorough_order))
    return A, B.shifted(columns), C.shifted(rows[:, None])


def _as_rows(vectors: Sequence[Ball]) -> Ball:
    return Ball(np.array([vector.center for vector in vectors]), np.array([vector.radius for vector in vectors]))


def _equilibrate(sizes: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns, by which to divide the matrix so that its entries are near 1."""
    present = sizes > 0
    logarithms, rows = np.log2(np.where(present, sizes, 1)), np.zeros(len(sizes))
    sweeps = 20 if min(sizes.shape) > 1 else 1  # of alternating least squares on the logarithms; a rough answer serves
    for _ in range(sweeps):
        columns = (present * (logarithms - rows[:, None])).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        rows = (present * (logarithms - columns)).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    shift = (columns.mean() - rows.mean()) / 2
    return 2.0 ** np.round(rows + shift), 2.0 ** np.round(columns - shift)


def _without_spare_poles(system: StateSpace, chains_with: Counter[Root], thorough_order: int) -> StateSpace:
    """Remove the spare copies of shared poles: of all if the response stays the same, else of the lasting ones."""
    shared = sorted((pole for pole, count in chains_with.items() if count > 1), key=lambda pole: -pole.value.real)
    if not shared:
        return system
    lasting = [pole for pole in shared if is_lasting(pole, system.dt)]
    origin = 0.0 if system.dt is None else 1.0
    speeds = np.array([abs(pole.value - origin) for pole in chains_with if pole.value != origin] or [1.0])
    # These probes lie just off the stability boundary, at every time scale of the system.
    probes = origin + np.geomspace(speeds.min() / 3, speeds.max() * 3, 12) * (0.0123 + 1j)
    is_thorough = system.order <= thorough_order and len(shared) > len(lasting)
    # A stable copy does no harm, so its removal may change only as much as the coefficients can be in doubt.
    is_multiplied_out = any(pole.factor is not None and len(pole.factor.coefficients) > 2 for pole in shared)
    attempts = [(shared, _HIDDEN if is_multiplied_out else HARMLESS), (lasting, _UNCHANGED)]
    for poles, tolerance in attempts if is_thorough else attempts[1:]:
        smaller = system
        for pole in poles:
            speed = abs(pole.value - origin) or speeds.min()
            smaller = dual(_controllable_at(dual(_controllable_at(smaller, pole, speed)), pole, speed))
        if smaller.order == system.order:
            break
        if _agree(system.response(probes), smaller.response(probes), tolerance):
            return smaller
    return system


def _agree(before: ComplexArray, after: ComplexArray, tolerance: float) -> bool:
    """Whether two responses are the same to this share of each entry's largest size."""
    sizes = np.abs(before).max(axis=0)
    return bool((np.abs(after - before) <= tolerance * np.where(sizes > 0, sizes, sizes.max())).all())


def _controllable_at(system: StateSpace, pole: Root, speed: float) -> StateSpace:
    """Remove the uncontrollable modes at one pole.

    If w (A − λ) = 0 and w B = 0, then w x stays zero: one state is a combination of the others, and is eliminated.
    Unlike a rotation, that leaves the other sections as they were.
    """
    A, B, C, D = balls(system)
    while order := len(A.center):
        shifted = A.center - (pole.value if pole.degree == 2 else pole.value.real) * np.eye(order)
        rows = np.maximum(np.abs(shifted).max(axis=1), speed)[:, None]
        drive = B.center / rows
        strengths = np.abs(drive).max(axis=0)
        pencil = np.hstack([shifted / rows, drive / np.where(strengths > 0, strengths, 1)])
        if np.linalg.svd(pencil, compute_uv=False)[-1] > _HIDDEN:  # the usual case, which needs no vectors
            break
        vectors, values, _ = np.linalg.svd(pencil, full_matrices=False)
        is_hidden = values <= _HIDDEN
        if not 0 < pole.degree * is_hidden.sum() <= order:
            break
        try:
            relations = _left_null_vectors(A, B, pole, pencil, _pivots(vectors[:, is_hidden].T)[0])
            gone, kept = _pivots(relations.center)
            M = -solve(relations[:, gone], relations[:, kept])
        except np.linalg.LinAlgError:
            break
        if not is_lasting(pole, system.dt):
            # Proved radii compound over many eliminations, so for a stable pole they are capped by an estimate:
            # a null space is known to within its residual over the next singular value (Wedin's theorem).
            angle = (values[is_hidden].max() + 2 * EPS * values[0]) / values[~is_hidden].min(initial=1.0)
            M = _with_capped_radius(M, vectors[:, is_hidden].T / rows.T, angle / rows[:, 0], gone, kept)
        # An entry that round-off cannot tell from zero is zero, so that sections that were apart stay apart.
        M = M.shifted(np.where(np.abs(M.center) > np.minimum(M.radius, ROUND_OFF), 1.0, 0.0))
        A, B, C = A[np.ix_(kept, kept)] + A[np.ix_(kept, gone)] @ M, B[kept], C[:, kept] + C[:, gone] @ M
    return from_balls(A, B, C, D, system.dt)


def _with_capped_radius(M: Ball, hidden: ComplexArray, errors: Array, gone: Indices, kept: Indices) -> Ball:
    """M, with radii of at most the first-order effect of these `errors` in the columns of the null vectors."""
    relations = np.vstack([hidden.real, hidden.imag])[: len(gone)]
    sensitivities = np.abs(np.linalg.pinv(relations[:, gone])).sum(axis=1)
    estimate = np.outer(sensitivities, errors[kept] + errors[gone] @ np.abs(M.center))
    return Ball(M.center, np.minimum(M.radius, estimate))


def _pivots(matrix: Array | ComplexArray) -> tuple[Indices, Indices]:
    """The columns that make a well-conditioned square matrix, and the others."""
    columns = qr(matrix, mode="r", pivoting=True)[1]
    return columns[: len(matrix)], np.sort(columns[len(matrix) :])


def _left_null_vectors(A: Ball, B: Ball, pole: Root, pencil: ComplexArray, leading: Indices) -> Ball:
    """The rows w with w [A − λ, B] = 0 that are the identity on the `leading` states; for a pair, Re w and Im w.

    A singular vector has errors of the size of its largest entry, which swamp the small ones if the poles are decades
    apart. So w is solved for, with a bound for each entry, from the equations that are best conditioned in `pencil`.
    """
    order = len(A.center)
    others = np.setdiff1d(np.arange(order), leading)
    equations = _pivots(pencil[others])[0] if len(others) else others
    diagonal = np.eye(*pencil.shape)
    joined = Ball(np.hstack([A.center, B.center]), np.hstack([A.radius, B.radius]))
    matrix = joined - Ball(pole.value.real * diagonal, pole.radius * diagonal)
    if pole.degree == 2:  # in real numbers, as [Re w, Im w] [[Re P, Im P], [−Im P, Re P]] = 0
        turn, width = np.array([[0.0, -1], [1, 0]]), pencil.shape[1]
        center = np.kron(np.eye(2), matrix.center) + np.kron(turn, pole.value.imag * diagonal)
        matrix = Ball(center, np.kron(np.eye(2), matrix.radius) + np.kron(abs(turn), pole.radius * diagonal))
        others, equations = np.concatenate([others, others + order]), np.concatenate([equations, equations + width])
    vectors = Ball.exact(np.eye(len(matrix.center))[leading])
    if len(others):
        vectors[:, others] = -solve(matrix[np.ix_(others, equations)].T, matrix[np.ix_(leading, equations)].T).T
    return Ball(*(np.vstack(np.hsplit(part, pole.degree)) for part in (vectors.center, vectors.radius)))


def _in_fractions(terms: Sequence[Term], shape: tuple[int, int], order: int) -> ExactSystem | None:
    """The sum of the terms from their exact coefficients, if it has a realisation of at most this order.

    It has none if poles were shared that are equal only to within round-off.
    """
    system = _exact_sum(terms, shape)
    if system is not None and order < len(system.A) <= _MAX_EXACT_REDUCTION:
        system = exact.minimal(system)
    return system if system is not None and len(system.A) <= order else None


def _exact_sum(terms: Sequence[Term], shape: tuple[int, int]) -> ExactSystem | None:
    """A companion form for each term, side by side. None unless all the coefficients are known exactly."""
    outputs, inputs = shape
    blocks = [(np.zeros((0, 0), object), np.zeros((0, inputs), object), np.zeros((outputs, 0), object))]
    for row, column, function in (term for term in terms if term.function.powers):
        num, is_num_known = expanded(function.powers)
        den, is_den_known = expanded({root: -power for root, power in function.powers.items()})
        if not (is_num_known and is_den_known):
            return None
        order = len(den) - 1
        above = np.array([Fraction(0)] * (len(den) - len(num)) + [function.gain * each / num[0] for each in num])
        below = np.array([Fraction(each, den[0]) for each in den])
        A = np.eye(order, k=-1, dtype=object)
        B, C = np.zeros((order, inputs), object), np.zeros((outputs, order), object)
        A[0], B[0, column], C[row] = -below[1:], 1, (above - above[0] * below)[1:]
        blocks.append((A, B, C))
    As, Bs, Cs = zip(*blocks, strict=True)
    return ExactSystem(block_diagonal(As), np.vstack(Bs), np.hstack(Cs), _direct(terms, shape))
