import control
import numpy as np
import pytest

import peakgain as pg
from tests.runs.goals.oracle import disk_margins, loop_gain, readings, s

COUPLED = control.ss(
    np.diag([-1, -0.5, -4, -3]), [[1, 0], [0, 1], [4, 1], [-2, 3]], [[1, 0.4, -0.2, 0], [0.8, 1, 0, -0.3]], 0
)


def margins_of(result, at="input"):
    return [readings(result)[f"{name} margin at the {at}"] for name in ("disk", "gain", "phase")]


@pytest.mark.parametrize("dt", [None, 0.2])
@pytest.mark.parametrize(("wanted", "place"), [({"gain_db": 10, "phase_deg": 30}, 1), ({"phase_deg": 55}, 2)])
def test_python_control_confirms_the_margins_of_one_loop(dt, wanted, place):
    process = 1 / (s + 1) ** 3 if dt is None else control.c2d(1 / (s + 1) ** 3, dt)
    plant = pg.tracking_loop(process)
    result = pg.Problem(pg.PI(), pg.Hinf(plant, "d", "z"), pg.Margins(plant, **wanted)).solve(starts=1)
    L, binding = loop_gain(process, result), next(iter(wanted.values()))
    assert margins_of(result) == pytest.approx(disk_margins(L), rel=1e-3)
    assert binding <= disk_margins(L)[place] < 1.002 * binding
    gain, phase, *_ = control.stability_margins(control.frd(L, np.geomspace(0.1, 10, 200)))
    assert 20 * np.log10(gain) >= margins_of(result)[1]
    assert phase >= margins_of(result)[2]


@pytest.mark.parametrize("at", ["input", "output"])
def test_python_control_confirms_the_margins_of_two_loops_at_once(at):
    pytest.importorskip("slycot")
    plant = pg.tracking_loop(COUPLED)
    goal = pg.Hinf(plant, "r", "e", weights={"e": "1/(s + 0.01)"})
    diagonal = [[None, 0], [0, None]]
    structure = pg.PI(fixed={"kp": diagonal, "ki": diagonal}, start={"kp": np.eye(2), "ki": np.eye(2)})
    result = pg.Problem(structure, goal, pg.Margins(plant, phase_deg=55, at=at)).solve(starts=1)
    found = disk_margins(loop_gain(COUPLED, result, at))
    assert margins_of(result, at) == pytest.approx(found, rel=1e-3)
    assert 55 <= found[2] < 55.1


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_enclose_slicots_margin_for_more_loops(seed):
    pytest.importorskip("slycot")
    rng, n = np.random.default_rng(seed), 3 + seed % 2
    process = control.ss(-np.diag(rng.uniform(1, 5, 5)), rng.normal(size=(5, n)), 0.2 * rng.normal(size=(n, 5)), 0)
    plant = pg.tracking_loop(process)
    reading = pg.Problem(np.eye(n), pg.Margins(plant, disk=1)).solve().goals[0].readings[2]
    margin = control.disk_margins(process, np.r_[0, np.geomspace(1e-2, 1e2, 200)])[0]
    assert reading.lower <= margin <= reading.upper * 1.001
    assert reading.lower > 0.95 * margin


def test_the_margins_do_not_depend_on_the_units_of_the_channels():
    units, gain = np.diag([1e3, 1e-3]), np.array([[1.0, 0.5], [-0.3, 2.0]])
    pairs = (COUPLED, gain), (COUPLED * units, np.linalg.inv(units) @ gain)
    plain, rescaled = (pg.Problem(K, pg.Margins(pg.tracking_loop(G), disk=1)).solve().goals[0] for G, K in pairs)
    assert (rescaled.value, rescaled.upper) == pytest.approx((plain.value, plain.value), rel=2e-5)


def test_loops_coupled_one_way_have_the_margin_of_the_worse():
    """For L = k/(s + 1), |S − ½| is largest at 0 or at infinity: |1 − k|/(2 + 2k), or ½."""
    plant = pg.tracking_loop([["1/(s + 1)", "50/(s + 2)"], ["0", "1/(s + 1)"]])
    result = pg.Problem(np.diag([2, -0.5]), pg.Margins(plant, disk=1)).solve()
    assert (result.goals[0].value, result.goals[0].upper) == pytest.approx((1.5, 1.5), rel=1e-4)


def test_several_plants_report_the_worst_margin():
    processes = [2 / (s + 1) ** 3, 3 / (s + 1) ** 3, 1 / (s + 1) ** 3]
    result = pg.Problem(1.0, None, pg.Margins(list(map(pg.tracking_loop, processes)), gain_db=12)).solve()
    assert margins_of(result) == pytest.approx(disk_margins(processes[1]), rel=1e-3)
    assert result.status == "infeasible"
    assert result.reason.endswith("dB, below its bound 12 dB.")


@pytest.mark.parametrize(
    ("wanted", "words"),
    [({}, "gain_db, phase_deg, disk"), ({"phase_deg": 90}, "below 90"), ({"disk": 1, "at": "inpt"}, "'input'")],
)
def test_a_wrong_request_names_the_way_out(wanted, words):
    with pytest.raises(pg.PeakgainError, match=words):
        pg.Margins(pg.tracking_loop("1/s"), **wanted)
