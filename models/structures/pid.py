"""PI and PID controllers, with a matrix for each gain.

Each is a static gain plus first-order terms gain·step/(s − pole): one for the integral, and one for the derivative's
filter, since kd·s/(tf·s + 1) = kd/tf − (kd/tf)·(1/tf)/(s + 1/tf). Discrete time changes only `step` and `pole`.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.conversion.controller import Controller
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols, constant

# Poles closer than this share of the fastest one, or of the crossover, differ by round-off alone.
SAME_POLE = 1e-9
# An integrator with no gain is a pole on the axis. So a start without integral action gets this share of kp·crossover.
TRACE_OF_INTEGRAL = 1e-3
# The filter's time, times the crossover, that stands for none where tf is tuned.
TRACE_OF_FILTER = 1e-3


@dataclass(frozen=True, eq=False)
class PI(Structure):
    """K(s) = kp + ki/s, with a matrix for each gain. In discrete time, 1/s is dt/(z − 1).

    Parameters
    ----------
    fixed : dict, optional
        Values at which entries are held, such as {"kp": [[None, 0], [0, None]]}. None leaves an entry free.
    bounds : dict, optional
        (lower, upper) by name, such as {"ki": (0, None)}. None is no bound.
    start : dict, optional
        The values from which the first start begins, such as {"kp": 1, "ki": 0.3}.
    constraints : callable, optional
        Takes the parameters by name, as CasADi symbols, and returns a list of comparisons, as
        `lambda p: [p["ki"] <= 2 * p["kp"]]` does.

    Examples
    --------
    With kp = ki = 1 round 1/(s + 1), the loop's gain is 1/s, and T = 1/(s + 1):

    >>> goal = pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "z")
    >>> result = pg.Problem(pg.PI(fixed={"kp": 1, "ki": 1}), goal).solve(workers=1)
    >>> dict(result.controller.parameters), round(result.objective, 6)
    ({'kp': 1.0, 'ki': 1.0}, 1.0)
    """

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
        """The gains that the controller carries, or else those of its partial fractions."""
        names = self.blocks(*controller.shape).keys()
        known = dict(controller.parameters)
        if known.keys() not in ({"kp", "ki"}, {"kp", "ki", "kd", "tf"}) or not known.keys() <= names:
            known = _partial_fractions(controller, scale.frequency)
            if controller.derivatives:
                is_pid = len(controller.derivatives) == 1 and known.keys() == {"kp", "ki"}
                known = {**known, "kd": controller.derivatives[0], "tf": 0.0} if is_pid else {}
        if not known or not known.keys() <= names:
            return None
        if not np.any(known["ki"]):
            known["ki"] = TRACE_OF_INTEGRAL * scale.frequency * known["kp"]
        if known.get("tf") == 0 and self.fixed.get("tf") is None:  # an ideal PID starts a filtered one
            known["tf"] = TRACE_OF_FILTER / scale.frequency
        return {"kd": 0.0, "tf": 0.1 / scale.frequency, **known}


@dataclass(frozen=True, eq=False)
class PID(PI):
    """K(s) = kp + ki/s + kd·s/(tf·s + 1), with a matrix for each gain and one positive time tf.

    `fixed={"tf": 0}` is the ideal PID, for a plant that keeps the loop's gain proper.

    In discrete time, 1/s is dt/(z − 1), and the s of the last term is (z − 1)/(dt·z).

    Parameters
    ----------
    fixed : dict, optional
        Values at which entries are held, such as {"tf": 0.05}, or {"ki": 0} for a PD. None leaves an entry free.
    bounds : dict, optional
        (lower, upper) by name, such as {"tf": (0.01, None)}. None is no bound.
    start : dict, optional
        The values from which the first start begins, such as {"kp": 1, "ki": 0.3}.
    constraints : callable, optional
        Takes the parameters by name, as CasADi symbols, and returns a list of comparisons, as
        `lambda p: [p["kd"] <= 0.5 * p["kp"]]` does.

    Examples
    --------
    At high frequencies the gain is kp + kd/tf:

    >>> pid = pg.PID(fixed={"kp": 1, "ki": 1, "kd": 1, "tf": 0.25})
    >>> goal = pg.Hinf(pg.tracking_loop("1/(s + 1)^2"), "r", "e")
    >>> pg.Problem(pid, goal).solve(workers=1).controller.D.item()
    5.0
    """

    name = "pid"

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        gains = dict.fromkeys(("kp", "ki", "kd"), Block.full(controls, measurements))
        return {**gains, "tf": Block.full(1, 1, "time")}

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        A, B, C, D = super().matrices(parameters, dt)
        if self.derivative(parameters, dt) is not None:
            return A, B, C, D
        time = parameters["tf"] + (dt or 0.0)  # the backward difference adds one sample to the filter's time
        pole, step = (-1 / time, 1 / time) if dt is None else (1 - dt / time, dt / time)
        direct = parameters["kd"] / time
        return _plus_lag((A, B, C, D + direct), -direct, step, pole)

    def derivative(self, parameters: Symbols, dt: float | None) -> ca.SX | None:
        return parameters["kd"] if dt is None and parameters["tf"].is_zero() else None

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        gains = super().guess(rng, scale)
        kd = rng.choice([1, -1], p=[0.8, 0.2]) * gains["kp"] / scale.frequency * 10 ** rng.uniform(-1.5, 0)
        return {**gains, "kd": kd, "tf": 10 ** rng.uniform(-1.5, 0) / scale.frequency}


def _partial_fractions(controller: Controller, crossover: float) -> dict[str, Any]:
    """The gains of a controller that is a PI or a PID in any coordinates. For any other, nothing."""
    dt = controller.dt
    # In terms of (z − 1)/dt, a discrete PID has the form of a continuous one.
    A = controller.A if dt is None else (controller.A - np.eye(controller.order)) / dt
    B, C = controller.B / (dt or 1.0), controller.C
    rate = np.abs(np.linalg.eigvals(A)).max(initial=0)
    if np.abs(A).max(initial=0) <= SAME_POLE * crossover:
        return {"kp": controller.D, "ki": C @ B}
    if rate <= SAME_POLE * crossover or 1 / rate <= (dt or 0.0):
        return {}
    # If the only poles are 0 and −rate, and neither is defective, then this projects onto the filter's states.
    projector = -A / rate
    if np.abs(projector @ projector - projector).max() > SAME_POLE * np.abs(projector).max() ** 2:
        return {}
    time = 1 / rate
    direct = -C @ projector @ B * time  # kd/time
    has_integrator = np.trace(projector) < controller.order - 0.5
    ki = C @ (B - projector @ B) if has_integrator else np.zeros(controller.shape)
    return {"kp": controller.D - direct, "ki": ki, "kd": direct * time, "tf": time - (dt or 0.0)}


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
