"""Cases of finite order. Their truth comes from exact arithmetic on the very numbers that peakgain is given."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import signal

import peakgain as pg
from trust_cases import exact
from trust_cases.case import ROUNDING, Case, pick, typed, unit
from trust_cases.exact import Transfer


def text(factors: list[list[float]], variable: str) -> str:
    """A product of polynomials, as a user would write it."""
    return "*".join(
        "(" + " + ".join(f"({c!r})*{variable}^{len(p) - 1 - i}" for i, c in enumerate(p) if c) + ")" for p in factors
    )


def ratio(rng: np.random.Generator, num: list[list[float]], den: list[list[float]], dt: Any) -> tuple[Any, Transfer]:
    """A ratio of products, as factored text or multiplied out in floating point, and what exactly that says."""
    if rng.random() < 0.5:
        variable = "z" if dt else "s"
        given = f"{text(num, variable)}/({text(den, variable)})"
        above, below = ([[Fraction(repr(c)) for c in p] for p in factors] for factors in (num, den))  # as typed
        return given, Transfer(exact.product(*above), exact.product(*below), bool(dt))
    top, bottom = ([float(c) for c in exact.product(*factors)] for factors in (num, den))
    given = (top, bottom, dt) if dt else (top, bottom)
    return given, Transfer(exact.fractions(top), exact.fractions(bottom), bool(dt))


def check_sensitivity(case: Case, plant: Any, controller: Any, truth: Transfer) -> None:
    goals = [pg.Hinf(plant, "r", "e"), pg.PeakGain(plant, "r", "e")]
    result = pg.Problem(pg.Gain(), goals).evaluate(controller)
    case.check_status(result, truth.is_stable())
    for goal in result.goals:
        case.check_rational(goal.norm, goal, truth)


def cancellation(case: Case, rng: np.random.Generator) -> None:
    """A zero of one block cancels a pole of the other, on the edge of stability or near it."""
    dt = pick(rng, None, None, 0.1)
    offset = pick(rng, 0.0, 0.0, 0.0, typed(rng, 1e-15, 1e-6), typed(rng, 1e-5, 1e-2)) * pick(rng, 1, 1, -1)
    if dt:
        shared = pick(rng, [1.0, offset - 1], [1.0, 1 - offset], [1.0, -typed(rng, 0.1, 1.9), 1 - offset])
        lags = [[1.0, -typed(rng, 0.05, 0.9)] for _ in range(3)]
    else:
        shared = pick(rng, [1.0, offset], [1.0, offset], [1.0, offset, typed(rng, 0.1, 10)])
        lags = [[1.0, typed(rng, 0.05, 10)] for _ in range(3)]
    gain = (0.01, 0.5) if dt else (0.1, 5)
    with_pole = ratio(rng, [[typed(rng, *gain)]], [shared, lags[0]], dt)
    with_zero = ratio(rng, [[typed(rng, *gain)], shared], lags[1 : len(shared)], dt)
    (G, true_G), (K, true_K) = pick(rng, (with_pole, with_zero), (with_zero, with_pole))
    truth = exact.sensitivity(true_G, true_K)
    case.input, case.is_clear = f"G = {G!r}, K = {K!r}, dt = {dt}", truth.is_clear()
    check_sensitivity(case, pg.tracking_loop(G, dt=dt), K, truth)


def check_norms(case: Case, given: Any, truth: Transfer) -> None:
    case.check_rational("hinf", pg.hinf_norm(given), truth)
    case.check_rational("h2", pg.h2_norm(given), truth)
    peak = pg.peak_gain(given)
    case.check_rational("peak-gain", peak, truth)
    if truth.is_discrete and truth.is_stable() and peak.upper < math.inf:
        total, has_died_out = exact.summed_impulse_response(truth, steps=30_000)
        case.check_norm("peak-gain", peak, total, total if has_died_out else 1e300)


def clustered_roots(case: Case, rng: np.random.Generator) -> None:
    """Coefficients whose roots are repeated, or form a ring that may reach across the edge of stability."""
    count, is_discrete = int(rng.integers(2, 9)), rng.random() < 0.5
    distance = pick(rng, 2.0 ** -int(rng.integers(1, 8)), typed(rng, 0.005, 0.5))
    if is_discrete:
        factors = [[1, distance - 1]] * count
    else:
        factors = pick(rng, [[1, distance]] * count, [[1, 2 * distance, 1]] * (count // 2))
    den = exact.product(*factors)
    den[-1] += Fraction(pick(rng, 0, 0.25, 0.5, 2, 4) * distance) ** len(factors) * pick(rng, 1, -1)
    frequency = 1.0 if is_discrete else unit(rng)
    den = [float(c) / frequency**power for power, c in zip(range(len(den) - 1, -1, -1), den, strict=True)]
    num = [distance ** len(factors)]
    given = (num, den, 1) if is_discrete else (num, den)
    truth = Transfer(exact.fractions(num), exact.fractions(den), is_discrete)
    case.input, case.is_clear = repr(given), truth.is_clear(frequency)
    check_norms(case, given, truth)


def narrow_filter(case: Case, rng: np.random.Generator) -> None:
    """A digital low-pass filter with its poles close to z = 1. Rounding its coefficients may make it unstable."""
    order, cutoff = int(rng.integers(2, 9)), typed(rng, 0.003, 0.2)
    family = pick(rng, "butter", "cheby1", "bessel")
    num, den = signal.iirfilter(order, cutoff, rp=1, btype="lowpass", ftype=family)
    truth = Transfer(exact.fractions(num.tolist()), exact.fractions(den.tolist()), is_discrete=True)
    case.input, case.is_clear = f"{family}({order}, {cutoff}): {(num.tolist(), den.tolist(), 1)}", truth.is_clear()
    check_norms(case, (num, den, 1), truth)


def random_system(rng: np.random.Generator, order: int, dt: Any) -> list[np.ndarray]:
    """A, B, C and D with short decimal entries. Most are stable."""
    A = rng.normal(size=(order, order))
    if order:
        poles = np.linalg.eigvals(A)
        shift = poles.real.max() + rng.uniform(-0.2, 1)
        A = A / np.abs(poles).max() * rng.uniform(0.3, 1.1) if dt else A - shift * np.eye(order)
    B, C = rng.uniform(0.1, 1, (2, order)) * rng.choice([-1, 1], (2, order))
    return [each.round(3) for each in (A, B[:, None], C[None], rng.uniform(-0.6, 0.6, (1, 1)))]


def in_units(rng: np.random.Generator, system: list[np.ndarray], input: float, output: float, rate: float) -> Any:
    """The same system with each state in a unit of its own, and with these units of its signals and of frequency."""
    A, B, C, D = system
    states = 10.0 ** rng.integers(-12, 13, len(A))
    A, B, C = A * states[:, None] / states, B * states[:, None], C / states
    return rate * A, rate * B / input, output * C, output * D / input


def loop_in_odd_units(case: Case, rng: np.random.Generator) -> None:
    """An ordinary loop whose states, signals and time are each scaled by up to 1e±12."""
    dt = pick(rng, None, None, 0.5)
    u, y, rate = (10.0 ** rng.integers(-12, 13, 3)).tolist()
    rate = 1.0 if dt else rate
    G = in_units(rng, random_system(rng, int(rng.integers(1, 5)), dt), u, y, rate)
    K = in_units(rng, random_system(rng, int(rng.integers(0, 3)), dt), y, u, rate)
    truth = exact.sensitivity(exact.transfer_of(*G, bool(dt)), exact.transfer_of(*K, bool(dt)))
    case.input = f"G = {[each.tolist() for each in G]}, K = {[each.tolist() for each in K]}, dt = {dt}"
    case.is_clear = truth.is_clear(rate)
    base = (dt,) if dt else ()
    check_sensitivity(case, pg.tracking_loop((*G, *base)), (*K, *base), truth)


def decay_rate(case: Case, rng: np.random.Generator) -> None:
    """The slowest pole of a loop is repeated, in the companion matrix of a controller whose output is 0."""
    pole, count = pick(rng, 1.0, 0.5, typed(rng, 0.1, 2)), int(rng.integers(1, 15))
    den = [float(c) for c in exact.product(*[[1, pole]] * count)]
    A = np.vstack([np.negative(den[1:]), np.eye(count)[:-1]])
    G = pick(rng, "1/(s + 5)", "1/(s + 5)", "exp(-s)/(s + 5)")
    case.input, case.is_clear = f"G = {G}, K with C = 0 and the companion matrix of (s + {pole})^{count}", True
    plant = pg.tracking_loop(G)
    problem = pg.Problem(pg.Gain(), subject_to=pg.Poles(plant, decay=0.01))
    result = problem.evaluate((A, np.eye(count, 1), np.zeros((1, count)), [[0.0]]))
    case.check_status(result, is_stable=True)
    truth = Transfer(exact.fractions([1]), exact.fractions(den))
    for reading in result.goals[0].readings:
        is_too_high = reading.lower > 0 and not truth.is_stable(Fraction(reading.lower * (1 - ROUNDING)))
        is_too_low = reading.upper < pole * 2 and truth.is_stable(Fraction(max(reading.upper, 0) * (1 + ROUNDING)))
        case.deny(is_too_high or is_too_low, f"the decay rate is not in [{reading.lower}, {reading.upper}]")


def tuned_loop(case: Case, rng: np.random.Generator) -> None:
    """A PI is tuned. Half of the processes block constant signals, and so leave its integrator on the axis."""
    zero = pick(rng, 0.0, typed(rng, 0.1, 10))
    G, true_G = ratio(rng, [[typed(rng, 0.2, 5)], [1.0, zero]], [[1.0, typed(rng, 0.1, 10)] for _ in range(3)], None)
    case.input = f"a PI for G = {G!r}"
    plant = pg.tracking_loop(G)
    problem = pg.Problem(pg.PI(), pg.Hinf(plant, "d", "z"), pg.Hinf(plant, "r", "e") <= 1.5)
    result = problem.solve(starts=1, workers=1, seed=int(rng.integers(1000)))
    if result.status != "unstable":
        K = result.controller
        truth = exact.sensitivity(true_G, exact.transfer_of(K.A, K.B, K.C, K.D))
        case.check_status(result, truth.is_stable())
        case.check_rational("hinf", result.goals[1], truth)
