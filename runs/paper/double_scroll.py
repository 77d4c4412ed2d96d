"""The paper's last example: an unstable plant with a double scroll, which a PID is proved to keep bounded.

The paper prints its PID, so its figures are recomputed for that PID first. Then the six steps tune one of our own.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.circle import true_sectors
from peakgain.analysis.lure.equilibria.steady_state import steady_state
from peakgain.analysis.simulation.simulate import simulate
from peakgain.models.arrays import Array
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.statespace import StateSpace, state_space
from peakgain.runs.examples import example_path
from peakgain.runs.paper.attractors import example_loop, wanders
from peakgain.runs.paper.finding import (
    Drawing,
    Finding,
    claim,
    numbers,
    peak_gain_finding,
    printed_range,
    rounds_to,
    statement,
)
from peakgain.runs.report.plots.paper import portraits
from peakgain.runs.report.plots.style import png
from peakgain.runs.study import load

# K(s) = kp + ki/s + k/(lag·s + 1), as the paper prints kp, ki, k and lag.
PAPERS_GAINS = ("-0.796", "0.000352", "0.097", "940")
PAPERS_PEAK_GAIN = "5.34"
# The plant's three states and the integral of y, at an equilibrium away from the origin.
PAPERS_EQUILIBRIUM = ("2.98", "-0.0420", "-2.94", "-237.94")


def pid(kp: float, ki: float, k: float, lag: float) -> StateSpace:
    """The paper's form of a PID, with the integral of y as its first state."""
    return state_space(np.diag([0, -1 / lag]), [[1], [1]], [[ki, k / lag]], kp)


PAPERS_PID = pid(*map(float, PAPERS_GAINS))


def reproduce(settings: Mapping[str, Any]) -> Iterator[Finding | Drawing]:
    loop = example_loop("double-scroll")
    yield from _open_loop(loop)
    yield from _papers_pid(loop)
    yield from _our_pid(settings)
    yield from _simulations(loop)


def _open_loop(loop: Lure) -> Iterator[Finding]:
    pole = max(np.linalg.eigvals(core_of(loop.plant.system).A), key=lambda pole: pole.imag)
    yield numbers("Unstable poles: real and imaginary part", "0.1422, 3.0189", [pole.real, pole.imag])
    edges = [sector.upper for sector in true_sectors(loop, np.zeros(3))]
    yield numbers("Upper edges of the true sectors", "1.17, 1.17, 1.17", edges).explained(
        "The paper's sector holds all three rows, but is tight for the widest only.",
        is_shown=rounds_to("1.17", max(edges)),
    )
    yield numbers("H∞ norm that step 4 needs, 1/r0", "1.71", 2 / max(edges))


def _papers_pid(loop: Lure) -> Iterator[Finding]:
    assert loop.asymptotic_sector is not None
    lower, upper = loop.asymptotic_sector.T
    yield numbers("Peak gain that step 6 needs, 1/r", "6.67", 2 / max(upper - lower))
    centered = loop.plant.centered((lower + upper) / 2).closed(PAPERS_PID).channel(P, Q)
    yield peak_gain_finding("Peak gain of the paper's PID", PAPERS_PEAK_GAIN, centered)

    right, middle, left = (
        Lure(loop.plant, loop.nonlinearity, steady_state=[3 * side, 0, -3 * side]) for side in (1, 0, -1)
    )
    yield statement("Certificate of the paper's PID", "bibo", certify(middle, PAPERS_PID).kind)
    certificates = [certify(guess, PAPERS_PID) for guess in (right, middle, left)]
    stable_equilibria = {each.steady_state for each in certificates if each.locally_stable}
    yield numbers("Its stable equilibria", "3", len(stable_equilibria))

    # The gains are printed to a few digits. At the corners of what rounds to them, each state takes its extremes.
    corners = itertools.product(*map(printed_range, PAPERS_GAINS))
    states = np.array([_equilibrium(right, pid(*corner)) for corner in corners])
    low, high = np.array([printed_range(text) for text in PAPERS_EQUILIBRIUM]).T
    ours = _equilibrium(right, PAPERS_PID).tolist()
    yield numbers("Its equilibrium away from the origin", ", ".join(PAPERS_EQUILIBRIUM), ours).explained(
        "Gains that round to the printed ones give the paper's values.",
        is_shown=bool(np.all((states.min(axis=0) <= high) & (low <= states.max(axis=0)))),
    )


def _equilibrium(loop: Lure, controller: StateSpace) -> Array:
    """The states that PAPERS_EQUILIBRIUM lists. They are NaN if no equilibrium is found."""
    found, count = steady_state(loop, controller), len(PAPERS_EQUILIBRIUM)
    return np.full(count, np.nan) if found is None else found.x[:count]


def _our_pid(settings: Mapping[str, Any]) -> Iterator[Finding]:
    result = load(example_path("double-scroll")).solve(**settings)
    if result.solver is not None and result.solver.stopped_by == "interrupt":
        raise KeyboardInterrupt
    yield claim("Step 4 fails", result.steps[3].get("succeeded") is False)
    gain = result.objective if result.status == "solved" and result.objective is not None else np.inf
    yield numbers("Peak gain of the tuned PID", PAPERS_PEAK_GAIN, gain).explained(
        "Our search finds a better PID.", is_shown=gain < float(PAPERS_PEAK_GAIN)
    )
    yield statement("Certificate of the tuned PID", "bibo", getattr(result.certificate, "kind", "none"))


def _simulations(loop: Lure) -> Iterator[Finding | Drawing]:
    scroll = simulate(loop, initial=[0.5, 0, 0], until=200, points=10_000)
    yield claim("Uncontrolled, near the origin: a double scroll", wanders(scroll.x[:, 0]) and scroll.peak(Q) < 20)
    spiral = simulate(loop, initial=[0, 3, 0], until=25, points=3_000)
    yield claim("Uncontrolled, far out: it escapes", spiral.peak(Q) > 100)

    from_afar = [simulate(loop, PAPERS_PID, initial=[10 * side, 0, -10 * side], until=60) for side in (1, -1)]
    from_nearby = [simulate(loop, PAPERS_PID, initial=[0.1 * side, 0.02 * side, 0], until=60) for side in (1, -1)]
    runs = {
        "Uncontrolled: double scroll": [scroll],
        "Uncontrolled: escaping spiral": [spiral],
        "The paper's PID: two equilibria": from_afar,
        "The paper's PID: the origin": from_nearby,
    }
    yield Drawing("figure-11-double-scroll", png(portraits(runs, columns=2)))
