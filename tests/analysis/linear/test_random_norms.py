"""Norms of random systems, against separate methods."""

import math
from itertools import pairwise, product

import mpmath
import numpy as np
import pytest
import slycot
from scipy import integrate, linalg, optimize

import peakgain as pg
from peakgain.analysis.linear import hinf, peak
from peakgain.analysis.linear.norms import entry_peak_gains
from peakgain.analysis.norms import hinf_peak
from peakgain.models.statespace import state_space
from tests.analysis.linear.systems import companion, encloses, in_basis, random_system

EITHER_TIME = pytest.mark.parametrize("dt", [None, 0.1])


def quadrature(system):
    """Each entry's L1 norm: an ODE solver's impulse response, cut at its roots, and Gauss's rule on each piece."""
    n, inputs = system.B.shape
    horizon = 36 / -np.linalg.eigvals(system.A).real.max()
    motion = integrate.solve_ivp(
        lambda _, x: (system.A @ x.reshape(n, inputs)).ravel(),
        (0, horizon),
        system.B.ravel(),
        "DOP853",
        dense_output=True,
        rtol=1e-12,
        atol=1e-15,
    )
    grid = np.unique([np.linspace(a, b, 9) for a, b in pairwise(motion.t)])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    norms = np.array(abs(system.D))
    for i, j in product(*map(range, system.shape)):

        def response(t, i=i, j=j):
            return system.C[i] @ motion.sol(t)[j::inputs]

        values = response(grid)
        changes = np.flatnonzero((values[:-1] * values[1:] < 0) & (abs(values[1:]) > 1e-12))
        edges = np.union1d(grid, [optimize.brentq(response, grid[k], grid[k + 1]) for k in changes])
        halves = np.diff(edges) / 2
        times = edges[:-1, None] + halves[:, None] * (1 + nodes)
        norms[i, j] += halves @ abs(response(times.ravel()).reshape(times.shape) @ weights)
    return norms


@pytest.mark.parametrize("seed", range(8))
def test_the_peak_gain_agrees_with_quadrature(seed):
    system = random_system(seed)
    entries = quadrature(system)
    assert encloses(pg.peak_gain(system), entries.sum(axis=1).max(), known_to=1e-10)
    for bounds in entry_peak_gains(system, 1e-8):
        assert bounds == pytest.approx(entries, rel=1e-8)


@pytest.mark.parametrize("seed", range(15))
def test_the_discrete_peak_gain_agrees_with_a_plain_sum(seed):
    system = random_system(seed, 0.1)
    total, states = abs(system.D), system.B
    for _ in range(2000):
        total, states = total + abs(system.C @ states), system.A @ states
    assert encloses(pg.peak_gain(system), total.sum(axis=1).max(), known_to=1e-12)


@EITHER_TIME
@pytest.mark.parametrize("seed", range(25))
def test_hinf_and_h2_agree_with_slicot(seed, dt):
    system, time = random_system(seed, dt, direct=dt is not None or seed % 2), "D" if dt else "C"
    sizes = system.order, *system.shape[::-1]
    A, B, C, D = (np.array(matrix) for matrix in (system.A, system.B, system.C, system.D))
    truth = slycot.ab13dd(time, "I", "S", "D", *sizes, A, np.eye(len(A)), B, C, D, 1e-12)[0]
    assert encloses(pg.hinf_norm(system), truth, known_to=1e-11)
    if dt or not D.any():
        assert encloses(pg.h2_norm(system), slycot.ab13bd(time, "H", *sizes, A, B, C, D), known_to=1e-11)


@EITHER_TIME
@pytest.mark.parametrize("seed", range(25, 50))
def test_the_chain_of_inequalities_between_the_norms(seed, dt):
    system = random_system(seed, dt)
    (outputs, inputs), peak_gain, hinf_norm = system.shape, pg.peak_gain(system), pg.hinf_norm(system)
    assert hinf_norm.lower / math.sqrt(outputs) <= peak_gain.upper
    assert peak_gain.lower <= (2 * system.order + 1) * math.sqrt(inputs) * hinf_norm.upper


@pytest.mark.parametrize("seed", range(10))
def test_stiff_systems_in_bad_bases_against_sixty_digits(seed):
    """Positive residues make both norms the gain at 0, which mpmath finds for the rounded matrices themselves."""
    rng, n = np.random.default_rng(seed), 5
    poles = np.geomspace(1e-5, 1e5, n) * rng.uniform(0.5, 2, n)
    T = np.diag(10 ** rng.uniform(-6, 6, n)) @ rng.normal(size=(n, n))
    system = in_basis(state_space(-np.diag(poles), np.sqrt(poles), np.sqrt(poles)), T, np.linalg.inv(T))
    with mpmath.workdps(60):
        A, B, C = map(mpmath.matrix, (system.A, system.B, system.C))
        truth = float(-(C * A**-1 * B)[0])
    assert encloses(pg.peak_gain(system), truth)
    assert encloses(pg.hinf_norm(system), truth)


@pytest.mark.parametrize("seed", range(6))
def test_high_gain_loops_against_sixty_digits(seed):
    rng, system = np.random.default_rng(seed), random_system(seed + 50)
    B, n = system.B[:, :1], system.order
    S = rng.normal(size=(n, n))
    system = state_space(S - S.T - 1e-3 * np.eye(n) - 1e8 * B @ B.T, system.B, system.C, system.D)
    norm, frequency = hinf_peak(system)
    with mpmath.workdps(60):
        A, B, C, D = map(mpmath.matrix, (system.A, system.B, system.C, system.D))
        gains = [
            float(max(mpmath.svd_c(C * (1j * w * mpmath.eye(n) - A) ** -1 * B + D, compute_uv=False)))
            for w in [min(frequency, 1e30), *abs(linalg.eigvals(system.A).imag)]
        ]
    assert encloses(norm, gains[0])
    assert max(gains) <= norm.upper


def test_when_the_work_runs_out_the_bounds_widen(monkeypatch):
    ringing = companion([1], np.polymul([1, 0.02, 1], [1, 0.03, 30]))
    all_pass = companion([1, -2, 30, -5], [1, 2, 30, 5])
    exact = pg.peak_gain(ringing)
    monkeypatch.setattr(peak, "MAX_WORK", 1e5)
    monkeypatch.setattr(hinf, "MAX_WORK", 0)
    for norm, truth in ((pg.peak_gain(ringing), exact.value), (pg.hinf_norm(all_pass), 1)):
        assert norm.lower <= truth <= norm.upper < 10 * truth
        assert norm.upper - norm.lower > 1e-6


@pytest.mark.parametrize(("outputs", "inputs"), [(45, 60), (60, 45)])
def test_a_channel_of_many_inputs_and_outputs_agrees_with_slicot(outputs, inputs):
    rng = np.random.default_rng(4)
    A = rng.normal(size=(6, 6)) - 3 * np.eye(6)
    B, C, D = rng.normal(size=(6, inputs)), rng.normal(size=(outputs, 6)), rng.normal(size=(outputs, inputs))
    expected = slycot.ab13dd("C", "I", "S", "D", 6, inputs, outputs, A, np.eye(6), B, C, D, 1e-12)[0]
    norm = pg.hinf_norm((A, B, C, D))
    assert (norm.lower, norm.upper) == pytest.approx((expected, expected), rel=1e-8)
