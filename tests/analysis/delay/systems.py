"""Systems with delays for the tests."""

import numpy as np

from peakgain.models.delay_system import DelaySystem
from peakgain.models.line import Line
from peakgain.models.statespace import StateSpace

BLUE, GRAY = (0.9797, 0.1828, 0.5477), (0.0019, 0.7994, 0.1957)
WEIGHTS = {"u": "(s + 0.1)/(s + 10)", "e": "1/(s + 0.5)"}


def assert_encloses(norm, right, gap=1e-5):
    assert norm.lower <= right * (1 + 1e-12)
    assert right * (1 - 1e-12) <= norm.upper <= norm.lower * (1 + gap)


def paper_response(s, q, alpha, damping, center=0.0):
    """[[y1/p, y1/u], [y2/p, y2/u]] of the wave equation, solved by hand, along the first axis."""
    sigma = np.sqrt(s**2 + 2 * damping * s)
    ch, sh, m = np.cosh(sigma), np.sinh(sigma) / sigma, alpha * s - q - center
    b = ch + s * sh
    return np.moveaxis(np.array([[b, s**0], [s**0, ch + s * sh * m]]) / (ch + (s + 2 * damping) * sh + m * b), 2, 0)


def random_delayed(seed):
    """Up to three states, lines, inputs and outputs. Every other one is neutral."""
    rng = np.random.default_rng(seed)
    n, k, outputs, inputs = rng.integers(1, 4, 4)
    A = rng.standard_normal((n, n)) - 1.5 * np.eye(n)
    B, C = rng.standard_normal((n, k + inputs)), 0.7 * rng.standard_normal((k + outputs, n))
    D = rng.standard_normal((k + outputs, k + inputs))
    D[:k, :k] *= seed % 2 * 0.5 / abs(D[:k, :k]).sum(axis=1).max()
    return DelaySystem(StateSpace(A, B, C, D), tuple(Line(time) for time in rng.integers(1, 7, k) / 4))


def stepped(system, step, until):
    """The step response at even times, by the trapezoidal rule on both sides of each time. It keeps jumps exact."""
    core, k, inputs = system.core, system.ports, system.shape[1]
    lags, count, ports = np.array([round(line.time / step) for line in system.lines]), round(until / step), np.arange(k)
    inverse, x = np.linalg.inv(np.eye(core.order) - step / 2 * core.A), np.zeros((core.order, inputs))
    # The core's outputs just before and just after each time. The rows past the end stand for negative times.
    before, after = np.zeros((2, count + lags.max(), len(core.C), inputs))
    drive = np.vstack([np.zeros((k, inputs)), np.eye(inputs)])
    after[0] = core.D @ drive
    for i in range(1, count):
        start, drive = drive, np.vstack([before[i - lags, ports], np.eye(inputs)])
        x = inverse @ (x + step / 2 * (core.A @ x + core.B @ (start + drive)))
        before[i] = core.C @ x + core.D @ drive
        drive = np.vstack([after[i - lags, ports], np.eye(inputs)])
        after[i] = core.C @ x + core.D @ drive
    return np.stack([before[:count, k:], after[:count, k:]], axis=1).reshape(2 * count, *system.shape)
