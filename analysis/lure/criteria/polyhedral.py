"""The polyhedral criterion, which extends the asymptotic sector to a φ that mixes its channels.

If |T (φ − C q)|∞ ≤ r·|S q|∞ + k for all q, every signal is bounded when r·‖S G_C T⁺‖ < 1 in the peak gain. G_C is the
plant under p = C q, and T⁺ a left inverse of T.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from peakgain.analysis.lure.certificate import Basis
from peakgain.analysis.lure.closing import as_loop
from peakgain.analysis.lure.coupled.asymptotic_bounds import without_repeats
from peakgain.analysis.lure.coupled.balancing import slopes_far_out
from peakgain.analysis.lure.coupled.counterexamples import check_bound
from peakgain.analysis.lure.coupled.kinds import asymptotic_bounds_of, basis_of
from peakgain.analysis.lure.criteria.coupled_circle import loop_balance
from peakgain.analysis.lure.criteria.witness import PORTABLE, same, stored
from peakgain.analysis.lure.small_gain import Criterion, SmallGain, TuningTarget, Unproved, Witness, transformed
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace
from peakgain.models.transforms.polyhedral import Polyhedral, left_inverse, left_inverse_within

# Each further bound costs a whole solve, and the later ones differ little from the first.
ROUNDS = 3


def polyhedral_bound(loop: Lure) -> Polyhedral:
    """Derive a bound on a loop's non-linearity in polyhedral norms. It is an error if none can be derived.

    Parameters
    ----------
    loop : Lure
        Only its non-linearity is used.

    Returns
    -------
    Polyhedral
        The first bound that `certify` would try. Its `transform` gives a plant to tune for it.

    Examples
    --------
    A bounded map has the radius 0:

    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> pg.polyhedral_bound(pg.Lure(plant, pg.PolytopeSaturation([1, -1], [1, 2]))).radius
    0.0
    """
    basis_of(as_loop(loop).nonlinearity)  # refuses a claimed sector that is false
    for bound in derived_bounds(loop.nonlinearity):
        return bound
    raise Unproved("No polyhedral bound is known for this kind of non-linearity.")


def derived_bounds(phi: Nonlinearity) -> Iterator[Polyhedral]:
    """Every bound that is proved for φ, the most promising first."""
    for known in asymptotic_bounds_of(phi):
        yield from (known.prove(*norms) for norms in without_repeats(known.norms()))


def _in_norms_of(phi: Nonlinearity, like: Polyhedral) -> list[Polyhedral]:
    """The bounds that can be proved with another's T, S and centre."""
    try:
        return [known.prove(like.T, like.S, like.center) for known in asymptotic_bounds_of(phi)]
    except Unproved:
        return []


def _bounds(loop: Lure) -> Iterator[tuple[Polyhedral, Basis]]:
    """The user's norms, with what is proved in them and then with what is claimed. Then the derived norms."""
    phi, claim = loop.nonlinearity, loop.polyhedral
    if claim is not None:
        # The first bound that is as good as the claim, or else the one that comes nearest.
        allowed = claim.radius * (1 + PORTABLE)
        proved = min(_in_norms_of(phi, claim), key=lambda bound: max(bound.radius, allowed), default=None)
        if proved is not None:
            yield proved, basis_of(phi)
        if proved is None or proved.radius > allowed:
            check_bound(phi, claim, "The polyhedral bound")
            yield claim, "given"
    if loop.channels is None:
        yield from ((bound, basis_of(phi)) for bound in derived_bounds(phi))


def _test(loop: Lure, bound: Polyhedral, basis: Basis) -> SmallGain:
    try:
        into_p = left_inverse_within(bound.T)
    except np.linalg.LinAlgError:
        raise Unproved("The columns of its T are dependent to within round-off.") from None
    plant = transformed(loop.plant, bound.center, into_p, Ball.exact(bound.radius) * Ball.exact(bound.S))
    return SmallGain(plant, bound.to_dict(), bound.k, basis)


def _propose(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    """Last come the norms that balance the channels round the loop, so that their units do not decide."""
    yield from (_test(loop, *found) for found in _bounds(loop))
    for known in asymptotic_bounds_of(loop.nonlinearity) if loop.channels is None else ():
        if (slopes := slopes_far_out(known)) and (balance := loop_balance(loop, controller, slopes)):
            T, S = np.diag(1 / balance.p_sizes), np.diag(1 / balance.q_sizes)
            yield _test(loop, known.prove(T, S, slopes.center), basis_of(loop.nonlinearity))


def _restore(loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    phi, (p_size, q_size) = loop.nonlinearity, loop.nonlinearity.shape
    T, S, center = (
        stored(witness, "T", None, p_size),
        stored(witness, "S", None, q_size),
        stored(witness, "center", p_size, q_size),
    )
    own = Polyhedral(T, S, k=stored(witness, "k"), center=center, radius=stored(witness, "radius"))
    for proved in _in_norms_of(phi, own):
        radius, k = np.maximum([proved.radius, proved.k], [own.radius, own.k])
        if radius <= own.radius + PORTABLE * (own.radius + PORTABLE) and k <= own.k + PORTABLE * (own.k + PORTABLE):
            return _test(loop, Polyhedral(T, S, k=k, center=center, radius=radius), basis_of(phi))
    if loop.polyhedral is None or not same(loop.polyhedral.to_dict(), own.to_dict()):
        raise Unproved("φ is not shown to keep to the witness's polyhedral bound.")
    check_bound(phi, loop.polyhedral, "The polyhedral bound")
    return _test(loop, loop.polyhedral, "given")


def _program(loop: Lure, attempt: int, controller: StateSpace | None) -> TuningTarget | None:
    for bound, basis in islice(_bounds(loop), attempt, ROUNDS):
        plant = transformed(loop.plant, bound.center, left_inverse(bound.T), bound.S)
        return TuningTarget(plant, radius=bound.radius, found={**bound.to_dict(), "basis": basis})
    return None


POLYHEDRAL = Criterion("polyhedral", "bibo", _propose, _restore, _program)
