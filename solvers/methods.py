"""The solvers by name. Each takes a stable point to a local optimum.

A solver is either one of CasADi's, which refines the epigraph NLP, or a method that descends on the goals themselves.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from peakgain.formulations.program import Point
from peakgain.models.arrays import as_number
from peakgain.models.errors import InputError, unknown
from peakgain.solvers.backends import BACKENDS, Backend
from peakgain.solvers.descent import bfgs, prepare
from peakgain.solvers.refine import refine, refine_with_descent
from peakgain.solvers.reweighted import reweighted
from peakgain.solvers.search import Search

# The methods that need no NLP. Each is called with a search, a stable point and a tolerance.
NONSMOOTH: dict[str, Callable[..., Point]] = {"bfgs": bfgs, "reweighted": reweighted}
# Their default tolerance, on the relative progress.
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Method:
    """A solver with its options.

    Attributes
    ----------
    name : str
        As the user gives it.
    backend : Backend or None
        The NLP solver, or None for one of `NONSMOOTH`.
    tolerance : float
        That of a method in `NONSMOOTH`.
    prepares : bool
        A cheap descent goes before the NLP solver, which gets only the starts that can still win.
    is_rough : bool
        The outcome is only the start of another search, so that descent is all that it needs.
    """

    name: str
    backend: Backend | None = None
    tolerance: float = TOLERANCE
    prepares: bool = False
    is_rough: bool = False

    def finish(self, search: Search, point: Point) -> Point:
        """Take a stable point to a local optimum."""
        if self.is_rough:
            return prepare(search, point)
        if self.backend is None:
            return NONSMOOTH[self.name](search, point, self.tolerance)
        return (refine_with_descent if self.prepares else refine)(search, point, self.backend)


def method_named(name: Any, options: Mapping[str, Any] | None = None) -> Method:
    """The solver of this name. An InputError tells of one that is unknown, or that cannot run with the options."""
    if not isinstance(options, Mapping | None):
        raise InputError('A solver\'s options must be keyed by name, as in options={"max_iter": 50}.')
    key, options = str(name).lower(), dict(options or {})
    if key in NONSMOOTH:
        for option in options.keys() - {"tolerance"}:
            raise unknown(f"option of {key},", option, ["tolerance"])
        tolerance = as_number("tolerance", options.get("tolerance", TOLERANCE), above=0)
        return Method(key, tolerance=tolerance)
    if key not in BACKENDS:
        raise unknown("solver", name, [*BACKENDS, *NONSMOOTH])
    backend = BACKENDS[key]
    # IPOPT comes with every build, and loading it may never be needed.
    if backend.plugin != "ipopt" and not ca.has_nlpsol(backend.plugin):
        raise InputError(f"The solver {key} is missing from this build of CasADi.")
    backend = backend.with_options(options)
    return Method(key, backend, prepares=True)
