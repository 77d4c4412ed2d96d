"""The margins, peaks and step figures of a result, against closed forms."""

import math

import numpy as np
import pytest

import peakgain as pg


def loops_of(process, controller, dt=None):
    return pg.Problem(controller, stabilize=pg.tracking_loop(process, dt=dt)).solve().loops


def test_an_integrator_gives_the_figures_of_a_first_order_lag():
    (loop,) = loops_of("1/s", 2)
    assert (loop.crossovers, loop.gain_range) == (pytest.approx([2]), (0, math.inf))
    assert (loop.phase_margin_deg, loop.delay_margin, loop.disk_margin) == pytest.approx((90, math.pi / 4, 2), 1e-5)
    assert (loop.peak_s, loop.peak_t, loop.final_value, loop.overshoot) == pytest.approx((1, 1, 1, 0), 1e-5)
    assert (loop.rise_time, loop.settling_time) == pytest.approx((math.log(9) / 2, math.log(50) / 2), 1e-4)


def test_a_second_order_loop_has_the_textbook_overshoot_and_peak():
    damping = 0.3
    (loop,) = loops_of(f"1/(s*(s + {2 * damping}))", 1)
    assert loop.overshoot == pytest.approx(math.exp(-math.pi * damping / math.sqrt(1 - damping**2)), 1e-4)
    assert loop.peak_t == pytest.approx(1 / (2 * damping * math.sqrt(1 - damping**2)), 1e-4)


@pytest.mark.parametrize(
    ("process", "gain", "dt", "stable_gains"),
    [
        ("1/(s + 1)^3", 2, None, (0, 8)),
        ("(s + 1)^2/s^3", 2, None, (0.5, math.inf)),
        ("1/(s - 1)", 3, None, (1, math.inf)),
        ("1/((s - 1)*(s + 2)*(s + 3))", 8, None, (6, 10)),
        ("(1 - s)/(s + 2)", 0.5, None, (0, 1)),
        ("1/(z - 1)", 0.5, 0.1, (0, 2)),
        ("1/(z - 2)", 2, 0.1, (1, 3)),
        ("exp(-s)/s", 0.5, None, (0, math.pi / 2)),
        ("exp(-s)", 0.4, None, (0, 1)),
    ],
)
def test_the_gain_range_is_the_range_of_stable_gains(process, gain, dt, stable_gains):
    (loop,) = loops_of(process, gain, dt)
    assert np.multiply(gain, loop.gain_range) == pytest.approx(stable_gains, 2e-4)


def test_a_conditionally_stable_loop_has_the_margin_of_its_nearer_side():
    (loop,) = loops_of("1/((s - 1)*(s + 2)*(s + 3))", 7)
    assert loop.gain_margin_db == pytest.approx(20 * math.log10(7 / 6))


def test_a_delay_uses_up_the_delay_margin():
    (loop,) = loops_of("exp(-0.2*s)/(s - 1)", 2)
    assert loop.crossovers == pytest.approx([math.sqrt(3)])
    assert loop.delay_margin == pytest.approx(math.pi / 3 / math.sqrt(3) - 0.2)


def test_a_narrow_resonance_gives_two_crossovers_and_the_higher_one_sets_the_delay_margin():
    # |L| = 1 where |1 − ω²| = √3·1e-4·ω, and there the phase is ±60 degrees.
    (loop,) = loops_of("1e-4*s/(s^2 + 1e-4*s + 1)", 2)
    half = math.sqrt(3) * 1e-4 / 2
    assert loop.crossovers == pytest.approx([math.hypot(1, half) - half, math.hypot(1, half) + half], 1e-9)
    assert loop.delay_margin == pytest.approx(math.radians(120) / loop.crossovers[1])


def test_a_gain_that_stays_above_one_leaves_no_delay_margin():
    (loop,) = loops_of("(s + 2)/(s + 1)", 3)
    assert (loop.crossovers, loop.delay_margin) == ((), 0)


def test_a_gain_of_one_at_every_frequency_has_no_phase_margin_to_report():
    (loop,) = loops_of("(s + 2)/(s + 1)", "(s + 1)/(s + 2)")
    assert (loop.crossovers, loop.phase_margin_deg, loop.delay_margin) == (None, None, None)


def test_a_loop_that_follows_no_reference_has_no_step_figures():
    (loop,) = loops_of("s/(s^2 + s + 1)", 3)
    assert (loop.final_value, loop.rise_time, loop.overshoot, loop.settling_time) == (None,) * 4


def test_an_unstable_or_open_loop_has_no_figures():
    assert loops_of("1/(s + 1)^3", 9) == loops_of("1/(s + 1)", None) == loops_of("1/(s + 1)", 0) == ()


def test_each_channel_and_each_plant_has_its_own_figures():
    plants = [pg.tracking_loop([[f"{gain}/s", 0], [0, "3/s"]]) for gain in (1, 2)]
    loops = pg.Problem(np.eye(2), stabilize=plants).solve().loops
    assert [(loop.plant, loop.at, loop.channels) for loop in loops[:4]] == [
        (0, "y1", 1),
        (0, "y2", 1),
        (0, "y", 2),
        (1, "y1", 1),
    ]
    assert [loop.crossovers[0] for loop in loops if loop.channels == 1] == pytest.approx([1, 3, 2, 3])


def test_the_disk_margin_of_all_channels_shows_what_single_channels_miss():
    # The spinning satellite: L is 1/s in each channel with the other closed, yet 10% in both gains is fatal.
    process = ([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    result = pg.Problem(np.eye(2), stabilize=pg.tracking_loop(process)).solve()
    first, _, both = result.loops
    assert first.phase_margin_deg == pytest.approx(90)
    assert both.disk_margin == pytest.approx(1 / math.hypot(10, 0.5), 0.02)
    assert "thin" in result.warnings[0]


def test_a_model_has_a_loop_at_each_block_that_feeds_back():
    model = pg.Model(
        "y1 = 1/s*y2; y2 = k/s*u2; u2 = inner*(u1 - y2) + ahead*r; u1 = outer*(r - y1)",
        inner=pg.Gain(),
        outer=pg.Gain(),
        ahead=pg.Gain(),
        k=pg.Tunable(0, 5),
    )
    goals = [pg.Hinf(model.opened("u1"), "u1", "y2"), pg.Hinf(model, "r", "y1")]
    result = pg.Problem(model, goals).evaluate({"inner": 2, "outer": 1, "ahead": 0.1, "k": 2})
    inner, outer = result.loops
    assert (inner.at, outer.at, result.warnings) == ("inner", "outer", ())
    # The loop gains are 4(s + 1)/s² and 4/(s(s + 4)).
    assert inner.crossovers == pytest.approx([math.sqrt(8 + math.sqrt(80))])
    assert outer.crossovers == pytest.approx([math.sqrt(math.sqrt(80) - 8)])
    assert (inner.final_value, outer.final_value) == (None, pytest.approx(1))


def test_an_ideal_pid_has_the_figures_of_its_loop_gain():
    # The zeros cancel both lags, and leave L = 2 exp(−s/4)/s.
    (loop,) = loops_of("exp(-s/4)/((s + 1)*(s + 2))", "2*(s + 1)*(s + 2)/s")
    assert (*loop.crossovers, loop.gain_range[1], loop.final_value) == pytest.approx((2, math.pi, 1), 1e-4)
