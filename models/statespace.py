"""Linear systems of finite order, and the checks on the matrices that a user gives for one.

A system made from a user's matrices is exact. One that was computed, by realising a transfer function or by closing a
loop, also has a `Rounding`, which says how far its matrices may be from the true ones. The optimiser reads only the
matrices. The analysis proves its claims for every system within the rounding, and so for the true one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from peakgain.models.arrays import Array, ComplexArray, as_matrix, as_number, size_of
from peakgain.models.capacity import MAX_STATES, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.exact import ExactSystem, Fractions, Recipe, fractions
from peakgain.models.rounding import Ball

# A larger system keeps no recipe: exact arithmetic would be too slow, and the recipe keeps its parts in memory.
MAX_EXACT_ORDER = 200


class Rounding(NamedTuple):
    """Bounds on the error of each entry of A, B, C and D, and the recipe for the true system if there is one."""

    A: Array
    B: Array
    C: Array
    D: Array
    recipe: Recipe | None = None


class Balls(NamedTuple):
    """A system's matrices, each with the bounds on its error."""

    A: Ball
    B: Ball
    C: Ball
    D: Ball


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx = A x + B u and y = C x + D u, in continuous time or, with a sample time `dt`, in discrete time.

    The constructor trusts its arguments. What a user gives goes through `state_space`. `rounding` is None if the
    matrices are exact. It belongs to these very matrices, so a changed copy is made by `from_balls`, not by `replace`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | None = None
    rounding: Rounding | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for matrix in (self.A, self.B, self.C, self.D):
            matrix.setflags(write=False)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return self.D.shape[0], self.D.shape[1]

    @property
    def is_proper(self) -> bool:
        """Whether the four matrices are the whole system. A controller may have derivatives besides."""
        return True

    def response(self, points: ComplexArray) -> ComplexArray:
        """The transfer matrix C (sI − A)⁻¹ B + D at complex points, by one LU factorisation for each.

        Parameters
        ----------
        points : array of complex
            Values of s, or of z in discrete time. For the frequency response at ω rad/s, give s = jω.

        Returns
        -------
        array of complex
            Its shape is (points, outputs, inputs).

        Examples
        --------
        >>> lag = pg.Controller([[-1]], [[1]], [[1]], [[0]])
        >>> complex(lag.response(np.array([1j]))[0, 0, 0])
        (0.5-0.5j)
        """
        identity = np.eye(self.order)
        values = [self.C @ np.linalg.solve(s * identity - self.A, self.B) + self.D for s in points]
        return np.array(values, dtype=complex).reshape(len(points), *self.shape)


def check_proper(system: StateSpace) -> None:
    """Refuse a controller with derivatives, where its four matrices would be taken for the whole of it."""
    if not system.is_proper:
        raise InputError(
            "The controller is improper: it differentiates without a filter. It can be tuned and evaluated in a linear "
            "loop, but this needs a proper one, such as a PID with tf > 0."
        )


def balls(system: StateSpace) -> Balls:
    """The system's matrices with their error bounds, which are zero for an exact system."""
    check_proper(system)
    matrices = system.A, system.B, system.C, system.D
    if system.rounding is None:
        return Balls(*map(Ball.exact, matrices))
    return Balls(*map(Ball, matrices, system.rounding[:4]))


def from_balls(A: Ball, B: Ball, C: Ball, D: Ball, dt: float | None, recipe: Recipe | None = None) -> StateSpace:
    """The system with these matrices and error bounds. Without a recipe, only the bounds say what the true one is."""
    rounding = None
    if any(matrix.radius.any() for matrix in (A, B, C, D)):
        kept = recipe if len(A.center) <= MAX_EXACT_ORDER else None
        rounding = Rounding(A.radius, B.radius, C.radius, D.radius, kept)
    return StateSpace(A.center, B.center, C.center, D.center, dt, rounding=rounding)


def exact_form(system: StateSpace) -> ExactSystem | None:
    """The true system in rational arithmetic, or None if that is not known or too large."""
    if system.rounding is not None:
        return None if system.rounding.recipe is None else system.rounding.recipe()
    matrices = system.A, system.B, system.C, system.D
    if system.order > MAX_EXACT_ORDER or not all(np.isfinite(matrix).all() for matrix in matrices):
        return None
    return ExactSystem(*map(fractions, matrices))


def static(D: Array, dt: float | None = None) -> StateSpace:
    """The system with no states, y = D u."""
    return StateSpace(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), np.array(D, float), dt)


def exact_gain(D: Ball, in_fractions: Callable[[], Fractions], dt: float | None) -> StateSpace:
    """The static gain whose true matrix is `in_fractions()`, and which is rounded to D."""
    A, B, C, _ = balls(static(D.center, dt))
    return from_balls(A, B, C, D, dt, partial(_static_in_fractions, in_fractions))


def _static_in_fractions(in_fractions: Callable[[], Fractions]) -> ExactSystem:
    D = in_fractions()
    return ExactSystem(np.zeros((0, 0), object), D[:0], D[:, :0], D)


def unforced(A: Ball, dt: float | None = None) -> StateSpace:
    """dx = A x alone, with one input and one output that are not connected."""
    order = len(A.center)
    B, C, D = (Ball.exact(np.zeros(shape)) for shape in ((order, 1), (1, order), (1, 1)))
    return from_balls(A, B, C, D, dt)


def within_rounding(system: StateSpace) -> StateSpace:
    """The system without its recipe. What is proved of it holds for the true system and for the rounded matrices."""
    return system if system.rounding is None else from_balls(*balls(system), system.dt)


def dual(system: StateSpace) -> StateSpace:
    """The system whose transfer matrix is the transpose."""
    A, B, C, D = balls(system)
    return from_balls(A.T, C.T, B.T, D.T, system.dt, partial(_exact_dual, system))


def _exact_dual(system: StateSpace) -> ExactSystem | None:
    exact = exact_form(system)
    return None if exact is None else exact.dual


def boundary_points(frequencies: Array, dt: float | None) -> ComplexArray:
    """Where the frequencies, in rad/s, lie on the edge of the stable region: jω, or exp(jω dt)."""
    return np.asarray(1j * frequencies if dt is None else np.exp(1j * frequencies * dt), dtype=complex)


def as_sample_time(dt: Any) -> float | None:
    """None, or the 0 that python-control uses, means continuous time."""
    return None if dt is None else as_number("dt", dt, least=0) or None


def as_state_matrix(value: Any) -> Array:
    """A user's A, checked."""
    if hasattr(value, "shape") and len(value.shape) == 2:  # before a sparse matrix is made dense
        check_capacity("A", max(value.shape), "states", MAX_STATES)
    A = as_matrix("A", value)
    if A.shape[0] != A.shape[1]:
        raise InputError(f"A is {size_of(A)}; it must be square.")
    check_capacity("A", len(A), "states", MAX_STATES)
    return A


def as_input_matrix(name: str, value: Any, A: Array) -> Array:
    """A user's B, checked against A."""
    B = as_matrix(name, value, rows=len(A))
    if len(B) != len(A):
        hint = " Is it transposed?" if B.shape[1] == len(A) else ""
        raise InputError(f"{name} has {len(B)} rows, but A is {size_of(A)}.{hint}")
    return B


def as_output_matrix(name: str, value: Any, A: Array) -> Array:
    """A user's C, checked against A."""
    C = as_matrix(name, value, columns=len(A))
    if C.shape[1] != len(A):
        hint = " Is it transposed?" if len(C) == len(A) else ""
        raise InputError(f"{name} has {C.shape[1]} columns, but A is {size_of(A)}.{hint}")
    return C


def as_direct_matrix(name: str, value: Any, outputs: int, inputs: int) -> Array:
    """A user's D, checked against the sizes of its signals. A plain 0 stands for a zero matrix of any size."""
    D = as_matrix(name, value, outputs, inputs)
    if D.shape == (outputs, inputs):
        return D
    if D.size <= 1 and not D.any():
        return np.zeros((outputs, inputs))
    hint = " Is it transposed?" if D.shape == (inputs, outputs) else ""
    raise InputError(f"{name} is {size_of(D)}, but its output and input make it {outputs}×{inputs}.{hint}")


def state_space(A: Any, B: Any, C: Any, D: Any = 0, dt: Any = None) -> StateSpace:
    """A system from a user's matrices, checked. With an empty A, it is the static gain D."""
    A, dt = as_state_matrix(A), as_sample_time(dt)
    if not len(A):
        for name, matrix in (("B", B), ("C", C)):
            if as_matrix(name, matrix).size:
                raise InputError(f"{name} has entries, but A is empty.")
        return static(as_matrix("D", D), dt)
    B, C = as_input_matrix("B", B, A), as_output_matrix("C", C, A)
    return StateSpace(A, B, C, as_direct_matrix("D", D, len(C), B.shape[1]), dt)
