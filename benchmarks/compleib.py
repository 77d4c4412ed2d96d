"""COMPleib's plants for the benchmarks, which take the folder that holds them as an argument.

The folder has `compleib/NAME.json` with A, B1, B, C1, C, D11, D12 and D21; `best_known.csv` with the columns plant,
states and best_known; `mixed.csv` with the columns plant, bound and best_known; and the baseline `bfgs_baseline.py`.
"""

import csv
import json

import numpy as np

import peakgain as pg

# A design has reached the best known value once it is within this factor of it.
CLOSE = 1.01
MATRICES = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")


def table(data, name):
    """The rows of one of the CSV files, by plant."""
    with (data / name).open(newline="") as file:
        return {row.pop("plant"): {key: float(value) for key, value in row.items()} for row in csv.DictReader(file)}


def matrices(data, name, seed):
    """A plant's matrices. Any seed but 0 shuffles the channels of each signal, which changes no optimum."""
    stored = json.loads((data / "compleib" / f"{name}.json").read_text())
    A, B1, B, C1, C, D11, D12, D21 = (np.array(stored[key], float) for key in MATRICES)
    order = np.random.default_rng(seed).permutation if seed else np.arange
    w, u, z, y = order(B1.shape[1]), order(B.shape[1]), order(len(C1)), order(len(C))
    direct = {"D11": D11[np.ix_(z, w)], "D12": D12[np.ix_(z, u)], "D21": D21[np.ix_(y, w)]}
    return {"A": A, "B1": B1[:, w], "B": B[:, u], "C1": C1[z], "C": C[y], **direct}


def plant(data, name, seed):
    """The same as a plant from w and u to z and y."""
    m = matrices(data, name, seed)
    direct = {("z", "w"): m["D11"], ("z", "u"): m["D12"], ("y", "w"): m["D21"]}
    return pg.Plant(m["A"], {"w": m["B1"], "u": m["B"]}, {"z": m["C1"], "y": m["C"]}, direct)


def warm_up():
    """Solve a trifle, so that the libraries which a process loads once are not charged to its first plant."""
    lag = pg.Plant(-1, {"w": 1, "u": 1}, {"z": 1, "y": 1})
    pg.Problem(pg.Gain(), pg.PeakGain(lag, "w", "z"), [pg.Hinf(lag, "w", "u") <= 0.75]).solve(starts=1, workers=1)
