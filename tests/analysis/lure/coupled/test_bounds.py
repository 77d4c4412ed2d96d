"""Every derived bound, against the values of its map."""

from contextlib import suppress

import numpy as np
import pytest

from peakgain.analysis.lure.coupled.counterexamples import random_points, values_at
from peakgain.analysis.lure.coupled.kinds import asymptotic_bounds_of, sector_bound_of
from peakgain.analysis.lure.coupled.parity import is_odd
from peakgain.analysis.lure.criteria.polyhedral import derived_bounds, polyhedral_bound
from peakgain.analysis.lure.small_gain import Unproved
from peakgain.models.expression import parse
from peakgain.models.nonlinear.formulas import formulas
from peakgain.models.nonlinear.matrix_sector import NormBounded
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.scalar import Saturation
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from tests.analysis.lure.coupled.maps import RANDOM_MAPS, lags, papers_loop

COUPLED = [
    ["tanh(q1 + q2) + 0.3*q2", "sin(q1*q2) - q1"],
    ["q1/max(1, sqrt(q1^2 + q2^2))", "q2/(1 + q1*q1 + abs(q2))"],
    ["q1*cos(q2) + 2*q2*sin(t)", "max(q1, q2) - abs(q1 - 2*q2)"],
    ["q2^2/(0.2 + q2^2)*(tanh(3*q2) + 0.2*q1)", "min(1, max(-1, q1 + atan(q2)))"],
    ["(q1 - q2)*(1 + 50*exp(-(q1 - q2 - 7)^2))", "0"],
    ["q1/(1 + sqrt(abs(q1)) + q2^2)", "q2/(2 + abs(q1))"],
]


def samples(phi, rng, about=0.0):
    """Points of every size from 1e-3 to 1e9, with the values of φ there."""
    n = phi.shape[1]
    q = rng.normal(size=(400, n)) * 10 ** np.r_[rng.uniform(-3, 9, (200, 1)), rng.uniform(-1, 1.2, (200, 1))]
    q[::3] *= 10 ** rng.uniform(-9, 0, q[::3].shape)
    return q, np.array([phi(about + point, rng.uniform(0, 9)) for point in q])


def assert_holds(bound, q, p):
    left = np.abs((p - q @ bound.center.T) @ bound.T.T).max(axis=1)
    round_off = 1e-14 * np.abs(bound.T).max() * (np.abs(p).max(axis=1) + np.abs(q).max(axis=1))
    assert (left <= bound.radius * np.abs(q @ bound.S.T).max(axis=1) + bound.k + round_off).all()


def assert_in_cone(cone, q, p):
    for W, R, center in cone.norms():
        left = np.linalg.norm((p - q @ center.T) @ W.T, axis=1)
        round_off = 1e-13 * np.abs(W).max() * (1 + np.abs(p).max(axis=1) + np.abs(q).max(axis=1))
        assert (left <= cone.gain(W, R, center) * np.linalg.norm(q @ R.T, axis=1) + round_off).all()


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
@pytest.mark.parametrize("kind", RANDOM_MAPS)
def test_each_derived_polyhedral_bound_holds_out_to_1e9(kind, seed):
    rng = np.random.default_rng(seed)
    phi = RANDOM_MAPS[kind](rng, 1 + seed % 3)
    points, bounds = samples(phi, rng), list(derived_bounds(phi))
    assert bounds
    norms = rng.normal(size=(7, phi.shape[0])), rng.normal(size=(7, phi.shape[1])), rng.normal(size=phi.shape)
    for bound in [*bounds, *(envelope.prove(*norms) for envelope in asymptotic_bounds_of(phi))]:
        assert_holds(bound, *points)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", RANDOM_MAPS)
def test_each_derived_sector_holds_about_its_point(kind, seed):
    rng = np.random.default_rng(seed)
    phi = RANDOM_MAPS[kind](rng, 1 + seed % 3)
    about = rng.normal(size=phi.shape[1]) if kind.startswith(("qp", "piecewise")) else None
    q, p = samples(phi, rng, 0 if about is None else about)
    assert_in_cone(sector_bound_of(phi, about), q, p if about is None else p - phi(about))


def test_the_sector_of_coupled_formulas_holds_away_from_the_origin():
    phi, about = formulas(["1 + tanh(q1 - q2)", "sin(q1)/2 + abs(q2)"], 2), np.array([0.3, -2])
    q, p = samples(phi, np.random.default_rng(0), about)
    assert_in_cone(sector_bound_of(phi, about), q, p - phi(about))


@pytest.mark.parametrize("texts", COUPLED, ids=lambda texts: texts[0])
def test_the_bounds_of_coupled_formulas_hold(texts):
    phi = formulas(texts, 2)
    points, bounds = samples(phi, np.random.default_rng(0)), list(derived_bounds(phi))
    assert bounds
    for bound in bounds:
        assert_holds(bound, *points)
    if "q1*q2" not in texts[1]:
        assert_in_cone(sector_bound_of(phi, None), *points)


@pytest.mark.parametrize(
    ("text", "is_flat_at_infinity"),
    [
        ("sqrt(q1^2 + q2^2)", False),
        ("sqrt(abs(q1*q2))", False),
        ("q1*q2/(1 + abs(q2))", False),
        ("q1*q2/sqrt(1 + q1^2 + q2^2)", False),
        ("q1^3/(0.01 + 0.1*q1^2 + q2^2)", False),
        ("log(1 + q1^2 + q2^2)", True),
        ("sqrt(1 + abs(q1) + abs(q2))", True),
        ("5*q1*q2/(1 + q1^2 + q2^4)", True),
    ],
)
def test_formulas_are_bounded_by_the_degrees_of_their_parts(text, is_flat_at_infinity):
    phi = formulas([text, "0"], 2)
    points, bounds = samples(phi, np.random.default_rng(0)), list(derived_bounds(phi))
    for bound in bounds:
        assert_holds(bound, *points)
    assert (min(b.radius * np.abs(b.S).max() / b.T[0, 0] for b in bounds) < 1e-4) == is_flat_at_infinity


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["q1", "q2", "q1", "q2", "(q1 - 2*q2)", "0.3", "2"])
    forms = ["({} + {})", "({} - {})", "({}*{})", "({}/(0.5 + {}^2))", "({}/(0.2 + q1^2 + abs(q2)))", "min({}, {})"]
    forms += ["sqrt({}^2 + {}^2)", "log(0.5 + {}^2)", "tanh({})", "sqrt(abs({}))", "({}/sqrt(3 + q1^2 + 0.1*q2^2))"]
    return rng.choice(forms).format(*(random_formula(rng, rng.integers(depth)) for _ in range(2)))


def test_the_bounds_of_random_formulas_hold():
    rng, proved = np.random.default_rng(0), 0
    q = np.vstack([random_points(rng, 3000, 2), np.zeros(2)])
    for _ in range(12):
        phi = formulas([random_formula(rng, 3), "q1 + q2"], 2)
        with suppress(Unproved):
            assert_holds(next(derived_bounds(phi)), q, values_at(phi, q, np.zeros(len(q))))
            proved += 1
    assert proved >= 8


@pytest.mark.parametrize(
    "text",
    [
        "q1*q2",
        "q1*q2/(1 + q1^0.5)",
        "q1^2*q2/(1 + q2^2)",
        "q1/q2",
        "log(q1 + q2^2)",
        "tanh(1/(q1^2 - q2))",
        "exp(q1 - q2)",
        "q1*t + q2",
        "tanh(1/q1)*q2",
        "q1*tanh(tan(q2))",
        "q2*tanh(log(q1))",
        "q1*sin(sqrt(q2))",
    ],
)
def test_a_formula_with_no_linear_bound_or_no_value_is_unproved(text):
    with pytest.raises(Unproved, match=r"phi\[1\]"):
        polyhedral_bound(lags(np.eye(2), [text, "q1"]))


def test_a_map_differentiable_at_infinity_is_centred_on_its_derivative():
    bound = polyhedral_bound(lags(np.eye(2), ["tanh(q1*q2) + 2*q1 - q2", "3*q1/sqrt(1 + q1^2 + q2^2) + q2"]))
    assert bound.center.tolist() == [[2, -1], [0, 1]]
    assert bound.radius < 1e-9
    assert bound.k / np.diag(bound.T) == pytest.approx([1, 3])


def test_the_papers_quadratic_program_yields_its_t_and_an_s_whose_ball_holds_the_hexagon():
    bound = polyhedral_bound(papers_loop(0.4))
    assert np.array(sorted(np.abs(bound.T).tolist())) == pytest.approx(np.array([[0, 1], [2, 1]]))
    assert np.prod(bound.T, axis=1).min() == pytest.approx(-2)
    hexagon = np.array([[1, 1], [-1, 1], [2, 0]])
    assert np.abs(hexagon @ bound.S.T).max() * bound.radius <= 1 + 1e-9


def test_clipping_has_radius_zero_whether_it_is_given_by_formulas_or_by_its_nine_pieces():
    sides = [([[1.0]], [-1.0], 0, -1), ([[1.0], [-1.0]], [1.0, 1.0], 1, 0), ([[-1.0]], [-1.0], 0, 1)]
    pieces = [
        {
            "L": np.vstack([np.kron(a[0], [1, 0]), np.kron(b[0], [0, 1])]),
            "b": a[1] + b[1],
            "slope": np.diag([a[2], b[2]]),
            "offset": [a[3], b[3]],
        }
        for a in sides
        for b in sides
    ]
    for phi in (PiecewiseAffine(pieces), Saturation()):
        bound = polyhedral_bound(lags(np.eye(2), phi))
        assert bound.radius < 1e-9
        assert bound.k / np.diag(bound.T) == pytest.approx([1, 1])
    assert sector_bound_of(PiecewiseAffine(pieces), None).gain(np.eye(2), np.eye(2), np.eye(2) / 2) == pytest.approx(
        0.5
    )


def test_a_convex_combination_of_signals_is_a_contraction_in_the_max_norm():
    phi = TakagiSugeno([np.eye(2, 4), np.eye(2, 4, 2)], ["q1^2", "1"])
    assert next(asymptotic_bounds_of(phi)).prove(np.eye(2), np.eye(4), np.zeros((2, 4))).radius == pytest.approx(1)


@pytest.mark.parametrize("fineness", [1, 2, 8])
def test_the_polygons_round_a_2_norm_are_as_far_apart_as_geometry_says(fineness):
    bound = polyhedral_bound(lags(np.eye(2), NormBounded(1, fineness=fineness)))
    assert len(bound.T) == 2 * fineness
    assert bound.radius == pytest.approx(1 / np.cos(np.pi / (4 * fineness)))


def test_a_relay_has_no_sector():
    relay = PiecewiseAffine([{"L": 1, "b": 0, "slope": 0}, {"L": -1, "b": 0, "slope": 0, "offset": 1}])
    with pytest.raises(Unproved, match="jumps"):
        sector_bound_of(relay, None)


@pytest.mark.parametrize(
    ("text", "odd"),
    [
        ("max(-2, min(2, 3*q))", True),
        ("min(max(q, -1), 1)", True),
        ("max(q - 1, 0) + min(q + 1, 0)", True),
        ("q^2/(1 + q^2)*tanh(q/2) + q*cos(q)", True),
        ("max(-1, min(2, q))", False),
        ("max(1, min(-1, q))", False),
        ("max(q, 0)", False),
        ("tanh(q + 1)", False),
        ("q*exp(q)", False),
        ("sqrt(q^2)", False),
    ],
)
def test_oddness_is_proved_from_the_formula(text, odd):
    assert is_odd(parse(text, ["q"])) == odd
