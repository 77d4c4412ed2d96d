"""Time the exact analysis of loops with delays: python benchmarks/delays.py"""

import time
import timeit
from functools import partial

from threadpoolctl import threadpool_limits

import peakgain as pg
from peakgain.analysis.stability import is_stable
from peakgain.models.conversion.systems import as_system

LOOPS = {
    "Dead time, PI": pg.tracking_loop("exp(-0.5*s)/(s + 1)").closed(as_system("0.9 + 0.8/s")).channel("d", "z"),
    "Neutral": as_system("(s + 1)/(s + 2 + 0.5*s*exp(-s))"),
    "Drill string": pg.slipstick()
    .plant.centered(-2.79)
    .closed(as_system(([], [], [], [[0.4, 0.2]])))
    .channel("p", "q"),
    "Hold in a loop": pg.tracking_loop("(1 - exp(-s))/(s*(s + 1))").closed(as_system(2)).channel("r", "e"),
    "Ringing": as_system("1/(s + 1.56*exp(-s))"),
}


def main() -> None:
    print("| Loop | Stability, ms | H∞, ms | Peak gain, ms | Wider gap |\n|---|---|---|---|---|")
    for name, system in LOOPS.items():
        jobs = (partial(job, system) for job in (is_stable, pg.hinf_norm, pg.peak_gain))
        times = (min(timeit.repeat(job, timer=time.process_time, number=1, repeat=5)) for job in jobs)
        gap = max(norm.upper / norm.lower - 1 for norm in (pg.hinf_norm(system), pg.peak_gain(system)))
        print("|", name, *(f"| {1e3 * each:.0f}" for each in times), f"| {gap:.0e} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
