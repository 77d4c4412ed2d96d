"""Loops whose time responses are checked against a dense simulation, which shares no code with peakgain.

A continuous loop is advanced by the matrix exponential, on grids of several lengths. A discrete one is a recursion. A
delayed one is advanced one delay at a time by the trapezoid rule. Each figure is read from two simulations, of which
one is twice as dense, and their difference gives the simulation's own accuracy.
"""

import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import polyadd, polymul
from scipy import linalg, signal

import peakgain as pg
from trust_cases.case import Case, pick, typed

# A continuous response is sampled 2**DOUBLINGS times on each of its grids.
DOUBLINGS = 13
# A delay is cut in so many steps.
STEPS_IN_DELAY = 128
# A simulation runs for so many time constants of the slowest pole or, with a delay, for at most so many delays.
TIME_CONSTANTS = 28
MOST_DELAYS = 600
# What round-off and the end of the simulation may cost, relative to the response's size.
FLOOR = 1e-8
# Bounds that are further apart than this share of the response's size count as no answer.
WIDEST_GAP = 1e-5

# Times, and the response at them.
Samples = tuple[np.ndarray, np.ndarray]


class Loop(NamedTuple):
    """A process and a controller, each as (num, den), and the ways to simulate them.

    `simulate(source, density)` gives z after a step in "r" or "d", or after an "impulse" in d.
    """

    process: object
    controller: tuple
    dt: float | None
    simulate: Callable[[str, int], Samples]
    instants: tuple[float, float]  # two times that lie on every grid


def continuous_loop(case: Case, rng: np.random.Generator) -> None:
    G, K = _stable_pair(rng, None)
    poles = np.roots(_characteristic(G, K))
    instants = tuple(sorted(typed(rng, 0.1, 4) / -float(poles.real.max()) for _ in range(2)))
    instants = instants[0], 1.1 * instants[1]
    _check(case, Loop(G, K, None, partial(_continuous, G, K, instants), instants))


def discrete_loop(case: Case, rng: np.random.Generator) -> None:
    dt = typed(rng, 0.03, 1)
    G, K = _stable_pair(rng, dt)
    first = int(rng.integers(1, 30))
    instants = first * dt, (first + int(rng.integers(1, 60))) * dt
    _check(case, Loop((*G, dt), (*K, dt), dt, partial(_discrete, G, K, dt), instants))


def delayed_loop(case: Case, rng: np.random.Generator) -> None:
    """Two lags and a delay, under a PID whose gains are scattered round those of the lambda rule."""
    gain, slow, delay = typed(rng, 0.2, 5), typed(rng, 1, 5), 2.0 ** int(rng.integers(-1, 2))
    fast = typed(rng, 0.2, 1)
    kp = typed(rng, 0.3, 0.8) * slow / (gain * (delay + fast))
    G, K = ([gain], polymul([slow, 1], [fast, 1])), _pid(kp, kp / slow * typed(rng, 0.6, 1.3), kp * fast / 2, fast / 3)
    first = int(rng.integers(1, 30))
    instants = first * delay / 4, (first + int(rng.integers(1, 30))) * delay / 4
    text = f"{gain}*exp(-{delay}*s)/(({slow}*s + 1)*({fast}*s + 1))"
    _check(case, Loop(text, K, None, partial(_delayed, G, K, delay), instants))


def _pid(kp: float, ki: float, kd: float, tf: float) -> tuple:
    return [kp * tf + kd, kp + ki * tf, ki], [tf, 1, 0]


def _characteristic(G: tuple, K: tuple) -> np.ndarray:
    return polyadd(polymul(G[1], K[1]), polymul(G[0], K[0]))


def _stable_pair(rng: np.random.Generator, dt: float | None) -> tuple[tuple, tuple]:
    """A process with lags, perhaps repeated, a resonance or a zero, and a PID that stabilises it."""
    while True:
        lag, speed = typed(rng, 0.2, 5), typed(rng, 0.5, 10)
        resonance = [1 / speed**2, 2 * typed(rng, 0.02, 0.7) / speed, 1]
        den = polymul([lag, 1], pick(rng, [lag, 1], [typed(rng, 0.01, 1), 1], resonance, polymul([lag, 1], [lag, 1])))
        G = pick(rng, [1.0], [typed(rng, 0.1, 3), 1], [-typed(rng, 0.1, 1), 1]), den
        kp, ki = typed(rng, 0.1, 5), typed(rng, 0.05, 3)
        K = _pid(kp, ki, typed(rng, 0.01, 2), typed(rng, 0.01, 0.5))
        if dt is not None:
            num, den, _ = signal.cont2discrete(G, dt)
            G = num[0][1:], polymul(den, [1] + [0] * int(rng.integers(3)))
            K = [kp + ki * dt, -kp], [1, -1]
        poles = np.roots(_characteristic(G, K))
        rates = poles if dt is None else np.log(poles[abs(poles) > 1e-3].astype(complex)) / dt
        if (-rates.real > 0.01 * np.maximum(abs(rates), 1)).all():
            return tuple(tuple(list(map(float, part)) for part in system) for system in (G, K))


def _closed(G: tuple, K: tuple, source: str) -> tuple[np.ndarray, np.ndarray]:
    return polymul(G[0], K[0] if source == "r" else K[1]), _characteristic(G, K)


def _free_motion(system: tuple, step: float, doublings: int) -> np.ndarray:
    """The impulse response of a strictly proper (num, den) at 0, step, ..., 2**doublings steps."""
    A, states, C, _ = signal.tf2ss(*system)
    for k in range(doublings):
        states = np.hstack([states, linalg.expm(A * step * 2**k) @ states])
    return np.append(C @ states, C @ linalg.expm(A * step * 2**doublings) @ states[:, 0])


def _continuous(G: tuple, K: tuple, instants: tuple, source: str, density: int) -> Samples:
    num, den = _closed(G, K, source)
    poles, doublings = np.roots(den), DOUBLINGS + density - 1
    system = num, den if source == "impulse" else polymul(den, [1, 0])
    spans = [*instants, *np.unique(4 ** np.ceil(np.log2(TIME_CONSTANTS / -poles.real) / 2))]
    times = np.concatenate([np.linspace(0, span, 2**doublings + 1) for span in spans])
    values = np.concatenate([_free_motion(system, span / 2**doublings, doublings) for span in spans])
    times, places = np.unique(times, return_index=True)
    return times, values[places]


def _discrete(G: tuple, K: tuple, dt: float, source: str, density: int) -> Samples:
    """In 28 digits. With poles crowded near z = 1, rounding the polynomials to floats would cost half of the 16."""
    count = 100 + density * math.ceil(TIME_CONSTANTS / -math.log(abs(np.roots(_characteristic(G, K))).max()))
    num, den = _closed(*([_decimals(part) for part in system] for system in (G, K)), source)
    # The input's part in the recursion is each coefficient in turn for an impulse, and their running sum for a step.
    drive = np.concatenate([np.zeros(len(den) - len(num), int), num, np.zeros(count, int)])
    z, past = [Decimal(0)] * len(den), den[:0:-1]
    for forced in (drive if source == "impulse" else np.cumsum(drive))[:count]:
        z.append((forced - past @ z[-len(past) :]) / den[0])
    return dt * np.arange(count), np.array(z[len(den) :], float)


def _decimals(numbers: np.ndarray) -> np.ndarray:
    return np.array([Decimal(float(each)) for each in numbers])


def _delayed(G: tuple, K: tuple, delay: float, source: str, density: int) -> Samples:
    """z(t + delay) is the open loop's exact response to the source, less G K applied to z."""
    steps, open_loop = STEPS_IN_DELAY * density, (polymul(G[0], K[0]), polymul(G[1], K[1]))
    num, den = open_loop if source == "r" else G
    doublings = math.ceil(math.log2(MOST_DELAYS * steps))
    forced = _free_motion((num, den if source == "impulse" else polymul(den, [1, 0])), delay / steps, doublings)
    sections = signal.zpk2sos(*signal.bilinear_zpk(*signal.tf2zpk(*open_loop), steps / delay))
    blocks, memory = [np.zeros(steps)], np.zeros((len(sections), 2))
    for block in forced[: MOST_DELAYS * steps].reshape(-1, steps):
        fed_back, memory = signal.sosfilt(sections, blocks[-1], zi=memory)
        blocks.append(block - fed_back)
        if len(blocks) > 20 and np.ptp(blocks[-20:]) < FLOOR / 100 * abs(blocks[2]).max():
            break
    values = np.concatenate(blocks)
    return delay / steps * np.arange(len(values)), values


def _figures(loop: Loop, density: int) -> dict[str, float]:
    """The figures that `_check` asks peakgain for."""
    (early, late), (times, z) = loop.instants, loop.simulate("r", density)
    slack = 1e-9 * early
    is_late = times >= late - slack
    # A stretch is open at its end. A continuous response comes as near to its value there as one likes.
    is_between = (times >= early - slack) & (times <= late + (-slack if loop.dt else slack))
    load_times, load = loop.simulate("d", density)
    return {
        "overshoot": max(_peak(loop, times, z) - 1, 0),
        "deviation after the settling time": _peak(loop, times[is_late], abs(z[is_late] - 1)),
        "lowest value in stretch 1": -_peak(loop, times[is_between], -z[is_between]),
        "lowest value in stretch 2": -_peak(loop, times[is_late], -z[is_late]),
        "highest value": _peak(loop, times, z),
        "iae": loop.dt * abs(load).sum() if loop.dt else _area(load_times, load),
        "step peak": _peak(loop, load_times, abs(load)),
        "impulse peak": _peak(loop, *(abs(part) for part in loop.simulate("impulse", density))),
    }


def _area(times: np.ndarray, values: np.ndarray) -> float:
    """∫|z| for z linear between the samples. Unlike the trapezoid rule on |z|, its error shrinks steadily."""
    early, late = abs(values[:-1]), abs(values[1:])
    cut_off = np.divide(early * late, early + late, out=np.zeros(len(early)), where=values[:-1] * values[1:] < 0)
    return np.diff(times) @ ((early + late) / 2 - cut_off)


def _peak(loop: Loop, times: np.ndarray, values: np.ndarray) -> float:
    """The largest sample or, in continuous time, the top of the parabola through the three samples nearest to it."""
    if loop.dt or len(values) < 3:
        return values.max()
    k = int(np.clip(values.argmax(), 1, len(values) - 2))
    (before, after), (rise, fall) = np.diff(times[k - 1 : k + 2]), np.diff(values[k - 1 : k + 2])
    bend = (fall / after - rise / before) / (before + after)
    if bend >= 0 or min(before, after) < 1e-4 * max(before, after):
        return values.max()
    offset = -(rise / before + bend * before) / (2 * bend)
    return values[k] - bend * offset**2 if -before <= offset <= after else values.max()


def _check(case: Case, loop: Loop) -> None:
    case.input, case.is_clear = f"G = {loop.process}, K = {loop.controller}, times {loop.instants}", True
    plant, (early, late) = pg.tracking_loop(loop.process), loop.instants
    goals = [
        pg.IAE(plant, "d", "z"),
        pg.ResponsePeak(plant, "d", "z"),
        pg.ResponsePeak(plant, "d", "z", input="impulse"),
    ]
    response = pg.Response(
        plant, "r", "z", overshoot=0.1, settle=(late, 0.05), lower=[(early, 0.2), (late, 0.9)], upper=1.3
    )
    result = pg.Problem(pg.Gain(), goals, response).evaluate(loop.controller)
    case.check_status(result, True)
    claims = dict(zip(("iae", "step peak", "impulse peak"), result.goals, strict=False))
    claims |= {reading.name: reading for reading in result.goals[-1].readings}
    rough, fine = _figures(loop, 1), _figures(loop, 2)
    for name, truth in fine.items():
        if name not in claims:
            case.undecided.append(f"there is no {name}")
            continue
        size = max(abs(truth), 0 if name in ("iae", "step peak", "impulse peak") else 1)
        accuracy = 2 * abs(truth - rough[name]) + FLOOR * size * (100 if name == "iae" else 1)
        case.check_norm(name, claims[name], truth - accuracy, truth + accuracy)
        if claims[name].upper - claims[name].lower > WIDEST_GAP * size:
            case.undecided.append(f"{name} is only known to be in [{claims[name].lower}, {claims[name].upper}]")
