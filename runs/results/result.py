"""What a solve returns. Every number in it comes from exact analysis of its controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from peakgain.analysis.lure.certificate import Certificate
from peakgain.formulations.goals.requirement import Reading
from peakgain.models.arrays import as_json
from peakgain.models.conversion.controller import Controller
from peakgain.runs.results.loops import LoopFigures
from peakgain.runs.results.review import Review
from peakgain.runs.results.tuning_warnings import disagreement_warning
from peakgain.solvers.search import Candidate

# The version of the JSON form of results and checkpoints.
FORMAT = 1
Status = Literal["solved", "infeasible", "unstable", "failed"]
# From the best to the worst.
STATUSES = ("solved", "infeasible", "unstable", "failed")


@dataclass(frozen=True)
class GoalResult:
    """One goal's verified value. `goal["from"]` and the like read the keys of its JSON form.

    Attributes
    ----------
    norm : str
        The kind of goal, such as "hinf".
    inputs, outputs : tuple of str
        The signals that it runs from and to.
    value, lower, upper : float
        Its value, and bounds that hold the true one. For poles and margins it is a ratio, at most 1 where they are met.
    max : float or None
        Its bound, or None if it is minimised.
    readings : tuple of Reading
        For poles and margins, the quantities in their own units.
    scale : float
        The factor of a goal such as `2 * goal`. The value and its bounds include it.
    """

    norm: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    value: float
    lower: float
    upper: float
    max: float | None
    readings: tuple[Reading, ...] = ()
    scale: float = 1.0

    @property
    def met(self) -> bool:
        """Whether the goal is proved to be finite and within its bound."""
        return self.upper < math.inf and (self.max is None or self.upper <= self.max)

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def to_dict(self) -> dict[str, Any]:
        """The goal under the keys of result.json."""
        items: dict[str, Any] = {"norm": self.norm, "from": list(self.inputs), "to": list(self.outputs)}
        items |= {name: getattr(self, name) for name in ("value", "lower", "upper", "max", "met")}
        if self.scale != 1:
            items["scale"] = self.scale
        if self.readings:
            return items | {"readings": [vars(each) | {"met": each.met} for each in self.readings]}
        return items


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
    agreeing_starts : int or None
        How many starts reached the objective. None unless one whole search has minimised it, with no target.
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
    agreeing_starts: int | None = None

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
    """A controller, and what exact analysis has shown of it.

    Attributes
    ----------
    status : str
        "solved": every loop is proved stable, and every bound met. "infeasible": a bound is missed, or not proved.
        "unstable": a loop is unstable, or not proved stable. "failed": a point of a sweep, or a row of a comparison,
        has broken.
    objective : float or None
        The largest of the minimised goals, if there are any.
    controller : Controller or None
        For a tuning that is not solved, the closest that was found.
    goals : tuple of GoalResult
        Those minimised, and then the bounded ones.
    solver : SolverReport or None
        How the search went. None if nothing was tuned.
    reason : str or None
        Why the status is not "solved".
    notes : tuple of str
        Anything else worth knowing, such as a limit that holds the controller back.
    parameters : dict
        The values at which the problem was solved.
    certificate : Certificate or None
        What is proved of the non-linear loop, if there is one.
    steps : tuple of dict
        What each of a design's six steps found.
    blocks : dict
        For a `Model`, each tuned block by name: a `Controller`, or a number for a `Tunable`.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
    >>> result = pg.Problem(pg.Gain(), subject_to=pg.Hinf(plant, "w", "z") <= 0.4).evaluate(-1)
    >>> result.status, round(result.goals[0].value, 6)
    ('infeasible', 0.5)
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
    blocks: Mapping[str, Controller | float] = field(default_factory=dict)
    # The optimiser's own state, for a warm start of the same problem. It is not stored.
    _candidate: Candidate | None = field(default=None, repr=False)
    # What works out `warnings` and `loops` when they are first read.
    _review: Review | None = field(default=None, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to check before the design is used: each cause, with the goal or bound that would cure it.

        They never change `status`, and a sound design has none. They are worked out when they are first read.

        Examples
        --------
        Nothing here pays for gain:

        >>> problem = pg.Problem(pg.Gain(), pg.Hinf(pg.tracking_loop("1/(s + 1)"), "d", "z"))
        >>> any("still falls as the gain grows" in warning for warning in problem.solve(starts=1).warnings)
        True
        """
        if self._review is None:
            return ()
        luck = self.solver and disagreement_warning(self.solver.starts, self.solver.agreeing_starts)
        return (*self._review.warnings, luck) if luck else self._review.warnings

    @property
    def loops(self) -> tuple[LoopFigures, ...]:
        """The crossovers, margins, peaks of S and T, and step figures, for each plant and each place to cut its loop.

        There are none unless every loop is proved stable. They are worked out when they are first read.

        Examples
        --------
        With the gain 2, the loop round 1/(s + 1)³ is stable up to 4 times that gain:

        >>> (loop,) = pg.Problem(2, stabilize=pg.tracking_loop("1/(s + 1)^3")).solve().loops
        >>> round(loop.gain_margin_db, 2), round(loop.phase_margin_deg, 1)
        (12.04, 67.6)
        """
        return () if self._review is None else self._review.loops

    def to_dict(self, *, warnings: bool = True, loops: bool = True) -> dict[str, Any]:
        """The result in the form of result.json.

        Parameters
        ----------
        warnings, loops : bool
            False leaves these out, and saves the analysis behind them.

        Returns
        -------
        dict
            Strict JSON values, in which what is infinite or missing is None.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).evaluate(-1).to_dict()["controller"]["D"]
        [[-1.0]]
        """
        document = {
            "format": FORMAT,
            "status": self.status,
            "objective": self.objective,
            "controller": self.controller and _controller(self.controller),
            "goals": [goal.to_dict() for goal in self.goals],
            "certificate": None if self.certificate is None else self.certificate.to_dict(),
            "solver": self.solver and vars(self.solver),
        }
        optional = {name: getattr(self, name) for name in ("reason", "notes", "parameters", "steps")}
        optional["blocks"] = {
            name: block if isinstance(block, float) else _controller(block) for name, block in self.blocks.items()
        }
        optional["warnings"] = warnings and self.warnings
        optional["loops"] = loops and [each.to_dict() for each in self.loops]
        plain: dict[str, Any] = as_json(document | {name: value for name, value in optional.items() if value})
        return plain

    def __str__(self) -> str:
        from peakgain.runs.results.wording import verdict_of

        return str(verdict_of(self.to_dict(loops=False)))

    def _repr_html_(self) -> str:
        from peakgain.runs.results.html import notebook_html

        return notebook_html(self.to_dict())


def with_review(result: Result, **changes: Any) -> Result:
    """The result with some fields of its review changed, if it has one."""
    return replace(result, _review=result._review and replace(result._review, **changes))


def _controller(controller: Controller) -> dict[str, Any]:
    """The controller under the keys of result.json. A matrix with no entries is an empty list, whatever its shape."""
    matrices: dict[str, Any] = {name: matrix if (matrix := getattr(controller, name)).size else [] for name in "ABCD"}
    optional = {name: value for name in ("dt", "setpoint") if (value := getattr(controller, name)) is not None}
    if controller.derivatives:
        matrices["derivatives"] = controller.derivatives
    return {**matrices, "parameters": controller.parameters, **optional}
