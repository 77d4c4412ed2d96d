"""What a solve returns. Every number in it comes from exact analysis of its controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from peakgain.analysis.lure.certificate import Certificate
from peakgain.formulations.goals.requirement import Reading
from peakgain.models.arrays import as_json
from peakgain.models.conversion.controller import Controller
from peakgain.solvers.search import Candidate

FORMAT = 1
Status = Literal["solved", "infeasible", "unstable", "failed"]


@dataclass(frozen=True)
class GoalResult:
    """A goal's norm, between its bounds. `max` is None for a minimised goal. `goal["from"]` reads the JSON's keys.

    For poles and margins the value is a ratio, at most 1 where the goal is met, and `readings` has the quantities.
    """

    norm: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    value: float
    lower: float
    upper: float
    max: float | None
    readings: tuple[Reading, ...] = ()

    @property
    def met(self) -> bool:
        return self.upper < math.inf and (self.max is None or self.upper <= self.max)

    def __getitem__(self, key: str) -> Any:
        return self._items()[key]

    def _items(self) -> dict[str, Any]:
        numbers = {name: getattr(self, name) for name in ("value", "lower", "upper", "max", "met")}
        readings = {"readings": [vars(each) | {"met": each.met} for each in self.readings]} if self.readings else {}
        return {"norm": self.norm, "from": list(self.inputs), "to": list(self.outputs), **numbers, **readings}


@dataclass(frozen=True)
class SolverReport:
    """`history` holds (seconds, verified objective) for ever better controllers that met every bound."""

    name: str
    stopped_by: str
    starts: int
    iterations: int
    seconds: float
    history: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Result:
    """`goals` lists those minimised, then the bounded ones. `reason` says why the status is not "solved".

    `solver` is None where nothing was tuned. `notes` mentions any limit that holds the controller back.
    """

    status: Status
    objective: float | None = None
    controller: Controller | None = None
    goals: tuple[GoalResult, ...] = ()
    solver: SolverReport | None = None
    reason: str | None = None
    notes: tuple[str, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    certificate: Certificate | None = None
    steps: tuple[Mapping[str, Any], ...] = ()
    # The optimiser's own state, for a warm start of the same problem. It is not stored.
    _candidate: Candidate | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, in which what is infinite or missing is null."""
        document = {
            "format": FORMAT,
            "status": self.status,
            "objective": self.objective,
            "controller": self.controller and _controller(self.controller),
            "goals": [goal._items() for goal in self.goals],
            "certificate": None if self.certificate is None else self.certificate.to_dict(),
            "solver": self.solver and vars(self.solver),
        }
        optional = {name: getattr(self, name) for name in ("reason", "notes", "parameters", "steps")}
        plain: dict[str, Any] = as_json(document | {name: value for name, value in optional.items() if value})
        return plain

    def __str__(self) -> str:
        from peakgain.runs.results.wording import verdict_of

        verdict = verdict_of(self.to_dict())
        return " ".join([verdict.headline, *verdict.details])

    def _repr_html_(self) -> str:
        from peakgain.runs.results.html import notebook_html

        return notebook_html(self.to_dict())


def _controller(controller: Controller) -> dict[str, Any]:
    matrices: dict[str, Any] = {name: matrix if (matrix := getattr(controller, name)).size else [] for name in "ABCD"}
    optional = {name: value for name in ("dt", "setpoint") if (value := getattr(controller, name)) is not None}
    return {**matrices, "parameters": controller.parameters, **optional}
