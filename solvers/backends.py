"""CasADi's NLP solvers, each with the options that keep it quiet and brief."""

import ctypes
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from peakgain.formulations.nlp.epigraph import Nlp
from peakgain.models.arrays import Array
from peakgain.models.errors import InputError, RunError

# A subproblem is valid near its centre only, so solving it to the end is wasted work.
ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Backend:
    """A plugin. A user's options join `options`, which go under the plugin's own name if it `is_nested`.

    `exact` chooses the exact Hessian or the plugin's own approximation; None chooses by the Hessian's cost.
    """

    plugin: str
    options: Mapping[str, Any] = field(default_factory=dict)
    is_nested: bool = False
    exact: bool | None = None
    is_noisy: bool = False

    def solve(self, nlp: Nlp, arguments: Mapping[str, Array]) -> tuple[Array, dict[str, Array], int]:
        """The variables, the multipliers and the count of iterations. A failure raises RunError."""
        solver = self.built(nlp)
        try:
            with silenced() if self.is_noisy else nullcontext():
                found = solver(**arguments)
            iterations = max(int(solver.stats().get("iter_count", 1)), 1)
        except RuntimeError as error:
            raise RunError(f"The solver {self.plugin} failed: {_cause(error)}") from None
        z, lam_x, lam_g = (found[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
        if not np.isfinite(np.concatenate([z, lam_x, lam_g])).all():
            raise RunError(f"The solver {self.plugin} returned NaN.")
        return z, {"lam_x0": lam_x, "lam_g0": lam_g}, iterations

    def built(self, nlp: Nlp) -> ca.Function:
        if (key := repr(self)) not in nlp.solvers:
            nlp.solvers[key] = self._build(nlp)
        return nlp.solvers[key]

    def _build(self, nlp: Nlp) -> ca.Function:
        own, options = dict(self.options), {"print_time": False, "error_on_fail": False, "show_eval_warnings": False}
        options.update(calc_lam_p=False, no_nlp_grad=self.plugin == "ipopt")
        cache: dict[str, Any] = {"nlp_jac_g": nlp.jacobian} if self.plugin == "ipopt" else {}
        if self.plugin in ("ipopt", "sqpmethod"):
            exact = nlp.has_cheap_hessian if self.exact is None else self.exact
            own.setdefault("hessian_approximation", "exact" if exact else "limited-memory")
            if own["hessian_approximation"] == "exact":
                cache["nlp_hess_l"] = nlp.hessian(triangular=self.plugin == "ipopt")
        settings = {**options, "cache": cache, **({self.plugin: own} if self.is_nested else own)}
        try:
            with silenced() if self.is_noisy else nullcontext():
                return ca.nlpsol("solver", self.plugin, {"x": nlp.z, "p": nlp.p, "f": nlp.f, "g": nlp.g}, settings)
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(f"The solver {self.plugin} cannot be set up: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    """CasADi's message, without its source locations."""
    lines = [line.rpartition(".cpp:")[2].lstrip("0123456789: ") for line in str(error).splitlines() if line.strip()]
    return " ".join(line for line in lines if not line.startswith(("Error in", "Assertion")))[:300]


@contextmanager
def silenced() -> Iterator[None]:
    """Some plugins print from C, past sys.stdout, and would spoil the output of --json."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(kept, 1)
            os.close(kept)


IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the results
    "max_iter": ITERATIONS,
    "tol": 1e-6,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mu_strategy": "adaptive",
    "mu_init": 1e-4,
    "warm_start_init_point": "yes",
    **dict.fromkeys(("warm_start_bound_push", "warm_start_slack_bound_push", "warm_start_mult_bound_push"), 1e-4),
    "limited_memory_max_history": 12,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
SQP = {
    "qpsol": "daqp",
    "qpsol_options": {"error_on_fail": False},
    "convexify_strategy": "eigen-clip",
    "convexify_margin": 1e-4,
    "max_iter": 8,
    **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
}

BACKENDS = {
    "ipopt": Backend("ipopt", IPOPT, is_nested=True),
    "ipopt-exact": Backend("ipopt", IPOPT, is_nested=True, exact=True),
    "ipopt-lbfgs": Backend("ipopt", IPOPT, is_nested=True, exact=False),
    "sqpmethod": Backend("sqpmethod", SQP, exact=True, is_noisy=True),
    "uno": Backend("uno", {"preset": "filtersqp", "max_iterations": 10}, is_nested=True, is_noisy=True),
    "sleqp": Backend("sleqp", {"max_iter": ITERATIONS, "print_level": 0}, is_noisy=True),
    "fatrop": Backend("fatrop", {"max_iter": ITERATIONS, "print_level": 0}, is_nested=True, is_noisy=True),
}
