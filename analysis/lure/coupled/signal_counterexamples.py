"""The search for a signal q(t) on which φ breaks a claim about the filtered signals (q̃, p̃) = Ψ (q, φ(q)).

Finding none proves nothing. A static φ phasors a staircase into a staircase, on which the filter is solved exactly.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import expm

from peakgain.analysis.linear.responses import frequency_response
from peakgain.analysis.lure.coupled.counterexamples import random_points, values_at
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.statespace import StateSpace

# By how much, relative to its two sides together, a claim must fail where they are computed exactly.
EXACT_BREACH = 1e-7
# The same where they are sampled, which can miss a little of a peak or of a harmonic.
SAMPLED_BREACH = 1e-2
# The stairs in one staircase.
_STAIRS = 16
# The heights that a stair can take, for each amplitude.
_LEVELS = 96
# How often each stair in turn is given its best height.
_SWEEPS = 2
# The lengths of a stair that are tried, between the filter's fastest and slowest time.
_LENGTHS = 6
# The amplitudes tried, most of them near 1, where typed formulas bend.
_AMPLITUDES = 10.0 ** np.array([-6, -2, -1, 0, 0.5, 1, 2, 4, 8])
# The samples in one period of a sinusoid.
_PHASES = 128

# The size of each signal in a stack: its energy, or its peak.
SignalSize = Callable[[Array], Array]


def energy_counterexample(phi: Nonlinearity, psi: StateSpace) -> str | None:
    """A description of a signal with ∫|p̃|² > ∫|q̃|², if one is found."""
    q_size, samples = phi.shape[1], _graph_samples(phi)
    for length, transitions, grams in _stair_lengths(psi, q_size):
        # Rows whose squares add up to ∫|q̃|² and to ∫|p̃|² over one stair.
        roots = [(vectors * np.sqrt(np.abs(values))).T for values, vectors in map(np.linalg.eigh, grams)]
        sides = [np.vstack(root @ _states(psi, transitions[-1])) for root in roots]
        if found := _coordinate_ascent(samples, sides, lambda z: np.einsum("ij,ij->i", z, z), 0, EXACT_BREACH):
            return f"a staircase with steps of {length:.3g} s and a peak of {found:.3g}"
    return None if phi.time_varying else _periodic_counterexample(phi, psi)


def peak_counterexample(phi: Nonlinearity, psi: StateSpace, k: float) -> str | None:
    """A description of a signal with sup|p̃|∞ > sup|q̃|∞ + k, if one is found."""
    q_size, samples, output = phi.shape[1], _graph_samples(phi), np.hstack([psi.C, psi.D])
    for length, transitions, _ in _stair_lengths(psi, q_size):
        moments = [np.eye(len(transitions[0])), *(transitions if psi.dt is None else transitions[:-1])]
        states = _states(psi, transitions[-1])
        sides = [
            np.vstack(np.vstack([rows @ m for m in moments]) @ states) for rows in (output[:q_size], output[q_size:])
        ]
        exact = not psi.order or (psi.dt is not None and len(transitions) == 1)
        if found := _coordinate_ascent(
            samples, sides, lambda z: np.abs(z).max(axis=1), k, EXACT_BREACH if exact else SAMPLED_BREACH
        ):
            return f"a staircase with steps of {length:.3g} s and a peak of {found:.3g}"
    return None


def _graph_samples(phi: Nonlinearity) -> list[Array]:
    """For each amplitude, rows (q, φ(q)) from which the stairs are chosen."""
    rng, samples = np.random.default_rng(0), []
    for amplitude in _AMPLITUDES:
        q = random_points(rng, _LEVELS, phi.shape[1])
        q *= amplitude * rng.random((_LEVELS, 1)) ** 2 / np.maximum(np.abs(q).max(axis=1, keepdims=True), 1e-300)
        pairs = np.hstack([q, values_at(phi, q, 10 ** rng.uniform(-2, 3, _LEVELS))])
        samples.append(pairs[np.abs(pairs).max(axis=1) < 1e100])
    return [levels for levels in samples if len(levels)]


def _stair_lengths(psi: StateSpace, q_size: int) -> Iterator[tuple[float, list[Array], list[Array]]]:
    """Lengths of a stair, from the filter's fastest time to its slowest, each twice the one before.

    With each come the transitions of (state, input) up to it, and the Gram matrices of ∫|q̃|² and ∫|p̃|² over it.
    """
    n, output = psi.order, np.hstack([psi.C, psi.D])
    grams, poles = [rows.T @ rows for rows in (output[:q_size], output[q_size:])], np.linalg.eigvals(psi.A)
    transition = np.vstack([np.hstack([psi.A, psi.B]), np.zeros((psi.shape[1], output.shape[1]))])
    if psi.dt is None:
        length, slowest = 0.1 / np.abs(poles).max(initial=0) if n else 1.0, np.abs(poles).min(initial=np.inf)
        # Van Loan's block exponential gives the integral of a quadratic form along the motion.
        blocks = [
            expm(length * np.block([[-transition.T, gram / gram.max()], [0 * gram, transition]])) for gram in grams
        ]
        transition, size = expm(length * transition), len(transition)
        grams = [transition.T @ block[:size, size:] * gram.max() for block, gram in zip(blocks, grams, strict=True)]
    else:
        length, slowest = psi.dt, np.abs(1 - poles).min(initial=np.inf) / psi.dt
        transition[n:, n:] = np.eye(psi.shape[1])
    count, transitions = 1 + int(np.log2(max(1, 4 / (slowest * length)))), [transition]
    for doubling in range(count):
        if doubling in np.linspace(0, count - 1, _LENGTHS).round():
            yield length, transitions, grams
        grams = [gram + transitions[-1].T @ gram @ transitions[-1] for gram in grams]
        length, transitions = 2 * length, [*transitions, transitions[-1] @ transitions[-1]]


def _states(psi: StateSpace, transition: Array) -> Array:
    """For each stair, the map from all the stairs' heights to (state, input) at its start."""
    n, m = psi.order, psi.shape[1]
    states = np.zeros((_STAIRS if n else 1, n + m, (_STAIRS if n else 1) * m))
    for stair, own in enumerate(states):
        own[n:, stair * m : (stair + 1) * m] = np.eye(m)
        own[:n] = (transition @ states[stair - 1])[:n] if stair else 0
    return states


def _coordinate_ascent(
    samples: list[Array], sides: list[Array], size: SignalSize, k: float, breach: float
) -> float | None:
    """Change one stair at a time to make size(p̃) exceed size(q̃) + k. If that succeeds, give the largest height."""
    rng, width = np.random.default_rng(0), samples[0].shape[1]
    for levels in samples:
        heights = levels[rng.integers(len(levels), size=sides[0].shape[1] // width)]
        for stair in np.tile(np.arange(len(heights)), _SWEEPS):
            heights[stair], own = 0, slice(stair * width, (stair + 1) * width)
            into, out = (size(side @ heights.ravel() + levels @ side[:, own].T) for side in sides)
            scores = (out - into - k) / np.maximum(out + into + k, 1e-300)
            heights[stair] = levels[scores.argmax()]
            if scores.max() > breach:
                return float(np.abs(heights).max())
    return None


def _periodic_counterexample(phi: Nonlinearity, psi: StateSpace) -> str | None:
    """Sinusoids with a bias. They find a narrow resonance of Ψ, which a short staircase cannot excite."""
    if not psi.order:
        return None
    rng, q_size, orders = np.random.default_rng(0), phi.shape[1], np.arange(_PHASES // 2)
    roots = np.r_[np.linalg.eigvals(psi.A), np.linalg.eigvals(psi.A - psi.B @ np.linalg.solve(psi.D, psi.C))]
    speeds = np.abs(roots) if psi.dt is None else np.abs(np.log(roots[roots != 0] + 0j)) / psi.dt
    speeds = speeds if speeds.size else np.array([1 / (psi.dt or 1)])
    frequencies = np.r_[speeds, np.geomspace(speeds.min() / 30, speeds.max() * 30, 40)]
    responses = frequency_response(psi, np.kron(frequencies, 1.0 * orders)).reshape(-1, len(orders), *psi.shape)
    phasors = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
    for amplitude in np.repeat(_AMPLITUDES, 4):
        phasor = rng.normal(size=q_size) + 1j * rng.normal(size=q_size)
        q = amplitude * (np.outer(phasors, phasor).real + rng.integers(2) * rng.normal(size=q_size))
        with np.errstate(all="ignore"):
            harmonics = np.fft.rfft(np.hstack([q, values_at(phi, q, np.zeros(_PHASES))]), axis=0)[orders]
            powers = np.einsum(
                "fki,k->fi", np.abs(np.einsum("fkij,kj->fki", responses, harmonics)) ** 2, 2 - (orders == 0)
            )
            into, out = powers[:, :q_size].sum(axis=1), powers[:, q_size:].sum(axis=1)
            if (broken := out - into > SAMPLED_BREACH * (out + into)).any():
                return f"a sinusoid of {frequencies[broken.argmax()]:.3g} rad/s with a peak of {np.abs(q).max():.3g}"
    return None
