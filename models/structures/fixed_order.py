"""Controllers of any given order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from peakgain.models.arrays import Array, as_count
from peakgain.models.capacity import MAX_TUNABLES, check_capacity
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols
from peakgain.models.structures.tridiagonal import band, is_tridiagonal, tridiagonal_form


@dataclass(frozen=True, eq=False)
class FixedOrder(Structure):
    """Any controller with a given number of states. Its parameters are its matrices A, B, C and D.

    A is tridiagonal, which loses nothing: every real matrix is similar to a tridiagonal one.

    Parameters
    ----------
    order : int
        The number of states. With 0, the controller is a static gain.
    fixed : dict, optional
        Values at which entries are held, such as {"D": 0} for a strictly proper controller. None leaves an entry free.
    bounds : dict, optional
        (lower, upper) for the entries of each matrix, where None is no bound.
    start : dict, optional
        The matrices from which the first start begins. To start from any controller, give it to `solve` as `start`.
    constraints : callable, optional
        Takes the matrices by name, as CasADi symbols, and returns a list of comparisons written with <=, >= or ==.

    Examples
    --------
    No controller keeps the control of 1/(s − 1) below twice the measurement noise at every frequency:

    >>> goal = pg.Hinf(pg.tracking_loop("1/(s - 1)"), "r", "u")
    >>> round(pg.Problem(pg.FixedOrder(1), goal).solve(starts=1, workers=1).objective, 2)
    2.0
    """

    name = "fixed-order"
    reports_parameters = False

    order: int

    def __post_init__(self) -> None:
        super().__post_init__()
        order = as_count("The controller's order", self.order, least=0)
        check_capacity(f"The A of a controller of order {order:,}", 3 * order - 2, "tunable parameters", MAX_TUNABLES)

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        return {
            "A": Block(band(self.order), "rate"),
            "B": Block.full(self.order, measurements),
            "C": Block.full(controls, self.order),
            "D": Block.full(controls, measurements),
        }

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        return parameters["A"], parameters["B"], parameters["C"], parameters["D"]

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        A, B, C = _random_modes(self.order, rng, scale)
        return {"A": A, "B": B, "C": C, "D": scale.gain(rng)}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        """A tridiagonal controller keeps its coordinates. One of lower order gains modes that u does not see yet."""
        if not controller.is_proper:
            return None
        if controller.order > self.order:
            raise InputError(f"The given controller has order {controller.order}, but the structure has {self.order}.")
        given: StateSpace = controller if is_tridiagonal(controller.A) else tridiagonal_form(controller)
        A, B, C = _random_modes(self.order - controller.order, rng, scale)
        return {
            "A": linalg.block_diag(given.A, A),
            "B": np.vstack([given.B, B]),
            "C": np.hstack([given.C, np.zeros_like(C)]),
            "D": given.D,
        }


def _random_modes(order: int, rng: np.random.Generator, scale: Scale) -> tuple[Array, Array, Array]:
    """A, B and C of stable modes within a factor 5 of the scale's frequency, each with about the scale's gain.

    Half of the pairs of modes are complex, with a damping between 0.27 and 0.98.
    """
    rates = scale.frequency * 10 ** rng.uniform(-0.7, 0.7, order)
    A = np.diag(-rates)
    for i in range(0, order - 1, 2):
        if rng.random() < 0.5:
            rates[i + 1] = rates[i]
            angle = rng.uniform(0.2, 1.3)
            cosine, sine = np.cos(angle), np.sin(angle)
            A[i : i + 2, i : i + 2] = rates[i] * np.array([[-cosine, sine], [-sine, -cosine]])
    if scale.dt is not None and order:
        A, rates = linalg.expm(A * scale.dt), -np.expm1(-rates * scale.dt)
    # B and C share each mode's gain evenly, so that neither meets a limit long before the other.
    share = np.sqrt(np.linalg.norm(scale.controls) / np.linalg.norm(scale.measurements))
    B = np.outer(np.sqrt(rates), scale.measurements * share)
    C = np.outer(scale.controls / share, np.sqrt(rates))
    return A, B * rng.standard_normal(B.shape), C * rng.standard_normal(C.shape)
