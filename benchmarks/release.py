"""Time this version beside an earlier release.

    python benchmarks/release.py DATA PYTHON [--studies solves mixed examples import chain] [--seeds N]

DATA is the folder that `compleib.py` describes, and PYTHON is an interpreter in which the release is installed. Each
measurement has a process of its own, with one thread. Two run at a time, except where a study needs both cores.

    solves     four everyday designs with default settings: the first solve of a process, and later ones
    mixed      second-order peak gain under an H∞ bound, until within 1% of the best known; also beside solver="bfgs"
    examples   the commands `peakgain run double-scroll` and `peakgain run slipstick`, on two workers
    import     `import peakgain`, beside importing NumPy, SciPy's linalg and CasADi
    chain      the chain of 1,000 states of `scaling.py`

Each further seed also shuffles the signals of COMPleib's plants.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import compleib
import numpy as np
import scaling

import peakgain as pg

DESIGNS = ("PI on a third-order lag", "AC4, static", "AC8, static", "PID with a delay")
STATIC_BOUNDS = {"AC4": 0.9822, "AC8": 2.105}
EXAMPLES = ("double-scroll", "slipstick")
# A mixed design that takes longer than this is a miss, and counts as this time.
MIXED_SECONDS = 20.0
IMPORT_REPEATS = 7
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


# What is measured, in a process of either version.


def mixed_problem(plant, bound, structure):
    return pg.Problem(structure, pg.PeakGain(plant, "w", "z"), [pg.Hinf(plant, "w", "z") <= bound])


def everyday_problem(data, design, seed):
    if (name := design.partition(",")[0]) in STATIC_BOUNDS:
        return mixed_problem(compleib.plant(data, name, seed), STATIC_BOUNDS[name], pg.Gain())
    if design == DESIGNS[0]:
        plant = pg.tracking_loop("1/(s + 1)^3")
        structure, goal = pg.PI(), pg.Hinf(plant, "r", "e", weights={"e": "1/(s + 0.01)"})
    else:
        plant = pg.tracking_loop("exp(-s)/((5*s + 1)*(s + 1))")
        structure, goal = pg.PID(fixed={"tf": 0.1}), pg.Hinf(plant, "d", "e", weights={"e": "1/(s + 0.001)"})
    return pg.Problem(structure, goal, [pg.Hinf(plant, "r", "e") <= 1.4])


def timed(problem, **settings):
    """The seconds of a solve on one core, and its objective."""
    begun = time.perf_counter()
    result = problem.solve(workers=1, **settings)
    return time.perf_counter() - begun, result.objective if result.status == "solved" else math.inf


def measure_solves(data, design, seeds):
    """The first solve, which loads the libraries, and then one for each seed."""
    return [timed(everyday_problem(Path(data), design, seed), seed=seed) for seed in [0, *range(seeds)]]


def measure_mixed(data, name, solver, seeds):
    """The seconds for each seed."""
    compleib.warm_up()
    row, times = compleib.table(Path(data), "mixed.csv")[name], []
    target = compleib.CLOSE * row["best_known"]
    for seed in range(seeds):
        problem = mixed_problem(compleib.plant(Path(data), name, seed), row["bound"], pg.FixedOrder(2))
        seconds, objective = timed(problem, solver=solver, seed=seed, target=target, seconds=MIXED_SECONDS)
        times.append(min(seconds, MIXED_SECONDS) if objective <= target else MIXED_SECONDS)
    return times


MEASUREMENTS = {"solves": measure_solves, "mixed": measure_mixed, "chain": scaling.measure, "warm": compleib.warm_up}


# The studies, which start those processes and compare.


def output_of(*command):
    """Run a command in an empty folder, so that it imports the installed package."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ONE_THREAD
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if ended.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{ended.stderr}")
    return ended.stdout


def measured(jobs):
    """The answer to each job, which is an interpreter, the name of a measurement and its arguments."""

    def answer(job):
        printed = output_of(job[0], Path(__file__).resolve(), "--measure", json.dumps(job[1:]))
        return json.loads(printed.splitlines()[-1])

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(answer, jobs))


def seconds_of(*command):
    begun = time.perf_counter()
    output_of(*command)
    return time.perf_counter() - begun


def against(ours, theirs):
    return f"{ours:.2f} s against {theirs:.2f} s, {theirs / ours:.1f} times as fast"


def study_solves(data, pythons, seeds):
    found = measured([(python, "solves", data, design, seeds) for design in DESIGNS for python in pythons])
    for design, (ours, theirs) in zip(DESIGNS, np.reshape(found, (len(DESIGNS), 2, -1, 2)), strict=True):
        print(f"{design}: {against(ours[1:, 0].mean(), theirs[1:, 0].mean())}")
        print(f"    as a process's first solve: {against(ours[0, 0], theirs[0, 0])}")
        print(f"    objective over the release's, at worst: {(ours[:, 1] / theirs[:, 1]).max():.7f}")


def study_mixed(data, pythons, seeds):
    names = list(compleib.table(Path(data), "mixed.csv"))
    sides = (pythons[0], "ipopt"), (pythons[1], "ipopt"), (pythons[0], "bfgs")
    found = measured([(python, "mixed", data, name, solver, seeds) for name in names for python, solver in sides])
    times = np.reshape(found, (len(names), len(sides), seeds))
    medians = np.median(times, axis=2)
    print("Mixed designs, median seconds over the seeds: this version, the release, and this version's bfgs")
    for name, row in zip(names, medians, strict=True):
        print(f"    {name}: " + ", ".join(f"{each:.2f}" for each in row))
    for side, label in ((1, "the release"), (2, "bfgs")):
        print(f"    at the median plant, {np.median(medians[:, side] / medians[:, 0]):.1f} times as fast as {label}")
    print(f"    misses of {len(names) * seeds}: {(times >= MIXED_SECONDS).sum(axis=(0, 2)).tolist()}")


def study_examples(data, pythons, seeds):
    for example in EXAMPLES:
        times, objectives = [], []
        for python in pythons:
            with tempfile.TemporaryDirectory() as out:
                command = Path(python).with_name("peakgain")
                times.append(seconds_of(command, "run", example, "--workers", "2", "--out", out))
                stored = json.loads(Path(out, "result.json").read_text())
            objectives.append([point["objective"] or math.inf for point in stored.get("front", [stored])])
        ratios = np.divide(*objectives)
        print(f"run {example}: {against(*times)}")
        print(f"    objectives over the release's: {ratios.min():.4f} to {ratios.max():.4f}")


def study_import(data, pythons, seeds):
    statements = "import peakgain", "import numpy, scipy.linalg, casadi"
    times = [[seconds_of(pythons[0], "-c", each) for each in statements] for _ in range(IMPORT_REPEATS)]
    ours, libraries = np.median(times, axis=0)
    print(f"import peakgain: {ours:.2f} s against {libraries:.2f} s, {ours / libraries:.2f} times as long")


def study_chain(data, pythons, seeds):
    ours, theirs = measured([(python, "chain", 1000) for python in pythons])
    print(f"The chain of 1,000 states: {against(ours['seconds'], theirs['seconds'])}")
    print(f"    {ours['megabytes']:.0f} MB against {theirs['megabytes']:.0f} MB")
    print(f"    objective over the release's: {ours['objective'] / theirs['objective']:.6f}")


STUDIES = {
    "solves": study_solves,
    "mixed": study_mixed,
    "examples": study_examples,
    "import": study_import,
    "chain": study_chain,
}


def main():
    if sys.argv[1:2] == ["--measure"]:
        name, *arguments = json.loads(sys.argv[2])
        print(json.dumps(MEASUREMENTS[name](*arguments)))
        return
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("python", type=Path)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    pythons = sys.executable, str(arguments.python.absolute())
    measured([(python, "warm") for python in pythons])  # so that nothing is compiled while the clock runs
    for study in arguments.studies:
        STUDIES[study](str(arguments.data.resolve()), pythons, arguments.seeds)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
