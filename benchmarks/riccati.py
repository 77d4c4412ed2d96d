"""How near a controller of the plant's order comes to the least H∞ norm over all controllers.

    python benchmarks/riccati.py PLANTS [--also NAME ...] [--up-to STATES] [--seconds 10] [--seed 0] [--workers 1]

PLANTS is a folder of COMPleib's plants, as NAME.json with A, B1, B, C1, C, D11, D12 and D21. Four mixed-sensitivity
designs of Skogestad and Postlethwaite are run, then AC4, NN13 and EB2, and then any further plants that are asked for.

The optimum is SLICOT's, on a plant that is built here without peakgain. SLICOT also measures peakgain's controller.
It cannot solve a singular problem, so there it gets small further costs and noises. Its best controller for those is
measured on the true plant, which bounds the optimum from above.
"""

import argparse
import json
import math
import multiprocessing
import time
import warnings
from pathlib import Path

import control
import numpy as np
from slycot import sb10ad
from slycot.exceptions import SlycotError
from threadpoolctl import threadpool_limits

import peakgain as pg

COMPLEIB = ("AC4", "NN13", "EB2")
# The aim is a norm within this share of the optimum.
AIM = 1e-3
# SLICOT's γ is bisected in this range, down to this relative width.
GAMMA_RANGE = (1e-8, 1e8)
GAMMA_WIDTH = 1e-7
# The sizes of the further costs and noises. The first leaves the problem as it is.
REGULARISATIONS = (0, 1e-2, 1e-3, 1e-4, 1e-5)
# SLICOT never returns on some singular plants, so it runs in a process of its own, for at most so many seconds.
SLICOT_SECONDS = 30


def mixed_sensitivity(process, weight):
    """The plant from (r, u) to (W e, u, e), where e = r − G u, with the numbers of controls and measurements."""
    G, W = control.ss(process), control.ss(weight)
    ny, nu = G.D.shape
    error = control.ss(G.A, np.hstack([np.zeros((G.nstates, ny)), G.B]), -G.C, np.hstack([np.eye(ny), -G.D]))
    A = np.block([[error.A, np.zeros((G.nstates, W.nstates))], [W.B @ error.C, W.A]])
    B = np.vstack([error.B, W.B @ error.D])
    C = np.block([[W.D @ error.C, W.C], [np.zeros((nu, len(A)))], [error.C, np.zeros((ny, W.nstates))]])
    D = np.vstack([W.D @ error.D, np.eye(nu, ny + nu, ny), error.D])
    return control.ss(A, B, C, D), nu, ny


def textbook_designs():
    """Each design's name, its goal as a user would write it, and its plant for SLICOT."""
    s = control.tf("s")
    process, weight = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2), (s / 1.5**0.5 + 10) ** 2 / (s + 0.001) ** 2
    designs = {"double weight": (process, weight)}
    # G = [1, 1; 2s + 1, 2]/(0.2s² + 1.2s + 1), with two states for each output.
    A = np.kron(np.eye(2), [[-6, 1], [-5, 0]])
    coupled = control.ss(A, [[0, 0], [5, 5], [10, 0], [5, 10]], np.kron(np.eye(2), [1, 0]), 0)
    for bandwidths in ((0.25, 0.25), (0.25, 25), (25, 0.25)):
        weights = [control.ss((s / 1.5 + b) / (s + 1e-4 * b)) for b in bandwidths]
        designs["bandwidths {}, {}".format(*bandwidths)] = coupled, control.append(*weights)
    for name, (process, weight) in designs.items():
        goal = pg.Hinf(pg.tracking_loop(process), "r", ["e", "u"], weights={"e": weight})
        yield name, goal, mixed_sensitivity(process, weight)


def compleib_designs(folder, names, most_states):
    """The same for the plants that are named, and then for all others of at most so many states."""
    others = sorted(path.stem for path in folder.glob("*.json") if path.stem not in names) if most_states else []
    for name in [*names, *others]:
        path = folder / f"{name}.json"
        data = json.loads(path.read_text())
        if name in others and len(data["A"]) > most_states:
            continue
        A, B1, B, C1, C = (np.array(data[key]) for key in ("A", "B1", "B", "C1", "C"))
        D11, D12, D21 = (np.array(data[key]) for key in ("D11", "D12", "D21"))
        nu, ny = B.shape[1], len(C)
        D = np.block([[D11, D12], [D21, np.zeros((ny, nu))]])
        plant = control.ss(A, np.hstack([B1, B]), np.vstack([C1, C]), D)
        yield name, pg.Hinf(pg.load_plant(path), "w", "z"), (plant, nu, ny)


def closed_norm(plant, nu, ny, controller):
    """The H∞ norm of the loop under u = K y, by SLICOT."""
    closed = plant.lft(control.ss(*controller), nu, ny)
    return control.linfnorm(closed)[0] if closed.poles().real.max() < 0 else math.inf


def regularised(plant, nu, ny, size):
    """The plant with noise of this size on each state and measurement, and such a cost on each state and control."""
    # With a size of 0, this adds only empty signals. Slycot needs them where it would have fewer outputs than nu + ny.
    if not size and min(plant.D.shape) >= nu + ny:
        return plant
    n, (outputs, inputs) = plant.nstates, plant.D.shape
    B = np.hstack([size * np.eye(n, n + ny), plant.B])
    C = np.vstack([size * np.eye(n + nu, n), plant.C])
    D = np.zeros((n + nu + outputs, n + ny + inputs))
    D[-outputs:, -inputs:] = plant.D
    D[n : n + nu, -nu:], D[-ny:, n : n + ny] = size * np.eye(nu), size * np.eye(ny)
    return control.ss(plant.A, B, C, D)


def slicot_optimum(plant, nu, ny):
    """The least norm that any of SLICOT's controllers reaches on the plant, and whether the problem is regular."""
    least = math.inf
    for size in REGULARISATIONS:
        model, (low, high) = regularised(plant, nu, ny, size), GAMMA_RANGE
        sizes = model.nstates, model.ninputs, model.noutputs, nu, ny
        while high > low * (1 + GAMMA_WIDTH):
            gamma = math.sqrt(low * high)
            try:
                controller = sb10ad(*sizes, gamma, model.A, model.B, model.C, model.D, job=4)[1:5]
                norm = closed_norm(plant, nu, ny, controller)
            except (SlycotError, ValueError):
                norm = math.inf
            least = min(least, norm)
            low, high = (low, gamma) if norm <= gamma * (1 + AIM) else (gamma, high)
        if not size and least < math.inf:
            return least, True
    return least, False


def quiet_optimum(*matrices, nu, ny):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return slicot_optimum(control.ss(*matrices), nu, ny)


def optimum_in_time(plant, nu, ny):
    """What `slicot_optimum` gives, or NaN if it takes too long."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(quiet_optimum, control.ssdata(plant), {"nu": nu, "ny": ny}).get(SLICOT_SECONDS)
        except multiprocessing.TimeoutError:
            return math.nan, False


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plants", type=Path)
    parser.add_argument("--also", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--up-to", type=int, default=0, metavar="STATES")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    designs = [*textbook_designs(), *compleib_designs(arguments.plants, [*COMPLEIB, *arguments.also], arguments.up_to)]

    print(f"{'':22} {'order':>5} {'SLICOT':>12} {'peakgain':>12} {'remeasured':>12} {'above':>9} {'seconds':>7}")
    excesses = {}
    for name, goal, (plant, nu, ny) in designs:
        optimum, is_regular = optimum_in_time(plant, nu, ny)
        if not math.isfinite(optimum):
            print(f"{name:22} {plant.nstates:5} SLICOT finds no controller")
            continue
        problem, begun = pg.Problem(pg.FixedOrder(plant.nstates), goal), time.perf_counter()
        result = problem.solve(seconds=arguments.seconds, seed=arguments.seed, workers=arguments.workers)
        seconds, K = time.perf_counter() - begun, result.controller
        norm = result.goals[0].upper if result.status == "solved" else math.inf
        remeasured, excess = closed_norm(plant, nu, ny, (K.A, K.B, K.C, K.D)), norm / optimum - 1
        figures = f"{optimum:12.7g} {norm:12.7g} {remeasured:12.7g} {excess:9.4%} {seconds:7.1f}"
        print(f"{name:22} {plant.nstates:5} {figures}{'' if is_regular else '  singular'}", flush=True)
        excesses[name] = excess
    misses = [name for name, excess in excesses.items() if excess > AIM]
    print(f"Within {AIM:.1%} on {len(excesses) - len(misses)} of {len(excesses)}. Misses:", ", ".join(misses) or "none")


if __name__ == "__main__":
    main()
