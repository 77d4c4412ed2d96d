"""The tables that describe a result. The terminal, the notebook and the page each lay out the same ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from peakgain.runs.results.wording import Document, at_least, at_most, goal_name, number, plain

# A larger matrix is left to result.json.
_LARGEST_MATRIX = 12
_FORMULAS = {
    ("kp", "ki"): "K(s) = kp + ki/s",
    ("kp", "ki", "kd", "tf"): "K(s) = kp + ki/s + kd·s/(tf·s + 1)",
}
_ENDINGS = {
    "converged": "it converged",
    "stalled": "it stopped improving",
    "target": "it reached the target",
    "time": "its time ran out",
    "interrupt": "it was interrupted",
}
# The cells that are shown in colour.
TONES = {"met": "yes", "solved": "yes", "missed": "no", "infeasible": "no", "unstable": "no", "failed": "no"}


@dataclass(frozen=True)
class Section:
    """A titled table. `lead` comes before it; the matrices, the list of `points` and the `aside` come after."""

    title: str
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    lead: str = ""
    matrices: Mapping[str, str | list[list[str]]] = field(default_factory=dict)
    points_title: str = ""
    points: Sequence[str] = ()
    aside: str = ""


def _goal_rows(goal: Document) -> Iterator[tuple[str, ...]]:
    """Poles and margins have a row for each quantity, in its own unit."""
    for shown in goal.get("readings") or [goal]:
        name, unit = shown["name"].capitalize() if "name" in shown else goal_name(goal), shown.get("unit", "")
        sign, limit = ("≤", shown.get("max")) if shown.get("min") is None else ("≥", shown["min"])
        bound = "" if limit is None else f"{sign} {number(limit)} {unit}".strip()
        if goal.get("max") is None:
            bound, verdict = "minimised" if shown is goal else bound and f"aim {bound}", ""
        else:
            verdict = bound and ("met" if shown["met"] else "missed")
        verified = f"{at_least(shown['lower'], 10)} to {at_most(shown['upper'], 10)}"
        yield name, f"{number(shown['value'])} {unit}".strip(), bound, verdict, verified


def goals_section(result: Document) -> Section | None:
    rows = [row for goal in result.get("goals") or () for row in _goal_rows(goal)]
    aside = (
        "Each value comes from analysis of the closed loop, and not from the optimiser. The true value lies in the "
        "range shown, as far as floating-point arithmetic can show it. A bound is met only if the whole range meets it."
    )
    return Section("Goals", ("Goal", "Value", "Bound", "", "Verified range"), rows, aside=aside) if rows else None


def controller_section(result: Document) -> Section | None:
    if not (controller := result.get("controller")):
        return None
    parameters, order = controller.get("parameters") or {}, len(controller["A"])
    shown = dict(parameters or {name: controller[name] for name in ("ABCD" if order else "D")})
    if controller.get("setpoint"):
        shown["y*"] = [controller["setpoint"]]
    law = "u = K (y − y*)" if controller.get("setpoint") else "u = K y"
    form = _FORMULAS.get(tuple(parameters)) or (f"K of order {order}" if order else "K = D")
    sampled = f", sampled every {number(controller['dt'])} s" if controller.get("dt") else ""
    matrices = {name: _cells(value) for name, value in shown.items()}
    return Section("Controller", lead=f"{law}, with {form}{sampled}.", matrices=matrices)


def _cells(value: Any) -> str | list[list[str]]:
    matrix = np.atleast_2d(value)
    if max(matrix.shape) > _LARGEST_MATRIX:
        return f"a {len(matrix)}×{matrix.shape[1]} matrix"
    return number(matrix.item()) if matrix.size == 1 else [[number(entry) for entry in row] for row in matrix]


def steps_section(result: Document) -> Section | None:
    rows = [
        (str(step.get("step", place)), plain(step.get("name", "")), plain(step.get("summary", "")))
        for place, step in enumerate(result.get("steps") or (), 1)
    ]
    return Section("The six steps", ("", "Step", "What it found"), rows) if rows else None


def search_section(result: Document) -> Section | None:
    if not (solver := result.get("solver")) or not solver.get("starts"):
        return None
    lead = (
        f"{solver['name']} took {solver['iterations']:,} iterations from {solver['starts']:,} "
        f"start{'s' * (solver['starts'] != 1)} in {solver['seconds']:.1f} s, until {_ENDINGS[solver['stopped_by']]}."
    )
    return Section("Search", lead=lead, aside="The search is local: a better controller of this structure may exist.")
