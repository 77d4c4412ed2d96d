"""What the search believes of a loop with delays, against the exact analysis and finite differences."""

import numpy as np
import pytest

import peakgain as pg
from peakgain.analysis.stability import decay_rate, is_stable
from peakgain.formulations.estimates.kinds import model_of
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.models.approximation import merged
from peakgain.models.interconnect import close_loop
from peakgain.models.plant.assembly import transfer_plant
from peakgain.models.statespace import state_space
from tests.analysis.delay.systems import WEIGHTS

STRING = pg.slipstick().plant
DYNAMIC = [[-2, 1, 1, 0.5], [-1, -6, 0, 2], [0.4, -0.6, 0.3, 0.3]]
CROSSED = [["exp(-s)/(s + 1)", "0.3*exp(-2.5*s)/(3*s + 1)"], ["0.2/(s + 2)", "exp(-0.3*s)/(2*s + 1)"]]


def tracking(text, size=1):
    """y = w − G u, and z = y."""
    identity, negated = np.eye(size).tolist(), np.char.add("-", text).tolist()
    return transfer_plant({(z, w): G for z in "zy" for w, G in (("w", identity), ("u", negated))}, None, ())


CASES = {
    "string": (STRING, ["r", "w"], ["u", "e"], WEIGHTS, DYNAMIC),
    "centred string": (STRING.centered(-5.21), "p", "q", None, DYNAMIC),
    "dead time": (tracking("exp(-0.5*s)/(s + 1)"), "w", ["z", "u"], None, [[0, 1], [0.8, 0.9]]),
    "neutral": (tracking("exp(-s)*(s + 2)/(s + 1)"), "w", "z", None, [[0, 1], [0.2, 0.3]]),
    "short delay": (tracking("exp(-0.01*s)/(100*s + 1)"), "w", "z", None, [[0, 1], [0.1, 2]]),
    "long delay": (tracking("exp(-20*s)/(s + 1)"), "w", "z", None, [[0, 1], [0.02, 0.2]]),
    "integrator": (tracking("exp(-s)/s"), "w", "u", None, [[0, 1], [0.03, 0.3]]),
    "double integrator": (tracking("exp(-0.1*s)/s^2"), "w", "z", None, [[0, 0, 1], [0, -9, 9], [0.1, -9, 10]]),
    "repeated poles": (tracking("exp(-s)/(s + 1)^3"), "w", "z", {"z": "1/(s + 1)"}, [[0, 1], [0.2, 0.5]]),
    "resonant": (tracking("exp(-2*s)*50/(s^2 + 2*s + 100)"), "w", "z", None, [[0, 1], [0.3, 0.1]]),
    "three delays": (tracking(CROSSED, 2), "w", "z", None, [[0.5, 0.1], [-0.1, 1.5]]),
}


def prepared(goal, K):
    """The model, and the true closed loop."""
    plant = goal.plants[0]
    (system, weight_poles, _), n = goal.system(plant, {}), len(K) - plant.controller_shape[0]
    controller = state_space(K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:])
    return model_of(system, plant.controller_shape, n, weight_poles), close_loop(system, controller)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("kind", "error"), [(Hinf, 1e-4), (PeakGain, 0.01)])
def test_estimates_and_their_gradients(case, kind, error):
    plant, inputs, outputs, weights, K = CASES[case]
    goal, K = kind(plant, inputs, outputs, weights=weights), np.array(K, float)
    model, closed = prepared(goal, K)
    estimate = goal.estimate(model.close(K))
    assert estimate.value == pytest.approx(goal.exact(closed).value, rel=error)
    step = 1e-6 * np.random.default_rng(0).standard_normal(K.shape)
    ahead, behind = (goal.estimate(model.close(K + each)).value for each in (step, -step))
    assert (estimate.gradient() * step).sum() == pytest.approx((ahead - behind) / 2, rel=0.01)


@pytest.mark.parametrize("case", CASES)
def test_increments_add_up_to_the_row(case):
    plant, inputs, outputs, weights, K = CASES[case]
    loop = prepared(PeakGain(plant, inputs, outputs, weights=weights), np.array(K))[0].close(np.array(K))
    parts = loop.increments(0, np.geomspace(0.1, 30, 20))
    assert abs(parts.values).sum() == pytest.approx(loop.row_peak_gains()[0])
    signs = np.where(parts.values < 0, -1, 1) * (parts.values != 0)
    assert np.tensordot(signs, parts.gradients, 1) == pytest.approx(loop.row_gradient(0), abs=1e-8)


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_poles_too_fast_for_the_rational_model_are_seen(gain):
    # A lead lifts the loop's gain to `gain` between 100 and 10,000 rad/s only.
    plant, K = tracking("exp(-s)/(0.0001*s + 1)"), np.array([[-100, 100], [-gain, gain]])
    model, closed = prepared(Hinf(plant, "w", "z"), K)
    loop, step = model.close(K), np.array([[0, 0], [0, 1e-6]])
    assert (loop.decay > 0) == is_stable(closed) == (gain < 1)
    assert loop.decay == pytest.approx(-np.log(gain * 0.99), rel=0.01)
    slowest = (loop.poles.real == -loop.decay) + 0j
    assert loop.pole_gradient(slowest)[1, 1] == pytest.approx(
        (loop.decay - model.close(K + step).decay) / 1e-6, rel=0.01
    )


def test_the_slowest_pole_is_the_true_one():
    model, closed = prepared(Hinf(STRING, "w", "e"), np.array(DYNAMIC))
    assert model.close(np.array(DYNAMIC)).decay == pytest.approx(decay_rate(closed), rel=1e-6)


def test_a_delay_that_several_blocks_share_is_modelled_once():
    blocks = {(z, w): f"{gain}*exp(-s)/(s + 1)" for z in "zy" for gain, w in ((2, "w"), (-1, "u"))}
    system, points = transfer_plant(blocks, None, ()).system, np.array([0.3j, 2 + 5j])
    assert merged(system).ports == 1
    assert merged(system).response(points) == pytest.approx(system.response(points))
