"""A separate solution of the wave equation in time: a grid along its characteristics, and the trapezoidal rule."""

import numpy as np
from scipy.optimize import brentq


def solve(wave, controller, force, until, cells, *, center=0.0, friction=None, speed=0.0, switch_on=0.0):
    """The times, and y1, y2 and u, for wave = (q, α, λ), a controller (A, B, C, D), and the force w(t) at the bit.

    The whole string starts at `speed`. R = x_t + x_ξ runs down and S = x_t − x_ξ up, and both lose λ(R + S).
    """
    (q, alpha, damping), (A, B, C, D) = wave, map(np.asarray, controller)
    h, n = 1 / cells, len(A)
    loss, times = damping * h / 2, np.arange(round(until * cells) + 1) * h
    # The unknowns at the ends: y1, R(0), y2, S(1), u and the controller's states.
    y1, R0, y2, S1, u = np.eye(5 + n)[:5]
    x, y = np.eye(5 + n)[5:], np.array([y1, y2])
    rates = np.vstack([((q + center - 1) * y1 + R0) / alpha, A @ x + B @ y])
    held, ends = np.vstack([y1, x]), [R0 + 2 * loss * y1, S1 + 2 * loss * y2, 2 * y2 - u - S1]
    modes = []
    for on in (0, 1):
        active = rates * np.r_[1, np.full(n, on)][:, None]
        implicit = np.vstack([*ends, u - on * (C @ x + D @ y), held - h / 2 * active])
        modes.append((np.linalg.inv(implicit), held + h / 2 * active))

    R, S = np.full(cells + 1, speed), np.full(cells + 1, speed)
    rows = [speed * (y1 + R0 + y2 + S1)]
    for t in times[1:]:
        inverse, explicit = modes[int(t > switch_on)]
        lost = loss * (R + S)
        down, up = (R - lost)[1:], (S - lost)[:-1]
        known = np.r_[down[0], up[-1], 0, 0, explicit @ rows[-1]]
        known[4] += h / alpha * (force(t - h / 2) + (friction(rows[-1][0]) / 2 if friction else 0))
        new, push = inverse @ known, inverse[:, 4] * h / (2 * alpha)
        if friction:
            free = new[0]
            new = new + push * friction(brentq(lambda v: free + push[0] * friction(v) - v, free - 9, free + 9))  # noqa: B023
        lost = loss * (down[1:] + up[:-1]) / (1 + 2 * loss)
        R, S = np.r_[new[1], down[1:] - lost, new[4]], np.r_[2 * new[0] - new[1], up[:-1] - lost, new[3]]
        rows.append(new)
    return times, *np.array(rows).T[[0, 2, 4]]
