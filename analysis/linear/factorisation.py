"""The modal form of a system, with a bound on its distance from the true system, refined until that is small.

In the modal basis the true A is Λ + E, with Λ block diagonal and |E| bounded by an `Enclosure`. Read E as a feedback
round the modes. Block k has an L1 gain of at most 1/μₖ, so if the matrix of ‖Eₖⱼ‖/μₖ contracts, the small-gain theorem
proves that the true system is stable, and bounds the L1 norm of the difference between the impulse responses. That
one bound serves the peak gain and the H∞ norm, and a weighted form of it serves the H2 norm.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peakgain.analysis.linear.clusters import Basis, block_basis, pole_margins, solve_triangular_sylvester
from peakgain.analysis.linear.enclosure import Enclosure, balancing, enclose, neumann
from peakgain.analysis.linear.modes import Modes
from peakgain.analysis.linear.products import accurate_sum, plain_sum
from peakgain.models.arrays import EPS, Array, ComplexArray, Indices, components
from peakgain.models.statespace import StateSpace, balls, boundary_points

# Newton's method doubles the digits each time, so more rounds than this mean that it is not converging.
MAX_REFINEMENTS = 5
# A coupling above this share of the gap between two poles is too strong for Newton's method.
WEAK_COUPLING = 0.01
# A few roundings: what is this small beside a pole cannot be refined away.
ROUNDINGS = 8 * EPS
# The response is sampled at 0 and at this many of the strongest modes, for a first lower bound.
PROBES = 4


@dataclass(frozen=True, eq=False)
class Factorisation:
    """The true system is `modes` + D, but for a perturbation that `enclosure` and `dD` bound."""

    modes: Modes
    D: Array
    dD: Array
    enclosure: Enclosure

    @cached_property
    def coupling(self) -> Array:
        """Bounds on the norm of each block of the true A less the modes' A."""
        residual = abs(self.enclosure.A - self.modes.A) + self.enclosure.dA
        return self.modes.lengths(self.modes.lengths(residual, 0), 1)

    @cached_property
    def error(self) -> Array | None:
        """Entrywise bounds on the L1 norm of the impulse response's error; None unless the system is proved stable."""
        try:
            return self.perturbation(self.modes.margins) + self.dD if self.modes.margins.min() > 0 else None
        except np.linalg.LinAlgError:
            return None

    def perturbation(self, margins: Array, weights: Array | float = 1.0) -> Array:
        """The small-gain bound on what `coupling` and the radii of B and C add to each entry of the response.

        The gain of each block's (sI − A)⁻¹ is at most 1/`margins`. Its input counts `weights` times.
        """
        modes, coupling, margins = self.modes, self.coupling, margins[:, None]
        dB, dC = modes.lengths(self.enclosure.dB, 0), modes.lengths(self.enclosure.dC, 1)
        states = modes.input_gains * weights / margins
        state_errors = neumann(coupling / margins, (coupling @ states + dB * weights) / margins)
        return np.asarray((modes.output_gains + dC) @ state_errors + dC @ states)

    @cached_property
    def is_unstable(self) -> bool:
        """Whether a pole is proved to lie outside the stable region.

        A line is drawn parallel to the region's edge, between it and an unstable mode. If the resolvent of the modes'
        poles on that line, times the rest of A, contracts, then no pole crosses the line as that rest is added.
        """
        poles, dt = self.modes.poles, self.modes.dt
        growths = -pole_margins(poles, dt)
        levels = np.unique(np.append(growths[growths > 0], 0.0))
        if len(levels) == 1:
            return False
        widest = np.diff(levels).argmax()
        line = (levels[widest] + levels[widest + 1]) / 2
        distances = abs(growths - line) - (0.0 if dt is None else 2 * EPS * np.maximum(abs(poles), 1))
        if not distances.min() > 0:
            return False
        rest = abs(self.enclosure.A - np.diag(poles)) + self.enclosure.dA
        try:
            neumann(rest / distances[:, None], np.ones((len(poles), 1)))
        except np.linalg.LinAlgError:
            return False
        return True

    @cached_property
    def probes(self) -> Array:
        """A few frequencies, in rad/s, at which the gain is likely to be near its largest."""
        modes = self.modes
        poles = modes.poles[modes.starts[np.argsort(-modes.strengths / modes.margins)[:PROBES]]]
        if modes.dt is None:
            return np.append(abs(poles), 0.0)
        return np.append(np.maximum(abs(np.angle(poles)), 1 - abs(poles)) / modes.dt, 0.0)

    @cached_property
    def sampled_gains(self) -> Array:
        """The entries' largest moduli at the probes, without D: lower bounds on the modes' L1 norms."""
        return np.asarray(abs(self.modes.response(boundary_points(self.probes, self.modes.dt))).max(axis=0))


def factorise(system: StateSpace, is_enough: Callable[[Factorisation], bool]) -> Factorisation | None:
    """The first factorisation that proves stability and is accurate enough, or else the best. None if there is none.

    The system has at least_error one state, one input and one output.
    """
    best, least_error = None, math.inf
    for step, form in enumerate(refinements(system)):
        if form.error is None:
            if least_error == math.inf:  # no earlier one has proved stability
                best = form
                if form.is_unstable:
                    break
            continue
        if is_enough(form):
            return form
        error = form.error.sum()
        has_stalled = step > 1 and error > least_error / 2  # the first two forms share one basis
        if error <= least_error:
            best, least_error = form, error
        if has_stalled:
            break
    return best


def refinements(system: StateSpace) -> Iterator[Factorisation]:
    """Ever more accurate factorisations: one in working precision, the same in twice that, then Newton's steps."""
    try:
        exact = enclose(system, balancing(system))
        basis = block_basis(exact.A, system.dt)
        for summation in (plain_sum, accurate_sum):
            form = _read_off(system, exact.transformed(basis.X, basis.blocks, summation), basis.sizes)
            yield form
        for _ in range(MAX_REFINEMENTS):
            for step in (_regrouping, _newton_step):
                if (better := step(form)) is not None:
                    enclosure = form.enclosure.transformed(better.X, better.blocks, accurate_sum)
                    form = _read_off(system, enclosure, better.sizes)
            yield form
    except (np.linalg.LinAlgError, ValueError):  # SciPy's word for an overflow on the way
        return


def _read_off(system: StateSpace, enclosure: Enclosure, sizes: Indices) -> Factorisation:
    """The factorisation whose modes are the upper triangles of the enclosure's diagonal blocks."""
    if not np.isfinite(enclosure.dA.sum() + enclosure.dB.sum() + enclosure.dC.sum()):
        raise np.linalg.LinAlgError("The change of basis overflowed.")
    if len(sizes) == system.order:
        A = np.diag(enclosure.A.diagonal())
    else:
        A = np.triu(np.where(_same_block(sizes), enclosure.A, 0))
    return Factorisation(
        Modes(A, enclosure.B, enclosure.C, sizes, system.dt), system.D, balls(system).D.radius, enclosure
    )


def _same_block(sizes: Indices) -> np.typing.NDArray[np.bool_]:
    labels = np.arange(len(sizes)).repeat(sizes)
    return np.asarray(labels[:, None] == labels)


def _regrouping(form: Factorisation) -> Basis | None:
    """Factorise afresh each group of strongly coupled poles, now at the group's own scale. None if there is none."""
    A, poles = form.enclosure.A, form.modes.poles
    floor = ROUNDINGS * np.maximum(abs(poles[:, None]), abs(poles))
    strong = abs(A) > np.maximum(WEAK_COUPLING * abs(poles[:, None] - poles), floor)
    labels = components(strong | _same_block(form.modes.sizes))
    if len(groups := np.unique(labels)) == len(A):
        return None
    X, blocks, sizes, first = np.zeros_like(A), np.zeros_like(A), [], 0
    for label in groups:
        members = np.flatnonzero(labels == label)
        own = slice(first, first + len(members))
        first = own.stop
        X[members, own], blocks[own, own], own_sizes = block_basis(A[np.ix_(members, members)], form.modes.dt)
        sizes.append(own_sizes)
    return Basis(X, blocks, np.concatenate(sizes))


def _newton_step(form: Factorisation) -> Basis:
    """I + W, where Λ W − W Λ cancels the weak couplings between the blocks of Λ."""
    modes = form.modes
    residual: ComplexArray = form.enclosure.A - modes.A
    gaps = modes.poles[:, None] - modes.poles
    is_kept = _same_block(modes.sizes) | (abs(residual) >= WEAK_COUPLING * abs(gaps))
    W = solve_triangular_sylvester(modes.A, -modes.A, -residual * ~is_kept, np.where(is_kept, 1, gaps))
    return Basis(np.eye(len(W)) + W * ~is_kept, modes.A, modes.sizes)
