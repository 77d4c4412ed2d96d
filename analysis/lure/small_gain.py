"""The one form of every stability criterion: a loop transform after which the non-linearity is a contraction.

A criterion changes the signals p and q into p~ and q~, and shows that φ then has a gain of at most 1 from q~ to p~.
By the small-gain theorem, the loop is stable if the transformed plant has a gain below 1 from p~ to q~. A criterion
only builds that plant. `criteria.checker` computes its norm, and alone issues certificates.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag

from peakgain.analysis.lure.certificate import Basis
from peakgain.models.arrays import EPS, Array
from peakgain.models.delay_system import DelaySystem
from peakgain.models.errors import PeakgainError
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls
from peakgain.models.transforms.loop import scaled_within

# The ports of the transformed non-linearity, p~ = Δ(q~).
NEW_P = "p~"
NEW_Q = "q~"

# The JSON values from which a criterion's transform can be built again.
Witness = Mapping[str, Any]


class Unproved(PeakgainError):
    """A criterion's hypothesis could not be shown. The message says why, in a sentence for the user."""


@dataclass(frozen=True, eq=False)
class SmallGain:
    """A transformed plant, whose non-linearity has been shown to be a contraction from q~ to p~.

    The plant has p~ in place of p, and q~ besides q. It keeps every other signal, and its controller is not closed.

    For `l2`, a contraction has ‖p~‖₂ ≤ ‖q~‖₂ on every [0, T]. The signals are deviations from the steady state whose q
    is `about`, which the criterion has proved to exist. None stands for the origin, which the checker looks into.

    For `bibo`, it has sup|p~|∞ ≤ sup|q~|∞ + offset. L and M are passed on to the `SignalBound`.
    """

    plant: Plant
    witness: Witness
    offset: float = 0.0
    basis: Basis = "derived"
    about: Array | None = None
    L: float | None = None
    M: float | None = None


@dataclass(frozen=True, eq=False)
class TuningTarget:
    """What to tune for a criterion: the norm of `plant` from `input` to `output`, to be brought below 1/radius.

    `found` describes the choice to the user, in JSON values. If it has a `scaling`, that is tuned further.
    """

    plant: Plant
    input: str = NEW_P
    output: str = NEW_Q
    radius: float = 1.0
    found: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Criterion:
    """A sufficient condition for stability. Each of its functions raises `Unproved` to give a reason.

    Attributes
    ----------
    name : str
        What a certificate calls it, as its `test`.
    kind : {"l2", "bibo"}
        What it proves. The norm from p~ to q~ is the H∞ norm for `l2`, and the peak gain for `bibo`.
    propose : (loop, controller) -> transforms
        Those worth trying for the controller, best first. There are none if the criterion does not apply.
    restore : (loop, controller, witness) -> transform
        The one that a stored witness describes. It derives again that φ satisfies it.
    program : (loop, round, controller) -> target or None
        What to tune in round 0, 1, ..., given the best controller so far. None once there is no more to try.
    """

    name: str
    kind: Literal["l2", "bibo"]
    propose: Callable[[Lure, StateSpace | None], Iterable[SmallGain]]
    restore: Callable[[Lure, StateSpace | None, Witness], SmallGain]
    program: Callable[[Lure, int, StateSpace | None], TuningTarget | None]


def with_data_error(plant: Plant) -> Plant:
    """The plant with each entry uncertain in its last place, as a typed decimal is.

    In binary, −0.9 + 0.3·3 is exactly −6e-17. A loop that is stable by no more than that gets no certificate.
    """
    core = core_of(plant.system)
    A, B, C, D = (Ball(matrix.center, matrix.radius + EPS * abs(matrix.center)) for matrix in balls(core))
    widened = from_balls(A, B, C, D, core.dt)
    system = replace(plant.system, core=widened) if isinstance(plant.system, DelaySystem) else widened
    return Plant.named(system, plant.inputs, plant.outputs)


def transformed(plant: Plant, center: Any, into_p: Array | Ball, from_q: Array | Ball) -> Plant:
    """The plant under the static transform p = center·q + into_p·p~ and q~ = from_q·q.

    A matrix that was computed, such as an inverse, is passed as a `Ball`. Its rounding then becomes the plant's.
    """
    into_p, from_q = (side if isinstance(side, Ball) else Ball.exact(side) for side in (into_p, from_q))
    before = plant.inputs.indices(P)[0]
    after = plant.inputs.total - before - plant.inputs[P]
    right = Ball(
        block_diag(np.eye(before), into_p.center, np.eye(after)),
        np.pad(into_p.radius, (before, after)),
    )
    every = np.eye(plant.outputs.total)
    new_q = from_q @ Ball.exact(every[plant.outputs.indices(Q)])
    left = Ball(np.vstack([every, new_q.center]), np.vstack([0 * every, new_q.radius]))
    inputs = {NEW_P if name == P else name: size for name, size in plant.inputs.items()}
    inputs[NEW_P] = into_p.center.shape[1]
    system = scaled_within(with_data_error(plant).centered(center).system, left, right)
    return Plant.named(system, inputs, {**plant.outputs, NEW_Q: len(from_q.center)})
