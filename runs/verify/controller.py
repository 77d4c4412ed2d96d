"""Whether a stored controller is the one that the problem gives, or one that the problem's structure holds."""

from dataclasses import replace

import numpy as np

from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.responses import frequency_response
from peakgain.formulations.program import Program
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller, proper_part
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Scale
from peakgain.runs.results.result import Result
from peakgain.runs.results.verdict import with_limits
from peakgain.runs.results.wording import Document
from peakgain.runs.verify.agreement import NORM_AGREEMENT, agree

# The relative tolerance of a controller's entries, which are read into the optimiser's variables and made again.
_ENTRY_AGREEMENT = 1e-10
# A number can be the small difference of large ones, as a PID's D is of kp and its filter's gain.
# It may be off by this share of those.
_CANCELLATION = 1e-14
# Two responses are compared at these multiples of each pole's frequency, which keep clear of the pole itself.
_ROUND_A_POLE = np.array([0.013, 0.37, 1.13, 2.9, 77.0])


def is_as_given(stored: Controller, given: Controller, table: Document) -> bool:
    """Whether a stored controller is the one in the problem's [controller] `table`.

    A table with no matrices leaves the states open, and another release may have chosen other ones.
    """
    return has_same_matrices(stored, given) or ("A" not in table and _has_same_response(stored, given))


def has_same_matrices(stored: Controller, right: Controller) -> bool:
    """Whether the two are alike entry by entry, and in all else that describes them."""
    if not _has_same_description(stored, right):
        return False
    # A lag c·b/(s − a) has the static gain −c·b/a, whatever the units of its state and of time.
    rates = np.abs(np.diag(right.A) - (right.dt is not None))
    lag_gains = np.abs(right.C[:, rates > 0]) / rates[rates > 0] @ np.abs(right.B[rates > 0])
    return agree(stored.D, right.D, _ENTRY_AGREEMENT, _CANCELLATION * lag_gains) and all(
        agree(getattr(stored, name), getattr(right, name), _ENTRY_AGREEMENT) for name in "ABC"
    )


def _has_same_response(stored: Controller, right: Controller) -> bool:
    """Whether the two realise one transfer function."""
    if not _has_same_description(stored, right):
        return False
    speeds = np.abs(np.r_[continuous_poles(stored), continuous_poles(right)])
    speeds = np.r_[speeds[(speeds > 0) & np.isfinite(speeds)], 1 / (right.dt or 1.0)]
    frequencies = np.outer(speeds, _ROUND_A_POLE).ravel()
    with np.errstate(all="ignore"):  # a damaged controller may overflow, and then does not agree
        old, new = (frequency_response(proper_part(each), frequencies) for each in (stored, right))
        allowed = NORM_AGREEMENT * np.abs(new) + _CANCELLATION * np.abs(new).max(axis=0)
        return bool(np.all(np.abs(old - new) <= allowed))


def _has_same_description(stored: Controller, right: Controller) -> bool:
    """The same order, parameters, sample time, setpoint and derivatives."""
    if stored.order != right.order or stored.parameters.keys() != right.parameters.keys():
        return False
    names = ("parameters", "dt", "setpoint", "derivatives")
    return all(agree(getattr(stored, name), getattr(right, name), _ENTRY_AGREEMENT) for name in names)


def judged_as_tuned(result: Result, program: Program) -> tuple[Result, list[str]]:
    """A tuned controller must also be one of its structure's, and keep the limits. Returns any differences too."""
    x = None if result.controller is None else _variables_of(result.controller, program.tunable)
    if x is None:
        name = program.tunable.structure.name
        return result, [f"The controller's matrices and parameters do not fit the problem's {name} structure."]
    is_beyond = np.any(np.abs(x) > program.reach * (1 + _ENTRY_AGREEMENT))
    return with_limits(result, program.at(x)), ["The controller is beyond a limit."] if is_beyond else []


def _variables_of(controller: Controller, parametrization: Parametrization) -> Array | None:
    """The values of the structure's free entries that give this very controller, if any do."""
    scale = Scale(np.ones(controller.shape[0]), np.ones(controller.shape[1]), 1.0, controller.dt)
    try:
        x = parametrization.locate(controller, np.random.default_rng(0), scale)
    except (ValueError, KeyError):  # its parameters are of the wrong names or sizes
        return None
    rebuilt = replace(parametrization.controller(x), setpoint=controller.setpoint)
    return x if has_same_matrices(controller, rebuilt) else None
