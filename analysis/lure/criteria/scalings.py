"""The circle and asymptotic-sector criteria with a diagonal scaling: D G D⁻¹ in place of G.

A scaling passes through a map that acts channel by channel, and leaves each channel's sector as it is. It does not
pass through a coupled map, so these tests never apply to one.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from peakgain.analysis.linear.norms import entry_peak_gains
from peakgain.analysis.lure.criteria.asymptotic import ASYMPTOTIC_SECTOR
from peakgain.analysis.lure.criteria.channels import centred, channels_of, read_witness, witness_of
from peakgain.analysis.lure.criteria.circle import CIRCLE
from peakgain.analysis.lure.criteria.witness import stored
from peakgain.analysis.lure.small_gain import NEW_P, NEW_Q, Criterion, SmallGain, TuningTarget, Unproved, Witness
from peakgain.analysis.norms import hinf_peak, peak_gain
from peakgain.analysis.stability import is_stable
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import direct_of, scaled, select
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, boundary_points

# For a triangular G, the infimum of ‖D G D⁻¹‖ is reached only as D diverges. Raising every entry by this share of the
# largest keeps D finite.
COUPLING = 1e-6
# The norms that guide the choice of a scaling need not be sharp: the choice is judged afresh.
TOLERANCE = 1e-4
# The share of the room under 1 that is spent on widening an asymptotic sector, which shrinks its offset.
WIDENING = 0.25
# The H∞ scaling is fitted at so many peaks at most, one more in each round.
PEAKS = 8


def rescaled_ports(plant: Plant, scaling: Array) -> Plant:
    """The plant with D G D⁻¹ from p~ to q~."""
    left = block_diag(*(np.diag(scaling) if name == NEW_Q else np.eye(n) for name, n in plant.outputs.items()))
    right = block_diag(*(np.diag(1 / scaling) if name == NEW_P else np.eye(n) for name, n in plant.inputs.items()))
    return Plant.named(scaled(plant.system, left, right), plant.inputs, plant.outputs)


def _balanced(gains: Array) -> tuple[Array, Array]:
    """U⁻¹·gains·U with rows and columns of like size, and the diagonal of U."""
    with np.errstate(invalid="ignore"):  # SciPy also casts U to integers, for a permutation that is not used
        balanced, (units, _) = matrix_balance(gains, permute=False, separate=True)
    return balanced, units


def _perron(gains: Array) -> tuple[float, Array]:
    """The least largest row sum of D N D⁻¹, and its D.

    By Perron and Frobenius, these are the spectral radius of N ≥ 0 and 1 over its eigenvector.
    """
    gains, units = _balanced(gains)
    values, vectors = np.linalg.eig(gains + COUPLING * (gains.max() or 1) / len(gains))
    vector = units * np.abs(vectors[:, values.real.argmax()])
    return float(values.real.max()), vector.min() / vector


def entry_gains(G: System) -> Array:
    """The matrix of the peak gains of the entries of G."""
    if isinstance(G, StateSpace):
        return entry_peak_gains(G, TOLERANCE)[1]
    entries = (select(G, np.array([i]), np.array([j])) for i, j in np.ndindex(G.shape))
    return np.reshape([peak_gain(entry, tolerance=TOLERANCE).upper for entry in entries], G.shape)


def peak_gain_scaling(G: System) -> Array:
    """The diagonal of the D that minimises the peak gain of D G D⁻¹."""
    return _perron(entry_gains(G))[1]


def hinf_scaling(G: System) -> Array:
    """The diagonal of a D that nearly minimises ‖D G D⁻¹‖∞.

    The norm is convex in log D. It is minimised at the peaks found so far, until the next peak is no higher.
    """
    from scipy.optimize import minimize

    def norms(logs: Array, samples: Array) -> Array:
        return np.asarray(np.log(np.linalg.norm(np.exp(logs[:, None] - logs) * samples, 2, axis=(1, 2)) + 1e-300))

    logs, samples, level, tried = np.zeros(G.shape[0]), np.zeros((0, *G.shape)), -np.inf, []
    for _ in range(PEAKS):
        norm, peak = hinf_peak(scaled(G, np.diag(np.exp(logs)), np.diag(np.exp(-logs))), tolerance=TOLERANCE)
        tried.append((norm.value, logs))
        if not 0 < norm.value < np.inf or np.log(norm.value) <= level + 10 * TOLERANCE:
            break
        at_peak = G.response(boundary_points(np.array([peak]), G.dt)) if np.isfinite(peak) else direct_of(G)[None]
        samples = np.concatenate([samples, at_peak])
        if len(samples) == 1:
            logs = start = _balancing_logs(abs(at_peak[0]))
        found = minimize(
            lambda x: x[-1],
            np.r_[logs, norms(logs, samples).max()],
            method="SLSQP",
            bounds=[*zip(start + np.log(COUPLING), start - np.log(COUPLING), strict=True), (None, None)],
            constraints={"type": "ineq", "fun": lambda x, samples=samples: x[-1] - norms(x[:-1], samples)},
        )
        logs, level = found.x[:-1], found.x[-1]
    logs = min(tried, key=lambda pair: pair[0])[1]
    return np.asarray(np.exp(logs - logs.max()))


def _balancing_logs(gains: Array) -> Array:
    """log D for a D that balances D·gains·D⁻¹. Starting there frees the search from the units of the channels."""
    return np.asarray(-np.log(_balanced(gains)[1]))


def _applies(loop: Lure) -> bool:
    return loop.channels is not None and len(loop.channels) > 1


def stable_channel(plant: Plant, controller: StateSpace | None) -> System | None:
    """The channel from p~ to q~, if it is stable. If not, no scaling helps, and the plain test has said so."""
    try:
        G = plant.closed(controller).channel(NEW_P, NEW_Q)
    except IllPosedError:
        return None
    return G if is_stable(G) else None


def _scaled(test: SmallGain, scaling: Array) -> SmallGain:
    witness = {**test.witness, "scaling": scaling.tolist()}
    return replace(test, plant=rescaled_ports(test.plant, scaling), witness=witness, offset=test.offset * scaling.max())


def _plain_tests(base: Criterion, loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    """The transforms of the unscaled criterion, to which a scaling is then added."""
    try:
        yield from base.propose(loop, controller) if _applies(loop) else ()
    except Unproved:  # the plain test gives the reason
        return


def _propose_circle(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    for test in _plain_tests(CIRCLE, loop, controller):
        if (G := stable_channel(test.plant, controller)) is not None:
            yield _scaled(test, hinf_scaling(G))


def _propose_asymptotic(loop: Lure, controller: StateSpace | None) -> Iterator[SmallGain]:
    for test in _plain_tests(ASYMPTOTIC_SECTOR, loop, controller):
        center, radius = read_witness(loop, test.witness)
        if (G := stable_channel(centred(loop, center, np.ones(len(radius))), controller)) is None:
            continue
        gains = entry_gains(G)
        if (least := _perron(gains * radius)[0]) < 1:  # spend a part of the margin on a wider sector
            extra = 1 / _perron(gains)[0]
            while _perron(gains * (radius + extra))[0] > least + WIDENING * (1 - least):
                extra /= 2
            radius = radius + extra
        yield _scaled(
            ASYMPTOTIC_SECTOR.restore(loop, controller, witness_of(center, radius)), _perron(gains * radius)[1]
        )


def _restore(base: Criterion, loop: Lure, controller: StateSpace | None, witness: Witness) -> SmallGain:
    scaling = stored(witness, "scaling", len(channels_of(loop)))
    if scaling.min() < np.finfo(float).tiny:
        raise Unproved("The witness's scaling must be positive.")
    return _scaled(base.restore(loop, controller, witness), scaling)


def _program(
    base: Criterion, best: Callable[[System], Array], loop: Lure, attempt: int, controller: StateSpace | None
) -> TuningTarget | None:
    """The plain test's last program, from the scaling that is best for the controller so far."""
    if not _applies(loop) or attempt:
        return None
    try:
        plain = base.program(loop, 1, controller) or base.program(loop, 0, controller)
    except Unproved:
        return None
    if plain is None or (G := stable_channel(plain.plant, controller)) is None:
        return None
    scaling = best(G)
    return replace(
        plain, plant=rescaled_ports(plain.plant, scaling), found={**plain.found, "scaling": scaling.tolist()}
    )


SCALED_CIRCLE = Criterion(
    "scaled-circle", "l2", _propose_circle, partial(_restore, CIRCLE), partial(_program, CIRCLE, hinf_scaling)
)
SCALED_ASYMPTOTIC_SECTOR = Criterion(
    "scaled-asymptotic-sector",
    "bibo",
    _propose_asymptotic,
    partial(_restore, ASYMPTOTIC_SECTOR),
    partial(_program, ASYMPTOTIC_SECTOR, peak_gain_scaling),
)
