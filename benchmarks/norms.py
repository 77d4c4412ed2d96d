"""Time `peak_gain` beside the usual way to estimate it, and both norms on a long chain of masses and springs.

    python benchmarks/norms.py [--chain]

The usual way is `scipy.signal.impulse` with the trapezoid rule, to 1e-4. It is timed twice. "Doubling" is what a user
must do, who does not know the answer: double the points until two results agree. "Told" is one run, on the shortest
horizon and the coarsest grid that happen to come within 1e-4 of the known answer. Times are CPU times on one thread.
"""

import argparse
import resource
import time
from functools import partial

import numpy as np
from scipy import linalg, signal
from threadpoolctl import threadpool_limits

import peakgain as pg

ORDERS = (4, 10, 20, 50, 100)
SYSTEMS = 9
ACCURACY = 1e-4


def random_system(order, rng):
    """Resonances from 0.1 to 10 rad/s with damping from 0.02 to 0.7, in a dense basis."""
    frequencies, dampings = 10 ** rng.uniform(-1, 1, order // 2), 0.02 * 35 ** rng.random(order // 2)
    poles = frequencies * np.exp(1j * np.arccos(-dampings))
    A = linalg.block_diag(*([[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles))
    Q = np.linalg.qr(rng.normal(size=(order, order)))[0]
    return Q @ A @ Q.T, rng.normal(size=(order, 1)), rng.normal(size=(1, order)), np.zeros((1, 1))


def trapezoid(system, horizon, points):
    times, response = signal.impulse(system, T=np.linspace(0, horizon, points))
    return np.trapezoid(abs(response), times)


def doubling(system):
    """Ten time constants of the slowest mode leave out just under the allowed error."""
    horizon, points = 10 / -np.linalg.eigvals(system[0]).real.max(), 256
    coarse, fine = np.inf, trapezoid(system, horizon, points)
    while abs(coarse / fine - 1) > ACCURACY:
        points *= 2
        coarse, fine = fine, trapezoid(system, horizon, points)
    return fine


def cheapest_grid(system, exact):
    """The horizon that leaves out half of the allowed error, and the first grid that then meets the accuracy."""
    poles, vectors = np.linalg.eig(system[0])
    residues = (system[2] @ vectors)[0] * np.linalg.solve(vectors, system[1])[:, 0]
    times = np.linspace(0, 20 / -poles.real.max(), 20_000)
    left = np.cumsum(abs((np.exp(np.outer(times[::-1], poles)) @ residues).real))[::-1] * times[1]
    horizon, points = times[np.argmax(left < ACCURACY / 2 * exact)], 100
    while abs(trapezoid(system, horizon, points) / exact - 1) > ACCURACY:
        points = int(points * 1.3)
    return horizon, points


def seconds(function, repeats=3):
    timings = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        timings.append(time.process_time() - start)
    return min(timings)


def compare():
    print("| States | peak_gain, ms | Widest gap | Doubling: median ratio (least) | Told: median ratio (least) |")
    print("|---" * 5 + "|")
    for order in ORDERS:
        rng, timings, gaps = np.random.default_rng(order), [], []
        for _ in range(SYSTEMS):
            system = random_system(order, rng)
            norm = pg.peak_gain(system)
            gaps.append((norm.upper - norm.lower) / norm.value)
            told = partial(trapezoid, system, *cheapest_grid(system, norm.value))
            timings.append([seconds(run) for run in (partial(pg.peak_gain, system), partial(doubling, system), told)])
        ours, *theirs = np.transpose(timings)
        ratios = " | ".join(f"{np.median(other / ours):.1f} ({min(other / ours):.1f})" for other in theirs)
        print(f"| {order} | {1e3 * np.median(ours):.1f} | {max(gaps):.0e} | {ratios} |")


def chain(order):
    """Unit masses between two walls, each with a damper: from a force on the first to the position of the last."""
    masses = order // 2
    identity = np.eye(masses)
    stiffness = 2 * identity - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * identity, identity], [-stiffness, -0.1 * stiffness - 0.01 * identity]])
    return A, np.eye(order)[:, [masses]], np.eye(order)[[masses - 1]], 0


def scale():
    print("| States | Norm | Seconds | Gap | Peak memory, MB |\n" + "|---" * 5 + "|")
    for order in (100, 1000):
        for function in (pg.hinf_norm, pg.peak_gain):
            start = time.process_time()
            norm = function(chain(order))
            elapsed, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            gap = (norm.upper - norm.lower) / norm.value
            print(f"| {order} | {function.__name__} | {elapsed:.2f} | {gap:.0e} | {memory:.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chain", action="store_true", help="time the chains of 100 and 1,000 states instead")
    with threadpool_limits(1):
        scale() if parser.parse_args().chain else compare()
