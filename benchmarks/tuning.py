"""Tune COMPleib plants for H∞, beside a baseline, in one run and on one core each.

    python benchmarks/tuning.py PLANTS BEST_KNOWN.csv BASELINE.py [--studies target best order2 riccati] [--seconds 30]

PLANTS holds NAME.json with A, B1, B, C1, C, D11, D12 and D21. The CSV has the columns plant, states and best_known.
The baseline is a script with load(path, order), tune(plant, starts, seed, seconds, target) and norm(plant, K).

    target    static gain, until within 1% of the best known
    best      static gain with no target; peakgain alone
    order2    second order on 20 small plants, with no target
    riccati   the plant's own order, against the optimum over all orders; peakgain alone
"""

import argparse
import csv
import importlib.util
import json
import math
import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import peakgain as pg

STUDIES = ("target", "best", "order2", "riccati")
RICCATI = {"AC4": 0.557291, "NN13": 10.18426, "EB2": 1.767631}
CLOSE, LARGE = 1.01, 40


def baseline_module(path):
    spec = importlib.util.spec_from_file_location("baseline", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def jobs(study, known):
    """(plant, order, target). The second-order study takes every third of the plants that have 4 to 30 states."""
    if study == "riccati":
        return [(name, known[name][0], None) for name in RICCATI if name in known]
    if study == "order2":
        return [(name, 2, None) for name, (states, _) in known.items() if 4 <= states <= 30][::3][:20]
    return [(name, 0, CLOSE * best if study == "target" else None) for name, (_, best) in known.items()]


def ours(path, order, target, arguments):
    plant, begun = pg.load_plant(path), time.perf_counter()
    problem = pg.Problem(pg.FixedOrder(order), pg.Hinf(plant, "w", "z"))
    result = problem.solve(seconds=arguments.seconds, target=target, seed=arguments.seed, workers=1)
    seconds, K = time.perf_counter() - begun, result.controller
    norm = result.goals[0].upper if result.status == "solved" else math.inf
    return {"norm": norm, "seconds": seconds, "gain": np.block([[K.A, K.B], [K.C, K.D]]).tolist()}


def theirs(path, order, target, arguments):
    """One of its line searches can run far past its deadline, so an alarm ends what is a miss by then."""

    def alarm(*_):
        raise TimeoutError

    baseline = baseline_module(arguments.baseline)
    signal.signal(signal.SIGALRM, alarm)
    signal.alarm(math.ceil(arguments.seconds) if target else 0)
    try:
        found = baseline.tune(baseline.load(path, order), 10**9, arguments.seed, arguments.seconds, target or 0.0)
    except (TimeoutError, np.linalg.LinAlgError):
        found = {"norm": None, "seconds": arguments.seconds}
    signal.alarm(0)
    return {"norm": found["norm"] or math.inf, "seconds": found["seconds"]}


def run_side(side, core, studies, known, arguments):
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[core % len(cores)]})
    found = {study: {} for study in studies}
    with threadpool_limits(1), np.errstate(all="ignore"):
        for study in studies:
            for name, order, target in jobs(study, known):
                row = found[study][name] = side(arguments.plants / f"{name}.json", order, target, arguments)
                print(f"{side.__name__} {study} {name} {row['norm']:.6g} {row['seconds']:.2f} s", file=sys.stderr)
    return found


def second_opinion(arguments, name, gain):
    """The same controller's norm, by the baseline's own routine."""
    baseline = baseline_module(arguments.baseline)
    with threadpool_limits(1):
        return baseline.norm(baseline.load(arguments.plants / f"{name}.json"), np.array(gain))[0]


def mean_time(rows, names, known, seconds):
    """The geometric mean shifted by 1 s, with a miss counted as the whole time."""
    times = [rows[n]["seconds"] if is_hit(rows[n], known[n][1], seconds) else seconds for n in names]
    return math.expm1(np.mean(np.log1p(times)))


def is_hit(row, best, seconds):
    return row["norm"] <= CLOSE * best and row["seconds"] <= seconds


def listed(ratios):
    return ", ".join(f"{name} {ratio:.3g}" for name, ratio in ratios.items()) or "none"


def report_target(mine, others, known, seconds):
    for side, rows in (("peakgain", mine), ("baseline", others)):
        misses = {n: row["norm"] / known[n][1] for n, row in rows.items() if not is_hit(row, known[n][1], seconds)}
        print(f"{side}: within 1% on {len(rows) - len(misses)} of {len(rows)}; misses: {listed(misses)}")
    for least in (0, LARGE):
        if names := [name for name, (states, _) in known.items() if states >= least]:
            first, second = (mean_time(rows, names, known, seconds) for rows in (mine, others))
            print(f"Time to 1% on the {len(names)} plants of {least} states or more: ", end="")
            print(f"{first:.2f} s against {second:.2f} s, {second / first:.1f} times as fast")
    hits = [n for n in known if is_hit(others[n], known[n][1], seconds)]
    later = {n: mine[n]["seconds"] - others[n]["seconds"] for n in hits}
    print("More than a second later than the baseline, by:", listed({n: s for n, s in later.items() if s > 1}))


def report_best(mine, known, checks):
    ratios = {name: row["norm"] / known[name][1] for name, row in mine.items()}
    better, worse = ({n: r for n, r in ratios.items() if test(r)} for test in (lambda r: r < 0.99, lambda r: r > CLOSE))
    print(f"No target: more than 1% better on {len(better)}: {listed(better)}")
    print(f"No target: within 1% on {len(ratios) - len(worse)}; misses: {listed(worse)}")
    print(f"No target: median {np.median([row['seconds'] for row in mine.values()]):.1f} s")
    print("The baseline's norm of those better controllers differs by:", listed(checks))


def report_order2(mine, others):
    ratios = {name: row["norm"] / others[name]["norm"] for name, row in mine.items()}
    worse = {name: ratio for name, ratio in ratios.items() if not ratio <= CLOSE}
    print(f"Second order: within 1% or better on {len(ratios) - len(worse)} of {len(ratios)}; worse: {listed(worse)}")
    print("Second order, more than 1% better:", listed({name: ratio for name, ratio in ratios.items() if ratio < 0.99}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("plants", "best_known", "baseline"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument("--only", nargs="+", metavar="PLANT")
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a JSON file for every norm, time and gain")
    arguments = parser.parse_args()
    with arguments.best_known.open(newline="") as file:
        known = {row["plant"]: (int(row["states"]), float(row["best_known"])) for row in csv.DictReader(file)}
    known = {name: row for name, row in known.items() if name in (arguments.only or known)}
    shared = [study for study in arguments.studies if study in ("target", "order2")]

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        sides = (ours, 0, arguments.studies), (theirs, 1, shared)
        mine, others = (job.result() for job in [pool.submit(run_side, *side, known, arguments) for side in sides])
        if arguments.out:
            arguments.out.write_text(json.dumps({"peakgain": mine, "baseline": others}))
        better = {name: row for name, row in mine.get("best", {}).items() if row["norm"] < 0.99 * known[name][1]}
        pending = {name: pool.submit(second_opinion, arguments, name, row["gain"]) for name, row in better.items()}
        checks = {name: job.result() / better[name]["norm"] - 1 for name, job in pending.items()}
    if "target" in mine:
        report_target(mine["target"], others["target"], known, arguments.seconds)
    if "best" in mine:
        report_best(mine["best"], known, checks)
    if "order2" in mine:
        report_order2(mine["order2"], others["order2"])
    for name, row in mine.get("riccati", {}).items():
        print(f"{name}: {row['norm']:.7g}, {row['norm'] / RICCATI[name] - 1:.3%} above the Riccati optimum")


if __name__ == "__main__":
    main()
