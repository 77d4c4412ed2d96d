"""The one form of every test of stability: a loop transform after which the non-linearity is a contraction."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from peakgain.analysis.lure.certificate import Basis
from peakgain.models.arrays import Array
from peakgain.models.errors import PeakgainError
from peakgain.models.interconnect import scaled
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace

# The ports of the transformed non-linearity, p~ = Δ(q~).
NEW_P, NEW_Q = "p~", "q~"


class Unproved(PeakgainError):
    """A test's hypothesis could not be shown. The message says why, in a sentence for the user."""


@dataclass(frozen=True, eq=False)
class SmallGain:
    """A transformed plant, whose non-linearity has been shown to be a contraction from q~ to p~.

    For an `l2` test that is ‖p~‖₂ ≤ ‖q~‖₂ on every [0, T], for the deviations from q = `about` (None is the origin).
    For a `bibo` test it is sup|p~|∞ ≤ sup|q~|∞ + offset. The plant has p~ in place of p, and q~ besides q. It keeps
    every other signal, and its controller is not yet closed.
    """

    plant: Plant
    witness: Mapping[str, Any]
    offset: float = 0.0
    basis: Basis = "derived"
    about: Array | None = None
    L: float | None = None
    M: float | None = None


@dataclass(frozen=True, eq=False)
class TuningTarget:
    """What to tune for a test: the norm of `plant` from `input` to `output`, to be brought below 1/radius.

    `found` describes the choice to the user, in JSON values. If it has a `scaling`, that is tuned further.
    """

    plant: Plant
    input: str = NEW_P
    output: str = NEW_Q
    radius: float = 1.0
    found: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Criterion:
    """A kind of test. The norm from p~ to q~ must be below 1: the H∞ norm for `l2`, and the peak gain for `bibo`.

    `propose` gives the transforms worth trying for a controller, best first, and none if the test does not apply.
    `restore` builds one from a stored witness, and derives again that the non-linearity satisfies it.
    `program` gives what to tune in round 0, 1, ..., knowing the best controller so far, and None once it has no more.
    Each raises Unproved to give a reason.
    """

    name: str
    kind: Literal["l2", "bibo"]
    propose: Callable[[Lure, StateSpace | None], Iterable[SmallGain]]
    restore: Callable[[Lure, Mapping[str, Any]], SmallGain]
    program: Callable[[Lure, int, StateSpace | None], TuningTarget | None]


def transformed(plant: Plant, center: Any, into_p: Array, from_q: Array) -> Plant:
    """The plant under the static transform p = center·q + into_p·p~ and q~ = from_q·q."""
    right = block_diag(*(into_p if name == P else np.eye(size) for name, size in plant.inputs.items()))
    every = np.eye(plant.outputs.total)
    left = np.vstack([every, from_q @ every[plant.outputs.indices(Q)]])
    inputs = dict((NEW_P, into_p.shape[1]) if name == P else (name, size) for name, size in plant.inputs.items())
    return Plant.named(
        scaled(plant.centered(center).system, left, right), inputs, {**plant.outputs, NEW_Q: len(from_q)}
    )
