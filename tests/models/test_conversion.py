import control
import numpy as np
import pytest
from scipy import signal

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
