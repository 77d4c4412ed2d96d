"""The paper's study of a drill string. Its weights, smoothing and disturbances are not given, and so are ours."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from peakgain.analysis.delay.winding import count_poles
from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.analysis.lure.sectors.graph import Sector
from peakgain.analysis.simulation.simulate import simulate
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import as_controller
from peakgain.models.delay_system import DelaySystem
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.nonlinear.wave import PARAMETERS, SCENARIOS, slipstick
from peakgain.models.structures.parametrization import Parametrization
from peakgain.runs.examples import example_path
from peakgain.runs.paper.finding import Drawing, Finding, is_near, numbers, statement, yes
from peakgain.runs.report.plots import paper as draw
from peakgain.runs.report.plots.style import png
from peakgain.runs.results.result import Result
from peakgain.runs.study import load
from peakgain.runs.sweeps.front import Front

# The centres that the paper's figures name. Each takes the place of its nearest neighbour in the example's sweep.
NAMED_CENTERS = (-5.9, -5.21, -2.79, -1.29, -1.21)
PAPERS_SLOPES = {0.1: "0.92", 1.0: "0.94"}
OUR_WEIGHTS = "The paper does not give its weights, so ours differ."

SPEED = SCENARIOS["blue"][PARAMETERS.index("speed")]
START, SWITCH_ON, UNTIL = -0.6 * SPEED, 10.0, 60.0
DISTURBANCES = {
    "Pulse": "8*(step(t - 20) - step(t - 22))",
    "Load": "-3*(step(t - 20) - step(t - 25))",
    "Burst": "2*sin(1.9*t)*(step(t - 20) - step(t - 30))",
}
# The bit is free, or stuck, within this share of its nominal speed.
NEAR = 0.02


def reproduce(settings: Mapping[str, Any]) -> Iterator[Finding | Drawing]:
    study = load(example_path("slipstick"))
    assert study.loop is not None
    yield from open_loop(study.loop)
    structure: Any = study.contents.controller
    yield numbers(
        "Parameters of the controller", "18", Parametrization(structure, study.plant.controller_shape, None).size
    )

    front = study.sweep({"center": with_named_centers(study.contents.grid["center"])}, **settings)
    if front.solver.stopped_by == "interrupt":
        raise KeyboardInterrupt
    yield statement(
        "Points of the fronts that meet their bound", f"{len(front)}", str(np.isfinite(front.objectives).sum())
    )
    if front.status == "solved":
        yield from fronts(study.loop, front)
        yield from experiments(study.loop, front)


def with_named_centers(grid: Array) -> Array:
    centers = np.array(grid)
    centers[np.abs(centers[:, None] - NAMED_CENTERS).argmin(axis=0)] = NAMED_CENTERS
    return centers


def open_loop(blue: Lure) -> Iterator[Finding | Drawing]:
    system = blue.plant.system
    assert isinstance(system, DelaySystem)
    yield statement("Unstable poles, blue scenario", "2", str(count_poles(system)))
    yield numbers("Slope of φ at infinity", "-0.9797", slopes_at_infinity(blue)[0].center)
    loops = {"Gray scenario": (slipstick("gray"), None), "Blue scenario": (blue, None)}
    yield Drawing("figure-03-friction", png(draw.friction(loops)))


def fronts(loop: Lure, front: Front) -> Iterator[Finding | Drawing]:
    nominal, at = front.steps[1], partial(_point, front)
    yield numbers("Nominal H∞ norm", "3.03", nominal["objective"]).unless(
        is_near(nominal["objective"], 3.03, 0.3), OUR_WEIGHTS
    )
    yield statement("Step 4 fails", "yes", yes(front.steps[3]["succeeded"] is False))
    slopes = {}
    for tau, papers in PAPERS_SLOPES.items():
        own = [point for point in front if point.parameters["tau"] == tau]
        c, r = np.array([(-point.parameters["center"], 1 / point.goals[0].value) for point in own]).T
        slopes[tau] = float(c @ r / (c @ c))
        yield numbers(f"Slope of r against −c, τ = {tau:g}", papers, slopes[tau]).unless(
            is_near(slopes[tau], float(papers), 0.1), OUR_WEIGHTS
        )
    missed = [p for p, s in zip(front, front.sectors, strict=True) if not (s and s.holds_slope and p.certificate)]
    yield numbers("Points whose sector proves the loop BIBO-stable", str(len(front)), len(front) - len(missed)).unless(
        all(point.parameters == {"center": -0.5, "tau": 0.1} for point in missed),
        "With our weights, the sector at c = −0.5 and τ = 0.1 just misses the slope at infinity.",
    )

    sectors = {f"c = {c}, τ = 0.1": (loop, _sector(at(c, 0.1))) for c in (-5.9, -2.79)}
    yield Drawing("figure-04-asymptotic-sectors", png(draw.friction(sectors)))
    limit = slopes_at_infinity(loop)[0].center
    yield Drawing("figure-05-fronts", png(draw.fronts(front, slopes, nominal["objective"], limit)))
    before = as_controller(tuple(nominal["controller"][name] for name in "ABCD"), loop.plant.controller_shape, None)
    responses = {
        f"c = {c}, τ = {tau:g}": [
            loop.plant.centered(c).closed(K).channel(P, Q) for K in (before, at(c, tau).controller)
        ]
        for c, tau in ((-1.29, 0.1), (-1.21, 1.0))
    }
    yield Drawing("figure-06-impulse-responses", png(draw.impulses(responses)))


def experiments(loop: Lure, front: Front) -> Iterator[Finding | Drawing]:
    run = partial(simulate, loop, until=UNTIL, initial=START, history=START, points=1_201)
    free = {name: run(disturbances={"w": force}) for name, force in DISTURBANCES.items()}
    sticks = all(each[Q][each.t > 0.8 * UNTIL].min() < (NEAR - 1) * SPEED for each in free.values())
    yield statement("Uncontrolled, the bit keeps sticking", "yes", yes(sticks))
    for number, center in ((7, -5.21), (8, -2.79)):
        controller = _point(front, center, 0.1).controller
        runs = {n: run(controller, disturbances={"w": force}, switch_on=SWITCH_ON) for n, force in DISTURBANCES.items()}
        freed = sum(bool(np.abs(each[Q][each.t > 0.95 * UNTIL]).max() < NEAR * SPEED) for each in runs.values())
        yield numbers(f"Disturbances under which the bit is freed, c = {center}", "3", freed)
        figure = draw.speeds(f"c = {center}, τ = 0.1", runs, free, SPEED, SWITCH_ON)
        yield Drawing(f"figure-{number:02}-simulations", png(figure))


def _point(front: Front, center: float, tau: float) -> Result:
    return next(point for point in front if point.parameters == {"center": center, "tau": tau})


def _sector(point: Result) -> Sector:
    center, radius = point.parameters["center"], 1 / point.goals[0].upper
    return Sector(center - radius, center + radius)
