"""What a certificate promises, held against simulation."""

import numpy as np
import pytest

import peakgain as pg
from peakgain.analysis.linear.worst_case import worst_input
from peakgain.models.statespace import state_space

LAWS = [
    "{a}*tanh({b}*Q) + {c}*Q",
    "{a}*max(-1, min(1, {b}*Q)) + {c}*abs(Q)",
    "{a}*sin(Q) + {c}*Q",
    "{c}*Q*sin(t) + {a}*atan(Q)",
    "{c}*(max(Q - {b}, 0) + min(Q + {b}, 0))",
    "{c}*Q + {a}*Q*exp(-(Q - {b})^2)",
    "{c}*Q^3/({b} + Q^2) + {a}",
]


def random_loop(rng, dt):
    n, m = rng.integers(1, 4), rng.integers(1, 3)
    A = rng.standard_normal((n, n))
    poles = np.linalg.eigvals(A)
    A = A - (poles.real.max() + rng.uniform(0.5, 1.5)) * np.eye(n) if dt is None else A / abs(poles).max() * 0.7
    B = {name: rng.standard_normal((n, size)) for name, size in (("p", m), ("w", 1), ("u", 1))}
    C = {name: rng.standard_normal((size, n)) for name, size in (("q", m), ("y", 1))}
    direct = {("q", "w"): rng.standard_normal((m, 1)), ("q", "u"): rng.standard_normal((m, 1)), ("y", "w"): 0.5}
    if dt and rng.random() < 0.5:
        direct["q", "p"] = 0.1 * rng.standard_normal((m, m))
    phi = [
        str(rng.choice(LAWS))
        .format(a=rng.normal() * 10 ** rng.uniform(-1, 0.5), b=rng.uniform(0.5, 3), c=rng.normal(0, 0.3))
        .replace("Q", f"q{rng.integers(m) + 1}")
        for _ in range(m)
    ]
    controller = state_space(0.5 if dt else -2, 1, rng.normal(0, 0.2), rng.normal(0, 0.1), dt)
    return pg.Lure(pg.Plant(A, B, C, direct, dt), phi), controller, n + 1


def check_loop(rng, dt):
    loop, controller, order = random_loop(rng, dt)
    certificate = pg.certify(loop, controller)
    if certificate.kind == "l2":
        run = pg.simulate(loop, controller, initial=30 * rng.standard_normal(order), until=200)
        errors = abs(run["q"] - certificate.steady_state).max(axis=1)
        assert errors[-20:].max() < 0.02 * errors.max()
    if certificate.kind == "bibo":
        reads = np.eye(loop.plant.outputs["q"])[[channel.reads for channel in loop.channels]]
        centred = loop.plant.centered(np.array(certificate.witness["center"])[:, None] * reads)
        worst = worst_input(centred.closed(controller).channel("w", "q"), tail=1e-2)
        until, points = worst.times[-1] + 3, None if dt else 400
        for size, start in ((100, 0), (1, 0), (0, 100), (0, 1e-3)):
            initial = start * rng.choice([-1, 1], order)
            disturbance = (worst.times, size * worst.values)
            run = pg.simulate(loop, controller, initial=initial, disturbances=disturbance, until=until, points=points)
            assert run.status == "finished"
            assert run.peak("q") <= certificate.bound.peak(size, initial)
    return certificate.kind


@pytest.mark.parametrize(("dt", "count"), [(None, 12), (1.0, 16)])
def test_no_certified_loop_breaks_its_promise(dt, count):
    rng = np.random.default_rng(1)
    kinds = [check_loop(rng, dt) for _ in range(count)]
    assert min(kinds.count("l2"), kinds.count("bibo")) >= 2


def test_loops_built_to_have_a_second_equilibrium_or_to_diverge_never_get_the_certificate_that_denies_it():
    """q* is an equilibrium if G(0)·φ(q*) = q*. If G(0) times the slope at infinity exceeds 1, a real pole grows."""
    rng = np.random.default_rng(2)
    for _ in range(5):
        A = rng.standard_normal((3, 3))
        A -= (np.linalg.eigvals(A).real.max() + 1) * np.eye(3)
        B, C = rng.standard_normal((3, 1)), rng.standard_normal((1, 3))
        plant, edge = pg.Plant(A, {"p": B}, {"q": C}), -1 / (C @ np.linalg.solve(A, B)).item()
        place, width = 10 ** rng.uniform(-6, 9), 10 ** rng.uniform(-8, -2)
        spike = f"{edge * (1 + 1e-6)}*q*exp(-((q/{place} - 1)/{width})^2)"
        assert pg.certify(pg.Lure(plant, spike)).kind == "bibo"
        assert pg.certify(pg.Lure(plant, f"{edge * (1 + 1e-6)}*max(q - {place**9}, 0)")).kind == "none"


@pytest.mark.parametrize("dt", [None, 1.0])
def test_a_positive_loop_comes_near_each_term_of_its_bound(dt):
    """With A, B, C ≥ 0 off the diagonal and φ on its sector's edge, a constant input is the worst, and all adds up."""
    rng = np.random.default_rng(3)
    for _ in range(3):
        A, (Bp, Bw, C) = rng.uniform(0, 0.2, (3, 3)), rng.uniform(0.5, 2, (3, 3))
        static = C @ np.linalg.solve(np.eye(3) - A, Bp)
        plant = pg.Plant(A if dt else A - np.eye(3), {"p": Bp, "w": Bw}, {"q": C}, dt=dt)
        loop = pg.Lure(plant, f"{rng.uniform(0.02, 0.08) / static}*abs(q) + {rng.uniform(0.5, 2)}*sign(q)")
        bound = pg.certify(loop).bound
        for size, start in ((1e4, 1e-6), (0, 1e4), (0, 1e-6)):
            peak = pg.simulate(loop, initial=[start] * 3, disturbances={"w": size}, until=60).peak("q")
            assert peak <= bound.peak(size, start) <= 1.2 * peak
