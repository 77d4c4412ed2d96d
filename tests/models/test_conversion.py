from types import SimpleNamespace

import control
import numpy as np
import pytest
from scipy import signal

import peakgain as pg
from peakgain.models.conversion.systems import as_system, to_control
from peakgain.models.errors import InputError

POINTS = 1j * np.array([0.013, 0.21, 0.97, 5.68624, 41.0])
NUM, DEN = [-1, 1], [1, 0.2, 1]


@pytest.mark.parametrize(
    "form",
    [
        (NUM, DEN),
        [NUM, DEN],
        ([0, 0, *NUM], np.array(DEN)),
        signal.tf2ss(NUM, DEN),
        list(signal.tf2ss(NUM, DEN)),
        signal.lti(NUM, DEN),
        signal.lti(NUM, DEN).to_zpk(),
        signal.lti(NUM, DEN).to_ss(),
        control.tf(NUM, DEN),
        control.ss(control.tf(NUM, DEN)),
        "(1 - s)/(s^2 + 0.2*s + 1)",
    ],
    ids=lambda form: type(form).__name__,
)
def test_every_form_gives_the_same_system(form):
    system = as_system(form)
    assert system.dt is None
    np.testing.assert_allclose(system.response(POINTS).ravel(), np.polyval(NUM, POINTS) / np.polyval(DEN, POINTS))


@pytest.mark.parametrize(
    ("form", "dt"),
    [
        ((NUM, DEN, 0.1), 0.1),
        ((*signal.tf2ss(NUM, DEN), 0.1), 0.1),
        (signal.dlti(NUM, DEN), 1),
        (signal.dlti([1], [0.5], 2, dt=0.2), 0.2),
        (control.tf(NUM, DEN, 0.5), 0.5),
    ],
)
def test_the_sample_time_is_kept(form, dt):
    assert as_system(form).dt == dt


def test_a_constant_is_a_static_gain():
    assert as_system([[1, 2], [3, 4]]).D.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("seed", range(12))
def test_a_transfer_matrix_of_a_random_system_gets_its_order_back(seed):
    random, n = np.random.default_rng(seed), 2 + seed % 6
    A, B, C, D = (random.normal(size=shape) for shape in ((n, n), (n, 3), (2, n), (2, 3)))
    columns = [signal.ss2tf(A, B, C, D, input=j) for j in range(3)]
    system = as_system(
        control.tf([[num[i] for num, _ in columns] for i in range(2)], [[den for _, den in columns]] * 2)
    )
    assert system.order == n
    np.testing.assert_allclose(system.response(POINTS), as_system((A, B, C, D)).response(POINTS), rtol=1e-8)


@pytest.mark.parametrize(
    "roots", [[-1.0] * 30, -np.logspace(-5, 5, 9), -np.arange(1.0, 16), [-1e-4 + 1j, -1e-4 - 1j] * 2]
)
def test_expanded_polynomials_with_hard_roots_keep_their_response(roots):
    found = as_system(([1], np.poly(roots))).response(POINTS).ravel()
    np.testing.assert_allclose(found, 1 / np.prod(POINTS[:, None] - roots, axis=1), rtol=1e-10)


def test_python_control_gets_the_matrices_and_the_names():
    exported = to_control(as_system([["1/(z - 0.5)", "2"]], dt=0.1), {"y": 2}, {"u": 1})
    assert (exported.input_labels, exported.output_labels, exported.dt) == (["y[0]", "y[1]"], ["u"], 0.1)
    np.testing.assert_allclose(exported.dcgain(), [[2, 2]])


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (([1, 0], [1]), "improper"),
        (([1], [0]), "den is zero"),
        (([1], []), "coefficients"),
        (([np.nan], [1, 1]), "NaN"),
        (([1], [1] * 502), "limit is 500"),
        (signal.lti([], [1j], 1), "conjugates"),
        ({"A": 1}, "no linear system"),
        (None, "no linear system"),
        ((1,), "no linear system"),
    ],
)
def test_what_is_no_system_is_refused_with_the_cause(form, cause):
    with pytest.raises(InputError, match=cause):
        as_system(form)


LAG = [0.2], [1, -1.6, 0.8]


@pytest.mark.parametrize("form", [LAG, signal.tf2ss(*LAG), control.tf(*LAG, True), signal.dlti(*LAG)])
def test_a_form_with_no_sample_time_takes_the_one_that_is_given(form):
    process = pg.tracking_loop(form, dt=0.1).channel("d", "z")
    assert process.dt == 0.1
    np.testing.assert_allclose(process.response(POINTS).ravel(), 0.2 / np.polyval(LAG[1], POINTS))


@pytest.mark.parametrize("form", [control.tf(*LAG), signal.lti(*LAG), control.tf(*LAG, 0.2), (*LAG, None)])
def test_a_form_with_another_time_base_is_refused(form):
    with pytest.raises(InputError, match="Mixed time bases"):
        pg.tracking_loop(form, dt=0.1)


def test_a_triple_that_may_be_zeros_poles_and_gain_is_a_sampled_system_with_a_warning():
    with pytest.warns(UserWarning, match="ZerosPolesGain"):
        assert as_system(signal.tf2zpk([4, 4], [1, 5, 6])).dt == 4


@pytest.mark.parametrize("polynomials", [([1, 1], [1, 2, 5]), ([1], [1, 5, 6]), ([-2, 1], [1, 5, 6])])
def test_a_triple_that_can_only_be_zeros_poles_and_gain_is_refused(polynomials):
    with pytest.raises(InputError, match="ZerosPolesGain"):
        as_system(signal.tf2zpk(*polynomials))


def test_a_descriptor_matrix_is_kept_or_refused():
    """2 x′ = −x + u is 1/(2s + 1)."""
    system = as_system(SimpleNamespace(A=[[-1]], B=[[1]], C=[[1]], D=[[0]], E=[[2]]))
    np.testing.assert_allclose(system.response(POINTS).ravel(), 1 / (2 * POINTS + 1))
    with pytest.raises(InputError, match="E is singular"):
        as_system(SimpleNamespace(A=-np.eye(2), B=[1, 1], C=[1, 1], D=0, E=np.diag([1, 0])))


@pytest.mark.parametrize("name", ["SamplingPeriod", "Ts", "dt", "sample_time"])
def test_a_sample_time_is_kept_under_any_name(name):
    assert as_system(SimpleNamespace(num=LAG[0], den=LAG[1], **{name: 0.1})).dt == 0.1


@pytest.mark.parametrize("fields", [{"num": 1, "den": [1, 1]}, {"A": -1, "B": 1, "C": 1}])
def test_a_delay_is_in_seconds_or_in_samples(fields):
    continuous, discrete = as_system(fields | {"InputDelay": 2}), as_system(fields | {"InputDelay": 2, "Ts": 0.1})
    np.testing.assert_allclose(continuous.response(POINTS).ravel(), np.exp(-2 * POINTS) / (POINTS + 1))
    np.testing.assert_allclose(discrete.response(POINTS).ravel(), POINTS**-2 / (POINTS + 1))


def test_scipys_numerator_has_a_row_for_each_output():
    system = as_system(signal.lti([[0, 1], [1, 1]], [1, 3, 2]))
    np.testing.assert_allclose(system.response(POINTS)[:, :, 0].T, [1 / (POINTS + 1) / (POINTS + 2), 1 / (POINTS + 2)])


def test_a_loop_is_closed_by_a_controller_in_text():
    loop = pg.tracking_loop("1/(s + 1)").closed("1 + 0.3/s").channel("r", "z")
    np.testing.assert_allclose(loop.response(POINTS).ravel(), (POINTS + 0.3) / (POINTS**2 + 2 * POINTS + 0.3))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1/(" + "+".join(["s+1"] * 2498) + ")", 1 / (2498 * (POINTS + 1))),
        ("1/(" + "-".join(["s"] * 11) + "-1)", -1 / (9 * POINTS + 1)),
        ("1/(0.01*s+1)^500", (0.01 * POINTS + 1) ** -500),
        ("2/(s+1)/(s+2)*(s+3)/(s+4)*s/(s+5)", 2 * (POINTS + 3) * POINTS / np.prod(POINTS[:, None] + [1, 2, 4, 5], 1)),
    ],
    ids=["longest", "differences", "highest degree", "quotients"],
)
def test_long_formulas_are_read(text, value):
    np.testing.assert_allclose(as_system(text).response(POINTS).ravel(), value)
