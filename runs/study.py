"""What a problem file asks for: to tune, to evaluate and certify, the six steps, or a sweep of any of these.

`Study.kind` is the one place that decides which. A study also restates the problem behind a stored result, which is how
`verify`, the report and a checkpoint check or show that result without tuning anything.
"""

import enum
import os
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from peakgain.analysis.lure.closing import controller_for
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.sectors.claims import check_claims
from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.formulations.nlp.formulation import Formulation
from peakgain.models.arrays import as_json
from peakgain.models.conversion.controller import Controller
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.model import Model
from peakgain.models.errors import InputError, within
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.parameter import Values, as_values, name_of, resolve
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.compare import Comparison
from peakgain.runs.design.linearised import DesignProblem
from peakgain.runs.design.records import StepRecord, front_step
from peakgain.runs.design.sector_front import centred_problem, sector_front
from peakgain.runs.design.six_steps import restated, six_steps
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.jobs import bears_out
from peakgain.runs.engine.run import Run, opened
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.tuning import as_start, reviewed, solve, with_certificate
from peakgain.runs.examples import find_problem
from peakgain.runs.files.contents import CENTER, Contents, contents_of
from peakgain.runs.files.document import as_path, read_document
from peakgain.runs.files.problem import ProblemFile, SolverTable, read_problem
from peakgain.runs.files.results import maxima_of, read_result, restored, result_path, stored_controller, with_problem
from peakgain.runs.files.table import Context, read_table
from peakgain.runs.files.values import deferred
from peakgain.runs.problem import Problem, problem_of
from peakgain.runs.results.result import Result, with_review
from peakgain.runs.sweeps.continuation import sweep
from peakgain.runs.sweeps.front import Front
from peakgain.runs.sweeps.pointwise import PointWork, ResultAt, at_each_point, confirmed_certificate, with_certificates
from peakgain.runs.sweeps.sectors import BestSector, best_sector
from peakgain.solvers.clock import Clock

# A note that quotes the user's formulas is cut off after so many characters.
_LONGEST_NOTE = 500


class Kind(enum.Enum):
    """What a file asks for at each of its points."""

    # Its controller is given, or it has none.
    EVALUATE = enum.auto()
    # It has a structure, and linear goals to tune it for.
    TUNE = enum.auto()
    # It has a structure and a non-linearity, and nothing to minimise: the six steps.
    DESIGN = enum.auto()
    # The same, with the centre of step 6 swept.
    SECTOR_FRONT = enum.auto()


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A problem file, as `load` returns it. It has the methods of a `Problem`, with the file's [solver] as defaults.

    Where the file has a non-linearity, their results carry a certificate.

    Attributes
    ----------
    file : ProblemFile
        The file's tables, checked.
    contents : Contents
        The plants, goals and settings that they describe.

    Examples
    --------
    >>> pg.load("chua").solve().certificate.kind
    'bibo'
    """

    file: ProblemFile
    contents: Contents

    def __repr__(self) -> str:
        return f"Study({', '.join(self.file.to_dict())})"

    @property
    def kind(self) -> Kind:
        """Which kind of run the file asks for. Any kind may be swept."""
        if not isinstance(self.contents.controller, Structure):
            return Kind.EVALUATE
        if not self.contents.is_design:
            return Kind.TUNE
        return Kind.SECTOR_FRONT if CENTER in self.contents.grid else Kind.DESIGN

    @property
    def plants(self) -> list[Plant]:
        """The file's plants, in its order."""
        return list(self.contents.plants)

    @property
    def plant(self) -> Plant:
        """The first plant."""
        return self.contents.plants[0]

    @property
    def loop(self) -> Lure | None:
        """The non-linear loop, if the file has one."""
        return self.contents.loop

    @property
    def model(self) -> Model | None:
        """The file's [equations] and [blocks], if it has them."""
        return self.contents.model

    @cached_property
    def problem(self) -> Problem:
        """The file's linear goals."""
        own = self.contents
        return Problem(own.controller, own.minimize, own.subject_to, **own.conditions)

    def with_solver(self, keys: Mapping[str, Any]) -> "Study":
        """This study with other values for some keys of [solver].

        Parameters
        ----------
        keys : dict
            As they are written in the file.

        Returns
        -------
        Study

        Examples
        --------
        >>> pg.load("actuator-peak").with_solver({"starts": 2}).file.solver.starts
        2
        """
        if not keys:
            return self
        table = read_table(SolverTable, {**(self.file.solver.to_dict() if self.file.solver else {}), **keys}, Context())
        contents = replace(self.contents, settings=self.contents.settings | table.settings())
        return Study(self.file.model_copy(update={"solver": table}), contents)

    def run(self, **settings: Any) -> Result | Front:
        """What `peakgain run` does: `sweep` if the file has a [sweep], and otherwise `solve`.

        Parameters
        ----------
        **settings
            The keywords of `Problem.solve`. They override the file's.

        Returns
        -------
        Result or Front

        Examples
        --------
        >>> pg.load("chua").run().status
        'solved'
        """
        return self.sweep(**settings) if self.contents.grid else self.solve(**settings)

    def solve(self, values: Mapping[Any, float] | None = None, **settings: Any) -> Result:
        """Tune, design or evaluate, as the file asks.

        Parameters
        ----------
        values : dict, optional
            A number for each name under [sweep].
        **settings
            The keywords of `Problem.solve`. They override the file's.

        Returns
        -------
        Result

        Examples
        --------
        >>> pg.load("actuator-peak").solve(starts=1).status
        'solved'
        """
        values, checked = self._values(values), Settings.of(**self.contents.settings | settings)
        if self.kind is Kind.EVALUATE:
            return self.evaluate(self.contents.controller, values)
        with self._opened(checked, Grid.at(values), is_sweep=False) as run:
            return _tuned(self, run, values)

    def evaluate(self, controller: Any, values: Mapping[Any, float] | None = None) -> Result:
        """The verified result for any controller, with its certificate if the file has a non-linearity.

        Parameters
        ----------
        controller : Result, system, dict or None
            As for `Problem.evaluate`.
        values : dict, optional
            A number for each name under [sweep].

        Returns
        -------
        Result

        Examples
        --------
        >>> pg.load("actuator-peak").evaluate(None).solver is None
        True
        """
        values = self._values(values)
        if self.contents.has_goals:
            problem, needed = self.restated({"parameters": values})
            result = problem.evaluate(controller, needed)
        else:
            given, tuned = controller_for(self.plant, controller), tuned_blocks_of([self.plant])
            result = Result("solved", controller=given, blocks=tuned.split(given) if tuned else {})
        if self.loop is None:
            return result
        return _explained(self, replace(result, certificate=certify(self.loop.at(values), result.controller)))

    def formulate(self, values: Mapping[Any, float] | None = None, **options: Any) -> Formulation:
        """The NLP of the file's problem. For the six steps it is that of their last solve, so they are run first.

        Parameters
        ----------
        values : dict, optional
            A number for each name under [sweep].
        **options
            `at` and `radius`, as for `Problem.formulate`.

        Returns
        -------
        Formulation

        Examples
        --------
        >>> sorted(pg.load("actuator-peak").formulate().problem)
        ['f', 'g', 'p', 'x']
        """
        problem, needed = self._last_problem(values)
        return problem.formulate(needed, **options)

    def compare(
        self, solvers: Sequence[str] | None = None, values: Mapping[Any, float] | None = None, **settings: Any
    ) -> Comparison:
        """Run several solvers on the problem that `formulate` describes. The file's own solver plays no part.

        Parameters
        ----------
        solvers : list of str, optional
            As for `Problem.compare`.
        values : dict, optional
            A number for each name under [sweep].
        **settings
            The keywords of `Problem.compare`. They override the file's.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> list(pg.load("actuator-peak").compare(["bfgs"], starts=1))
        ['bfgs']
        """
        shared = {key: value for key, value in self.contents.settings.items() if key not in ("solver", "options")}
        where = {key: settings[key] for key in ("progress", "checkpoint", "scheduler") if key in settings}
        problem, needed = self._last_problem(values, **where)
        return problem.compare(solvers, needed, **shared | settings)

    def sweep(
        self,
        values: Mapping[Any, Any] | None = None,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
        **settings: Any,
    ) -> Front:
        """Run the file's [sweep], with its certificates and sectors.

        Parameters
        ----------
        values : dict, optional
            Other lists of numbers, for some or all of the names under [sweep].
        checkpoint, scheduler, **settings
            As for `Problem.sweep`.

        Returns
        -------
        Front

        Examples
        --------
        >>> from pathlib import Path
        >>> _ = Path("lag.toml").write_text('''
        ... plant = { A = [[-1]], B = { p = [[1]] }, C = { q = [[1]] } }
        ... minimize = [{ norm = "peak-gain", from = "p", to = "q", center = "c" }]
        ... sweep = { c = [-1, 0] }
        ... ''')
        >>> pg.load("lag.toml").sweep().objectives.round(6).tolist()
        [0.5, 1.0]
        """
        grid = self._grid(values)
        checked = Settings.of(checkpoint=checkpoint, scheduler=scheduler, **self.contents.settings | settings)
        self._check_sweep(checked)
        with self._opened(checked, grid, is_sweep=True) as run:
            result_at, steps = self._swept(run, grid)
            points = tuple(map(result_at, grid.in_order()))
            has_sectors = any(self._center(point.parameters) is not None for point in points if point.controller)
            sectors = tuple(map(self.sector_of, points)) if has_sectors else ()
            if steps and not steps[-1].get("skipped"):
                steps.append(front_step(points, sectors))
            return Front(points, run.report(), run.notes("sweep"), sectors, tuple(steps))

    def sector_of(self, point: Result) -> BestSector | None:
        """The best asymptotic sector of a point of the front, if the front is one of centred peak gains.

        Parameters
        ----------
        point : Result
            A point of this study's front.

        Returns
        -------
        BestSector or None

        Examples
        --------
        >>> study = pg.load("chua")
        >>> study.sector_of(study.solve()) is None
        True
        """
        center = self._center(point.parameters) if point.goals else None
        return None if center is None or self.loop is None else best_sector(self.loop, center, point)

    def stored_controller(self, point: Mapping[str, Any]) -> Controller | None:
        """The controller of a stored result, checked against this study's plant.

        Parameters
        ----------
        point : dict
            The JSON form of a result, or of a front's point.

        Returns
        -------
        Controller or None

        Examples
        --------
        >>> pg.load("chua").stored_controller({"controller": None}) is None
        True
        """
        return stored_controller(point, self.plant.controller_shape, self.plant.dt)

    def stored_values(self, point: Mapping[str, Any]) -> dict[str, float]:
        """The values of a stored result's parameters, checked against the names under [sweep].

        Parameters
        ----------
        point : dict
            The JSON form of a result, or of a front's point.

        Returns
        -------
        dict

        Examples
        --------
        >>> pg.load("slipstick").stored_values({"parameters": {"tau": 1, "center": -2}})["center"]
        -2.0
        """
        with within("parameters"):
            return self._values(point.get("parameters"))

    def restated(self, point: Mapping[str, Any]) -> tuple[Problem, dict[str, float]]:
        """The linear problem whose goals a stored result lists. Nothing is tuned.

        Parameters
        ----------
        point : dict
            The JSON form of a result, or of a front's point.

        Returns
        -------
        problem : Problem
            With the stored max in place of each tau.
        values : dict
            The values of that problem's parameters.

        Examples
        --------
        >>> study = pg.load("actuator-peak")
        >>> problem, values = study.restated(study.evaluate(None).to_dict())
        >>> len(problem.minimize), values
        (1, {})
        """
        own, values = self.contents, self.stored_values(point)
        maxima = zip(own.subject_to, maxima_of(self.file, point), strict=True)
        bounds = [bound if number is None else Bound(bound.goal, number) for bound, number in maxima]
        if self.kind is Kind.SECTOR_FRONT and "steps" not in point:  # only `solve` gives a point its own steps
            problem = problem_of(centred_problem(_design_problem(own, values, bounds)))
        elif own.is_design:
            problem = problem_of(restated(_design_problem(own, values, bounds), point))
        elif bounds == own.subject_to:
            problem = self.problem
        else:
            problem = Problem(own.controller, own.minimize, bounds, **own.conditions)
        return problem, problem.definition.needed(values)

    def _values(self, given: Mapping[Any, float] | None) -> dict[str, float]:
        return as_values(given, frozenset(self.contents.grid))

    def _grid(self, values: Any) -> Grid:
        """The file's grid, with the user's values in place of some of its axes."""
        axes = self.contents.grid
        if not axes:
            raise InputError("The file has no [sweep]. Add one, or use solve.")
        if isinstance(values, Mapping | None):
            values = axes | {name_of(key): each for key, each in (values or {}).items()}
        return Grid.of(values, frozenset(axes))

    def _check_sweep(self, settings: Settings) -> None:
        """Refuse now what would make every point fail."""
        definition = Problem(self.contents.controller, stabilize=self.plants).definition
        for given in settings.start:
            as_start(definition, given)
        if self.loop is not None:
            check_claims(self.loop)
            if self.kind is Kind.SECTOR_FRONT:
                self.loop.plant.centered(1e-9)  # raises if the sizes of p and q admit no scalar centre

    def _opened(self, settings: Settings, grid: Grid, *, is_sweep: bool) -> AbstractContextManager[Run]:
        """The run. Its checkpoint is known by the file's tables, and a solve's is kept apart from a sweep's."""

        def identity() -> Any:
            tables = {
                key: each for key, each in self.file.to_dict().items() if key not in ("format", "solver", "sweep")
            }
            return as_json(tables if is_sweep else ["solve", tables])

        return opened(settings, identity, grid)

    def _swept(self, run: Run, grid: Grid) -> tuple[ResultAt, list[StepRecord]]:
        """The result at each point, and the records of steps 1 to 5 if the sweep is step 6."""
        own, steps = self.contents, list[StepRecord]()
        if self.kind in (Kind.EVALUATE, Kind.DESIGN):
            alone = replace(run.settings, workers=1, scheduler=None, checkpoint=None, progress=None)
            title = "Designing" if self.kind is Kind.DESIGN else "Evaluating"
            return at_each_point(run, title, _WholeRun(self, alone), grid).at, steps
        if self.kind is Kind.SECTOR_FRONT:
            tuned, steps = sector_front(run, lambda values: _design_problem(own, values), grid, own.loop_parameters)
        else:
            tuned = sweep(run, self.problem.definition, grid).at
        return tuned if own.loop is None else with_certificates(run, own.loop, grid, tuned, self._center), steps

    def _center(self, values: Values) -> float | None:
        """The centre, if the first goal is the plain peak gain of the non-linear loop about a centre that is swept."""
        own, loop = self.contents, self.loop
        if loop is None or [each.reads for each in loop.channels or ()] != list(range(loop.plant.outputs[Q])):
            return None
        if own.is_design:
            return values.get(CENTER)
        if len(own.plants) > 1 or not own.minimize or type(own.minimize[0]) is not PeakGain:
            return None
        keys, goal = self.file.minimize[0].to_dict(), own.minimize[0]
        is_unweighted = keys.keys() <= {"norm", "plant", "from", "to", CENTER}
        if not is_unweighted or (goal.inputs, goal.outputs) != ((P,), (Q,)) or not isinstance(keys.get(CENTER), str):
            return None
        return float(resolve(deferred(keys[CENTER], own.grid), values))

    def _last_problem(self, values: Mapping[Any, float] | None, **settings: Any) -> tuple[Problem, dict[str, float]]:
        """The problem of the last solve. The six steps must run to find out which that is."""
        point: dict[str, Any] = {"parameters": self._values(values)}
        if self.contents.is_design:
            result = self.solve(values, **settings)
            if result.solver and result.solver.stopped_by == "interrupt":
                raise KeyboardInterrupt
            point = with_problem(result.to_dict(warnings=False, loops=False), self.file) | point
        return self.restated(point)


def reviewed_as_run(study: Study, result: Result, problem: Problem, values: Values) -> Result:
    """A stored result, with the warnings and loop figures that its run gave it. `Study.restated` gives the problem."""
    result = reviewed(result, problem.definition, values, is_tuned=study.kind is not Kind.EVALUATE)
    return with_review(result, plants=problem.stabilize) if study.contents.is_design else result


def _design_problem(own: Contents, values: Values, bounds: Sequence[Bound] | None = None) -> DesignProblem:
    """The file's design at these values, with other bounds if they are given."""
    subject_to = own.subject_to if bounds is None else bounds
    return DesignProblem.of(own.loop, own.controller, subject_to, values, **own.conditions)


def _tuned(study: Study, run: Run, values: Values) -> Result:
    """The result at one point of a study that has a structure."""
    if study.kind is not Kind.TUNE:
        return _explained(study, six_steps(run, _design_problem(study.contents, values)))
    result = solve(run, "Tuning", study.problem.definition, values, run.settings)
    if study.loop is not None:
        result = with_certificate(run, study.loop.at(values), result)
    return _explained(study, run.finished(result))


def _explained(study: Study, result: Result) -> Result:
    """The result with a note on what φ and q are, if they were split off from equations."""
    if study.model is None or not study.model.nonlinear_part:
        return result
    part = textwrap.shorten(study.model.nonlinear_part, _LONGEST_NOTE, placeholder=" …")
    return replace(result, notes=(*result.notes, f"The non-linear part is {part}."))


@dataclass(frozen=True, eq=False)
class _WholeRun(PointWork):
    """At each point of a sweep, all that `Study.solve` does, in one job."""

    study: Study
    settings: Settings

    def compute(self, question: Values, clock: Clock) -> Result:
        if self.study.kind is Kind.EVALUATE:
            return self.study.evaluate(self.study.contents.controller, question)
        # This inner run has no checkpoint, and so needs no description of its problem.
        with opened(self.settings, lambda: None, Grid.at(question), clock.stop) as run:
            return _tuned(self.study, run, question)

    def confirm(self, question: Values, stored: Mapping[str, Any]) -> Result | None:
        study, result = self.study, restored(stored)
        if study.contents.has_goals or study.contents.is_design:
            problem, needed = study.restated(with_problem(stored, study.file) | {"parameters": question})
            if problem.definition.tau_places:
                return None
            fresh = problem.evaluate(result.controller, needed)
            if not bears_out(fresh, result):
                return None
            result = reviewed_as_run(
                study, replace(result, objective=fresh.objective, goals=fresh.goals), problem, needed
            )
        if study.loop is None:
            return result
        certificate = confirmed_certificate(study.loop.at(question), result.controller, stored)
        return None if certificate is None else replace(result, certificate=certificate)


def study_of(document: Mapping[str, Any], folder: Path) -> Study:
    """The study of a problem file's content. Paths in it are taken from `folder`."""
    file = read_problem(document, folder)
    return Study(file, contents_of(file))


def load(path: str | os.PathLike[str]) -> Study:
    """Read a problem file.

    Parameters
    ----------
    path : str or path
        A file in TOML or JSON, or the name of a built-in example.

    Returns
    -------
    Study
        It has the methods of a `Problem`, and the file's `plant` and `loop`.

    Examples
    --------
    >>> pg.load("double-scroll").plant.controller_shape
    (1, 1)
    """
    as_path(path)
    found = find_problem(os.fspath(path))
    with within(os.fspath(path)):
        return study_of(read_document(found), found.parent)


def open_result(path: Path) -> tuple[Study, dict[str, Any]]:
    """A result.json, or the one in a run's folder, with the problem that it holds."""
    with within(path := result_path(path)):
        document = read_result(path)
        with within("problem"):
            return study_of(document["problem"], path.parent), document
