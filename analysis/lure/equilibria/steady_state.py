"""Equilibria that are proved to exist.

A small residual proves nothing: exp(−q) is as small as one likes, and never zero. An estimate of a solution of
f(q) = E φ(q) + F q + g = 0 is accepted in two ways only.

- By the interval Newton test. If every matrix J of slopes of f over a box round the estimate q₀ is regular, and every
  q₀ − J⁻¹ f(q₀) lies in that box, then the box holds a solution.
- Exactly. The estimate, or a short decimal near it, solves the equations in rational arithmetic. This serves where J
  is singular or unbounded, as at a multiple root.

Neither has a tolerance, so neither depends on units. Under a φ that changes with t, the point must always be at rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import qr

from peakgain.analysis.lure.equilibria.equations import RestEquations, equilibration
from peakgain.analysis.lure.equilibria.neighbourhood import exact_value_at, is_constant_in_time, slopes_over, value_at
from peakgain.analysis.lure.equilibria.search import NewtonSearch
from peakgain.models import rounding
from peakgain.models.arrays import Array
from peakgain.models.equations.compiled import ModelPlant
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace

# The interval Newton test widens its box at most this often. It starts from a point, and mostly needs one widening.
MAX_WIDENINGS = 6
# An estimate is rounded to each of these numbers of digits in the hope of an exact solution. 17 leave it as it is.
DIGITS = (17, 12, 6, 4, 3, 2, 1)
# A stored entry of q may differ from the proved one by this share of its own size.
STORED_ERROR = 1e-9
# A stored entry that should be 0 may be this share of the size at which it would matter in the state equations.
STORED_ZERO = 1e-12


@dataclass(frozen=True, eq=False)
class SteadyState:
    """An equilibrium whose q is proved to lie within `radius` of `q`. An entry that may be 0 is given as 0.

    `x` holds the states of the plant and then of the controller. It and `y` are computed from q in floating point.
    """

    x: Array
    q: Array
    y: Array
    radius: Array

    @property
    def enclosure(self) -> Ball:
        return Ball(self.q, self.radius)

    @property
    def is_origin(self) -> bool:
        """Whether q is exactly 0."""
        return not self.q.any() and not self.radius.any()


class Equilibria:
    """The equilibria of a loop under a controller, with no disturbance."""

    def __init__(self, loop: Lure, controller: StateSpace | None) -> None:
        self.loop, self.phi = loop, loop.nonlinearity
        self.equations = RestEquations(loop, controller)
        self.zero = np.zeros(self.phi.shape[1])

    @cached_property
    def _search(self) -> NewtonSearch | None:
        relations = self.equations.relations
        return None if relations is None else NewtonSearch(self.phi, relations.center)

    def preferred(self) -> SteadyState | None:
        """The equilibrium that the loop's guess picks. Failing that it is the origin, or else the first one found."""
        guess, states = self.loop.steady_state, None
        is_at_q = isinstance(self.loop.plant, ModelPlant)  # a model's states have no order that its user knows
        if guess is not None and not is_at_q and len(guess) == core_of(self.loop.plant.system).order:
            guess, states = self.equations.q_of(guess), guess
        picked = None if guess is None else self.reached_from(guess, states)
        return picked or self._exactly_at(self.zero) or next(self.found(self.zero if guess is None else guess), None)

    def found(self, guess: Array) -> Iterator[SteadyState]:
        """The equilibria that the search reaches from all its starts. Some may repeat, and some may be missed."""
        if self._search is None:
            return
        tried: list[Array] = []
        for start in self._search.starts(guess):
            estimate = self._search.solve(start)
            if not any(np.allclose(estimate, earlier, rtol=STORED_ERROR, atol=0) for earlier in tried):
                tried.append(estimate)
                if rest := self._proved_near(estimate):
                    yield rest

    def reached_from(self, q: Array, states: Array | None = None) -> SteadyState | None:
        """The equilibrium that Newton's method reaches from q. States that it leaves open stay near `states`."""
        if rest := self._exactly_at(q, states):
            return rest
        return None if self._search is None else self._proved_near(self._search.solve(q), states)

    def at(self, q: Array) -> SteadyState | None:
        """The equilibrium for which a stored q stands, or None if it is none. Each entry is held to its own size."""
        rest = self.reached_from(q)
        if rest is None:
            return None
        allowed = 2 * rest.radius + STORED_ERROR * abs(rest.q)
        if q[rest.q == 0].any():
            scale = self.equations.scales(rest.x, self.phi(rest.q))["q"]
            allowed = np.where(rest.q == 0, allowed + STORED_ZERO * scale, allowed)
        return rest if np.all(abs(q - rest.q) <= allowed) else None

    def _proved_near(self, estimate: Array, states: Array | None = None) -> SteadyState | None:
        if not np.isfinite(estimate).all():
            return None
        box = self._interval_newton(estimate)
        if box is not None:
            box = self._with_zeros(box)
            if is_constant_in_time(self.phi, box):
                return self._completed(box, states)
            estimate = box.center
        roundings = dict.fromkeys(tuple(float(f"{entry:.{digits}g}") for entry in estimate) for digits in DIGITS)
        return next(filter(None, (self._exactly_at(np.array(q), states) for q in roundings)), None)

    def _exactly_at(self, q: Array, states: Array | None = None) -> SteadyState | None:
        p = exact_value_at(self.phi, q) if np.isfinite(q).all() else None
        if p is None or not self.equations.hold_exactly(p, q):
            return None
        return self._completed(Ball.exact(q), states)

    @np.errstate(all="ignore")
    def _interval_newton(self, q: Array) -> Ball | None:
        """A box near q that is proved to hold a solution for each t, or None."""
        relations, p = self.equations.relations, value_at(self.phi, q)
        if relations is None or p is None or len(relations.center) > len(q):
            return None
        if not len(relations.center):  # every q is at rest
            return Ball.exact(q)
        E, F, g = relations[:, : len(p.center)], relations[:, len(p.center) : -1], relations[:, -1:]
        residual = E @ p + F @ Ball.exact(q[:, None]) + g
        reach, step = np.zeros(len(q)), Ball.exact(np.zeros(len(q)))
        free: np.ndarray | None = None
        for _ in range(MAX_WIDENINGS):
            if (slopes := slopes_over(self.phi, Ball(q, reach))) is None:
                return None
            jacobian = E @ slopes + F
            if not np.isfinite(jacobian.magnitude).all():
                return None
            free = _independent_columns(jacobian.center) if free is None else free
            try:
                step[free] = rounding.solve(jacobian[:, free], residual)[:, 0]
            except np.linalg.LinAlgError:
                return None
            if np.all(step.magnitude <= reach):
                return Ball.exact(q) - step
            reach = 2 * step.magnitude
        return None

    def _with_zeros(self, box: Ball) -> Ball:
        """The box, centred on 0 in each entry that may be 0. Repeating the test there often shows that it is."""
        if not box.center[abs(box.center) <= box.radius].any():
            return box
        box = self._interval_newton(np.where(abs(box.center) <= box.radius, 0, box.center)) or box
        may_be_zero = abs(box.center) <= box.radius
        return Ball(np.where(may_be_zero, 0, box.center), np.where(may_be_zero, box.magnitude, box.radius))

    @np.errstate(all="ignore")
    def _completed(self, box: Ball, states: Array | None) -> SteadyState | None:
        """The steady state with its x and y, unless they overflow."""
        p = self.phi(box.center)
        if p.any() and (bounds := value_at(self.phi, box.center)) is not None:
            p = np.where(abs(bounds.center) <= bounds.radius, 0, bounds.center)[:, 0]
        try:
            x, y = self.equations.states_and_output(p, box.center, states)
        except ValueError:
            return None
        return SteadyState(x, box.center + 0.0, y, box.radius)


def _independent_columns(jacobian: Array) -> np.ndarray:
    """The entries of q to solve for. With fewer equations than entries, the others keep their estimated values."""
    equations, entries = jacobian.shape
    if equations == entries:
        return np.arange(entries)
    rows, columns = equilibration(jacobian)
    return np.asarray(qr(rows[:, None] * jacobian * columns, pivoting=True, mode="r")[1][:equations])


@lru_cache(maxsize=4)  # each criterion asks for it in turn; loops and controllers are immutable
def steady_state(loop: Lure, controller: StateSpace | None) -> SteadyState | None:
    """The closed loop's equilibrium, or None if none is proved. A controller with a setpoint keeps the plant's own."""
    equilibria = Equilibria(loop, controller)
    own = None if equilibria.equations.setpoint is None else steady_state(loop, None)
    return (own and equilibria.reached_from(own.q, own.x)) or equilibria.preferred()
