"""CasADi's NLP solvers, each with the options that keep it quiet and brief, and the check of a user's options.

A solver that cannot run does not always say so: IPOPT with a missing linear solver returns its starting point, and
Uno passes over options that it does not know. So a user's options are first tried on a tiny problem, and the status of
every later solve is read.
"""

import ctypes
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from peakgain.formulations.nlp.epigraph import Nlp
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError, RunError

# A subproblem is valid near its centre only, so solving it to the end is wasted work.
ITERATIONS = 30
# The statuses which mean that a solver did not run. One that ran out of iterations still proposes a useful step.
FAILURES = frozenset(
    {
        "SOLVER_RET_NAN",
        "SOLVER_RET_EXCEPTION",
        "Invalid_Option",
        "Invalid_Problem_Definition",
        "Invalid_Number_Detected",
        "Unrecoverable_Exception",
        "NonIpopt_Exception_Thrown",
        "Insufficient_Memory",
        "Internal_Error",
    }
)
# CasADi's own options, for every plugin.
QUIET = {"print_time": False, "error_on_fail": False, "show_eval_warnings": False, "calc_lam_p": False}
# The Python types that suit each of Uno's codes for the type of an option.
UNO_TYPES: dict[int, tuple[type, ...]] = {0: (int,), 1: (float, int), 2: (bool,), 3: (str,)}

# CasADi releases the interpreter's lock while it solves. A solver keeps the state of its latest solve, and the Fortran
# codes under several plugins keep global state, so threads take turns at building and calling solvers.
_SOLVER_LOCK = threading.Lock()


class SolverSetupError(InputError):
    """The solver cannot run with its options, whatever the problem."""


@dataclass(frozen=True, eq=False)
class Backend:
    """One of CasADi's `nlpsol` plugins, with its options.

    Attributes
    ----------
    plugin : str
        CasADi's name for it.
    options : mapping
        The solver's options.
    is_nested : bool
        Whether CasADi wants these options in a dictionary under the plugin's name.
    exact_hessian : bool or None
        The exact Hessian, or the plugin's own approximation. None chooses the exact one while it is cheap.
    """

    plugin: str
    options: Mapping[str, Any] = field(default_factory=dict)
    is_nested: bool = False
    exact_hessian: bool | None = None

    def with_options(self, options: Mapping[str, Any]) -> "Backend":
        """This solver with a user's options as well. An InputError names an option with which it cannot run."""
        if options and (fault := self._fault_with(options)):
            # Some options work only together, so the culprits are those whose removal mends the rest.
            culprits = [name for name in options if not self._fault_with(_without(options, name))]
            culprits = culprits or [name for name in options if self._fault_with({name: options[name]})]
            named = ", ".join(f"{name} = {options[name]!r}" for name in culprits or options)
            raise SolverSetupError(
                f"The solver {self.plugin} cannot run with the option {named}: {fault.rstrip('.')}. "
                "Correct the option, or leave it out."
            )
        return replace(self, options={**self.options, **options})

    def solve(self, nlp: Nlp, arguments: Mapping[str, Array]) -> tuple[Array, dict[str, Array], int]:
        """The variables, the multipliers and the count of iterations. A solver that fails raises RunError."""
        solver = self.built(nlp)
        try:
            with _SOLVER_LOCK:
                found = solver(**arguments)
                statistics = _statistics(solver)
        except RuntimeError as error:
            raise RunError(f"The solver {self.plugin} failed: {_cause(error)}") from None
        if failure := _failure(statistics):
            raise RunError(f"The solver {self.plugin} failed: {failure}.")
        z, lam_x, lam_g = (found[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
        if not np.isfinite(np.concatenate([z, lam_x, lam_g])).all():
            raise RunError(f"The solver {self.plugin} returned NaN.")
        return z, {"lam_x0": lam_x, "lam_g0": lam_g}, max(int(statistics.get("iter_count", 1)), 0)

    def built(self, nlp: Nlp) -> ca.Function:
        """CasADi's solver for this NLP. It is built once, and kept with the NLP."""
        with _SOLVER_LOCK:
            if (key := repr(self)) not in nlp.solvers:
                nlp.solvers[key] = self._build(nlp)
            return nlp.solvers[key]

    def _build(self, nlp: Nlp) -> ca.Function:
        own, is_ipopt = dict(self.options), self.plugin == "ipopt"
        derivatives: dict[str, Any] = {"nlp_jac_g": nlp.jacobian} if is_ipopt else {}
        if self.plugin in ("ipopt", "sqpmethod"):
            is_exact = nlp.has_cheap_hessian if self.exact_hessian is None else self.exact_hessian
            own.setdefault("hessian_approximation", "exact" if is_exact else "limited-memory")
            if own["hessian_approximation"] == "exact":
                derivatives["nlp_hess_l"] = nlp.hessian(triangular=is_ipopt)
        settings = {"no_nlp_grad": is_ipopt, "cache": derivatives, **self._settings(own)}
        problem = {"x": nlp.z, "p": nlp.p, "f": nlp.f, "g": nlp.g}
        try:
            return ca.nlpsol("solver", self.plugin, problem, settings)
        except RuntimeError as error:
            raise SolverSetupError(f"The solver {self.plugin} cannot be set up: {_cause(error)}") from None

    def _settings(self, own: Mapping[str, Any]) -> dict[str, Any]:
        return {**QUIET, self.plugin: dict(own)} if self.is_nested else {**QUIET, **own}

    def _fault_with(self, options: Mapping[str, Any]) -> str | None:
        """Why the solver cannot solve a tiny problem with these further options, or None if it can."""
        if self.plugin == "uno" and (fault := _uno_fault(options)):
            return fault
        x = ca.MX.sym("x", 2)
        problem = {"x": x, "f": ca.sumsqr(x - 1), "g": ca.sumsqr(x)}
        settings = self._settings({**self.options, **options})
        try:
            with _SOLVER_LOCK:
                solver = ca.nlpsol("trial", self.plugin, problem, settings)
                solver(x0=[0.1, 0.2], ubg=1)
        except RuntimeError as error:
            return _cause(error)
        return _failure(_statistics(solver))


def _statistics(solver: ca.Function) -> dict[str, Any]:
    """Some plugins have none after a solve that ended before its first iteration."""
    try:
        return dict(solver.stats())
    except RuntimeError:
        return {}


def _failure(statistics: Mapping[str, Any]) -> str | None:
    """The status in words, if it means that the solver did not run."""
    status = str(statistics.get("return_status"))
    if status in FAILURES or statistics.get("unified_return_status") in FAILURES:
        return f"it ended with the status '{status}'"
    return None


def _cause(error: Exception) -> str:
    """CasADi's message, without its source locations and its lists of options."""
    if isinstance(error, NotImplementedError):  # how CasADi's wrapper refuses a Python type
        return "a value is of a type that CasADi does not take"
    lines = [line.rpartition(".cpp:")[2].lstrip("0123456789: ") for line in str(error).splitlines() if line.strip()]
    noise = ("Error in", "Error calling", "Assertion", ">", "Did you mean", "Use print_options")
    return " ".join(line for line in lines if not line.startswith(noise)).strip()[:300] or "it gave no reason"


def _without(options: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key != name}


def _uno_fault(options: Mapping[str, Any]) -> str | None:
    """Uno passes over unknown options and wrong types in silence, but its C library tells each option's type."""
    files = [path for path in Path(ca.__file__).parent.glob("libuno.*") if path.suffix in (".so", ".dylib", ".dll")]
    uno = ctypes.CDLL(str(files[0])) if files else None
    if uno is None or not hasattr(uno, "uno_get_solver_option_type"):
        return None
    uno.uno_create_solver.restype = ctypes.c_void_p
    solver = ctypes.c_void_p(uno.uno_create_solver())
    codes = {name: uno.uno_get_solver_option_type(solver, str(name).encode()) for name in options}
    uno.uno_destroy_solver(solver)
    for name, code in codes.items():
        if code not in UNO_TYPES:
            return "it has no such option"
        if not isinstance(options[name], UNO_TYPES[code]):
            return f"the value must be of the type {UNO_TYPES[code][0].__name__}"
    return None


IPOPT = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the results
    "max_iter": ITERATIONS,
    # The step's promise must be right to about 1e-6, but its gradient need not vanish so exactly.
    "tol": 1e-4,
    "compl_inf_tol": 1e-6,
    "constr_viol_tol": 1e-7,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",  # the rows and the step are of order 1 already
    # Each subproblem starts next to its solution, from the last multipliers.
    "mu_strategy": "adaptive",
    "mu_init": 1e-4,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "limited_memory_max_history": 12,
    # The linear systems are small, so that ordering, scaling and refining them costs more than solving them.
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
SQPMETHOD = {
    "qpsol": "daqp",
    "qpsol_options": {"error_on_fail": False},
    "convexify_strategy": "eigen-clip",
    "convexify_margin": 1e-4,
    "max_iter": 8,
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
}
UNO = {"preset": "filtersqp", "max_iterations": 10, "logger": "SILENT"}

BACKENDS = {
    "ipopt": Backend("ipopt", IPOPT, is_nested=True),
    "ipopt-exact": Backend("ipopt", IPOPT, is_nested=True, exact_hessian=True),
    "ipopt-lbfgs": Backend("ipopt", IPOPT, is_nested=True, exact_hessian=False),
    "sqpmethod": Backend("sqpmethod", SQPMETHOD, exact_hessian=True),
    "uno": Backend("uno", UNO, is_nested=True),
    "sleqp": Backend("sleqp", {"max_iter": ITERATIONS, "print_level": 0}),
    "fatrop": Backend("fatrop", {"max_iter": ITERATIONS, "print_level": 0}, is_nested=True),
}
