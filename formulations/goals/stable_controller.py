"""A controller that is stable by itself, as well as in the loop."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from peakgain.analysis.linear.norm import Norm, unbounded
from peakgain.analysis.pole_region import pole_region
from peakgain.analysis.stability import stability
from peakgain.formulations.estimates.loop import Estimate, Loop
from peakgain.formulations.estimates.modes import diagonalise, logarithm
from peakgain.formulations.goals.goal import Plants
from peakgain.formulations.goals.pole_barriers import decay_barrier
from peakgain.formulations.goals.pole_ratios import PoleRequirement, Ratios, mirrors
from peakgain.formulations.goals.requirement import Assessment, Reading
from peakgain.models.arrays import EPS, Array, ComplexArray, as_number
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.plant import PLACEHOLDER
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.pid import PI
from peakgain.models.structures.structure import Structure


class StableController(PoleRequirement):
    """Requirement that the controller is stable by itself, as well as in the loop.

    Parameters
    ----------
    plant : Plant, Model or list of them
        The plant that it is to stabilise.
    decay : float, optional
        The least decay rate of the controller's own poles, in 1/s.

    Examples
    --------
    >>> plant = pg.Plant(-1, B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> problem = pg.Problem(pg.FixedOrder(1), None, pg.StableController(plant))
    >>> problem.evaluate("-1/(s + 2)").status, problem.evaluate("-2/(s - 0.5)").status
    ('solved', 'infeasible')
    """

    norm = "stable-controller"

    def __init__(self, plant: Plants, *, decay: Any = 0.0) -> None:
        super().__init__(plant, decay=decay)

    def checked(self, name: str, value: Any) -> float:
        return as_number(name, value, least=0)

    def admissible(self, structure: Structure) -> Structure:
        first = self.plants[0]
        if isinstance(structure, PI) and np.any(
            Parametrization(structure, first.controller_shape, first.dt).entries["ki"].fixed
        ):
            raise InputError("A controller with an integrator is not stable. Fix ki at 0, or tune a fixed order.")
        return structure

    @cached_property
    def _rate(self) -> float:
        """The plant's typical rate, to the nearest power of ten: the unit in which a shortfall is measured."""
        system = self.plants[0].at(dict.fromkeys(self.plants[0].parameters, PLACEHOLDER)).system
        poles = np.linalg.eigvals(core_of(system).A).astype(complex)
        rates = abs(poles if system.dt is None else np.log(poles[poles != 0]) / system.dt)
        rates = np.append(rates[rates > 1e-6 * rates.max(initial=0)], [1 / line.time for line in lines_of(system)])
        return float(10 ** np.round(np.median(np.log10(rates)))) if len(rates) else 1 / (system.dt or 1)

    def _ratio(self, decay: float) -> float:
        """It is positive for unstable poles too, so the search may pass through unstable controllers."""
        return math.exp(math.asinh((self.wanted["decay"] - decay) / self._rate))

    def verify(self, closed: System, controller: StateSpace) -> Norm:
        verdict = stability(closed)
        return self.exact(controller) if verdict else unbounded(verdict)

    def exact(self, controller: System) -> Norm:
        decay = pole_region(core_of(controller)).decay
        reading = Reading("controller's decay rate", "1/s", *decay, min=self.wanted["decay"])
        value, upper, lower = map(self._ratio, decay)
        return Assessment(value, lower, upper if reading.met else max(upper, 1 + 4 * EPS), (reading,))

    def ratios(self, loop: Loop) -> Ratios:
        poles, gradient = self._poles(loop)
        values = np.array([self._ratio(decay) for decay in -poles.real])
        slopes = values / np.hypot(self._rate, self.wanted["decay"] + poles.real)
        return Ratios(values, mirrors(poles, loop.dt), lambda weights: gradient(weights * slopes + 0j))

    def barrier(self, start: Loop, slack: float) -> Callable[[Loop], Estimate]:
        level = math.log((self.ratios(start).values * (1 + slack)).max(initial=1))
        edge, unit = self.wanted["decay"] - self._rate * math.sinh(level), self._rate * math.cosh(level)

        def at(loop: Loop) -> Estimate:
            poles, gradient = self._poles(loop)
            value, weights = decay_barrier(poles, edge, unit)
            return Estimate(value, partial(gradient, weights))

        return at

    def _poles(self, loop: Loop) -> tuple[ComplexArray, Callable[[ComplexArray], Array]]:
        """The controller's poles in the s-plane, and the gradient of Re Σ weights·poles."""
        n = len(loop.K) - self.plants[0].controller_shape[0]
        eigenvalues, V, inverse = diagonalise(loop.K[:n, :n])
        poles = eigenvalues if loop.dt is None else logarithm(eigenvalues) / loop.dt
        slopes = 1 if loop.dt is None else np.exp(-poles * loop.dt) / loop.dt

        def gradient(weights: ComplexArray) -> Array:
            whole = np.zeros_like(loop.K)
            whole[:n, :n] = (inverse.T * (weights * slopes) @ V.T).real
            return whole

        return poles, gradient
