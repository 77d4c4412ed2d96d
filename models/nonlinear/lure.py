"""Lur'e loops: a linear plant whose output q comes back to its input p through a static non-linearity.

A loop also holds what the user says about φ. Those are claims: the analysis proves them, or marks what rests on them.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array, as_array
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.formulas import Channel, Formulas, formulas
from peakgain.models.nonlinear.nonlinearity import Nonlinearity
from peakgain.models.nonlinear.symbolic import from_casadi
from peakgain.models.parameter import Values
from peakgain.models.plant import CONTROL, Plant
from peakgain.models.transforms.contraction import Contraction
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.models.transforms.polyhedral import Polyhedral
from peakgain.models.transforms.zames_falb import ZamesFalb

# The plant's input that φ drives, and its output that φ reads.
P = "p"
Q = "q"


@dataclass(frozen=True, eq=False, init=False)
class Lure:
    """A linear plant in feedback with a static non-linearity, p = φ(t, q).

    Parameters
    ----------
    plant : Plant
        It has an input p and an output q, and may have u, y and any other signals.
    nonlinearity : str, list of str, CasADi expression, callable or built-in
        φ, such as "tanh(q)" or `Saturation()`. Text is a formula in q1, q2, ... and t for each entry of p.
    sector : array_like, optional
        Your claim that a·q² ≤ φ·q ≤ b·q², as [a, b] or one such pair for each channel. Without it, one is derived.
    asymptotic_sector : array_like, optional
        The same claim for large |q| alone.
    steady_state : array_like, optional
        A guess at the plant's states, or at q, that picks one equilibrium among several.
    multiplier : Multiplier, ZamesFalb or Contraction, optional
        A dynamic bound on φ to try besides the sectors.
    polyhedral : Polyhedral, optional
        Your own norms for the polyhedral test.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
    >>> pg.certify(pg.Lure(plant, "0.5*tanh(q)")).kind
    'l2'
    """

    plant: Plant
    nonlinearity: Nonlinearity
    sector: Array | None
    asymptotic_sector: Array | None
    steady_state: Array | None
    multiplier: Any
    polyhedral: Polyhedral | None

    def __init__(
        self,
        plant: Plant,
        nonlinearity: Any,
        *,
        sector: Any = None,
        asymptotic_sector: Any = None,
        steady_state: Any = None,
        multiplier: Multiplier | ZamesFalb | Contraction | None = None,
        polyhedral: Polyhedral | None = None,
    ) -> None:
        if not isinstance(plant, Plant):
            raise InputError(f"A non-linear loop needs a Plant, not {type(plant).__name__}.")
        if P not in plant.inputs or Q not in plant.outputs:
            raise InputError("A non-linear loop is p = φ(q), so its plant needs an input p and an output q.")
        shape = plant.inputs[P], plant.outputs[Q]
        phi = as_nonlinearity(nonlinearity, shape[1])
        if phi.shape != shape:
            raise InputError(
                f"The non-linearity maps {phi.shape[1]} channels to {phi.shape[0]}, "
                f"but the plant's q has {shape[1]} and its p has {shape[0]}."
            )
        if not isinstance(multiplier, Multiplier | ZamesFalb | Contraction | None):
            raise InputError("multiplier must be a Multiplier, a ZamesFalb or a Contraction.")
        if not isinstance(polyhedral, Polyhedral | None):
            raise InputError("polyhedral must be a Polyhedral, as in Polyhedral(T, S).")
        for bound in filter(None, (multiplier, polyhedral)):
            bound.check_fits(plant)
        object.__setattr__(self, "plant", plant)
        object.__setattr__(self, "nonlinearity", phi)
        object.__setattr__(self, "multiplier", multiplier)
        object.__setattr__(self, "polyhedral", polyhedral)
        object.__setattr__(self, "sector", self._claim("sector", sector))
        object.__setattr__(self, "asymptotic_sector", self._claim("asymptotic_sector", asymptotic_sector))
        object.__setattr__(
            self, "steady_state", None if steady_state is None else as_array("steady_state", steady_state).reshape(-1)
        )
        if self.steady_state is not None and not plant.parameters:
            self._check_guess(len(self.steady_state))

    @property
    def channels(self) -> tuple[Channel, ...] | None:
        """The scalar functions that make up φ, or None if it does not act channel by channel."""
        return self.nonlinearity.channels if isinstance(self.nonlinearity, Formulas) else None

    @property
    def disturbances(self) -> tuple[str, ...]:
        """The inputs that come from outside."""
        return tuple(name for name in self.plant.inputs if name not in (P, CONTROL))

    def at(self, values: Values) -> "Lure":
        """Give the plant's parameters their values.

        Parameters
        ----------
        values : dict
            A number for each parameter, keyed by the parameter or its name.

        Returns
        -------
        Lure

        Examples
        --------
        >>> plant = pg.Plant([[-pg.Parameter("a")]], B={"p": 1}, C={"q": 1})
        >>> pg.certify(pg.Lure(plant, "2*tanh(q)").at({"a": 3})).kind
        'l2'
        """
        return self.around(self.plant.at(values))

    def around(self, plant: Plant) -> "Lure":
        """The same non-linearity and claims round another plant.

        Parameters
        ----------
        plant : Plant
            Its p and q have the sizes of this loop's.

        Returns
        -------
        Lure

        Examples
        --------
        >>> loop = pg.Lure(pg.Plant([[-1]], B={"p": 1}, C={"q": 1}), "2*tanh(q)")
        >>> pg.certify(loop.around(pg.Plant([[-3]], B={"p": 1}, C={"q": 1}))).kind
        'l2'
        """
        loop = copy.copy(self)
        object.__setattr__(loop, "plant", plant)
        if loop.steady_state is not None and not plant.parameters:
            loop._check_guess(len(loop.steady_state))
        return loop

    def _check_guess(self, size: int) -> None:
        states, outputs = core_of(self.plant.system).order, self.plant.outputs[Q]
        if size not in (states, outputs):
            raise InputError(f"steady_state has {size} entries. Give the plant's {states} states, or q's {outputs}.")

    def _claim(self, name: str, value: Any) -> Array | None:
        """A claimed sector, as one row (a, b) for each channel."""
        if value is None:
            return None
        if self.channels is None:
            raise InputError(f"{name} is for a non-linearity that acts channel by channel, and this one is coupled.")
        pairs, count = as_array(name, value), len(self.channels)
        if pairs.shape not in ((2,), (1, 2), (count, 2)):
            raise InputError(f"{name} must be [a, b], or one such pair for each of the {count} channels.")
        if np.any(pairs[..., 0] > pairs[..., 1]):
            raise InputError(f"{name} has a pair [a, b] with a > b. Put the lower slope first.")
        return np.broadcast_to(pairs, (count, 2))


def as_nonlinearity(given: Any, inputs: int) -> Nonlinearity:
    """Any form that a user may give, for a q of `inputs` channels."""
    if isinstance(given, Nonlinearity):
        return given.sized(inputs)
    if isinstance(given, list | tuple) and any(isinstance(entry, ca.SX | ca.MX) for entry in given):
        return from_casadi(ca.vertcat(*given), inputs)
    if isinstance(given, Sequence):
        return formulas(given, inputs)
    if isinstance(given, type):
        raise InputError(f"The non-linearity is the class {given.__name__}. Call it, as in {given.__name__}().")
    if isinstance(given, ca.SX | ca.MX) or callable(given):
        return from_casadi(given, inputs)
    raise InputError(
        f"The non-linearity is of type {type(given).__name__}. "
        'Give text, as in ["tanh(q1)"], a CasADi expression or function, or a built-in such as Saturation().'
    )
