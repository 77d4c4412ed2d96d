"""Whatever a public function is given, it works or raises a PeakgainError. The changes to its arguments are seeded."""

import math
import random
from types import SimpleNamespace

import control
import numpy as np
import pytest
from scipy import signal, sparse

import peakgain as pg
from tests.runs.fuzzing import ODD_VALUES

PLANT = pg.Plant([[-1]], B={"p": 1, "w": 1, "u": 1}, C={"q": 1, "z": 1, "y": 1})
LOOP = pg.Lure(PLANT, "0.5*tanh(q)")
GOAL = pg.Hinf(PLANT, "w", "z")
PROBLEM = pg.Problem(pg.Gain(), GOAL)
MODEL = pg.Model("y = 1/(s + k)*u; u = K*(r - y) + F*r", K=pg.PI(), F=pg.Gain(), k=pg.Tunable(1, 2))
SQUARE = [[1, 0], [0, 1], [-1, 0], [0, -1]]
QUICK = {"starts": 1, "workers": 1, "seconds": 0.05}

SYSTEMS = [
    "exp(-0.5*s)/(s + 1)",
    [["1/(s + 1)", 2], [0, "s/(s + 3)"]],
    ([1, 2], [1, 3, 2]),
    ([[[1], [2]]], [[[1, 0.5], [1, 0.2]]], 0.1),
    ([[-1, 0], [1, -2]], [[1], [0]], [[0, 1]], [[0]]),
    {"A": [[-1]], "B": [[1]], "C": [[1]], "D": 0, "E": [[2]], "Ts": 0, "InputDelay": [0.5]},
    {"zeros": [-1], "poles": ["-1+2j", "-1-2j"], "gain": 2, "io_delay": 1},
    {"num": [1], "den": [1, 0.5], "fs": 10, "Variable": "z", "output_delay": 2},
    {"transfer": "1/(s + 1)", "delay": 1, "setpoint": [0], "parameters": {"k": 1}},
    SimpleNamespace(A=[[-1]], B=[[1]], C=[[1]], D=[[0]], dt=None, input_labels=["u"], output_labels=["y"]),
]
ODD = [
    *ODD_VALUES,
    *(1j, b"s", (), (None, None), ("u",), (1, 2), (2, 1, 0), {1: 2}, {("y", "u"): None}, {"w": None}, {1, 2}, range(2)),
    *(np.zeros(0), np.zeros((0, 2)), np.ones((2, 2, 2)), np.array(1.0), np.array(None), np.array(["s"]), -math.inf),
    *(np.array([[1], [1, 2]], object), np.array([True]), sparse.eye_array(2), object(), len, dict, pg.Gain),
    *(PLANT, [PLANT, None], LOOP, GOAL, GOAL <= 1, pg.Gain(), pg.Parameter("a"), 2 * pg.Parameter("a")),
    *(signal.dlti([1], [1, 0.5]), control.tf([1, 0], [1]), control.frd([1, 2], [1, 2]), "exp(s)", "1/z", "q2"),
]
SETTINGS = {"fixed": {}, "bounds": {"kp": (0, 1)}, "start": {"kp": 0.5}, "constraints": None}
CHANNEL = {"plant": PLANT, "inputs": "w", "outputs": ["z"], "weights": {"z": "1/(s + 1)"}}
SYSTEM = object()  # stands for any of SYSTEMS


def tuned(structure):
    """A structure's settings are checked against the plant that it is used on."""
    return lambda **arguments: pg.Problem(structure(**arguments), GOAL)


def evaluated(goal):
    return lambda **arguments: pg.Problem(pg.Gain(), goal(**arguments)).evaluate(-1)


# Each public function, with arguments that it accepts.
CALLS = {
    "peak_gain": (pg.peak_gain, {"system": SYSTEM, "tolerance": 1e-3}),
    "hinf_norm": (pg.hinf_norm, {"system": SYSTEM, "tolerance": 1e-3, "band": (0, 1)}),
    "h2_norm": (pg.h2_norm, {"system": SYSTEM, "tolerance": 1e-3}),
    "worst_input": (pg.worst_input, {"system": SYSTEM}),
    "as_plant": (pg.as_plant, {"system": SYSTEM, "u": 1, "y": ["y"], "dt": None}),
    "tracking_loop": (pg.tracking_loop, {"G": SYSTEM, "dt": None}),
    "save": (pg.save, {"path": "saved.json", "system": SYSTEM}),
    "load": (pg.load, {"path": "chua"}),
    "load_plant": (pg.load_plant, {"path": "saved.json", "dt": 0}),
    "Parameter": (pg.Parameter, {"name": "a"}),
    "Controller": (
        pg.Controller,
        {"A": [[-1]], "B": [[1]], "C": [[1]], "D": [[0]], "dt": None, "parameters": {"k": 1}, "setpoint": [0]},
    ),
    "Plant": (pg.Plant, {"A": [[-1]], "B": {"u": [[1]]}, "C": {"y": [1]}, "D": {("y", "u"): 0}, "dt": 0.1}),
    "Plant.named": (pg.Plant.named, {"system": SYSTEM, "inputs": {"u": 1}, "outputs": {"y": 1}, "dt": None}),
    "Plant.at": (pg.Plant([[-pg.Parameter("a")]], {"u": 1}, {"y": 1}).at, {"values": {"a": 1}}),
    "Plant.centered": (PLANT.centered, {"center": [[0.5]], "input": "p", "output": "q"}),
    "Plant.channel": (PLANT.channel, {"inputs": ["w"], "outputs": "z"}),
    "Plant.generalized": (PLANT.generalized, {"inputs": ("w",), "outputs": ("z",)}),
    "Plant.closed": (PLANT.closed, {"controller": SYSTEM}),
    "Model": (
        lambda equations, **blocks: pg.Model(equations, **blocks),
        {"equations": "x' = B*(u + w(t - 1))/m - x; [a, b] = 1/(s + k)*x; y = G*x[0]; u = K*(a - y)", "dt": None}
        | {"B": [1, 2], "m": 2, "k": pg.Tunable(1, 2), "G": SYSTEM, "K": pg.PI()},
    ),
    "Model of a dictionary": (lambda equations: pg.Model(equations), {"equations": {"x'": "s/(s + 1)*w - 2*x"}}),
    "Model.opened": (lambda signal: MODEL.opened(signal), {"signal": "y"}),
    "Model.closed": (MODEL.closed, {"blocks": {"K": {"kp": 1, "ki": 1}, "F": SYSTEM, "k": 1}}),
    "Model.block": (MODEL.block, {"inputs": ["r"], "outputs": "y"}),
    "Tunable": (pg.Tunable, {"low": 0, "high": 2, "start": 1}),
    "Gain": (tuned(pg.Gain), {"fixed": {"D": [[None]]}, "bounds": {"D": (-1, 1)}, "start": {"D": 0}}),
    "PI": (tuned(pg.PI), SETTINGS),
    "PID": (tuned(pg.PID), SETTINGS),
    "FixedOrder": (tuned(pg.FixedOrder), {"order": 1, "fixed": {"D": 0}}),
    "CustomStructure": (tuned(pg.CustomStructure), {"parameters": [], "A": -1, "B": 1, "C": 1, "D": 0}),
    "Hinf": (evaluated(pg.Hinf), CHANNEL | {"band": (0, 1)}),
    "H2": (evaluated(pg.H2), CHANNEL),
    "PeakGain": (evaluated(pg.PeakGain), CHANNEL | {"weights": {"z": SYSTEM}}),
    "IAE": (evaluated(pg.IAE), CHANNEL),
    "ResponsePeak": (evaluated(pg.ResponsePeak), CHANNEL | {"input": SYSTEM}),
    "Response": (
        evaluated(pg.Response),
        CHANNEL
        | {"input": "impulse", "final": 1, "overshoot": 0.1, "settle": (4, 0.02)}
        | {"lower": [(0, 0), (1, 0.5)], "upper": 2},
    ),
    "Poles": (pg.Poles, {"plant": [PLANT], "decay": 0.1, "damping": 0.5, "speed": 10}),
    "Formula": (pg.Formula, {"function": lambda p: p["D"] ** 2}),
    "LoopShape": (pg.LoopShape, {"plant": PLANT, "at": "output", "target": "2/s"}),
    "scale * goal": (lambda scale: pg.Hinf(PLANT, "w", "z") * scale, {"scale": 2}),
    "goal + goal": (lambda other: pg.Hinf(PLANT, "w", "z") + other, {"other": pg.PeakGain(PLANT, "w", "z")}),
    "Margins": (pg.Margins, {"plant": PLANT, "gain_db": 6, "phase_deg": 30, "disk": None, "at": "input"}),
    "StableController": (pg.StableController, {"plant": PLANT, "decay": 0.1}),
    "Goal <=": (lambda bound: bound >= GOAL, {"bound": 1}),
    "Goal.within": (lambda tau: GOAL.within(tau), {"tau": 0.1}),
    "Limits": (pg.Limits, {"gain": 10, "speed": 10, "decay": 0.1}),
    "Problem": (
        pg.Problem,
        {"structure": pg.Gain(), "minimize": [GOAL], "subject_to": [], "stabilize": [PLANT], "limits": None},
    ),
    "Problem.evaluate": (PROBLEM.evaluate, {"controller": SYSTEM, "values": {}}),
    "Problem.formulate": (PROBLEM.formulate, {"values": {}, "at": [[-1]], "radius": 0.1}),
    "Problem.solve": (
        lambda **arguments: PROBLEM.solve(**QUICK, **arguments),
        {"values": {}, "solver": "ipopt", "seed": 0, "target": 0.9, "start": [[-1]], "options": {}, "progress": None},
    ),
    "Problem.compare": (lambda **arguments: PROBLEM.compare(**QUICK, **arguments), {"solvers": ["bfgs"], "values": {}}),
    "Problem.sweep": (
        lambda values: pg.Problem(pg.Gain(), GOAL, pg.Parameter("a") >= GOAL).sweep(values, **QUICK),
        {"values": {"a": [2]}},
    ),
    "Lure": (
        pg.Lure,
        {"plant": PLANT, "nonlinearity": ["tanh(q1)"], "sector": (0, 1), "asymptotic_sector": (0, 0)}
        | {"steady_state": [0], "multiplier": None, "polyhedral": None},
    ),
    "certify": (pg.certify, {"loop": LOOP, "controller": SYSTEM, "center": 0}),
    "design": (
        lambda **arguments: pg.design(**QUICK, **arguments),
        {"loop": LOOP, "structure": pg.Gain(), "subject_to": [], "values": {}, "stabilize": [], "limits": None},
    ),
    "simulate": (
        pg.simulate,
        {"loop": LOOP, "controller": [[-1]], "until": 1, "initial": [1], "disturbances": {"w": "sin(t)"}}
        | {"switch_on": 0, "history": None, "points": 5},
    ),
    "dynamic_loop": (pg.dynamic_loop, {"plant": PLANT, "block": LOOP, "input": "w", "output": "z"}),
    "polyhedral_bound": (pg.polyhedral_bound, {"loop": LOOP}),
    "slipstick": (pg.slipstick, {"scenario": "blue", "alpha": 0.1, "speed": 10}),
    "Saturation": (pg.Saturation, {"limit": [1, 2]}),
    "DeadZone": (pg.DeadZone, {"width": 1}),
    "Friction": (pg.Friction, {"speed": 1, "viscous": 0, "coulomb": 1, "stribeck": 1, "decay": 1, "smoothing": 0.1}),
    "QuadraticProgram": (pg.QuadraticProgram, {"H": [[1, 0], [0, 1]], "L": SQUARE, "b": [1] * 4, "fineness": 1}),
    "PolytopeSaturation": (pg.PolytopeSaturation, {"L": SQUARE, "b": [1] * 4}),
    "PiecewiseAffine": (pg.PiecewiseAffine, {"pieces": [{"L": [[k]], "b": [0], "slope": [[k]]} for k in (1, -1)]}),
    "TakagiSugeno": (pg.TakagiSugeno, {"models": [[[1]], [[2]]], "weights": ["sin(q1)^2", "cos(q1)^2"]}),
    "MatrixSector": (pg.MatrixSector, {"A": [[0]], "B": [[1]], "k": 0, "phi": ["tanh(q1)"], "fineness": 1}),
    "NormBounded": (pg.NormBounded, {"gain": 1, "k": 0, "phi": None, "fineness": 1}),
    "Multiplier": (pg.Multiplier, {"psi": [[1, 0], [0, "(s + 1)/(s + 2)"]], "P": [[1, 0], [0, -1]], "hard": False}),
    "Multiplier.factor": (lambda pi, q: pg.Multiplier.factor(pi, q=q), {"pi": [[1, 0], [0, -1]], "q": 1}),
    "Contraction": (pg.Contraction, {"psi": [[1, 0], [0, 2]], "k": 0}),
    "ZamesFalb": (pg.ZamesFalb, {"filter": SYSTEM, "slopes": (0, 1)}),
    "Polyhedral": (pg.Polyhedral, {"T": [[1]], "S": [[1]], "k": 0, "center": 0, "radius": 1}),
}
# These take no arguments, or are only ever returned.
NOT_CALLED = {"PositivePart", "Front", "Norm", "PeakgainError", "Result"}
TOKENS = ["s", "s", "z", "1", "0", "2.5", "1e308", "1e-320", "exp(", "sqrt(", "max(", *"()()+-*/^,. ", "−", "٣", "²"]


def malformed(value, rng):
    """The value with one part, at any depth, replaced, dropped or misspelt."""
    if isinstance(value, SimpleNamespace) and rng.random() < 0.9:
        return SimpleNamespace(**{str(key): part for key, part in dict_changed(vars(value), rng).items()})
    if isinstance(value, str) and rng.random() < 0.6:
        start = rng.randrange(len(value))
        return value[:start] + "".join(rng.choices(TOKENS, k=rng.randrange(3))) + value[start + rng.randrange(3) :]
    if isinstance(value, dict) and value and rng.random() < 0.7:
        return dict_changed(value, rng)
    if isinstance(value, list | tuple) and value and rng.random() < 0.7:
        return type(value)(dict_changed(dict(enumerate(value)), rng).values())
    return rng.choice(ODD)


def dict_changed(given, rng):
    changed, key, choice = dict(given), rng.choice(list(given)), rng.random()
    if choice < 0.1:
        del changed[key]
    elif choice < 0.2:
        changed[rng.choice(["", "x", "dt", 1, None, ("y",)])] = changed.pop(key)
    else:
        changed[key] = malformed(given[key], rng)
    return changed


def with_systems(value, rng):
    if isinstance(value, dict):
        return {key: with_systems(part, rng) for key, part in value.items()}
    return rng.choice(SYSTEMS) if value is SYSTEM else value


def malformed_arguments(name, rng):
    arguments = with_systems(CALLS[name][1], rng)
    key = rng.choice(list(arguments))
    return arguments | {key: malformed(arguments[key], rng)}


def test_every_public_name_is_called():
    assert set(pg.__all__) - NOT_CALLED <= CALLS.keys()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CALLS)
def test_malformed_arguments_are_read_or_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, messages = random.Random(name), []
    for _ in range(20):
        try:
            CALLS[name][0](**malformed_arguments(name, rng))
        except pg.PeakgainError as error:
            messages.append(str(error))
    assert messages
    assert all(messages)


def test_random_formulas_are_read_or_refused():
    rng, outcomes = random.Random(0), set()
    for _ in range(1500):
        try:
            pg.as_plant("".join(rng.choices(TOKENS, k=rng.randrange(1, 8))))
            outcomes.add("read")
        except pg.PeakgainError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
