import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakgain.analysis.norms import hinf_norm
from peakgain.analysis.stability import is_stable
from peakgain.models.delay_system import delay
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.interconnect import scaled, series, stack
from peakgain.models.parameter import Parameter
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, boundary_points, static
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.models.transforms.spectral import quadratic_form

seeds = given(st.integers(0, 10**6))
quick = settings(derandomize=True, deadline=None, max_examples=25)
POSITIVITY = [[0, 1], [1, 0]]


def stable_system(rng, outputs, inputs, size, dt=None, order=2):
    A = rng.normal(size=(order, order))
    poles = np.linalg.eigvals(A)
    A = A - (poles.real.max() + 1) * np.eye(order) if dt is None else A / (2 * np.abs(poles).max())
    B, C, D = rng.normal(size=(order, inputs)), rng.normal(size=(outputs, order)), rng.normal(size=(outputs, inputs))
    scale = size / hinf_norm(StateSpace(A, B, C, D, dt)).value
    return StateSpace(A, B, C * scale, D * scale, dt)


def random_multiplier(rng, nq, np_, dt=None):
    """Near enough to diag(I, −I) to be positive-negative and bistable."""
    size = nq + np_
    change = stable_system(rng, size, size, 0.25, dt)
    P = rng.uniform(-1, 1, (size, size)) * 0.05 / size
    P = P + P.T + np.diag(np.repeat([1.0, -1.0], [nq, np_]))
    return Multiplier(StateSpace(change.A, change.B, change.C, change.D + np.eye(size), dt), P)


def loop(system):
    return Plant.named(system, {"p": system.shape[1]}, {"q": system.shape[0]})


def adjoint(values):
    return values.conj().transpose(0, 2, 1)


def grid(dt, count=400):
    return boundary_points(np.r_[0, np.geomspace(1e-2, 1e5, count)] if dt is None else np.linspace(0, np.pi, count), dt)


@quick
@seeds
def test_the_norm_of_g_e_is_below_one_exactly_where_the_frequency_inequality_holds(seed):
    rng = np.random.default_rng(seed)
    (nq, np_), dt = rng.integers(1, 3, 2), [None, 1.0][seed % 2]
    multiplier, G = random_multiplier(rng, nq, np_, dt), stable_system(rng, nq, np_, rng.uniform(0.5, 1.5), dt)
    points = grid(dt)
    z = multiplier.psi.response(points) @ np.hstack([G.response(points), np.tile(np.eye(np_), (len(points), 1, 1))])
    worst = np.linalg.eigvalsh(adjoint(z) @ multiplier.P @ z).max(axis=1)
    for route in (multiplier.augment, multiplier.transform):
        system = route(loop(G)).channel("p", "q")
        gains = np.linalg.norm(system.response(points), 2, axis=(1, 2))
        assert np.array_equal(gains < 1, worst < 0)
        assert (hinf_norm(system).value < 1) == (worst.max() < 0)


@quick
@seeds
def test_both_routes_are_the_papers_formulas_of_the_closed_loop(seed):
    rng = np.random.default_rng(seed)
    multiplier, K = random_multiplier(rng, 2, 1), stable_system(rng, 1, 1, 0.5)
    system = stable_system(rng, 4, 3, 0.8)
    if seed % 2:
        system = series(stack(delay(0.3), static(np.eye(1)), delay(0.7)), system)
    plant = Plant.named(system, {"u": 1, "w": 1, "p": 1}, {"y": 1, "q": 2, "z": 1})
    s = np.array([0.3 + 1.1j])
    G, psi, W = (x.response(s)[0] for x in (plant.closed(K).channel("p", "q"), multiplier.psi, multiplier.j_factor))

    G_a = psi @ np.block([[-np.eye(2), 2 * G], [np.zeros((1, 2)), np.eye(1)]]) @ np.linalg.inv(psi)
    positive = G_a @ np.linalg.inv(multiplier.P)
    G_e = np.linalg.solve(positive - np.eye(3), positive + np.eye(3))
    assert multiplier.augment(plant).closed(K).channel("p", "q").response(s)[0] == pytest.approx(G_e)

    scattered = (W[:2, :2] @ G + W[:2, 2:]) @ np.linalg.inv(W[2:, :2] @ G + W[2:, 2:])
    assert multiplier.transform(plant).closed(K).channel("p", "q").response(s)[0] == pytest.approx(scattered)


def test_a_positivity_multiplier_gives_the_mobius_transform_of_g_itself():
    plant, s = Plant([[-1]], {"p": 1}, {"q": -2}, {("q", "p"): -0.5}), np.array([2j])
    G = -2 / (s + 1) - 0.5
    transformed = Multiplier(np.eye(2), POSITIVITY).transform(plant).channel("p", "q")
    assert transformed.response(s).item() == pytest.approx((G + 1) / (G - 1))


def test_triangular_multipliers_give_the_triangular_transforms():
    plant, s = Plant([[-1]], {"p": 1}, {"q": 1}), 0.7j
    G, first, corner, last = 1 / (s + 1), (s + 2) / (s + 3), 4 / (s + 1), 2
    lower = Multiplier([["(s + 2)/(s + 3)", "0"], ["4/(s + 1)", "2"]])
    upper = Multiplier([["(s + 2)/(s + 3)", "4/(s + 1)"], ["0", "2"]], hard=True)
    values = [m.transform(plant).channel("p", "q").response(np.array([s])).item() for m in (lower, upper)]
    assert values == pytest.approx([first * G / (last + corner * G), (first * G + corner) / last])


def test_a_sector_multiplier_gives_the_centred_loop_times_the_radius():
    a, b, plant = 1.0, 4.0, Plant([[-5]], {"p": 1}, {"q": 1})
    sector = Multiplier(np.eye(2), [[-a * b, (a + b) / 2], [(a + b) / 2, -1]])
    assert hinf_norm(sector.transform(plant).channel("p", "q")).value == pytest.approx(1.5 / (5 - 2.5))


@quick
@seeds
def test_a_factored_multiplier_is_bistable_and_multiplies_out_to_pi(seed):
    rng = np.random.default_rng(seed)
    nq, np_ = rng.integers(1, 3, 2)
    source = random_multiplier(rng, nq, np_)
    pi = quadratic_form(source.psi, source.P)
    found, points = Multiplier.factor(pi, q=nq), grid(None, 20)
    W = found.j_factor.response(points)
    assert adjoint(W) @ np.diag(np.repeat([1, -1], [nq, np_])) @ W == pytest.approx(pi.response(points), abs=1e-8)
    psi = found.psi
    assert is_stable(psi)
    assert np.linalg.eigvals(psi.A - psi.B @ np.linalg.solve(psi.D, psi.C)).real.max() < 0


def test_a_diagonal_pi_has_the_scalar_spectral_factor():
    found = Multiplier.factor([["(4 - s^2)/(1 - s^2)", "0"], ["0", "-9"]])
    assert found.j_factor.response(np.array([1.0 + 0j]))[0] == pytest.approx(np.diag([3 / 2, 3]))


def test_a_discrete_pi_is_factored_on_the_unit_circle():
    # 1 + 1/|z − ½|² = 1 − 2z/((z − ½)(z − 2))
    A, B, C = np.diag([0.5, 2.0]), np.array([[1.0, 0], [1, 0]]), np.array([[2 / 3, -8 / 3], [0, 0]])
    found, z = Multiplier.factor(StateSpace(A, B, C, np.diag([1.0, -1]), 0.1)), np.exp([0.3j, 2j])
    assert np.abs(found.j_factor.response(z)[:, 0, 0]) ** 2 == pytest.approx(1 + 1 / np.abs(z - 0.5) ** 2)


def test_a_transform_waits_for_the_plants_parameters():
    plant = Plant([[-Parameter("a")]], {"p": 1}, {"q": 1})
    transformed = Multiplier(np.diag([3.0, 1])).transform(plant).at({"a": 6})
    assert hinf_norm(transformed.channel("p", "q")).value == pytest.approx(0.5)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_p_do_not_make_a_multiplier_singular(unit):
    plant = loop(scaled(StateSpace(-np.eye(1), np.eye(1), np.eye(1), np.zeros((1, 1))), left=np.array([[unit / 2]])))
    transformed = Multiplier.factor(np.diag([1, -(unit**2)])).transform(plant)
    assert hinf_norm(transformed.channel("p", "q")).value == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Multiplier([["(s + 1)/(s - 2)", "0"], ["0", "1"]]), "bistable, but it has a pole at 2"),
        (lambda: Multiplier([["(s - 1)/(s + 2)", "0"], ["0", "1"]]), "bistable, but it has a zero at 1"),
        (lambda: Multiplier([["s/(s + 2)", "0"], ["0", "1"]]), "has a zero"),
        (lambda: Multiplier([["1/(s + 2)", "0"], ["0", "1"]]), "inverse is not proper"),
        (lambda: Multiplier([["exp(-s)", "0"], ["0", "1"]]), "must be rational"),
        (lambda: Multiplier([["1", "4/(s + 1)"], ["0", "2"]]), "every finite time"),
        (lambda: Multiplier(np.eye(2), [[1, 1], [0, -1]]), "symmetric"),
        (lambda: Multiplier(np.eye(2), [[1, 1], [1, 1]]), "invertible"),
        (lambda: Multiplier(np.eye(2), np.eye(2)), "definite"),
        (lambda: Multiplier(np.eye(3)), "Give P"),
        (lambda: Multiplier.factor(np.diag([-1, 1])), "Π11 ≻ 0 fails"),
        (lambda: Multiplier.factor([["1", "0"], ["0", "-1 + 1e-7/(1e-8 + (s^2 + 1)^2 - 1e-8*s^2)"]]), "Π22 ≺ 0 fails"),
        (lambda: Multiplier.factor([["1", "1/(s + 1)"], ["1/(s + 1)", "-1"]]), "not Hermitian"),
        (lambda: Multiplier.factor([["1 + 1/(s^2 + 1)", "0"], ["0", "-1"]]), "pole on the edge"),
        (lambda: Multiplier(np.eye(2), POSITIVITY).augment(loop(static(np.eye(1)))), "Π11 ≻ 0 fails"),
        (lambda: Multiplier(np.eye(4)).transform(loop(static(np.eye(1)))), "must agree"),
    ],
)
def test_the_hypothesis_that_fails_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_an_ill_posed_transformed_loop_is_refused():
    with pytest.raises(IllPosedError, match="Ψ21·G"):
        Multiplier(np.eye(2), POSITIVITY).transform(loop(static(np.eye(1))))
