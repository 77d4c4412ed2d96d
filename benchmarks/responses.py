"""Time the least-IAE design beside the H∞ design of the same PID: python benchmarks/responses.py"""

import statistics
import time

from threadpoolctl import threadpool_limits

import peakgain as pg

SEEDS = range(5)
PLANT = pg.tracking_loop("1/(s + 1)^3")
OBJECTIVES = {"IAE": pg.IAE(PLANT, "d", "z"), "H∞": pg.Hinf(PLANT, "d", "z", weights={"d": "1/s"})}


def timed(problem: pg.Problem, seed: int) -> tuple[float, float]:
    """The CPU seconds of one default solve, and its objective."""
    begun = time.process_time()
    objective = problem.solve(seed=seed, workers=1).objective
    return time.process_time() - begun, objective


def main() -> None:
    print("| Filter | Objective | Worst value | Median seconds | Ratio |\n|---|---|---|---|---|")
    for tf in (0.01, 0):
        runs = {}
        for name, goal in OBJECTIVES.items():
            problem = pg.Problem(pg.PID(fixed={"tf": tf}), goal, pg.Hinf(PLANT, "r", "e") <= 1.4)
            problem.solve(starts=1, workers=1)  # this loads the compiled code, and builds the NLP
            seconds, values = zip(*(timed(problem, seed) for seed in SEEDS), strict=True)
            runs[name] = max(values), statistics.median(seconds)
        for name, (value, seconds) in runs.items():
            print(f"| {tf} | {name} | {value:.5f} | {seconds:.2f} | {seconds / runs['H∞'][1]:.2f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
