"""The built-in multivariable non-linearities as maps."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from peakgain.models.errors import InputError
from peakgain.models.nonlinear.matrix_sector import MatrixSector, NormBounded
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from tests.analysis.lure.coupled.maps import PAPERS_QP, RANDOM_MAPS, random_qp, random_sector


@pytest.mark.parametrize("seed", range(8))
def test_a_quadratic_program_and_its_pieces_agree_with_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    phi = random_qp(rng, 1 + seed % 4)
    for q in 3 * rng.normal(size=(4, len(phi.H))):
        within = {"type": "ineq", "fun": lambda v: phi.b - phi.L @ v}
        best = minimize(
            lambda v, q=q: v @ phi.H @ v / 2 - v @ q, 0 * q, method="SLSQP", constraints=within, tol=1e-13
        ).x
        piece = min(phi.pieces, key=lambda piece, q=q: piece.region.excess(q))
        assert phi(q) == pytest.approx(best, abs=1e-4)
        assert piece.slope @ q + piece.offset == pytest.approx(best, abs=1e-4)


def test_the_papers_quadratic_program_has_eight_faces_and_is_exact_far_out():
    assert len(PAPERS_QP.pieces) == 8
    assert PAPERS_QP([1e9, -3e9]) == pytest.approx([2, -1], abs=1e-12)


def test_repeated_and_opposite_constraints_are_taken():
    line = QuadraticProgram(np.eye(2), [[1, 1], [-1, -1], [2, 2], [0, 0]], [1, -1, 2, 0])
    assert line([3, 0]) == pytest.approx([2, -1])
    assert line([-3, 0]) == pytest.approx([-1, 2])


@pytest.mark.parametrize("kind", ["qp", "piecewise-affine", "polytope-saturation"])
def test_the_jacobian_is_the_difference_quotient(kind):
    rng = np.random.default_rng(3)
    phi = RANDOM_MAPS[kind](rng, 3)
    for q in rng.normal(size=(6, 3)) * [[0.01], [0.1], [1], [3], [3], [9]]:
        assert phi.jacobian(q) == pytest.approx(np.atleast_2d(approx_fprime(q, phi)), abs=1e-5)


def test_there_is_no_jacobian_at_a_kink():
    assert PAPERS_QP.jacobian(np.zeros(2)) is None
    assert PolytopeSaturation([1, -1], [1, 2]).jacobian(np.array([-2.0])) is None


def test_saturation_to_a_polytope_keeps_the_direction():
    phi = PolytopeSaturation([[1, 1], [-1, 0], [0, -1]], [2, 1, 1])
    assert phi([6, 2]).tolist() == [1.5, 0.5]
    assert phi([0.3, -0.2]).tolist() == [0.3, -0.2]


@pytest.mark.parametrize(
    ("weights", "slope"), [(["3", "1"], 2), (["-1", "1"], 5), (["0", "0"], 3), (["exp(999*q)", "1"], 1)]
)
def test_any_weights_make_a_convex_combination(weights, slope):
    assert TakagiSugeno([1, 5], weights)([1.0]) == pytest.approx([slope])


def test_a_sector_with_no_map_is_simulated_by_one_on_its_edge():
    phi, q = random_sector(np.random.default_rng(0), 2), np.array([1.0, -2])
    for t in (0, 1, 4):
        assert (phi(q, t) - phi.A @ q) @ (phi(q, t) - phi.B @ q) == pytest.approx(0, abs=1e-12)


HALF = {"L": [[1, 0]], "b": [0], "slope": np.eye(2)}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: QuadraticProgram(np.eye(5), np.eye(5), np.ones(5)),
            "4 dimensions and 12 constraints.*polytope approx",
        ),
        (lambda: QuadraticProgram(np.eye(2), np.ones((13, 2)), np.ones(13)), "polytope approximation"),
        (lambda: PiecewiseAffine([{"L": np.eye(9), "b": np.ones(9), "slope": np.eye(9)}]), "polytope approximation"),
        (lambda: PiecewiseAffine([HALF] * 201), "polytope approximation"),
        (lambda: QuadraticProgram([[1, 0], [0, 0]], [[1, 0]], [1]), "positive definite"),
        (lambda: QuadraticProgram([[1, 1], [0, 1]], [[1, 0]], [1]), "symmetric"),
        (lambda: QuadraticProgram(np.eye(2), np.ones((2, 3)), np.ones(3)), "transposed"),
        (lambda: QuadraticProgram(1, [1, -1], [-1, -1]), "no solution"),
        (lambda: PiecewiseAffine([HALF]), "No piece holds"),
        (lambda: PiecewiseAffine([HALF | {"slop": 1}]), "Did you mean 'slope'"),
        (lambda: PolytopeSaturation([[1, 0], [-1, 0]], [1, 1]), "no end in q2"),
        (lambda: PolytopeSaturation([1, -1], [1, 0]), "origin inside"),
        (lambda: TakagiSugeno([1, 2], ["1"]), "each of the 2 models"),
        (lambda: TakagiSugeno([1, 2], ["1", "x"]), r"weights\[2\]"),
        (lambda: MatrixSector(np.eye(2), np.eye(2)), "B − A must be positive definite"),
        (lambda: MatrixSector(-np.eye(3), np.eye(3), fineness=10**9), "Lower it"),
        (lambda: NormBounded(-1), "greater than 0"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
