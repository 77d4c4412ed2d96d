"""What equations cost: the time to compile them, and the time to solve a loop against the same loop as a plant.

    python benchmarks/equations.py

Times are CPU seconds in this one process, the least of three runs.
"""

import time
from functools import partial

import numpy as np

import peakgain as pg

SIZES = (50, 100, 200, 400)
# A chain of lags has no algebraic loop. With lead-lag blocks, all the equations form one.
BLOCKS = {"lags": "1/(s + {})", "one algebraic loop": "0.3*(s + 1)/(s + {})"}
PROCESSES = (
    ("1/(s + 1)^3", pg.PID(fixed={"tf": 0.05})),
    ("exp(-0.5*s)/(s + 1)", pg.PI()),
    ("1/((s + 1)*(s^2 + s + 4))", pg.FixedOrder(2)),
)


def seconds(function):
    times = []
    for _ in range(3):
        begun = time.process_time()
        function()
        times.append(time.process_time() - begun)
    return min(times)


def ring(block, size):
    """Each signal is driven by the one before it, and by the one after it."""
    return "\n".join(
        f"x{k} = {block.format(2 + k / 4)}*({f'x{k - 1}' if k else 'w'} - 0.3*x{(k + 1) % size})" for k in range(size)
    )


def solve(process, structure, as_model):
    """The time includes making the model or the plant."""
    if as_model:
        loop = tuned = pg.Model("z = G*(u + d); e = r - z; u = K*e", G=process, K=structure)
    else:
        loop, tuned = pg.tracking_loop(process), structure
    bounds = [pg.Hinf(loop, "r", "e") <= 1.5, pg.Hinf(loop, "r", "u") <= 20]
    pg.Problem(tuned, pg.PeakGain(loop, "d", "z"), bounds).solve(starts=4, workers=1)


if __name__ == "__main__":
    for name, block in BLOCKS.items():
        times = [seconds(partial(pg.Model, ring(block, size))) for size in SIZES]
        power = np.log(times[-1] / times[-2]) / np.log(SIZES[-1] / SIZES[-2])
        listed = ", ".join(f"{size}: {each:.2f} s" for size, each in zip(SIZES, times, strict=True))
        print(f"Equations, {name}. {listed}. The last step grows as n^{power:.1f}")
    for process, structure in PROCESSES:
        plant, model = (seconds(partial(solve, process, structure, as_model)) for as_model in (False, True))
        print(f"{process}: {plant:.2f} s as a plant, {model:.2f} s as equations, a ratio of {model / plant:.2f}")
