"""The paper's attractors, against the figures that it gives or that were recomputed by separate means."""

import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.examples import example_path

# −0.796 + 0.000352/s + 0.097/(940s + 1)
PAPERS_PID = ([[0, 0], [0, -1 / 940]], [[1], [1]], [[0.000352, 0.097 / 940]], [[-0.796]])


def loop_of(name):
    return pg.load(example_path(name)).loop


def lobes_visited(values):
    """How often a signal passes from above 1 to below −1, or back."""
    return np.count_nonzero(np.diff(np.sign(values[abs(values) > 1])))


def test_the_double_scroll_runs_the_six_steps(command):
    run = command("run", "double-scroll", "--out", "out", "--json", "--workers", 1, "--starts", 8)
    steps, certificate = run.json["steps"], run.json["certificate"]
    assert run.code == 0
    assert np.array(steps[2]["sector"]) == pytest.approx(np.array([[0, 1.17], [0, 1.143], [0, 1.066]]), abs=1e-3)
    assert (steps[3]["succeeded"], steps[5]["succeeded"]) == (False, True)
    assert steps[4]["center"] == pytest.approx([0.05, 0.1, 0.15])
    assert run.json["objective"] <= 3.85
    assert (certificate["kind"], certificate["basis"], certificate["locally_stable"]) == ("bibo", "derived", True)
    assert "could not be drawn" not in run.err
    assert command("verify", "out").code == 0


def test_the_open_loop_has_its_double_scroll_and_its_escaping_spiral():
    loop = loop_of("double-scroll")
    scroll, spiral = (pg.simulate(loop, initial=x, until=80) for x in ([1, 0, 0], [0, 3, 0]))
    assert scroll.peak("q") < 15
    assert lobes_visited(scroll.x[:, 0]) > 5
    assert (scroll.diverged, spiral.diverged) == (False, True)
    assert not pg.certify(loop)


def test_the_papers_pid_leaves_three_equilibria():
    loop, away = loop_of("double-scroll"), np.array([2.983, -0.04197, -2.941, -238.15, 0])
    for start, end in ((0.1, 0), (1, 1), (-1, -1)):
        run = pg.simulate(loop, PAPERS_PID, initial=[start, 0, 0], until=3e4, points=11)
        assert run.x[-1] == pytest.approx(end * away, rel=3e-4, abs=1e-4)
    certificate = pg.certify(loop, PAPERS_PID)
    assert (certificate.kind, certificate.locally_stable) == ("bibo", True)
    assert 1 - certificate.margin == pytest.approx(5.34802459 * certificate.witness["radius"][0])


@pytest.mark.parametrize("name", ["two-attractors", "limit-cycle", "chua"])
def test_each_attractor_is_bounded_and_not_l2_stable(command, name):
    run = command("run", name, "--out", "out", "--json", "--no-plots")
    assert (run.code, run.json["certificate"]["kind"], run.json["certificate"]["locally_stable"]) == (0, "bibo", False)
    assert command("verify", "out").code == 0


def test_the_two_attractors_attract_and_are_locally_stable():
    loop = loop_of("two-attractors")
    for sign in (1, -1):
        assert pg.simulate(loop, initial=[sign, 0, 0], until=15).x[-1] == pytest.approx([0, 0, sign * 2.963], abs=1e-4)
    certificate = pg.certify(pg.Lure(loop.plant, loop.nonlinearity, steady_state=[0, 0, 3]))
    assert (certificate.kind, certificate.locally_stable) == ("bibo", True)
    assert certificate.steady_state == pytest.approx([0, 0, 2.963], abs=1e-4)
    assert 1 - certificate.margin == pytest.approx(2.07464019 * certificate.witness["radius"][0])


def test_the_limit_cycle_attracts_from_inside_and_outside():
    runs = [pg.simulate(loop_of("limit-cycle"), initial=[0, 0, x], until=20) for x in (0.001, 5)]
    inside, outside = (abs(run.x[-800:]).max(axis=0) for run in runs)
    assert inside == pytest.approx(outside, rel=1e-3)
    assert lobes_visited(runs[0].x[-800:, 1]) >= 4


def test_chuas_circuit_winds_round_both_scrolls_within_its_bound():
    loop = loop_of("chua")
    run = pg.simulate(loop, initial=[0.1, 0, 0], until=200)
    assert lobes_visited(run.x[:, 0]) >= 1
    assert np.ptp(run.x[-200:, 2]) > 0.5
    assert run.peak("q") <= pg.certify(loop).bound.peak(initial=0.1)
