"""The paper's study of a drill string: a wave equation with friction at the bit, under a controller of order 3.

The paper gives neither its weights, nor its smoothing of the friction, nor its disturbances, so these are our own. No
number that the weights decide can therefore be compared. What the paper states in words is checked all the same.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from peakgain.analysis.delay.winding import count_poles
from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.analysis.lure.sectors.graph import Sector
from peakgain.analysis.simulation.simulate import simulate
from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import as_controller
from peakgain.models.delay_system import DelaySystem
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.nonlinear.wave import PARAMETERS, SCENARIOS, slipstick
from peakgain.models.structures.parametrization import Parametrization
from peakgain.runs.examples import example_path
from peakgain.runs.paper.finding import Drawing, Finding, claim, numbers, statement
from peakgain.runs.report.plots import paper as draw
from peakgain.runs.report.plots.style import png
from peakgain.runs.results.result import Result
from peakgain.runs.study import load
from peakgain.runs.sweeps.front import Front

# The centres that the paper's figures name. Each takes the place of its nearest neighbour in the example's sweep.
NAMED_CENTERS = (-5.9, -5.21, -2.79, -1.29, -1.21)
# For each τ, the slope of the sector's radius r against −c.
PAPERS_SLOPES = {0.1: "0.92", 1.0: "0.94"}
OUR_WEIGHTS = "It depends on the weights, which the paper does not give."

# The bit's nominal speed. Each simulation starts below it, so that the bit sticks.
SPEED = SCENARIOS["blue"][PARAMETERS.index("speed")]
START = -0.6 * SPEED
# In seconds. The paper states the first.
SWITCH_ON = 10.0
UNTIL = 60.0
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
    yield claim("The program is solved for c from −6.2 to −0.5, at both τ", front.status == "solved")
    if front.status == "solved":
        yield from fronts(study.loop, front)
        yield from experiments(study.loop, front)


def with_named_centers(grid: Array) -> Array:
    """The grid, with its nearest value to each named centre replaced by that centre."""
    centers = np.array(grid)
    for named in NAMED_CENTERS:
        centers[np.abs(grid - named).argmin()] = named
    return centers


def open_loop(blue: Lure) -> Iterator[Finding | Drawing]:
    system = blue.plant.system
    assert isinstance(system, DelaySystem)
    yield statement("Unstable poles, blue scenario", "2", str(count_poles(system)))
    yield numbers("Slope of φ at infinity", "-0.9797", slopes_at_infinity(blue)[0].center)
    loops = {"Gray scenario": (slipstick("gray"), None), "Blue scenario": (blue, None)}
    yield Drawing("figure-03-friction", png(draw.friction(loops)))


def fronts(loop: Lure, front: Front) -> Iterator[Finding | Drawing]:
    """The best asymptotic sector c ± r(c) at each centre c, for both values of τ."""
    nominal, at = front.steps[1], partial(_point, front)
    yield numbers("Nominal H∞ norm", "3.03", nominal["objective"]).incomparable(OUR_WEIGHTS)
    yield claim("Step 4 fails", front.steps[3]["succeeded"] is False)

    slopes, widens = {}, True
    for tau, papers_slope in PAPERS_SLOPES.items():
        points = [point for point in front if point.parameters["tau"] == tau]
        c = np.array([point.parameters["center"] for point in points])
        r = np.array([1 / point.goals[0].value for point in points])
        slopes[tau] = float(-c @ r / (c @ c))  # least squares, through the origin
        widens &= bool(np.all(np.diff(r[np.argsort(c)]) < 0))
        yield numbers(f"Slope of r against −c, τ = {tau:g}", papers_slope, slopes[tau]).incomparable(OUR_WEIGHTS)
    yield claim("A smaller c gives a wider sector", widens)

    holding = [point for point, sector in zip(front, front.sectors, strict=True) if sector and sector.holds_slope]
    count = f"{len(holding)} of {len(front)}"
    yield statement("Sectors that hold the slope at infinity", "all", count).incomparable(OUR_WEIGHTS)
    shown = [at(center, 0.1) for center in (-5.9, -2.79)]
    is_proved = all(point in holding and point.certificate for point in shown)
    yield claim("At c = −5.9 and −2.79, τ = 0.1, the sector holds, and the loop is bounded", is_proved)

    sectors = {f"c = {point.parameters['center']}, τ = 0.1": (loop, _sector(point)) for point in shown}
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
    """Simulations under three disturbances. The paper says what it found at one centre, and only draws the other."""
    run = partial(simulate, loop, until=UNTIL, initial=START, history=START, points=1_201)
    uncontrolled = {name: run(disturbances={"w": force}) for name, force in DISTURBANCES.items()}
    yield claim("Uncontrolled, the bit keeps sticking", all(map(_keeps_sticking, uncontrolled.values())))
    for figure_number, center in ((7, -5.21), (8, -2.79)):
        controller = _point(front, center, 0.1).controller
        runs = {
            name: run(controller, disturbances={"w": force}, switch_on=SWITCH_ON)
            for name, force in DISTURBANCES.items()
        }
        if figure_number == 8:
            yield claim("At c = −2.79 the bit is freed, under three disturbances", all(map(_is_freed, runs.values())))
        figure = draw.speeds(f"c = {center}, τ = 0.1", runs, uncontrolled, SPEED, SWITCH_ON)
        yield Drawing(f"figure-{figure_number:02}-simulations", png(figure))


def _keeps_sticking(run: Simulation) -> bool:
    """Whether the bit's speed, which is SPEED + q, still drops to nothing in the last fifth of the run."""
    return bool(SPEED + run[Q][run.t > 0.8 * UNTIL].min() < NEAR * SPEED)


def _is_freed(run: Simulation) -> bool:
    """Whether the bit keeps to its nominal speed in the last twentieth of the run."""
    return bool(np.abs(run[Q][run.t > 0.95 * UNTIL]).max() < NEAR * SPEED)


def _point(front: Front, center: float, tau: float) -> Result:
    return next(point for point in front if point.parameters == {"center": center, "tau": tau})


def _sector(point: Result) -> Sector:
    center, radius = point.parameters["center"], 1 / point.goals[0].upper
    return Sector(center - radius, center + radius)
