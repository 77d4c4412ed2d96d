"""What a problem file asks for: to tune, to evaluate and certify, the six steps, or a sweep of any of these."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from peakgain.analysis.lure.certificate import UNFINISHED
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.nlp.formulation import Formulation
from peakgain.models.conversion.controller import Controller, as_controller
from peakgain.models.errors import within
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Values, as_values
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.compare import Comparison
from peakgain.runs.design.six_steps import design, restated
from peakgain.runs.examples import find_problem
from peakgain.runs.files.contents import CENTER, Contents, contents_of
from peakgain.runs.files.controller import GivenTable
from peakgain.runs.files.document import as_path, read_document
from peakgain.runs.files.problem import ProblemFile, SolverTable, read_problem
from peakgain.runs.files.results import maxima_of, read_result, result_path, with_problem
from peakgain.runs.files.table import Context, read_table
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.design import sector_problem, setting_of
from peakgain.runs.sweeps.front import Front
from peakgain.runs.sweeps.study import sweep_study


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A problem file. It has the methods of a `Problem`, with the file's [solver] as their defaults.

    Where the file has a non-linearity, their results carry a certificate.
    """

    file: ProblemFile
    contents: Contents

    def __repr__(self) -> str:
        return f"Study({', '.join(self.file.to_dict())})"

    @property
    def plants(self) -> list[Plant]:
        return list(self.contents.plants)

    @property
    def plant(self) -> Plant:
        """The first plant."""
        return self.contents.plants[0]

    @property
    def loop(self) -> Lure | None:
        return self.contents.loop

    @cached_property
    def problem(self) -> Problem:
        """The file's linear goals."""
        own = self.contents
        return Problem(own.controller, own.minimize, own.subject_to, **own.conditions)

    def with_solver(self, keys: Mapping[str, Any]) -> "Study":
        """This study with other values for some keys of [solver]."""
        if not keys:
            return self
        table = read_table(SolverTable, {**(self.file.solver.to_dict() if self.file.solver else {}), **keys}, Context())
        contents = replace(self.contents, settings=self.contents.settings | table.settings())
        return Study(self.file.model_copy(update={"solver": table}), contents)

    def solve(self, values: Mapping[Any, float] | None = None, **settings: Any) -> Result:
        """What `peakgain run` does. With a [sweep], it is the one point that `values` gives."""
        own, values, settings = self.contents, self._values(values), self.contents.settings | settings
        if not isinstance(own.controller, Structure):
            return self.evaluate(own.controller, values)
        if own.loop is not None and own.is_design:
            return design(own.loop, own.controller, own.subject_to, values=values, **own.conditions, **settings)
        return self._certified(self.problem.solve(_needed(self.problem, values), **settings), values)

    def evaluate(self, controller: Any, values: Mapping[Any, float] | None = None) -> Result:
        """The verified result for any controller, or for None."""
        values = self._values(values)
        if self.contents.has_goals:
            problem, needed = self.restated({"parameters": values})
            return self._certified(problem.evaluate(controller, needed), values)
        given = None if controller is None else as_controller(controller, self.plant.controller_shape, self.plant.dt)
        return self._certified(Result("solved", controller=given), values)

    def formulate(self, values: Mapping[Any, float] | None = None, **options: Any) -> Formulation:
        problem, needed = self._last_program(values)
        return problem.formulate(needed, **options)

    def compare(
        self, solvers: Sequence[str] | None = None, values: Mapping[Any, float] | None = None, **settings: Any
    ) -> Comparison:
        """The file's own solver and its options play no part."""
        shared = {key: value for key, value in self.contents.settings.items() if key not in ("solver", "options")}
        problem, needed = self._last_program(values, progress=settings.get("progress"))
        return problem.compare(solvers, needed, **shared | settings)

    def sweep(
        self,
        values: Mapping[Any, Any] | None = None,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
        **settings: Any,
    ) -> Front:
        """What `peakgain run` does with a [sweep]. `values` replaces the file's, for some or all of its names."""
        return sweep_study(self, values, checkpoint, scheduler, self.contents.settings | settings)

    def stored_controller(self, point: Mapping[str, Any]) -> Controller | None:
        """The controller in the JSON form of a result, or of a front's point."""
        if point.get("controller") is None:
            return None
        with within("controller"):
            table = read_table(GivenTable, point["controller"], Context())
            return table.controller(self.plant.controller_shape, self.plant.dt)

    def stored_values(self, point: Mapping[str, Any]) -> dict[str, float]:
        with within("parameters"):
            return self._values(point.get("parameters"))

    def restated(self, point: Mapping[str, Any]) -> tuple[Problem, dict[str, float]]:
        """The problem whose goals a stored result lists, and the values of its parameters."""
        own, values = self.contents, self.stored_values(point)
        maxima = zip(own.subject_to, maxima_of(self.file, point), strict=True)
        bounds = [bound if max is None else Bound(bound.goal, max) for bound, max in maxima]
        if own.is_design and CENTER in own.grid and "steps" not in point:
            problem = sector_problem(setting_of(own, values, bounds))
        elif own.loop is not None and isinstance(own.controller, Structure) and own.is_design:
            problem = restated(own.loop, own.controller, bounds, point, values=values, **own.conditions)
        elif bounds == own.subject_to:
            problem = self.problem
        else:
            problem = Problem(own.controller, own.minimize, bounds, **own.conditions)
        return problem, _needed(problem, values)

    def _last_program(self, values: Mapping[Any, float] | None, **settings: Any) -> tuple[Problem, dict[str, float]]:
        """The six steps must run to find out which program they end with."""
        point: dict[str, Any] = {"parameters": self._values(values)}
        if self.contents.is_design:
            result = self.solve(values, **settings)
            if result.solver and result.solver.stopped_by == "interrupt":
                raise KeyboardInterrupt
            point = with_problem(result.to_dict(), self.file) | point
        return self.restated(point)

    def _values(self, given: Mapping[Any, float] | None) -> dict[str, float]:
        return as_values(given, frozenset(self.contents.grid))

    def _certified(self, result: Result, values: Values) -> Result:
        if self.loop is None:
            return result
        if result.solver is None or result.solver.stopped_by != "interrupt":
            try:
                return replace(result, certificate=certify(self.loop.at(values), result.controller))
            except KeyboardInterrupt:  # the tuned controller is worth keeping
                if result.solver is None:
                    raise
                result = replace(result, solver=replace(result.solver, stopped_by="interrupt"))
        return replace(result, certificate=UNFINISHED)


def _needed(problem: Problem, values: Values) -> dict[str, float]:
    return {name: value for name, value in values.items() if name in problem.parameters}


def study_of(document: Mapping[str, Any], folder: Path) -> Study:
    file = read_problem(document, folder)
    return Study(file, contents_of(file))


def load(path: str | os.PathLike[str]) -> Study:
    """Read a problem file, in TOML or JSON, or the example of this name."""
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
