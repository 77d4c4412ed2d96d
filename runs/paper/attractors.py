"""The paper's loops that stay bounded and never settle at the origin: two attractors, a limit cycle, and chaos."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.norms import peak_gain
from peakgain.analysis.simulation.simulate import simulate
from peakgain.analysis.stability import is_stable
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.runs.examples import example_path
from peakgain.runs.paper.finding import Drawing, Finding, is_near, numbers, statement, yes
from peakgain.runs.report.plots.paper import portraits
from peakgain.runs.report.plots.style import png
from peakgain.runs.study import load


def example_loop(name: str) -> Lure:
    loop = load(example_path(name)).loop
    assert loop is not None
    return loop


def reproduce(settings: Mapping[str, Any]) -> Iterator[Finding | Drawing]:
    two, cycle, chua = map(example_loop, ("two-attractors", "limit-cycle", "chua"))
    stated = Lure(two.plant, ["10*tanh(10*q3) + 0.3*q3", "0", "0"])

    settling = [simulate(stated, initial=[side, 0, 0], until=10) for side in (1, -1)]
    yield numbers("Two attractors: their x3", "2.963, -2.963", [run.x[-1, 2] for run in settling]).unless(
        is_near(simulate(two, initial=[1, 0, 0], until=10).x[-1, 2], 2.963, 1e-4),
        "The paper's figure is that of a = 8, and not of the a = 10 that it states.",
    )
    gain = peak_gain(_at_infinity(stated)).value
    yield numbers("Two attractors: peak gain of H0", "2.0759", gain).unless(
        is_near(gain, 2.0759, 1e-3), "The paper's value is 0.06% high. Ours lies between bounds that are 1e-8 apart."
    )
    at_attractor = certify(Lure(stated.plant, stated.nonlinearity, steady_state=settling[0].x[-1]))
    yield statement("Two attractors: an attractor is stable", "yes", yes(at_attractor.locally_stable))
    yield from _bounded("Two attractors", stated)

    cycling = [simulate(cycle, initial=[0, 0, start], until=30) for start in (0.01, 2)]
    inner, outer = (np.ptp(run.x[run.t > 25, 2]) for run in cycling)
    yield statement(
        "Limit cycle: it attracts from both sides", "yes", yes(inner > 0.02 and is_near(inner, outer, 1e-2))
    )
    yield from _bounded("Limit cycle", cycle)

    chaotic = simulate(chua, initial=[0.1, 0, 0], until=400, points=12_000)
    yield statement("Chua: A + E2 is stable", "yes", yes(is_stable(_at_infinity(chua))))
    yield statement("Chua: it wanders between two scrolls", "yes", yes(wanders(chaotic.x[:, 0])))
    yield from _bounded("Chua", chua)

    runs = {"Two attractors": settling, "Limit cycle": cycling, "Chua's double scroll": [chaotic]}
    yield Drawing("figure-10-attractors", png(portraits(runs, columns=3)))


def wanders(values: Array) -> bool:
    """Whether a signal swings far to both sides after its start has passed, and still moves at its end."""
    late, size = values[len(values) // 4 :], np.abs(values).max()
    return bool(min(late.max(), -late.min()) > size / 2 and np.ptp(late[-len(late) // 10 :]) > size / 100)


def _bounded(name: str, loop: Lure) -> Iterator[Finding]:
    certificate = certify(loop)
    origin = {True: "stable", False: "unstable", None: "undecided"}[certificate.locally_stable]
    yield statement(f"{name}: certificate, and the origin", "bibo, unstable", f"{certificate.kind}, {origin}")


def _at_infinity(loop: Lure) -> System:
    """The linear part with the slopes of φ at infinity folded in."""
    center = np.zeros(loop.nonlinearity.shape)
    for row, channel, slopes in zip(center, loop.channels or (), slopes_at_infinity(loop), strict=True):
        row[channel.reads] = slopes.center
    return loop.plant.centered(center).channel(P, Q)
