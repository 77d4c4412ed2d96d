"""PI and PID controllers, with a matrix for each gain."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols, constant


@dataclass(frozen=True, eq=False)
class PI(Structure):
    """K(s) = kp + ki/s. In discrete time, 1/s is dt/(z − 1)."""

    name = "pi"

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return dict.fromkeys(("kp", "ki"), Block.full(controls, measurements))

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        pole, step = (0.0, 1.0) if dt is None else (1.0, dt)
        return _plus_lag(constant(parameters["kp"]), parameters["ki"], step, pole)

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        kp = scale.gain(rng)
        signs = rng.choice([1, -1], kp.shape, p=[0.8, 0.2])  # the gains of a useful PI mostly share their sign
        return {"kp": kp, "ki": signs * kp * scale.frequency * 10 ** rng.uniform(-2, 0)}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        # A pole at the origin is not stable, so a controller without integral action gets a trace of it.
        known = controller.parameters if controller.order else {"kp": controller.D}
        if "kp" not in known or not known.keys() <= self.blocks(*controller.shape).keys():
            return None
        return {"ki": 1e-3 * scale.frequency * known["kp"], "kd": 0.0, "tf": 0.1 / scale.frequency, **known}


@dataclass(frozen=True, eq=False)
class PID(PI):
    """K(s) = kp + ki/s + kd·s/(tf·s + 1). In discrete time, the s of the last term is (z − 1)/(dt·z)."""

    name = "pid"

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        gains = dict.fromkeys(("kp", "ki", "kd"), Block.full(controls, measurements))
        return {**gains, "tf": Block.full(1, 1, "time")}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        A, B, C, D = super().matrices(parameters, dt)
        time = parameters["tf"] + (dt or 0.0)
        pole, step = (-1 / time, 1 / time) if dt is None else (1 - dt / time, dt / time)
        direct = parameters["kd"] / time
        return _plus_lag((A, B, C, D + direct), -direct, step, pole)

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        gains = super().guess(rng, scale)
        kd = rng.choice([1, -1], p=[0.8, 0.2]) * gains["kp"] / scale.frequency * 10 ** rng.uniform(-1.5, 0)
        return {**gains, "kd": kd, "tf": 10 ** rng.uniform(-1.5, 0) / scale.frequency}


def _plus_lag(system: Matrices, gain: ca.SX, step: Any, pole: Any) -> Matrices:
    """system + gain·step/(s − pole), with a state for each row or column of the gain that is not zero.

    The fewer of the two is taken: any more integrators would be hidden from the loop, and never stable.
    """
    A, B, C, D = system
    rows, columns = (sorted(set(indices)) for indices in gain.sparsity().get_triplet())
    if not rows:
        return system
    if len(rows) < len(columns):
        into, out = step * gain[rows, :], ca.SX.eye(gain.size1())[:, rows]
    else:
        into, out = step * ca.SX.eye(gain.size2())[columns, :], gain[:, columns]
    return ca.diagcat(A, pole * ca.SX.eye(into.size1())), ca.vertcat(B, into), ca.horzcat(C, out), D
