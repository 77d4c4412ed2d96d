"""The natural sizes of a controller for a plant, so that no start or step depends on the user's units."""

import math

import numpy as np

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import System
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Scale

# So many crossover frequencies are tried.
CROSSOVERS = 5
# Typical sizes are read from so many random controllers.
DRAWS = 6
# A pole that is slower than this share of the fastest counts as an integrator.
INTEGRATOR = 1e-7
# The relative error of a plant's matrices, and the longest chain of integrators that it is expected to have split.
ROUND_OFF = 1e-12
MOST_INTEGRATORS = 6


class Scales:
    """The scales for a plant from u to y.

    Attributes
    ----------
    options : list of Scale
        Each makes the loop's gain about 1 at its own frequency. The slowest comes first.
    middle, gentlest : int
        The places of the usual option, and of that with the least gain.
    sizes : list of array
        For each option, the typical size of each entry of x.
    gains : array
        The typical size of each entry of K.
    integrates : bool
        Whether the controller has an integrator.
    """

    def __init__(self, plant: System, poles: ComplexArray, tunable: Parametrization) -> None:
        self.options = [_scale(plant, frequency) for frequency in _crossovers(plant, poles)]
        strengths = np.array([scale.controls.max() * scale.measurements.max() for scale in self.options])
        # A plant that rolls off steeply would need an absurd gain to cross over halfway.
        reasonable = np.flatnonzero(strengths <= 1e3 * strengths.min())
        self.middle = int(reasonable[min(CROSSOVERS // 2, len(reasonable) - 1)])
        self.gentlest, rng = int(strengths.argmin()), np.random.default_rng(0)
        draws = [np.array([tunable.guess(rng, scale) for _ in range(DRAWS)]) for scale in self.options]
        self.sizes = [_sizes(x, scale, tunable) for x, scale in zip(draws, self.options, strict=True)]
        gains = np.nan_to_num(np.abs([tunable.matrix(x)[0] for x in draws[self.middle]])).mean(axis=0)
        A = np.nan_to_num(tunable.matrix(draws[0][0])[0][: tunable.order, : tunable.order])
        self.integrates = bool(np.any(np.linalg.eigvals(A) == (0 if tunable.dt is None else 1)))
        self.gains = np.where(gains > 0, gains, gains.max(initial=0) or 1.0)

    @property
    def usual(self) -> Scale:
        """The option that serves where nothing speaks for another."""
        return self.options[self.middle]

    @property
    def usual_sizes(self) -> Array:
        """The typical size of each entry of x, under the usual option."""
        return self.sizes[self.middle]


def open_poles(plant: System) -> ComplexArray:
    """The finite poles of the plant's rational part, in the s-plane."""
    poles = np.linalg.eigvals(core_of(plant).A).astype(complex)
    return poles if plant.dt is None else np.asarray(np.log(poles[poles != 0]) / plant.dt)


def _crossovers(plant: System, poles: ComplexArray) -> Array:
    """Spread over the slower of the plant's poles, where a controller of low order can act."""
    rates = np.append(_rates(poles, plant.dt), [1 / line.time for line in lines_of(plant)])
    rates = np.sort(rates) if len(rates) else np.array([1 / (plant.dt or 1)])
    high = min(2 * rates[round(0.7 * (len(rates) - 1))], 1 / plant.dt if plant.dt else math.inf)
    low = min(max(rates[0], 1e-4 * high), high / 4)
    return np.geomspace(low, high, CROSSOVERS)


def _rates(poles: ComplexArray, dt: float | None) -> Array:
    """The sizes of the poles that are no integrators.

    Round-off spreads k integrators over a circle about the origin, whose radius is the k-th root of the error.
    """
    poles = poles[np.argsort(np.abs(poles))]
    rates = np.abs(poles)
    fastest = rates.max(initial=0)
    for k in range(min(len(poles), MOST_INTEGRATORS), 1, -1):
        radius = ROUND_OFF ** (1 / k) * (1 / dt if dt else fastest)
        if rates[k - 1] < radius and abs(poles[:k].sum()) < 1e-2 * rates[k - 1]:
            rates = rates[k:]
            break
    return np.asarray(rates[rates > INTEGRATOR * fastest])


def _scale(plant: System, frequency: float) -> Scale:
    """The scales of u and y that give the plant's rows and columns a gain of about 1 at this frequency."""
    s = frequency * np.exp(1.1j)  # off the axis, and so off the resonances
    try:
        G = np.nan_to_num(np.abs(plant.response(np.array([s if plant.dt is None else np.exp(s * plant.dt)]))[0]))
    except np.linalg.LinAlgError:
        G = np.zeros(plant.shape)
    controls, measurements = np.ones(G.shape[1]), np.ones(len(G))
    for _ in range(4):
        measurements = _inverse(np.linalg.norm(G * controls, axis=1))
        controls = _inverse(np.linalg.norm(G.T * measurements, axis=1))
    return Scale(controls / math.sqrt(min(G.shape)), measurements, frequency, plant.dt)


def _inverse(sizes: Array) -> Array:
    """A signal that the loop does not reach is given the size of the others."""
    largest = sizes.max()
    return np.asarray(1 / np.where(sizes > 1e-12 * largest, sizes, largest or 1.0))


def _sizes(draws: Array, scale: Scale, tunable: Parametrization) -> Array:
    """The mean size of each entry over the draws. A time is a logarithm, whose natural step is 1."""
    rate = scale.frequency * (scale.dt or 1)
    sizes = np.select([tunable.kinds == "time", tunable.kinds == "rate"], [1.0, rate], np.abs(draws).mean(axis=0))
    return np.where(sizes > 0, sizes, 1.0)
