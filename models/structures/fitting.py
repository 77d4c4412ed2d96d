"""Fitting a structure to a given controller, by least squares on the relative error of the frequency response.

The controller being fitted is the matrix K = [[A, B], [C, D]]. With R = (sI − A)⁻¹, a change of K changes its response
by [C R, I]·δK·[R B; I], which gives the Jacobian exactly.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.conversion.controller import Rates
from peakgain.models.statespace import StateSpace

# The responses are compared at this many frequencies, which reach this factor beyond the outermost poles.
FREQUENCIES = 24
BAND_MARGIN = 30.0
# A pole slower than this share of the crossover is an integrator that round-off has moved, and marks no corner.
INTEGRATOR = 1e-5
# The points lie on a ray at this angle, just right of the imaginary axis, and so never on an undamped pole.
RAY_ANGLE = 1.5
# With a smaller relative error than this, two controllers count as the same.
EXACT = 1e-7
# One fit may evaluate the response so often.
EVALUATIONS = 100


class _TimeUpError(Exception):
    """Leaves SciPy's loop."""


class ResponseFit:
    """The response of `target`, sampled round its poles and the `crossover` frequency, for others to match.

    `differentiated` are the `rates` of the controllers that are fitted, whose K has a last column for each derivative.
    """

    def __init__(self, target: StateSpace, crossover: float, differentiated: Rates = ()) -> None:
        dt, poles = target.dt, np.linalg.eigvals(target.A)
        rates = np.abs(poles) if dt is None else np.abs(poles - 1) / dt
        corners = [crossover, *rates[rates > INTEGRATOR * crossover]]
        highest = max(corners) * BAND_MARGIN if dt is None else 3 / dt
        lowest = min(*corners, highest) / BAND_MARGIN
        s = np.geomspace(lowest, highest, FREQUENCIES) * np.exp(1j * RAY_ANGLE)
        self._points = s if dt is None else np.exp(s * dt)
        self._wanted = target.response(self._points)
        identity = np.eye(target.shape[1])
        self._of_rates = [self._points[:, None, None] * identity[list(measured)] for measured in differentiated]
        sizes = np.linalg.norm(self._wanted, axis=(1, 2), keepdims=True)
        self._sizes = np.where(sizes > 0, sizes, 1.0)

    def error(self, K: Array) -> float:
        """The largest relative error of an entry of the response of K."""
        return float(np.abs(self._residuals(K)).max())

    def is_exact(self, K: Array) -> bool:
        """Whether K is the target, in any coordinates."""
        return self.error(K) < EXACT

    def is_same(self, other: StateSpace) -> bool:
        """Whether a system is the target, in any coordinates."""
        return bool(np.all(np.abs(other.response(self._points) - self._wanted) <= EXACT * np.abs(self._wanted)))

    def solve(
        self,
        matrix: Callable[[Array], tuple[Array, Array]],
        start: Array,
        bounds: tuple[Array, Array],
        is_time_up: Callable[[], bool],
    ) -> Array:
        """The x within `bounds` at which matrix(x) fits best, locally; or the best so far, once time is up.

        `matrix` gives K, and the derivative of its entries, row by row, with respect to x.
        """
        from scipy.optimize import least_squares  # slow to import, and seldom needed

        best, least_cost = start, math.inf

        def residuals(x: Array) -> Array:
            nonlocal best, least_cost
            values = self._residuals(matrix(x)[0])
            if (cost := float(values @ values)) < least_cost:
                best, least_cost = x.copy(), cost
            if is_time_up():
                raise _TimeUpError
            return values

        def jacobian(x: Array) -> Array:
            K, slopes = matrix(x)
            left, right = self._factors(K)
            changes = slopes.T.reshape(len(x), 1, *K.shape)
            columns = np.ascontiguousarray(left @ changes @ right / self._sizes).reshape(len(x), -1)
            return np.asarray(np.nan_to_num(columns.view(float).T, posinf=0, neginf=0))

        if len(start):
            with suppress(_TimeUpError, np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
                least_squares(residuals, start, jacobian, bounds, x_scale="jac", gtol=1e-14, max_nfev=EVALUATIONS)
        return best

    def _factors(self, K: Array) -> tuple[ComplexArray, ComplexArray]:
        """[C R, I] and [R B; I] at each point."""
        count, controls, measurements = self._wanted.shape
        n = len(K) - controls
        R = np.linalg.inv(self._points[:, None, None] * np.eye(n) - K[:n, :n])
        left = np.concatenate([K[n:, :n] @ R, np.tile(np.eye(controls), (count, 1, 1))], axis=2)
        of_states = R @ K[:n, n : n + measurements]
        right = np.concatenate([of_states, np.tile(np.eye(measurements), (count, 1, 1)), *self._of_rates], axis=1)
        return left, right

    def _residuals(self, K: Array) -> Array:
        """The real and imaginary parts of the relative errors. Where the response does not exist, they are huge."""
        n, huge = len(K) - self._wanted.shape[1], 1e6
        try:
            with np.errstate(all="ignore"):
                errors = (K[n:] @ self._factors(K)[1] - self._wanted) / self._sizes
        except np.linalg.LinAlgError:
            return np.full(2 * self._wanted.size, huge)
        return np.asarray(np.nan_to_num(errors.ravel().view(float), nan=huge, posinf=huge, neginf=-huge))
