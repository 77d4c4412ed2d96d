"""Controllers of any given order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from peakgain.models.arrays import Array, as_count
from peakgain.models.capacity import MAX_TUNABLES, check_capacity
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError
from peakgain.models.structures.structure import Block, Matrices, Scale, Structure, Symbols

# Beyond this condition number, the modal form has lost half of its digits.
MODAL_CONDITION = 1e8


@dataclass(frozen=True, eq=False)
class FixedOrder(Structure):
    """A controller with `order` states. Its parameters are A, B, C and D.

    A is tridiagonal, which loses nothing: every matrix with distinct eigenvalues is similar to such a one.
    """

    name = "fixed-order"
    reports_parameters = False

    order: int

    def __post_init__(self) -> None:
        super().__post_init__()
        order = as_count("The controller's order", self.order, least=0)
        check_capacity(f"The A of a controller of order {order:,}", 3 * order - 2, "tunable parameters", MAX_TUNABLES)

    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        n = self.order
        return {
            "A": Block(_band(n), "rate"),
            "B": Block.full(n, measurements),
            "C": Block.full(controls, n),
            "D": Block.full(controls, measurements),
        }

    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        return parameters["A"], parameters["B"], parameters["C"], parameters["D"]

    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        return {**_random_modes(self.order, rng, scale), "D": scale.gain(rng)}

    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        """A controller of lower order gets further modes, which its output does not see yet."""
        if controller.order > self.order:
            raise InputError(f"The given controller has order {controller.order}, but the structure has {self.order}.")
        A, B, C = controller.A, controller.B, controller.C
        if A[~_band(len(A))].any():
            A, basis = linalg.cdf2rdf(*np.linalg.eig(A))
            if np.linalg.cond(basis) > MODAL_CONDITION:
                return None
            B, C = np.linalg.solve(basis, B), C @ basis
        added = _random_modes(self.order - controller.order, rng, scale)
        A, B, C = linalg.block_diag(A, added["A"]), np.vstack([B, added["B"]]), np.hstack([C, 0 * added["C"]])
        return {"A": A, "B": B, "C": C, "D": controller.D}


def _band(order: int) -> np.ndarray:
    return np.asarray(np.abs(np.subtract.outer(np.arange(order), np.arange(order))) <= 1)


def _random_modes(order: int, rng: np.random.Generator, scale: Scale) -> dict[str, Array]:
    """Stable modes round the scale's frequency, some in complex pairs, each with about the scale's gain."""
    rates = scale.frequency * 10 ** rng.uniform(-0.7, 0.7, order)
    A = np.diag(-rates)
    for i in range(0, order - 1, 2):
        if rng.random() < 0.5:
            rates[i + 1], angle = rates[i], rng.uniform(0.2, 1.3)
            A[i : i + 2, i : i + 2] = rates[i] * (
                np.sin(angle) * np.array([[0, 1], [-1, 0]]) - np.cos(angle) * np.eye(2)
            )
    if scale.dt is not None and order:
        A, rates = linalg.expm(A * scale.dt), -np.expm1(-rates * scale.dt)
    # B and C share each mode's gain evenly, so that neither meets a limit long before the other.
    share = np.sqrt(np.linalg.norm(scale.controls) / np.linalg.norm(scale.measurements))
    B = np.outer(np.sqrt(rates), scale.measurements * share)
    C = np.outer(scale.controls / share, np.sqrt(rates))
    return {"A": A, "B": B * rng.standard_normal(B.shape), "C": C * rng.standard_normal(C.shape)}
