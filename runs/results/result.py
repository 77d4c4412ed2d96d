"""What a solve returns. Every number in it comes from exact analysis of its controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from peakgain.analysis.lure.certificate import Certificate
from peakgain.formulations.goals.requirement import Reading
from peakgain.models.arrays import as_json
from peakgain.models.conversion.controller import Controller
from peakgain.solvers.search import Candidate

FORMAT = 1
Status = Literal["solved", "infeasible", "unstable", "failed"]
# From the best to the worst.
STATUSES = ("solved", "infeasible", "unstable", "failed")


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
    """How a search went.

    Attributes
    ----------
    name : str
        The solver.
    stopped_by : str
        "converged", "stalled", "target", "time" or "interrupt".
    starts : int
        How many starts were run.
    iterations : int
        Those of the NLP solver and of the descent together.
    seconds : float
        The time that it took.
    history : tuple of (seconds, objective)
        Ever better controllers that met every bound. Each objective is verified.
    nlp_iterations, descent_iterations, evaluations : int or None
        The NLP solver's iterations, the descent's, and how often the loops were closed and their goals estimated.
        They are None where some of the work comes from a checkpoint that does not count them.
    """

    name: str
    stopped_by: str
    starts: int
    iterations: int
    seconds: float
    history: tuple[tuple[float, float], ...] = ()
    nlp_iterations: int | None = None
    descent_iterations: int | None = None
    evaluations: int | None = None

    @classmethod
    def empty(cls, name: str) -> "SolverReport":
        """The report of a search that has done nothing yet."""
        return cls(name, "converged", 0, 0, 0.0, (), 0, 0, 0)


def total_work(first: SolverReport, *others: SolverReport) -> SolverReport:
    """The first report, with the counts and the seconds of the others added."""
    totals: dict[str, Any] = {}
    for name in ("starts", "iterations", "seconds", "nlp_iterations", "descent_iterations", "evaluations"):
        parts = [getattr(report, name) for report in (first, *others)]
        totals[name] = None if None in parts else sum(parts)
    return replace(first, **totals)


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
