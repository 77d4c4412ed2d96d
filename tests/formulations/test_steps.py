"""The search's view of time responses, against the analysis and its finite differences."""

from functools import partial

import numpy as np
import pytest

import peakgain as pg

PROCESSES = {
    "continuous": ("(1 - 0.3*s)/((s + 1)*(s^2 + s + 2))", None),
    "discrete": ("0.05*(z + 0.8)/(z*(z - 0.9)*(z - 0.6))", 0.2),
    "finely sampled": ("1e-4/((z - 0.99)*(z - 0.98))", 0.01),
    "delayed": ("exp(-s)/((2*s + 1)*(0.5*s + 1))", None),
}
GOALS = {
    "iae": partial(pg.IAE, inputs="d", outputs="z"),
    "peak": partial(pg.ResponsePeak, inputs=["d", "r"], outputs=["z", "u"]),
    "impulse": partial(pg.ResponsePeak, inputs="d", outputs="z", input="impulse"),
    "overshoot": partial(pg.Response, inputs="r", outputs="u", overshoot=0.05),
    "settling": partial(pg.Response, inputs="r", outputs="z", settle=(9, 0.02)),
    "corridor": partial(pg.Response, inputs="r", outputs="z", lower=[(2, 0.9), (3, 0.1)], upper=2),
}


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("kind", PROCESSES)
def test_value_and_gradient_match_the_analysis(kind, goal):
    process, dt = PROCESSES[kind]
    problem = pg.Problem(pg.PI(), GOALS[goal](pg.tracking_loop(process, dt=dt)))
    program = problem.definition.program({})
    point, direction = program.at(np.array([0.7, 0.55])), np.array([0.3, 1.0])
    behind, here, ahead = (
        problem.evaluate(program.tunable.controller(point.x + step * direction)).objective for step in (-1e-4, 0, 1e-4)
    )
    assert point.objective == pytest.approx(here, rel=1e-3 if kind == "delayed" else 1e-6)
    slope = point.in_x(point.estimates[0].gradient()) @ direction
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-2, abs=1e-3 * here)
    values, gradients = program.terms[0].measure.branches(point.loops[0], 0.0)
    assert values[0] == pytest.approx(point.objective)
    assert point.in_x(gradients[0]) @ direction == pytest.approx(slope)
