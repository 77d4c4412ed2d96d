"""The circle criterion for a φ that mixes its channels.

If |W (φ − C q)|₂ ≤ |R q|₂ about the steady state, the loop is L2-stable when ‖R G_C W⁻¹‖∞ < 1, where G_C is the plant
under p = C q. Each kind of map proposes a few choices of W, R and C, and proves its gain for them. If none
of them serves, they are proposed again with the channels balanced round the loop, so that units do not decide.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from peakgain.analysis.lure.coupled.asymptotic_bounds import NormChoice, without_repeats
from peakgain.analysis.lure.coupled.balancing import Balance, balance_of, balanced_norms
from peakgain.analysis.lure.coupled.kinds import basis_of, is_incremental, sector_bound_of
from peakgain.analysis.lure.coupled.sector_bounds import RowSector, SectorBound, SlopeHull
from peakgain.analysis.lure.criteria.scalings import entry_gains, stable_channel
from peakgain.analysis.lure.criteria.witness import PORTABLE, stored, stored_steady_state
from peakgain.analysis.lure.equilibria.steady_state import steady_state
from peakgain.analysis.lure.small_gain import Criterion, SmallGain, TuningTarget, Unproved, Witness, transformed
from peakgain.models.arrays import EPS, Array
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace
from peakgain.models.transforms.filters import is_singular
from peakgain.models.transforms.loop import inverse_within

# Each further choice of weights costs a whole solve, and the later ones seldom do better.
ROUNDS = 2


def rest_point(loop: Lure, controller: StateSpace | None) -> Array | None:
    """q at the steady state, or None if that is the origin with φ(0) = 0."""
    rest = steady_state(loop, controller)
    if rest is None:
        raise Unproved("No steady state was found that holds for all t.")
    return None if rest.is_origin and not loop.nonlinearity(rest.q).any() else rest.q


def _test(loop: Lure, bound: SectorBound, norms: NormChoice, about: Array | None, least_gain: float) -> SmallGain:
    """The test in these norms, with R multiplied by the gain that is proved in them."""
    W, R, center = norms
    R = max(bound.gain(W, R, center), least_gain) * R
    witness = {"W": W, "R": R, "center": center} | ({} if about is None else {"about": about})
    if isinstance(bound, RowSector) and bound.q_sizes is not None:
        witness["q_sizes"] = bound.q_sizes
    try:
        plant = transformed(loop.plant, center, inverse_within(Ball.exact(W)), R)
    except np.linalg.LinAlgError:
        raise Unproved("Its weight W is singular to within round-off.") from None
    return SmallGain(plant, {key: v.tolist() for key, v in witness.items()}, 0, basis_of(loop.nonlinearity), about)


def _propose(loop: Lure, controller: StateSpace | None, *, may_balance: bool = True) -> Iterator[SmallGain]:
    if loop.channels is not None:
        return
    about = rest_point(loop, controller) if is_incremental(loop.nonlinearity) else None
    bound = sector_bound_of(loop.nonlinearity, about)
    for norms in without_repeats(bound.norms()):
        yield _test(loop, bound, norms, about, least_gain=EPS)
    if may_balance and isinstance(bound, RowSector | SlopeHull):
        yield from _balanced_tests(loop, controller, bound, about)


def loop_balance(loop: Lure, controller: StateSpace | None, bound: RowSector | SlopeHull) -> Balance | None:
    """The balance of the channels round the centred loop. None if that is not stable, or has nothing to balance."""
    p_size, q_size = loop.nonlinearity.shape
    if p_size == q_size == 1:
        return None
    G = stable_channel(transformed(loop.plant, bound.center, np.eye(p_size), np.eye(q_size)), controller)
    return None if G is None else balance_of(bound.spread, entry_gains(G))


def _balanced_tests(
    loop: Lure, controller: StateSpace | None, bound: RowSector | SlopeHull, about: Array | None
) -> Iterator[SmallGain]:
    if (balance := loop_balance(loop, controller, bound)) is None:
        return
    if isinstance(bound, RowSector):
        bound = replace(bound, q_sizes=balance.q_sizes)
    for norms in without_repeats(balanced_norms(bound, balance)):
        yield _test(loop, bound, norms, about, least_gain=EPS)


def _restore(loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    p_size, q_size = loop.nonlinearity.shape
    W, R, center = (
        stored(witness, "W", p_size, p_size),
        stored(witness, "R", q_size, q_size),
        stored(witness, "center", p_size, q_size),
    )
    about = stored_steady_state(loop, controller, witness).q if "about" in witness else None
    if is_singular(W) or is_singular(R):
        raise Unproved("The witness's W and R must be regular.")
    bound = sector_bound_of(loop.nonlinearity, about)
    if isinstance(bound, RowSector) and "q_sizes" in witness:
        if (q_sizes := stored(witness, "q_sizes", q_size)).min() < 1:
            raise Unproved("The witness's q_sizes must be at least 1.")
        bound = replace(bound, q_sizes=q_sizes)
    if not bound.gain(W, R, center) <= 1 + PORTABLE:
        raise Unproved("φ is not shown to keep to the witness's sector.")
    return _test(loop, bound, (W, R, center), about, least_gain=1)


def _program(loop: Lure, attempt: int, controller: StateSpace | None) -> TuningTarget | None:
    test = next(islice(_propose(loop, None, may_balance=False), attempt, ROUNDS), None)
    return None if test is None else TuningTarget(test.plant, found={**test.witness, "basis": test.basis})


MATRIX_CIRCLE = Criterion("matrix-circle", "l2", _propose, _restore, _program)
