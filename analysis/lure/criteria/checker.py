"""The one place where a certificate is issued.

Whatever the criterion, the same things must hold: any algebraic loop has one solution, the transformed linear loop is
stable, and its gain is below 1. An `l2` certificate also needs a steady state, and a `bibo` one a finite bound.
"""

from functools import cached_property

import numpy as np

from peakgain.analysis.lure.bound import signal_bound
from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.closing import SETPOINT, closed
from peakgain.analysis.lure.equilibria.local import locally_stable
from peakgain.analysis.lure.equilibria.steady_state import Equilibria, SteadyState, steady_state
from peakgain.analysis.lure.sectors.claims import check_claims
from peakgain.analysis.lure.sectors.well_posed import is_well_posed, possible_direct_term
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, Criterion, SmallGain, Unproved
from peakgain.analysis.norms import hinf_norm, peak_gain
from peakgain.analysis.stability import stability
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.statespace import StateSpace

# A small-gain product must be below 1 by this much. That covers the rounding of the scalars that a criterion
# multiplies it by, such as the reciprocal of a scaling.
LEAST_MARGIN = 1e-9

ALGEBRAIC_LOOP = (
    "The direct term from p to q makes an algebraic loop, which could not be shown to have one solution. "
    "Remove it, or put a fast lag in its path."
)


class SmallGainChecker:
    """A loop under a controller, and what holds for it whichever criterion is tried.

    `rest` is the equilibrium to speak of, where a criterion does not name one. By default it is searched for.
    """

    def __init__(self, loop: Lure, controller: StateSpace | None, rest: SteadyState | None = None) -> None:
        for name in (NEW_P, NEW_Q, SETPOINT):
            if name in loop.plant.inputs or name in loop.plant.outputs:
                raise InputError(
                    f"The tests of stability keep the name {name!r} for a signal of their own. Rename yours."
                )
        check_claims(loop)
        self.loop, self.controller, self._given_rest = loop, controller, rest
        self.is_well_posed = is_well_posed(loop.nonlinearity, possible_direct_term(loop.plant.closed(controller)))

    @property
    def rest(self) -> SteadyState | None:
        return self._given_rest or steady_state(self.loop, self.controller)

    @cached_property
    def local_verdict(self) -> bool | None:
        if self.rest is None or not self.is_well_posed:
            return None
        return locally_stable(self.loop, self.controller, self.rest)

    def refusal(self, reason: str) -> Certificate:
        """The certificate that proves nothing global. It still has the local verdict."""
        return Certificate("none", locally_stable=self.local_verdict, steady_state=self._listed_q(), reason=reason)

    def certificate(self, criterion: Criterion, test: SmallGain) -> Certificate:
        """What the test proves. Raises Unproved if it proves nothing."""
        if not self.is_well_posed:
            raise Unproved(ALGEBRAIC_LOOP)
        plant = closed(test.plant, self.controller)
        if not (is_stable := stability(plant.system)):
            verdict = "could not be shown to be stable" if is_stable is None else "is not stable"
            raise Unproved(f"The linear loop at the centre of its sector {verdict}.")
        norm = hinf_norm if criterion.kind == "l2" else peak_gain
        product = norm(plant.channel(NEW_P, NEW_Q)).upper
        if not product < 1 - LEAST_MARGIN:
            raise Unproved(f"Its small-gain product is {product:.6g}, and must be below 1.")
        name, margin = criterion.name, 1 - product
        if criterion.kind == "l2":
            about = self._checked_origin(test) if test.about is None else test.about
            return Certificate("l2", name, margin, True, test.basis, test.witness, None, tuple(about.tolist()))
        bound = signal_bound(test, plant, product)
        if not np.isfinite([bound.k0, bound.k1, bound.k2]).all():
            raise Unproved("Its bound on the signals is too large for floating point.")
        return Certificate("bibo", name, margin, self.local_verdict, test.basis, test.witness, bound, self._listed_q())

    def _checked_origin(self, test: SmallGain) -> Array:
        """q = 0, once it is shown to be a steady state. A given bound is also held against what it would rule out."""
        equilibria = Equilibria(self.loop, self.controller)
        is_given, origin = test.basis == "given", equilibria.zero
        if not (is_given and equilibria.equations.is_homogeneous):  # else the user's bound says that φ(t, 0) = 0
            rest = equilibria.at(origin)
            if rest is None or not (rest.is_origin or equilibria.equations.is_homogeneous):
                raise Unproved("The point that its sector is about is no steady state of the loop.")
        if is_given and (self.local_verdict is False or any(other.q.any() for other in equilibria.found(origin))):
            raise Unproved("The given sector cannot be right: the loop has an unstable or a second steady state.")
        return origin

    def _listed_q(self) -> tuple[float, ...] | None:
        return None if self.rest is None else tuple(self.rest.q.tolist())
