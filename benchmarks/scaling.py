"""Tune dampers on a chain of masses and springs, of 100 and of 1,000 states: the NLP's size, the time and the memory.

    python benchmarks/scaling.py [STATES ...]

Each size runs one start to its end, in a process of its own and on one thread.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import peakgain as pg


def chain(states):
    """A force disturbs the last mass. The control acts on the first, and sees its position and its speed."""
    masses = states // 2
    stiffness, unit = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1), np.eye(states)
    A = np.block([[0 * stiffness, np.eye(masses)], [-stiffness, -0.02 * stiffness - 0.01 * np.eye(masses)]])
    return pg.Plant(A, {"w": unit[:, -1], "u": unit[:, masses]}, {"z": unit[masses - 1], "y": unit[[0, masses]]})


def measure(states):
    begun = time.perf_counter()
    problem = pg.Problem(pg.Gain(), pg.Hinf(chain(states), "w", ["z", "u"], weights={"u": 0.1}))
    result = problem.solve(starts=1, workers=1, seconds=3600)
    seconds, nlp = time.perf_counter() - begun, problem.formulate(at=result)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{states} states: {result.status}, H∞ {result.objective:.6g}, {result.solver.iterations} iterations; "
        f"NLP of {nlp.x.numel()} variables, {nlp.g.numel()} rows and {nlp.p.numel()} parameters; "
        f"{seconds:.1f} s; {megabytes:.0f} MB"
    )
    return {"seconds": seconds, "megabytes": megabytes, "objective": result.objective}


if __name__ == "__main__":
    sizes = [int(size) for size in sys.argv[1:]] or [100, 1000]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        times = [found["seconds"] for found in pool.map(measure, sizes)]
    if len(sizes) > 1:
        print(f"Time grows as n^{np.log(times[-1] / times[0]) / np.log(sizes[-1] / sizes[0]):.2f}")
