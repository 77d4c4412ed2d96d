"""The margins of random loops. Their truth comes from the open loop's poles and zeros, by a dense scan of frequency."""

import math

import numpy as np
from scipy.optimize import brentq

import peakgain as pg
from trust_cases.case import Case, pick, typed

# The relative accuracy that is asked of a figure.
AGREEMENT = 2e-4
# Gain margins beyond this factor either way are not compared, since those beyond 1e8 count as infinite.
LARGEST_FACTOR = 1e6


def random_roots(rng: np.random.Generator, count: int, unstable_share: float) -> list[complex]:
    """Real roots and pairs with a damping down to 0.003, within a decade or two of 1 rad/s."""
    roots: list[complex] = []
    while len(roots) < count:
        speed = typed(rng, 0.03, 30) * (1 if rng.random() < unstable_share else -1)
        if count - len(roots) > 1 and rng.random() < 0.5:
            root = speed * np.exp(1j * math.acos(typed(rng, 0.003, 0.9)))
            roots += [root, root.conjugate()]
        else:
            roots.append(speed)
    return roots


def zeros_of(function, grid: np.ndarray) -> np.ndarray:
    signs = np.sign(function(grid))
    changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return np.array([brentq(function, grid[i], grid[i + 1], xtol=1e-300) for i in changes])


def random_loop(rng: np.random.Generator) -> tuple[list[complex], list[complex], float, float | None, float]:
    """The zeros, poles, gain, sample time and delay of a loop gain whose size is near 1 somewhere."""
    kind = pick(rng, "continuous", "continuous", "discrete", "delayed")
    dt = 0.1 if kind == "discrete" else None
    # A discrete loop is kept small, since rounding the coefficients moves roots that crowd round z = 1.
    count, integrators = (
        (rng.integers(1, 3), pick(rng, 0, 1)) if dt else (rng.integers(1, 6), pick(rng, 0, 0, 1, 1, 2, 3))
    )
    poles = [*random_roots(rng, count, 0.15), *[0.0] * integrators]
    zeros = random_roots(rng, rng.integers(max(len(poles) - 3, 0), len(poles) + (kind != "delayed")), 0.1)
    point = 1j * typed(rng, 0.1, 30)
    if dt:
        zeros, poles, point = (
            list(np.exp(np.multiply(zeros, dt))),
            list(np.exp(np.multiply(poles, dt))),
            np.exp(point * dt),
        )
    gain = pick(rng, 1, 1, 1, -1) * abs(np.prod(point - np.array(poles)) / np.prod(point - np.array(zeros)))
    return zeros, poles, float(gain), dt, typed(rng, 0.003, 3) if kind == "delayed" else 0.0


def classical_loop(case: Case, rng: np.random.Generator) -> None:
    """Loops with integrators, unstable poles, resonances and several crossovers. Draws go on until one is stable."""
    result = None
    while result is None or result.status == "unstable":
        zeros, poles, gain, dt, delay = random_loop(rng)
        num, den = gain * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real
        if dt is None and (np.roots(np.polyadd(num, den)).real >= 0).any():
            continue
        plant = pg.tracking_loop(f"exp(-{delay}*s)" if delay else 1, dt=dt)
        result = pg.Problem(None, stabilize=plant).evaluate((num, den, dt) if dt else (num, den))
    (loop,) = result.loops
    case.input, case.is_clear = f"num = {num.tolist()}, den = {den.tolist()}, dt = {dt}, delay = {delay}", True

    def L(frequency):
        s = 1j * np.asarray(frequency, float)
        point = s if dt is None else np.exp(s * dt)
        rational = np.prod(point[..., None] - np.array(zeros), -1) / np.prod(point[..., None] - np.array(poles), -1)
        return gain * rational * np.exp(-s * delay)

    highest = math.pi / dt if dt else 300 / delay if delay else 1e7
    grid = np.geomspace(1e-9, highest, 60_000)
    crossovers = zeros_of(lambda frequency: abs(L(frequency)) - 1, grid)
    lags = np.angle(-L(crossovers)) % (2 * math.pi)
    on_real_axis = L([1e-12, *zeros_of(lambda frequency: L(frequency).imag, grid), math.pi / dt if dt else 1e12])
    factors = -1 / on_real_axis.real[(on_real_axis.real < 0) & (abs(on_real_axis.imag) < 1e-3 * abs(on_real_axis))]
    ends_above_one = not delay and abs(on_real_axis[-1]) > 1

    def compare(name, found, truth):
        if found is None:
            case.undecided.append(f"{name} is left open")
        else:
            is_same = np.shape(found) == np.shape(truth) and np.allclose(found, truth, AGREEMENT, 0)
            case.deny(not is_same, f"{name} is said to be {found}, but it is {truth}")

    def within_reach(factors):
        return np.clip(factors, 1 / LARGEST_FACTOR, LARGEST_FACTOR)

    compare("the crossovers", loop.crossovers, crossovers)
    compare(
        "the phase margin", loop.phase_margin_deg, np.degrees(np.minimum(lags, math.tau - lags)).min(initial=np.inf)
    )
    gain_range = factors[factors < 1].max(initial=0), factors[factors > 1].min(initial=np.inf)
    compare("the gain range", loop.gain_range and within_reach(loop.gain_range), within_reach(gain_range))
    if not (dt and ends_above_one):
        compare("the delay margin", loop.delay_margin, 0 if ends_above_one else (lags / crossovers).min(initial=np.inf))
