"""Cases with delays. Their truth comes from closed forms."""

import math

import mpmath
import numpy as np

import peakgain as pg
from trust_cases.case import Case, pick, typed, unit


def check_positive_response(case: Case, system: str, area: float, energy: float | None) -> None:
    """Where the impulse response keeps its sign, its area is both the peak gain and the H∞ norm."""
    case.input, case.is_clear = system, True
    case.check_norm("peak-gain", pg.peak_gain(system), area)
    case.check_norm("hinf", pg.hinf_norm(system), area)
    if energy is not None:
        case.check_norm("h2", pg.h2_norm(system), math.sqrt(energy))


def hold(case: Case, rng: np.random.Generator) -> None:
    """Holds and moving averages, whose pole at 0 is removable, and near misses in which it is not."""
    time = unit(rng)
    T, other, lag = (time * typed(rng, 1e-3, 10) for _ in range(3))
    short, long = sorted((T, other))
    average, second = (f"((1 - exp(-{each!r}*s))/({each!r}*s))" for each in (T, other))
    with mpmath.workdps(50):
        filtered_energy = float((T + lag * mpmath.expm1(-mpmath.mpf(T) / lag)) / T / T)
    removable = [
        (average, 1, 1 / T),
        (f"{average}^2", 1, 2 / (3 * T)),
        (f"{average}^3", 1, 11 / (20 * T)),
        (f"{average}*{second}", 1, (1 - short / (3 * long)) / long),
        (f"{average}/({lag!r}*s + 1)", 1, filtered_energy),
        (f"3*exp(-{other!r}*s)*{average}", 3, 9 / T),
        (f"1/s - exp(-{T!r}*s)/s", T, T),
    ]
    leak = 1 - typed(rng, 1e-9, 0.1)
    not_removable = [f"(1 - {leak!r}*exp(-{T!r}*s))/s", f"{average}/s", f"(1 + exp(-{T!r}*s))/s"]
    if rng.random() < 0.8:
        check_positive_response(case, *pick(rng, *removable))
    else:
        check_positive_response(case, pick(rng, *not_removable), math.inf, math.inf)
        case.is_clear = False  # the pole is on the axis


def delay_beside_lag(case: Case, rng: np.random.Generator) -> None:
    """A delay up to 1e12 times shorter or longer than a lag."""
    T, lag, echo = typed(rng, 1e-6, 1e6), typed(rng, 1e-6, 1e6), typed(rng, 0.1, 0.8)
    delay, low_pass = f"exp(-{T!r}*s)", f"({lag!r}*s + 1)"
    echoed_energy = (1 + echo**2 + 2 * echo * math.exp(-T / lag)) / (2 * lag)
    options = [
        (f"{delay}/{low_pass}", 1, 1 / (2 * lag)),
        (f"{delay}/{low_pass}^2", 1, 1 / (4 * lag)),
        (f"(1 + {echo}*{delay})/{low_pass}", 1 + echo, echoed_energy),
        (f"1/({low_pass} - {echo}*{delay})", 1 / (1 - echo), None),
    ]
    check_positive_response(case, *pick(rng, *options))


def delayed_loop(case: Case, rng: np.random.Generator) -> None:
    """A gain round a delayed process, below or above the gain at which the loop oscillates."""
    time, size = unit(rng), unit(rng)
    T, lag = typed(rng, 0.05, 5), typed(rng, 0.2, 5)
    delay, low_pass = f"exp(-{T * time!r}*s)", f"({lag * time!r}*s + 1)"
    # Each process comes with its response in the unscaled time, and the phase lag that it has at a frequency.
    process, response, phase = pick(
        rng,
        (f"{delay}/{low_pass}", lambda s: np.exp(-T * s) / (lag * s + 1), lambda w: T * w + math.atan(lag * w)),
        (f"{delay}/({time!r}*s)", lambda s: np.exp(-T * s) / s, lambda w: T * w + math.pi / 2),
        (
            f"(1 - {delay})/({T * time!r}*s*{low_pass})",
            lambda s: -np.expm1(-T * s) / (T * s * (lag * s + 1)),
            lambda w: T * w / 2 + math.atan(lag * w),
        ),
    )
    crossover = float(mpmath.findroot(lambda w: phase(w) - math.pi, (0, 2 * math.pi / T), solver="anderson"))
    share = pick(rng, typed(rng, 0.05, 0.9), typed(rng, 1.1, 3), 0.999, 1.001)
    gain = share / float(abs(response(1j * crossover)))
    controller, is_stable, case.is_clear = gain / size, share < 1, True
    if process.endswith("*s)") and rng.random() < 0.5:  # a wash-out filter cancels the integrator
        controller, is_stable, case.is_clear = f"{controller!r}*s/(s + {1 / (lag * time)!r})", False, False
    case.input = f"G = {size!r}*{process}, K = {controller!r}"
    plant = pg.tracking_loop(f"{size!r}*{process}")
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "r", "e")).evaluate(controller)
    case.check_status(result, is_stable)
    if is_stable:
        case.check_norm("hinf", result.goals[0], *peak_sensitivity(lambda s: gain * response(s), crossover))
    else:
        case.check_norm("hinf", result.goals[0], math.inf)


def peak_sensitivity(loop, crossover: float) -> tuple[float, float]:
    """Bounds on the peak of |1/(1 + L)|, from ever finer grids round its one large peak."""
    frequencies = crossover * np.geomspace(1e-3, 1e2, 20_001)
    for _ in range(6):
        gains = np.abs(1 / (1 + loop(1j * frequencies)))
        best = int(np.clip(gains.argmax(), 1, len(gains) - 2))
        frequencies = np.linspace(frequencies[best - 1], frequencies[best + 1], 101)
    return gains.max() * (1 - 1e-10), gains.max() * (1 + 1e-10)
