"""Time a sweep against a cold multistart at each point, on one worker and on two, and at 20 points and at 200.

    python benchmarks/sweep.py [--starts N] [--seed N]

The problem is that of the slip-stick example, with a first-order controller so that the cold run takes only minutes:
the centred peak gain of the wave equation, under an H∞ bound. Each run has a process of its own. Times are
wall-clock times, with the workers' start-up, so the machine should be otherwise idle.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import peakgain as pg

CENTERS = (-6.2, -0.5)
BOUND = 4.62


class Run(NamedTuple):
    objectives: np.ndarray
    seconds: float
    megabytes: float


def problem():
    plant = pg.slipstick().plant
    peak = pg.PeakGain(plant.centered(pg.Parameter("c")), "p", "q")
    tracking = pg.Hinf(plant, ["r", "w"], ["u", "e"], weights={"u": "(s + 0.1)/(s + 10)", "e": "1/(s + 0.5)"})
    return pg.Problem(pg.FixedOrder(1), peak, tracking <= BOUND)


def warm(centers, settings):
    return problem().sweep({"c": centers}, **settings).objectives


def cold(centers, settings):
    own = problem()
    results = [own.solve({"c": center}, **settings) for center in centers]
    return np.array([result.objective if result.status == "solved" else np.inf for result in results])


def measured(method, points, settings):
    begun = time.perf_counter()
    objectives = method(np.linspace(*CENTERS, points), settings)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(objectives, time.perf_counter() - begun, peak)


def run(name, method, points, **settings):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(measured, method, points, settings).result()
    solved = np.isfinite(found.objectives).sum()
    memory = f"{found.megabytes:.0f}" if settings["workers"] == 1 else ""
    print(f"| {name} | {points} | {solved} | {settings['workers']} | {found.seconds:.1f} | {memory} |", flush=True)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--starts", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    settings = vars(parser.parse_args())

    print("| Run | Points | Solved | Workers | Seconds | Peak MB |\n|---|---|---|---|---|---|")
    one = run("Sweep", warm, 20, workers=1, **settings)
    two = run("Sweep", warm, 20, workers=2, **settings)
    fine = run("Sweep", warm, 200, workers=1, **settings)
    each = run("Cold multistart at each point", cold, 20, workers=2, **settings)
    excess = 100 * (one.objectives / each.objectives - 1)
    claims = [
        ("Sweep against cold multistart, speed on two workers", each.seconds / two.seconds, "≥", 7),
        ("Worst point against cold multistart, %", excess.max(), "≤", 0.5),
        ("Two workers against one, speed", one.seconds / two.seconds, "≥", 1.6),
        ("200 points against 20, time", fine.seconds / one.seconds, "≤", 10),
        ("200 points against 20, memory", fine.megabytes / one.megabytes, "≤", 1.5),
    ]
    print("\n| Measure | Found | Aim | Met |\n|---|---|---|---|")
    met = [found >= aim if side == "≥" else found <= aim for _, found, side, aim in claims]
    for (name, found, side, aim), is_met in zip(claims, met, strict=True):
        print(f"| {name} | {found:.2f} | {side} {aim} | {'yes' if is_met else 'no'} |")
    print(f"\nThe sweep's best point against cold multistart: {excess.min():+.2f}%.")
    gap = abs(one.objectives - two.objectives).max()
    print(f"The fronts on one and two workers differ by {gap:.1g} at most.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
