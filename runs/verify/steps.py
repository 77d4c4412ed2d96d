"""The claims in the record of the six steps.

Steps 1, 3 and 5 describe the loop itself, and are derived again. Steps 2, 4 and 6 tell of searches. Of those, only what
concerns the returned controller can be checked, since the others are not stored.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.analysis.lure.criteria.circle import true_sectors
from peakgain.analysis.lure.equilibria.equations import RestEquations
from peakgain.analysis.lure.equilibria.linearisation import Linearisation, linearise
from peakgain.analysis.lure.sectors.graph import NEGLIGIBLE, Sector
from peakgain.models.nonlinear.lure import Lure
from peakgain.runs.results.wording import Document, plain
from peakgain.runs.verify.agreement import NORM_AGREEMENT, differences_of, is_number

# The relative tolerance of a steady state's entry and of a slope, which come from iterations on φ.
_SLOPE_AGREEMENT = 1e-6
# An entry may be a 0 with round-off on it if it is below this share of its vector's largest,
_ROUND_OFF = 1e-14
# and below this share of the size at which it would matter in the state equations, if there is such a size.
_NEGLIGIBLE_TERM = 1e-9
# The kinds of certificate with which each of the two programs succeeds.
_SUCCESS = {4: ("l2",), 6: ("l2", "bibo")}


def _numbered_steps(stored: Document) -> Iterator[tuple[int, Document]]:
    steps = stored.get("steps")
    for number, step in enumerate(steps if isinstance(steps, list) else (), 1):
        if isinstance(step, Mapping):
            yield number, step


def loop_step_differences(loop: Lure, stored: Document) -> Iterator[str]:
    """Check the steady state of step 1, and the sectors that steps 3 and 5 call proved."""
    steps = dict(_numbered_steps(stored))
    if not steps:
        return
    linearisation = linearise(loop)
    yield from _steady_state_differences(loop, steps.get(1, {}), linearisation)
    for number in (3, 5):
        step = steps.get(number, {})
        if "sector" not in step or step.get("basis") == "given":
            continue
        derived: list[Sector] = []
        if loop.channels is not None and number == 5:
            derived = slopes_at_infinity(loop)
        elif loop.channels is not None and linearisation.rest is not None:
            derived = true_sectors(loop, linearisation.rest.q)
        if not _all_hold(step["sector"], derived):
            found = plain([each.to_list() for each in derived], 10)
            yield f"steps[{number}].sector is {plain(step['sector'], 10)}, but φ is only shown to keep to {found}."
        elif "radius" in step and all(None not in edges for edges in step["sector"]):
            yield from _disc_differences(f"steps[{number}]", step)


def _steady_state_differences(loop: Lure, step: Document, fresh: Linearisation) -> Iterator[str]:
    """Each entry is held to its own size."""
    for key in ("x", "q", "y"):
        if key in step:
            if fresh.rest is None:
                yield f"steps[1].{key} is that of a steady state, but none is shown to exist."
                continue
            entries = getattr(fresh.rest, key)
            own_scales = RestEquations(loop, None).scales(fresh.rest.x, loop.nonlinearity(fresh.rest.q))[key]
            noise = _ROUND_OFF * np.abs(entries).max(initial=0)
            has_scale = own_scales > _ROUND_OFF * noise  # iterative refinement leaves the round-off of round-off
            noise = np.where(has_scale, np.minimum(noise, _NEGLIGIBLE_TERM * own_scales), noise)
            slacks = np.where(np.abs(entries) <= noise, 2 * noise, 0.0)
            yield from differences_of(f"steps[1].{key}", step[key], entries.tolist(), _SLOPE_AGREEMENT, slacks)
    if step.get("slope") is not None and fresh.is_smooth and fresh.slope is not None:
        yield from differences_of("steps[1].slope", step["slope"], fresh.slope.tolist(), _SLOPE_AGREEMENT)


def _disc_differences(name: str, step: Document) -> Iterator[str]:
    """A step's `center` and `radius` restate its sector."""
    lower, upper = np.array(step["sector"], float).T
    slacks = _SLOPE_AGREEMENT * np.maximum(np.abs(lower), np.abs(upper)) + NEGLIGIBLE
    for key, values in (("center", (lower + upper) / 2), ("radius", (upper - lower) / 2)):
        yield from differences_of(f"{name}.{key}", step.get(key), values.tolist(), slack=slacks)


def _all_hold(stored: Any, derived: list[Sector]) -> bool:
    """Whether each channel's stored [lower, upper] holds its derived sector. A null edge is infinite."""
    if not isinstance(stored, list) or len(stored) != len(derived):
        return False
    for edges, sector in zip(stored, derived, strict=True):
        if not isinstance(edges, list) or len(edges) != 2 or not all(e is None or is_number(e) for e in edges):
            return False
        least, most = sector.to_list()
        slack = _SLOPE_AGREEMENT * max((abs(edge) for edge in (least, most) if np.isfinite(edge)), default=0.0)
        lower, upper = edges
        if (lower is not None and lower > least + slack) or (upper is not None and upper < most - slack):
            return False
    return True


def outcome_step_differences(stored: Document, fresh: Document) -> Iterator[str]:
    """Check what steps 4 and 6 say of the returned controller, against its `fresh` result and its stored objective."""
    for number, step in _numbered_steps(stored):
        is_borne_out = fresh["status"] == "solved" and fresh["certificate"]["kind"] in _SUCCESS.get(number, ())
        if step.get("succeeded") and not is_borne_out:
            yield f"steps[{number}] has succeeded, but the controller does not bear that out."
        program, objective = step.get("program"), stored.get("objective")
        if not isinstance(program, Mapping):  # only the step that found the returned controller holds its program
            continue
        yield from differences_of(f"steps[{number}].objective", step.get("objective"), objective, NORM_AGREEMENT)
        radius = program.get("radius", 1.0)
        radii = radius if isinstance(radius, list) else [radius]
        if fresh["status"] != "unstable" and radii and all(map(is_number, [objective, *radii])):
            product = max(radii) * objective
            yield from differences_of(f"steps[{number}].product", step.get("product"), product, NORM_AGREEMENT)
