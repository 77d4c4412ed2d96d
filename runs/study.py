"""What a problem file asks for: to tune, to evaluate and certify, the six steps, or a sweep of any of these."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from peakgain.analysis.lure.certificate import Certificate
from peakgain.analysis.lure.certify import certify
from peakgain.models.controller import Controller, as_controller
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import as_values
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.compare import Comparison
from peakgain.runs.files.contents import Contents, contents_of
from peakgain.runs.files.controller import GivenTable
from peakgain.runs.files.document import read_document
from peakgain.runs.files.problem import ProblemFile, read_problem
from peakgain.runs.files.results import read_result, result_path
from peakgain.runs.files.solver import SolverTable
from peakgain.runs.files.table import Context, read_table, within
from peakgain.runs.problem import Problem
from peakgain.runs.result import Result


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

    @property
    def has_goals(self) -> bool:
        """False where a certificate is all that is asked for."""
        return bool(self.contents.minimize or self.contents.subject_to or self.contents.stabilize)

    @cached_property
    def problem(self) -> Problem:
        """The file's linear goals."""
        own = self.contents
        return Problem(own.controller, own.minimize, own.subject_to, stabilize=own.stabilize, limits=own.limits)

    def with_solver(self, keys: Mapping[str, Any]) -> "Study":
        """This study with other values for some keys of [solver]."""
        if not keys:
            return self
        table = read_table(SolverTable, {**(self.file.solver.to_dict() if self.file.solver else {}), **keys}, Context())
        contents = replace(self.contents, settings=self.contents.settings | table.settings())
        return Study(self.file.model_copy(update={"solver": table}), contents)

    def solve(self, values: Mapping[Any, float] | None = None, **settings: Any) -> Result:
        """What `peakgain run` does. With a [sweep], it is the one point that `values` gives."""
        own, settings = self.contents, self.contents.settings | settings
        if not isinstance(own.controller, Structure):
            return self.evaluate(own.controller, values)
        return self._certified(self.problem.solve(self._own(values), **settings), values)

    def evaluate(self, controller: Any, values: Mapping[Any, float] | None = None) -> Result:
        """The verified result for any controller, or for None."""
        if self.has_goals:
            return self._certified(self.problem.evaluate(controller, self._own(values)), values)
        shape, dt = self.plant.controller_shape, self.plant.dt
        given = None if controller is None else as_controller(controller, shape, dt)
        return self._certified(Result("solved", controller=given), values)

    def formulate(self, values: Mapping[Any, float] | None = None, **options: Any) -> Any:
        return self.problem.formulate(self._own(values), **options)

    def compare(
        self, solvers: Sequence[str] | None = None, values: Mapping[Any, float] | None = None, **settings: Any
    ) -> Comparison:
        """The file's own solver and its options play no part."""
        shared = {key: value for key, value in self.contents.settings.items() if key not in ("solver", "options")}
        if not isinstance(self.contents.controller, Structure):
            raise InputError("Solvers are compared on a problem that tunes, and this one has no structure.")
        return self.problem.compare(solvers, self._own(values), **shared | settings)

    def _own(self, values: Mapping[Any, float] | None) -> dict[str, float]:
        """Of a value for each name in [sweep], those that the linear goals depend on."""
        checked = as_values(values, frozenset(self.contents.grid))
        return {name: value for name, value in checked.items() if name in self.problem.parameters}

    def stored_controller(self, point: Mapping[str, Any]) -> Controller | None:
        """The controller in the JSON form of a result, or of a front's point."""
        if point.get("controller") is None:
            return None
        with within("controller"):
            table = read_table(GivenTable, point["controller"], Context())
            return table.controller(self.plant.controller_shape, self.plant.dt)

    def restated(self, point: Mapping[str, Any]) -> tuple[Problem, dict[str, float]]:
        """The problem whose goals a stored result lists, and the values of its parameters."""
        own = self.contents
        if point.get("problem"):  # a point of a front holds its own bounds
            file = read_problem(self.file.to_dict() | point["problem"], Path())
            own = replace(own, subject_to=contents_of(file).subject_to)
        problem = Study(self.file, own).problem
        return problem, {name: value for name, value in self.stored_values(point).items() if name in problem.parameters}

    def stored_values(self, point: Mapping[str, Any]) -> dict[str, float]:
        with within("parameters"):
            return as_values(point.get("parameters"), frozenset(self.contents.grid))

    def _certified(self, result: Result, values: Mapping[Any, float] | None) -> Result:
        if self.loop is None:
            return result
        if result.solver is None or result.solver.stopped_by != "interrupt":
            try:
                loop = self.loop.at(as_values(values, frozenset(self.contents.grid)))
                return replace(result, certificate=certify(loop, result.controller))
            except KeyboardInterrupt:  # the tuned controller is worth keeping
                if result.solver is None:
                    raise
                result = replace(result, solver=replace(result.solver, stopped_by="interrupt"))
        return replace(result, certificate=Certificate("none", reason="No test of the non-linear loop was finished."))


def study_of(document: Mapping[str, Any], folder: Path) -> Study:
    file = read_problem(document, folder)
    return Study(file, contents_of(file))


def load(path: str | os.PathLike[str]) -> Study:
    """Read a problem file, in TOML or JSON."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A problem file's path is needed, not {type(path).__name__}.")
    with within(os.fspath(path)):
        return study_of(read_document(Path(path)), Path(path).parent)


def open_result(path: Path) -> tuple[Study, dict[str, Any]]:
    """A result.json, or the one in a run's folder, with the problem that it holds."""
    with within(path := result_path(path)):
        document = read_result(path)
        with within("problem"):
            return study_of(document["problem"], path.parent), document
