"""The solvers by name. Each takes a stable point to a local optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca

from peakgain.formulations.program import Point
from peakgain.models.arrays import as_number
from peakgain.models.errors import InputError, unknown
from peakgain.solvers.backends import BACKENDS, Backend
from peakgain.solvers.descent import quasi_newton
from peakgain.solvers.refine import alternate, refine
from peakgain.solvers.reweighted import reweighted
from peakgain.solvers.search import Search

Finish = Callable[[Search, Point], Point]

NONSMOOTH = {"bfgs": quasi_newton, "reweighted": reweighted}
TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Method:
    """With `prepares`, a cheap descent goes first, and only the starts that can still win reach `finish`."""

    name: str
    alone: Finish
    backend: Backend | None = None
    prepares: bool = False

    def finish(self, search: Search, point: Point) -> Point:
        return alternate(search, point, self.backend) if self.prepares and self.backend else self.alone(search, point)


def method_named(name: Any, options: Mapping[str, Any] | None = None) -> Method:
    if not isinstance(options, Mapping | None):
        raise InputError('A solver\'s options must be keyed by name, as in options={"max_iter": 50}.')
    key, options = str(name).lower(), dict(options or {})
    if key in NONSMOOTH:
        for option in options.keys() - {"tolerance"}:
            raise unknown(f"option of {key},", option, ["tolerance"])
        tolerance = as_number("tolerance", options.get("tolerance", TOLERANCE), above=0)
        return Method(key, partial(NONSMOOTH[key], tolerance=tolerance))
    if key not in BACKENDS:
        raise unknown("solver", name, [*BACKENDS, *NONSMOOTH])
    backend = BACKENDS[key]
    # IPOPT comes with every build, and loading it may never be needed.
    if backend.plugin != "ipopt" and not ca.has_nlpsol(backend.plugin):
        raise InputError(f"The solver {key} is missing from this build of CasADi.")
    backend = backend.with_options(options)
    return Method(key, partial(refine, backend=backend), backend, prepares=True)
