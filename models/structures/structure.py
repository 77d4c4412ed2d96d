"""What every controller structure provides, and the settings that all of them share.

A structure is a family of controllers, such as all PIDs. It knows nothing of the plant. It names its parameters
(`blocks`), builds the controller's matrices from them (`matrices`), draws random values for them (`guess`), and finds
them for a given controller (`read`). A `Parametrization` then sizes it for one plant.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import casadi as ca
import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError

Symbols = Mapping[str, ca.SX]
Matrices = tuple[ca.SX, ca.SX, ca.SX, ca.SX]
Kind = Literal["gain", "rate", "time", "bounded"]

# The settings of a structure that are keyed by the names of its parameters.
KEYED_SETTINGS = ("fixed", "bounds", "start")


@dataclass(frozen=True, eq=False)
class Block:
    """The shape and kind of one named parameter.

    Attributes
    ----------
    pattern : array of bool
        True where an entry may be tuned. The other entries are zero.
    kind : {"gain", "rate", "time", "bounded"}
        `Limits.gain` bounds a gain, and `Limits.speed` a rate. A time is tuned as its logarithm, and may be fixed at 0.
        A "bounded" parameter has bounds of its own, and no limit applies to it.
    """

    pattern: np.ndarray
    kind: Kind = "gain"

    @classmethod
    def full(cls, rows: int, columns: int, kind: Kind = "gain") -> "Block":
        """A parameter of which every entry may be tuned."""
        return cls(np.ones((rows, columns), bool), kind)


@dataclass(frozen=True, eq=False)
class Scale:
    """The typical size of a controller for some plant, round which random controllers are drawn.

    Attributes
    ----------
    controls, measurements : array
        The gain from measurement j to control i is of the size controls[i]·measurements[j].
    frequency : float
        The intended crossover, in rad/s.
    dt : float or None
        The sample time, or None in continuous time.
    """

    controls: Array
    measurements: Array
    frequency: float
    dt: float | None

    def times(self, factor: float) -> "Scale":
        """This scale with every gain multiplied by `factor`."""
        return replace(self, controls=self.controls * factor)

    def gain(self, rng: np.random.Generator) -> Array:
        """A random static gain of this size."""
        sizes = np.outer(self.controls, self.measurements)
        return np.asarray(sizes * rng.standard_normal(sizes.shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(ABC):
    """A family of controllers, with named parameters to tune.

    Parameters
    ----------
    fixed : dict, optional
        Values at which entries are held, by the parameter's name. None or NaN leaves an entry free. Here and in the
        next two, one number serves a whole matrix.
    bounds : dict, optional
        (lower, upper) for each parameter, where None is no bound.
    start : dict, optional
        The values from which the first start begins.
    constraints : callable, optional
        Takes the parameters by name, as CasADi symbols, and returns a list of comparisons written with <=, >= or ==.
    """

    name: ClassVar[str]
    # False where the parameters are the controller's own matrices, which a result gives anyway.
    reports_parameters: ClassVar[bool] = True

    fixed: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    constraints: Callable[[Symbols], Any] | None = None

    def __post_init__(self) -> None:
        for setting in KEYED_SETTINGS:
            given = getattr(self, setting)
            if not isinstance(given, Mapping | None):
                raise InputError(f'{setting} must be keyed by the parameters\' names, as in {setting}={{"kp": ...}}.')
            object.__setattr__(self, setting, dict(given or {}))  # a copy, which the caller cannot change later
        if self.constraints is not None and not callable(self.constraints):
            raise InputError('constraints must be a function, as in lambda p: [p["kp"] <= 2 * p["ki"]].')

    @abstractmethod
    def blocks(self, controls: int, measurements: int) -> dict[str, Block]:
        """The parameters, for a plant of these sizes.

        Parameters
        ----------
        controls, measurements : int
            The sizes of u and y.

        Returns
        -------
        dict
            Each parameter's `pattern` of tunable entries and its `kind`, by name.

        Examples
        --------
        >>> {name: block.pattern.shape for name, block in pg.PI().blocks(1, 2).items()}
        {'kp': (1, 2), 'ki': (1, 2)}
        """

    @abstractmethod
    def matrices(self, parameters: Symbols, dt: float | None) -> Matrices:
        """The controller's matrices, as expressions in its parameters.

        Parameters
        ----------
        parameters : dict of casadi.SX
            Each parameter by name. Entries that are fixed at zero come as structural zeros.
        dt : float or None
            The sample time, or None in continuous time.

        Returns
        -------
        tuple of casadi.SX
            A, B, C and D.

        Examples
        --------
        >>> import casadi
        >>> print(*pg.PI().matrices({"kp": casadi.SX.sym("kp"), "ki": casadi.SX.sym("ki")}, None))
        0 1 ki kp
        """

    def derivative(self, parameters: Symbols, dt: float | None) -> ca.SX | None:
        """The gain of an unfiltered dy/dt, which adds to what `matrices` describes.

        Parameters
        ----------
        parameters : dict of casadi.SX
            Each parameter by name. Entries that are fixed at zero come as structural zeros.
        dt : float or None
            The sample time, or None in continuous time.

        Returns
        -------
        casadi.SX or None
            None unless the structure is improper, as the ideal PID is.

        Examples
        --------
        >>> import casadi
        >>> print(pg.PID().derivative({"kd": casadi.SX.sym("kd"), "tf": casadi.SX(1, 1)}, None))
        kd
        """
        return None

    @abstractmethod
    def guess(self, rng: np.random.Generator, scale: Scale) -> dict[str, Any]:
        """Random values for the parameters, from which a search can start.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        scale : Scale
            The typical gains and the crossover frequency for the plant.

        Returns
        -------
        dict
            A value for each parameter. `fixed` and `bounds` are applied afterwards.

        Examples
        --------
        >>> from peakgain.models.structures.structure import Scale
        >>> sorted(pg.PID().guess(np.random.default_rng(0), Scale(np.ones(1), np.ones(1), 1.0, None)))
        ['kd', 'ki', 'kp', 'tf']
        """

    @abstractmethod
    def read(self, controller: Controller, rng: np.random.Generator, scale: Scale) -> dict[str, Any] | None:
        """The values of the parameters that give a controller.

        Parameters
        ----------
        controller : Controller
            The controller to express in this structure.
        rng : numpy.random.Generator
            Draws any parameters that the controller leaves open.
        scale : Scale
            The typical size of those parameters.

        Returns
        -------
        dict or None
            A value for each parameter, or None if they must be found by fitting the frequency response.

        Examples
        --------
        >>> from peakgain.models.structures.structure import Scale
        >>> integrating = pg.Controller([[0]], [[2]], [[3]], [[5]])  # 5 + 6/s
        >>> found = pg.PI().read(integrating, np.random.default_rng(0), Scale(np.ones(1), np.ones(1), 1.0, None))
        >>> found["kp"].item(), found["ki"].item()
        (5.0, 6.0)
        """


def constant(D: ca.SX) -> Matrices:
    """The matrices of the controller u = D y."""
    return ca.SX(0, 0), ca.SX(0, D.size2()), ca.SX(D.size1(), 0), D
