"""Tune COMPleib plants for H∞, beside a baseline.

    python benchmarks/tuning.py DATA [--studies target best order2] [--seed N] [--seconds 30]

DATA is the folder that `compleib.py` describes. Its baseline has load(path, order), norm(plant, K) and
tune(plant, starts, seed, seconds, target). Two processes share the plants. Each runs both sides of a plant, one after
the other, on one thread. A seed other than 0 also shuffles the signals.

    target    static gain, until within 1% of the best known
    best      static gain with no target; peakgain alone
    order2    second order on 20 small plants, with no target
"""

import argparse
import importlib.util
import json
import math
import multiprocessing
import signal
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import compleib
import numpy as np
from compleib import CLOSE
from threadpoolctl import threadpool_limits

import peakgain as pg

STUDIES = ("target", "best", "order2")
# Plants of so many states or more are also reported on their own.
LARGE = 40


def baseline_and_plant(arguments, name, order):
    """The baseline's module, and the shuffled plant as it loads it."""
    spec = importlib.util.spec_from_file_location("baseline", arguments.data / "bfgs_baseline.py")
    baseline = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(baseline)
    with tempfile.TemporaryDirectory() as folder:
        path, matrices = Path(folder, "plant.json"), compleib.matrices(arguments.data, name, arguments.seed)
        path.write_text(json.dumps({key: matrix.tolist() for key, matrix in matrices.items()}))
        return baseline, baseline.load(path, order)


def ours(arguments, name, order, target):
    plant, begun = compleib.plant(arguments.data, name, arguments.seed), time.perf_counter()
    problem = pg.Problem(pg.FixedOrder(order), pg.Hinf(plant, "w", "z"))
    result = problem.solve(seconds=arguments.seconds, target=target, seed=arguments.seed, workers=1)
    seconds, K = time.perf_counter() - begun, result.controller
    norm = result.goals[0].upper if result.status == "solved" else math.inf
    return {"norm": norm, "seconds": seconds, "gain": np.block([[K.A, K.B], [K.C, K.D]]).tolist()}


def theirs(arguments, name, order, target):
    """One of its line searches can run far past its deadline, so an alarm ends what is a miss by then."""

    def alarm(*_):
        raise TimeoutError

    baseline, plant = baseline_and_plant(arguments, name, order)
    signal.signal(signal.SIGALRM, alarm)
    signal.alarm(math.ceil(arguments.seconds) if target else 0)
    try:
        found = baseline.tune(plant, 10**9, arguments.seed, arguments.seconds, target or 0.0)
    except (TimeoutError, np.linalg.LinAlgError):
        found = {"norm": None, "seconds": arguments.seconds}
    signal.alarm(0)
    return {"norm": found["norm"] or math.inf, "seconds": found["seconds"]}


def run_plant(arguments, study, name, best_known):
    """Both sides' outcomes on one plant. In the study "best", the baseline only checks the norm of our controller."""
    order, target = 2 if study == "order2" else 0, CLOSE * best_known if study == "target" else None
    with threadpool_limits(1), np.errstate(all="ignore"):
        mine = ours(arguments, name, order, target)
        if study == "best":
            baseline, plant = baseline_and_plant(arguments, name, order)
            other = {"norm": baseline.norm(plant, np.array(mine["gain"]))[0], "seconds": 0.0}
        else:
            other = theirs(arguments, name, order, target)
    outcomes = "; ".join(f"{side['norm']:.6g} in {side['seconds']:.3f} s" for side in (mine, other))
    print(f"{study} {name}: {outcomes}", file=sys.stderr)
    return {"best_known": best_known, "peakgain": mine, "baseline": other}


def listed(ratios):
    return ", ".join(f"{name} {ratio:.3g}" for name, ratio in sorted(ratios.items(), key=lambda x: x[1])) or "none"


def report_target(rows, known, seconds):
    """A miss counts as the whole time. The shifted mean is the geometric mean of the times plus 1 s, less 1 s."""
    times = {}
    for side in ("peakgain", "baseline"):
        ratios = {name: row[side]["norm"] / row["best_known"] for name, row in rows.items()}
        misses = {
            name: ratio for name, ratio in ratios.items() if ratio > CLOSE or rows[name][side]["seconds"] > seconds
        }
        times[side] = {name: seconds if name in misses else row[side]["seconds"] for name, row in rows.items()}
        print(f"{side}: within 1% on {len(rows) - len(misses)} of {len(rows)}; misses: {listed(misses)}")
    speeds = {name: times["baseline"][name] / times["peakgain"][name] for name in rows}
    medians = [np.median(list(each.values())) for each in times.values()]
    print(f"At the median plant: {np.median(list(speeds.values())):.1f} times as fast")
    print(f"Median time: {medians[0]:.3f} s against {medians[1]:.3f} s")
    for least in (0, LARGE):
        if names := [name for name in rows if known[name]["states"] >= least]:
            mine, other = (math.expm1(np.mean([math.log1p(each[name]) for name in names])) for each in times.values())
            print(f"Shifted mean on the {len(names)} plants of {least} states or more: ", end="")
            print(f"{mine:.2f} s against {other:.2f} s, {other / mine:.1f} times as fast")
    later = {name: times["peakgain"][name] - times["baseline"][name] for name in rows if speeds[name] < 1}
    print(f"Later than the baseline on {len(later)}, by seconds: {listed(later)}")


def report_best(rows):
    ratios = {name: row["peakgain"]["norm"] / row["best_known"] for name, row in rows.items()}
    better = {name: ratio for name, ratio in ratios.items() if ratio < 1 / CLOSE}
    worse = {name: ratio for name, ratio in ratios.items() if ratio > CLOSE}
    checks = {name: rows[name]["baseline"]["norm"] / rows[name]["peakgain"]["norm"] - 1 for name in better}
    print(f"No target: more than 1% better on {len(better)}: {listed(better)}")
    print(f"No target: within 1% on {len(ratios) - len(worse)}; misses: {listed(worse)}")
    print(f"No target: median {np.median([row['peakgain']['seconds'] for row in rows.values()]):.2f} s")
    print("The baseline's norm of those better controllers differs by:", listed(checks))


def report_order2(rows):
    ratios = {name: row["peakgain"]["norm"] / row["baseline"]["norm"] for name, row in rows.items()}
    worse = {name: ratio for name, ratio in ratios.items() if not ratio <= CLOSE}
    better = {name: ratio for name, ratio in ratios.items() if ratio < 1 / CLOSE}
    print(f"Second order: within 1% or better on {len(ratios) - len(worse)} of {len(ratios)}; worse: {listed(worse)}")
    print("Second order, more than 1% better:", listed(better))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=["target"])
    parser.add_argument("--only", nargs="+", metavar="PLANT")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a JSON file for every norm, time and gain")
    arguments = parser.parse_args()
    known = compleib.table(arguments.data, "best_known.csv")
    chosen = [name for name in known if name in (arguments.only or known)]
    every_third_small = [name for name in chosen if 4 <= known[name]["states"] <= 30][::3][:20]
    reports = {
        "target": partial(report_target, known=known, seconds=arguments.seconds),
        "best": report_best,
        "order2": report_order2,
    }

    found = {}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), compleib.warm_up) as pool:
        for study in arguments.studies:
            names = every_third_small if study == "order2" else chosen
            rows = pool.map(partial(run_plant, arguments, study), names, [known[name]["best_known"] for name in names])
            found[study] = dict(zip(names, rows, strict=True))
            reports[study](found[study])
    if arguments.out:
        arguments.out.write_text(json.dumps(found))


if __name__ == "__main__":
    main()
