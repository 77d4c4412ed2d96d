"""Norms that are known in closed form or from the literature."""

import math

import control
import numpy as np
import pytest
from scipy import linalg, signal

import peakgain as pg
from peakgain.analysis.norms import hinf_peak
from peakgain.models.statespace import state_space
from tests.analysis.linear.systems import companion, encloses, in_basis, jordan, random_system

NORMS = [pg.peak_gain, pg.hinf_norm, pg.h2_norm]


@pytest.mark.parametrize("form", [lambda *tf: tf, companion, signal.lti, control.tf])
@pytest.mark.parametrize(
    ("den", "truth"), [([1, 0.2, 1], 9.17592422), (np.polymul([1, 1], [1, 0.2, 1]), 6.48860334), ([1, 1], 3)]
)
def test_rutland_and_lanes_systems_and_an_all_pass(form, den, truth):
    norm = pg.peak_gain(form([-1, 1], den))
    assert encloses(norm, truth, known_to=1e-9)
    assert float(norm) == pytest.approx(truth, rel=2e-9)


@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-3, 1e-4, 1e-6])
def test_a_resonance(damping):
    system, root = companion([1], [1, 2 * damping, 1]), math.sqrt(1 - damping**2)
    norm, frequency = hinf_peak(system)
    assert encloses(norm, 1 / (2 * damping * root))
    assert frequency == pytest.approx(math.sqrt(1 - 2 * damping**2), abs=1e-3 * damping)
    assert encloses(pg.peak_gain(system), 1 / math.tanh(math.pi * damping / (2 * root)))
    assert encloses(pg.h2_norm(system), 1 / math.sqrt(4 * damping))


@pytest.mark.parametrize("damping", [1e-9, 1e-12])
def test_the_bounds_widen_where_round_off_blurs_a_resonance(damping):
    system = companion([1], [1, 2 * damping, 1])
    assert encloses(pg.hinf_norm(system), 1 / (2 * damping), gap=1e-14 / damping)
    assert encloses(pg.peak_gain(system), 2 / (math.pi * damping), gap=1e-14 / damping)


@pytest.mark.parametrize("order", [1, 2, 3, 5, 8, 13, 20, 50])
def test_a_repeated_pole(order):
    den = np.poly([-1] * order)
    for system in [jordan(order), ([1], den)] + [companion([1], den)] * (order <= 20):
        assert encloses(pg.peak_gain(system), 1)
        assert encloses(pg.hinf_norm(system), 1)
        assert encloses(pg.h2_norm(system), math.sqrt(math.comb(2 * order - 2, order - 1) / 2 ** (2 * order - 1)), 1e-7)


@pytest.mark.parametrize("order", [25, 30, 45])
def test_a_hopeless_companion_form_never_excludes_the_truth(order):
    for function in (pg.peak_gain, pg.hinf_norm):
        assert encloses(function(companion([1], np.poly([-1] * order))), 1, gap=math.inf)


def test_a_repeated_resonance():
    damping = 2.0**-10  # so that the coefficients are exact
    system = companion([1], np.polymul([1, 2 * damping, 1], [1, 2 * damping, 1]))
    assert encloses(pg.hinf_norm(system), 1 / (4 * damping**2 * (1 - damping**2)))


def test_a_discrete_system_with_a_double_pole():
    system = ([1, -1.45, 0.475], [1, -1, 0.25], 1.0)
    for function, truth in zip(NORMS, [1.9, 1.3, 1.12694277], strict=True):
        assert encloses(function(system), truth, known_to=4e-9)


def test_a_finite_impulse_response():
    system = companion([1, -2, 3, -4], [1, 0, 0, 0], 0.1)
    norm, frequency = hinf_peak(system)
    assert encloses(norm, 10)
    assert frequency == pytest.approx(math.pi / 0.1, rel=1e-3)
    assert encloses(pg.peak_gain(system), 10)
    assert encloses(pg.h2_norm(system), math.sqrt(30))


@pytest.mark.parametrize("pole", [1 - 2.0**-20, 2.0**-20 - 1])
def test_a_discrete_pole_near_the_unit_circle(pole):
    for function in (pg.peak_gain, pg.hinf_norm):
        assert encloses(function((pole, 1, 1, 0, 0.5)), 2.0**20)


def test_a_sensitivity_that_defeats_hamiltonian_bisection():
    def pairs(*roots):
        return [z for root in roots for z in (root, root.conjugate())]

    zeros = [-101.47795511977208, -48.91219110762173, -7.96322290641594, -0.7114937019357614]
    zeros += pairs(-7.282563985219324 + 7.114985406231401j, -1.5268748507837735 + 1.2594070637611725j)
    poles = [-101.32273797977184, -49.510558929948274, -20, -11.82446898287247, -10.604444850836952]
    poles += pairs(-5.297845964509693 + 6.146324852257861j, -1.4795349979133343 + 1.2376578249023653j)
    poles += [-0.6235091399063754, -0.2743617810110765]
    num, den = 0.6 * 704.6392766532747 * np.poly([*zeros, -0.5]), np.poly([*poles, 0])
    for system in ((den, np.polyadd(den, num)), companion(den, np.polyadd(den, num))):
        norm, frequency = hinf_peak(system)
        assert encloses(norm, 1.3056105481, known_to=1e-10)
        assert frequency == pytest.approx(5.68624, rel=1e-4)


def test_poles_ten_decades_apart():
    """The impulse response is positive, so both norms are the gain at 0."""
    den = np.poly([-1e-5, -1e-2, -1, -1e5])
    for function in (pg.peak_gain, pg.hinf_norm):
        assert encloses(function(companion([1], den)), 1 / den[-1])


@pytest.mark.parametrize("order", [2, 4, 6])
def test_an_all_pass(order):
    assert encloses(pg.hinf_norm(companion(*control.pade(1, order))), 1)


def test_a_lossless_system_with_several_ports():
    rng = np.random.default_rng(0)
    S, B = rng.integers(-4, 5, (12, 12)), rng.integers(-3, 4, (12, 3))
    assert encloses(pg.hinf_norm((S - S.T - B @ B.T / 2, B, -B.T, np.eye(3))), 1)


def test_many_inputs_and_outputs():
    """With B = C = I and a symmetric A, the gain is largest at 0, where it is the slowest time constant."""
    n = 40
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    assert encloses(pg.hinf_norm((A, np.eye(n), np.eye(n), 0)), 1 / (4 * math.sin(math.pi / (2 * n + 2)) ** 2))
    assert encloses(pg.peak_gain((A, np.eye(n), np.eye(n), 0)), 20 * 21 / 2)


@pytest.mark.parametrize("function", NORMS)
@pytest.mark.parametrize("unit", [2.0**-300, 1.0, 2.0**300])
def test_units_and_hidden_states_change_nothing(function, unit):
    system = random_system(3, direct=False)
    plain, (outputs, inputs), scales = (
        function(system),
        system.shape,
        2.0 ** (40 * np.cos(np.arange(system.order)) // 1),
    )
    scaled = in_basis(system, np.diag(scales), np.diag(1 / scales))
    A = linalg.block_diag(scaled.A, -1e-3, -7)
    B, C = (
        np.vstack([scaled.B, np.zeros(inputs), np.ones(inputs)]),
        np.c_[scaled.C, np.ones(outputs), np.zeros(outputs)],
    )
    assert encloses(function((A, B * unit, C, 0)), plain.value * unit, known_to=1e-8)


@pytest.mark.parametrize("speed", [2.0**-200, 2.0**200])
def test_the_unit_of_time_changes_nothing(speed):
    system = companion([-1, 1], [1, 0.2, 1])
    assert encloses(pg.peak_gain((system.A * speed, system.B * speed, system.C, 0)), 9.17592422, known_to=1e-9)
    resonance = companion([1], [1, 1.2, 1])
    assert encloses(pg.hinf_norm((resonance.A * speed, resonance.B * speed, resonance.C, 0)), 1 / 0.96)


def test_static_systems():
    D = [[3, -4], [0, 0]]
    for system in (([], [], [], D), ([[-1]], [[0, 0]], [[1], [1]], D)):
        assert encloses(pg.peak_gain(system), 7)
        assert encloses(pg.hinf_norm(system), 5)
        assert pg.h2_norm(system).lower == math.inf
    assert encloses(pg.h2_norm(([], [], [], D, 0.1)), 5)


@pytest.mark.parametrize("function", NORMS)
def test_zero_systems(function):
    assert function((-1, 0, 1, 0)) == pg.Norm(0, 0, 0)
    assert function((np.diag([-1, -2]), [1, 0], [0, 1], 0)).upper < 1e-15
    one = random_system(5, direct=False)
    cancelling = function(state_space(linalg.block_diag(one.A, one.A), np.r_[one.B, one.B], np.c_[one.C, -one.C]))
    assert cancelling.lower == 0
    assert cancelling.upper < (1e-5 if function is pg.h2_norm else 1e-10) * function(one).value


@pytest.mark.parametrize("function", NORMS)
@pytest.mark.parametrize(
    "system",
    [
        companion([1], [1, -1]),
        companion([1], [1, 0]),
        companion([1], [1, 0, 0]),
        companion([1], [1, 0, 1]),
        companion([1], [1, 1, 2, 2]),
        companion([1], [1, -1], 1),
        companion([1], [1, -1, 1], 1),
        (np.diag([1, -1]), [0, 1], [1, 1], 0),
    ],
)
def test_an_unstable_system_has_infinite_norms(function, system):
    assert function(system) == pg.Norm(math.inf, math.inf, math.inf)


def test_a_band_leaves_out_the_peak_beyond_it():
    system = ([1], [1, 0.002, 1])
    assert encloses(pg.hinf_norm(system, band=(0, 0.5)), 1 / abs(0.75 + 0.001j))
    assert encloses(pg.hinf_norm(system, band=(2, math.inf)), 1 / abs(-3 + 0.004j))
    assert encloses(pg.hinf_norm(system, band=(3, 3)), 1 / abs(-8 + 0.006j))
    assert encloses(pg.hinf_norm(([1], [1, -0.5], 0.1), band=(10, 1000)), 1 / abs(np.exp(1j) - 0.5))


def test_a_peak_at_infinity():
    norm, frequency = hinf_peak(([2, 1], [1, 1]))
    assert encloses(norm, 2)
    assert frequency > 1e6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"band": 3}, "must be a pair"),
        ({"band": (2, 1)}, "at least 2"),
        ({"band": (-1, 1)}, "low edge"),
        ({"band": (40, 50)}, "Nyquist"),
        ({"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(pg.PeakgainError, match=words):
        pg.hinf_norm(([1], [1, -0.5], 0.1), **options)
