"""The paper's PID for a plant with a double scroll, and ours."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.circle import true_sectors
from peakgain.analysis.lure.equilibria.steady_state import steady_state
from peakgain.analysis.norms import peak_gain
from peakgain.analysis.simulation.simulate import simulate
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.statespace import state_space
from peakgain.runs.examples import example_path
from peakgain.runs.paper.attractors import example_loop, wanders
from peakgain.runs.paper.finding import Drawing, Finding, is_near, numbers, statement, yes
from peakgain.runs.report.plots.paper import portraits
from peakgain.runs.report.plots.style import png
from peakgain.runs.study import load

# −0.796 + 0.000352/s + 0.097/(940 s + 1), with the integral of y as its first state.
PAPERS_PID = state_space(np.diag([0, -1 / 940]), [[1], [1]], [[0.000352, 0.097 / 940]], -0.796)
ROUNDED = "The paper prints its PID's gains to three digits."


def reproduce(settings: Mapping[str, Any]) -> Iterator[Finding | Drawing]:
    loop = example_loop("double-scroll")
    yield from _sectors(loop)
    yield from _papers_pid(loop)

    ours = load(example_path("double-scroll")).solve(**settings)
    if ours.solver is not None and ours.solver.stopped_by == "interrupt":
        raise KeyboardInterrupt
    yield statement("Step 4 fails", "yes", yes(ours.steps[3].get("succeeded") is False))
    yield numbers("Peak gain of the tuned PID", "5.34", ours.objective or np.inf).unless(
        ours.status == "solved" and (ours.objective or np.inf) < 5.34, "Our search finds a better PID."
    )
    yield statement("Certificate of the tuned PID", "bibo", getattr(ours.certificate, "kind", "none"))

    scroll = simulate(loop, initial=[0.5, 0, 0], until=200, points=10_000)
    spiral = simulate(loop, initial=[0, 3, 0], until=25, points=3_000)
    yield statement(
        "Uncontrolled, near the origin: two scrolls", "yes", yes(wanders(scroll.x[:, 0]) and scroll.peak(Q) < 20)
    )
    yield statement("Uncontrolled, far out: it escapes", "yes", yes(spiral.peak(Q) > 100))
    apart = [simulate(loop, PAPERS_PID, initial=[10 * side, 0, -10 * side], until=60) for side in (1, -1)]
    home = [simulate(loop, PAPERS_PID, initial=[0.1 * side, 0.02 * side, 0], until=60) for side in (1, -1)]
    runs = {
        "Uncontrolled: double scroll": [scroll],
        "Uncontrolled: escaping spiral": [spiral],
        "The paper's PID: two equilibria": apart,
        "The paper's PID: the origin": home,
    }
    yield Drawing("figure-11-double-scroll", png(portraits(runs, columns=2)))


def _sectors(loop: Lure) -> Iterator[Finding]:
    pole = max(np.linalg.eigvals(core_of(loop.plant.system).A), key=lambda pole: pole.imag)
    yield numbers("Unstable poles: real and imaginary part", "0.1422, 3.0189", [pole.real, pole.imag])
    edges = [sector.upper for sector in true_sectors(loop, np.zeros(3))]
    yield numbers("Upper edges of the true sectors", "1.17, 1.17, 1.17", edges).unless(
        is_near(max(edges), 1.17, 5e-3), "The paper's sector holds all three rows, but is tight for the first only."
    )
    yield numbers("H∞ norm that step 4 needs, 1/r0", "1.71", 2 / max(edges))


def _papers_pid(loop: Lure) -> Iterator[Finding]:
    assert loop.asymptotic_sector is not None
    yield numbers("Peak gain that step 6 needs, 1/r", "6.67", 2 / np.ptp(loop.asymptotic_sector, axis=1).max())
    gain = peak_gain(loop.plant.centered(loop.asymptotic_sector.mean(axis=1)).closed(PAPERS_PID).channel(P, Q)).value
    yield numbers("Peak gain of the paper's PID", "5.34", gain).unless(is_near(gain, 5.34, 5e-3), ROUNDED)

    guesses = [Lure(loop.plant, loop.nonlinearity, steady_state=[3 * side, 0, -3 * side]) for side in (1, 0, -1)]
    certificates = [certify(each, PAPERS_PID) for each in guesses]
    yield statement("Certificate of the paper's PID", "bibo", certificates[1].kind)
    yield numbers(
        "Its stable equilibria", "3", len({each.steady_state for each in certificates if each.locally_stable})
    )
    rest = steady_state(guesses[0], PAPERS_PID)
    states = np.full(4, np.nan) if rest is None else rest.x[:4]
    yield numbers("Its equilibrium away from the origin", "2.98, -0.0420, -2.94, -237.94", states.tolist()).unless(
        is_near(states, [2.98, -0.0420, -2.94, -237.94], 5e-3), ROUNDED
    )
