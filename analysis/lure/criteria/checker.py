"""The one place where a certificate is issued: the hypotheses that every small-gain test shares."""

from functools import cached_property

import numpy as np

from peakgain.analysis.lure.bound import signal_bound
from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.closing import SETPOINT, closed, setpoint_of
from peakgain.analysis.lure.equilibria.local import locally_stable
from peakgain.analysis.lure.equilibria.steady_state import STARTS, Equilibria, steady_state
from peakgain.analysis.lure.round_off import neighbours
from peakgain.analysis.lure.sectors.claims import check_claims
from peakgain.analysis.lure.sectors.well_posed import direct_term, is_well_posed
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, Criterion, SmallGain, Unproved
from peakgain.analysis.norms import hinf_norm, peak_gain
from peakgain.analysis.stability import is_stable
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.statespace import StateSpace

# A small-gain product must be below 1 by this much: the transformed plant is itself formed with round-off.
LEAST_MARGIN = 1e-9

ALGEBRAIC_LOOP = (
    "The direct term from p to q makes an algebraic loop, which could not be shown to have one solution. "
    "Remove it, or put a fast lag in its path."
)


class SmallGainChecker:
    """A loop under a controller, and what holds for it whichever test is tried."""

    def __init__(self, loop: Lure, controller: StateSpace | None) -> None:
        for name in sorted({NEW_P, NEW_Q, SETPOINT} & {*loop.plant.inputs, *loop.plant.outputs}):
            raise InputError(f"The tests of stability keep the name {name!r} for a signal of their own. Rename yours.")
        check_claims(loop)
        self.loop, self.controller = loop, controller
        self.is_well_posed = is_well_posed(loop.nonlinearity, direct_term(loop.plant.closed(controller)))

    @cached_property
    def rest(self) -> Array | None:
        """q at the steady state."""
        found = steady_state(self.loop, self.controller)
        return None if found is None else found.q

    @cached_property
    def local(self) -> bool | None:
        if self.rest is None or not self.is_well_posed:
            return None
        return locally_stable(self.loop, self.controller, self.rest)

    def refusal(self, reason: str) -> Certificate:
        return Certificate("none", locally_stable=self.local, steady_state=_listed(self.rest), reason=reason)

    def certificate(self, criterion: Criterion, test: SmallGain) -> Certificate:
        """What the test proves. Raises Unproved if it proves nothing."""
        if not self.is_well_posed:
            raise Unproved(ALGEBRAIC_LOOP)
        plant = closed(test.plant, self.controller)
        if not is_stable(plant.system):
            raise Unproved("The linear loop at the centre of its sector is not stable.")
        norm = hinf_norm if criterion.kind == "l2" else peak_gain
        product = norm(plant.channel(NEW_P, NEW_Q)).upper
        if not product < 1 - LEAST_MARGIN:
            raise Unproved(f"Its small-gain product is {product:.6g}, and must be below 1.")
        for other in neighbours(plant, self.loop.plant, test.plant):
            if not is_stable(other.system) or not norm(other.channel(NEW_P, NEW_Q)).upper < 1:
                raise Unproved("The feedback cancels a term of the plant, so that round-off would decide the test.")
        if criterion.kind == "l2":
            about = self._only_equilibrium(test)
            return Certificate("l2", criterion.name, 1 - product, True, test.basis, test.witness, None, _listed(about))
        bound = signal_bound(test, plant, product)
        if not np.isfinite([bound.k0, bound.k1, bound.k2]).all():
            raise Unproved("Its bound on the signals is too large for floating point.")
        return Certificate(
            "bibo", criterion.name, 1 - product, self.local, test.basis, test.witness, bound, _listed(self.rest)
        )

    def _only_equilibrium(self, test: SmallGain) -> Array:
        """The q that an `l2` test is about, checked. A given sector is also held against what it would rule out."""
        equilibria = Equilibria(self.loop, self.controller)
        about = np.zeros(equilibria.channels) if test.about is None else test.about
        setpoint = setpoint_of(self.controller)
        is_claimed = test.basis == "given" and not about.any() and (setpoint is None or not setpoint.any())
        if not is_claimed and equilibria.at(about) is None:
            raise Unproved("The point that its sector is about is no steady state of the loop.")
        if test.basis == "given":
            others = (equilibria.search(about + start) for start in STARTS if start)
            if self.local is False or any(other and not np.allclose(other.q, about) for other in others):
                raise Unproved("The given sector cannot be right: the loop has an unstable or a second steady state.")
        return about


def _listed(q: Array | None) -> tuple[float, ...] | None:
    return None if q is None else tuple((q + 0.0).tolist())
