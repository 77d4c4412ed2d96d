"""The paper's loops that stay bounded and never settle at the origin: two attractors, a limit cycle, and chaos."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.simulation.simulate import simulate
from peakgain.analysis.stability import is_stable
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.runs.examples import example_path
from peakgain.runs.paper.finding import Drawing, Finding, claim, numbers, peak_gain_finding, rounds_to, statement
from peakgain.runs.report.plots.paper import portraits
from peakgain.runs.report.plots.style import png
from peakgain.runs.study import load


def example_loop(name: str) -> Lure:
    """The non-linear loop of an example that ships with the package."""
    loop = load(example_path(name)).loop
    assert loop is not None
    return loop


def reproduce(settings: Mapping[str, Any]) -> Iterator[Finding | Drawing]:
    with_gain_8 = example_loop("two-attractors")
    as_stated = Lure(with_gain_8.plant, ["10*tanh(10*q3) + 0.3*q3", "0", "0"])
    settling = [simulate(as_stated, initial=[side, 0, 0], until=10) for side in (1, -1)]
    yield numbers("Two attractors: their x3", "2.963, -2.963", [run.x[-1, 2] for run in settling]).explained(
        "The paper's value is that of a = 8, and not of the a = 10 that it states.",
        is_shown=rounds_to("2.963", simulate(with_gain_8, initial=[1, 0, 0], until=10).x[-1, 2]),
    )
    yield peak_gain_finding("Two attractors: peak gain of H0", "2.0759", _at_infinity(as_stated))
    at_attractor = certify(Lure(as_stated.plant, as_stated.nonlinearity, steady_state=settling[0].x[-1]))
    yield claim("Two attractors: an attractor is stable", at_attractor.locally_stable)
    yield _bounded_with_unstable_origin("Two attractors", as_stated)

    cycle = example_loop("limit-cycle")
    cycling = [simulate(cycle, initial=[0, 0, start], until=30) for start in (0.01, 2)]
    from_inside, from_outside = (np.ptp(run.x[run.t > 25, 2]) for run in cycling)
    # The swing has grown beyond the inner start, and both runs end with the same swing.
    attracts = from_inside > 0.02 and math.isclose(from_inside, from_outside, rel_tol=0.01)
    yield claim("Limit cycle: it attracts", attracts)
    yield _bounded_with_unstable_origin("Limit cycle", cycle)

    chua = example_loop("chua")
    chaotic = simulate(chua, initial=[0.1, 0, 0], until=400, points=12_000)
    yield claim("Chua: A + E2 is stable", is_stable(_at_infinity(chua)))
    yield claim("Chua: a double scroll appears", wanders(chaotic.x[:, 0]))
    yield statement("Chua: certificate", "bibo", certify(chua).kind)

    runs = {"Two attractors": settling, "Limit cycle": cycling, "Chua's double scroll": [chaotic]}
    yield Drawing("figure-10-attractors", png(portraits(runs, columns=3)))


def wanders(signal: Array) -> bool:
    """Whether a signal swings far to both sides after its start has passed, and still moves at its end."""
    size = np.abs(signal).max()
    late = signal[len(signal) // 4 :]
    end = late[-len(late) // 10 :]
    return bool(late.max() > size / 2 and late.min() < -size / 2 and np.ptp(end) > size / 100)


def _bounded_with_unstable_origin(name: str, loop: Lure) -> Finding:
    certificate = certify(loop)
    origin = {True: "stable", False: "unstable", None: "undecided"}[certificate.locally_stable]
    return statement(f"{name}: certificate, and the origin", "bibo, unstable", f"{certificate.kind}, {origin}")


def _at_infinity(loop: Lure) -> System:
    """The linear part with the slopes of φ at infinity folded in."""
    center = np.zeros(loop.nonlinearity.shape)
    for row, channel, slopes in zip(center, loop.channels or (), slopes_at_infinity(loop), strict=True):
        row[channel.reads] = slopes.center
    return loop.plant.centered(center).channel(P, Q)
