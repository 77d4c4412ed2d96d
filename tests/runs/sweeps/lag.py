"""A first-order plant whose fronts have closed forms: x′ = −x + p + w + u and u = −k·x, with q = z = y = x."""

import math

import peakgain as pg

c, m, tau = map(pg.Parameter, ("c", "m", "tau"))
PLANT = pg.Plant([[-1]], B=dict.fromkeys("pwu", [[1]]), C=dict.fromkeys("qzy", [[1]]))  # noqa: RUF024
PEAK, EFFORT = pg.PeakGain(PLANT.centered(c), "p", "q"), pg.Hinf(PLANT, "w", ["z", "u"])
# EFFORT is √(1 + k²)/(1 + k), which is least at k = 1.
NOMINAL = math.sqrt(0.5)
QUICK = {"starts": 1, "workers": 1}

FILE = """
[plant]
A = [[-1]]
B = { p = [[1]], w = [[1]], u = [[1]] }
C = { q = [[1]], z = [[1]], y = [[1]] }

[controller]
structure = "gain"

[[minimize]]
norm = "peak-gain"
from = "p"
to = "q"
center = "c"

[[subject_to]]
norm = "hinf"
from = "w"
to = ["z", "u"]
max = 0.8

[sweep]
c = { from = -2, to = 0, points = 5 }

[solver]
starts = 1
workers = 1
"""
CENTERS = (-2, -1.5, -1, -0.5, 0)


def problem(bound=0.8):
    return pg.Problem(pg.Gain(), PEAK, bound >= EFFORT)


def best(center, bound=0.8):
    """The peak gain is 1/(1 + k − c), so the best k is the larger root of EFFORT = bound."""
    g = bound**2
    k = (g + math.sqrt(2 * g - 1)) / (1 - g)
    return 1 / (1 + k - center)
