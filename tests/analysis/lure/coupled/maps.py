"""The paper's quadratic program, and random maps of each kind."""

import numpy as np

from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.matrix_sector import MatrixSector
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from peakgain.models.plant import Plant

PAPERS_QP = QuadraticProgram(np.eye(2), [[1, -1], [-1, -1], [-1, 0], [0, -1]], [3, 0, 0, 1])


def papers_loop(rho, **claims):
    B, C = [[2, -1], [0, 1]], rho * np.array([[1, 0], [1, 1]])
    return Lure(Plant([[-1, 2], [0.001, -3]], {"p": B, "w": B}, {"q": C}), PAPERS_QP, **claims)


def lags(gain, phi, **claims):
    """The loop q = gain/(s + 1)·(p + w)."""
    gain = np.atleast_2d(gain)
    return Lure(Plant(-np.eye(len(gain)), {"p": gain, "w": gain}, {"q": np.eye(len(gain))}), phi, **claims)


def definite(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T + 0.1 * np.eye(n)


def random_qp(rng, n, **options):
    L = rng.normal(size=(rng.integers(1, n + 3), n))
    return QuadraticProgram(
        definite(rng, n), L, L @ rng.normal(size=n) * rng.integers(2) + rng.random(len(L)), **options
    )


def random_pieces(rng, n):
    """Unrelated affine maps on the cells of a random Voronoi diagram, so the map jumps."""
    sites, outputs = rng.normal(size=(4, n)), rng.integers(1, 4)
    levels = (sites**2).sum(axis=1) / 2
    return PiecewiseAffine(
        [
            {
                "L": sites - site,
                "b": levels - level,
                "slope": rng.normal(size=(outputs, n)),
                "offset": rng.normal(size=outputs) * (level > levels.min()),
            }
            for site, level in zip(sites, levels, strict=True)
        ]
    )


def random_saturation(rng, n):
    L = rng.normal(size=(n + 1, n))
    return PolytopeSaturation(np.vstack([L, -L.sum(axis=0)]), 0.1 + rng.random(n + 2))


def random_blend(rng, n):
    return TakagiSugeno(rng.normal(size=(3, rng.integers(1, 4), n)), ["1 + sin(3*q1)", f"exp(-q{n})", "cos(t + q1)"])


def random_sector(rng, n):
    A = definite(rng, n) - np.eye(n)
    return MatrixSector(A, A + definite(rng, n), fineness=int(rng.integers(1, 4)))


RANDOM_MAPS = {
    "qp": random_qp,
    "qp by its sector": lambda rng, n: random_qp(rng, 2 * n, fineness=1),
    "piecewise-affine": random_pieces,
    "polytope-saturation": random_saturation,
    "takagi-sugeno": random_blend,
    "matrix-sector": random_sector,
}
