"""`Problem`, through which a user reaches the engine. It checks the arguments of each call, and holds no state."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from peakgain.formulations.goals.goal import Bound, Goal, Plants
from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.nlp.formulation import Formulation, formulation_at
from peakgain.models.arrays import as_number
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import InputError
from peakgain.models.parameter import as_values
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.compare import Comparison, compare
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.jobs import start_at
from peakgain.runs.engine.settings import DEFAULT_SECONDS, DEFAULT_SEED, DEFAULT_SOLVER, Progress, Settings
from peakgain.runs.engine.tuning import as_start, default_references, evaluate, optima_of, run_of, solve
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.continuation import sweep
from peakgain.runs.sweeps.front import Front
from peakgain.solvers.clock import Clock


class Problem:
    """Minimise the largest of some goals, under bounds on others, with every plant that is named stable.

    A problem cannot be changed, and what a method returns never depends on earlier calls.

    Parameters
    ----------
    structure : Structure, Model, controller or None
        What is tuned, such as `PID()`, or the tuned blocks of a model. With a controller, or None for u = 0, a solve
        only evaluates the goals.
    minimize : Goal or list of Goal, optional
        With none, any controller that meets the bounds will do.
    subject_to : Bound or list of Bound, optional
        Each is `goal <= max`, `goal.within(tau)`, or a requirement such as `Margins`.
    stabilize : Plant, Model or list of them, optional
        Further plants that must be stable. Every plant in a goal must be so anyway.
    limits : Limits, optional
        Limits on the gains, and on the closed loop's poles.

    Examples
    --------
    Under u = −k·y this loop has the norm √(1 + k²)/(1 + k), which is least at k = 1.

    >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
    >>> problem = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", ["z", "u"]))
    >>> round(problem.solve(starts=1).objective, 4)
    0.7071
    """

    __slots__ = ("__weakref__", "_definition")

    def __init__(
        self,
        structure: Any,
        minimize: Goal | Sequence[Goal] | None = None,
        subject_to: Bound | Requirement | Sequence[Bound | Requirement] | None = None,
        *,
        stabilize: Plants = (),
        limits: Limits | None = None,
    ) -> None:
        self._definition = Definition.of(structure, minimize, subject_to, stabilize=stabilize, limits=limits)

    def __repr__(self) -> str:
        return f"Problem({self.structure!r}, minimize={list(self.minimize)}, subject_to={list(self.subject_to)})"

    @property
    def definition(self) -> Definition:
        """The problem as plain data, which is what the package's own modules work on."""
        return self._definition

    @property
    def structure(self) -> Structure | Controller | None:
        """What is tuned, or the given controller."""
        return self._definition.structure

    @property
    def minimize(self) -> tuple[Goal, ...]:
        """The goals whose largest is minimised."""
        return self._definition.minimize

    @property
    def subject_to(self) -> tuple[Bound, ...]:
        """The bounds."""
        return self._definition.subject_to

    @property
    def stabilize(self) -> tuple[Plant, ...]:
        """The further plants that must be stable."""
        return self._definition.stabilize

    @property
    def limits(self) -> Limits:
        """The limits on the gains and on the closed loop's poles."""
        return self._definition.limits

    @property
    def plants(self) -> tuple[Plant, ...]:
        """Every plant that must be stable, each once."""
        return self._definition.plants

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters that a solve needs values for."""
        return self._definition.parameters

    def solve(
        self,
        values: Mapping[Any, float] | None = None,
        *,
        solver: str = DEFAULT_SOLVER,
        starts: int | None = None,
        seed: int = DEFAULT_SEED,
        seconds: float = DEFAULT_SECONDS,
        target: float | None = None,
        workers: int | None = None,
        start: Any = None,
        options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
    ) -> Result:
        """Tune from several starts, and return the best verified controller. Ctrl-C returns the best so far.

        Parameters
        ----------
        values : dict, optional
            A number for each `Parameter`.
        solver : str
            "ipopt", "ipopt-exact", "ipopt-lbfgs", "sqpmethod", "uno", "sleqp", "fatrop", "bfgs" or "reweighted".
        starts : int, optional
            The number of starts. With neither this nor `target`, the search ends once its starts agree.
        seed : int
            The same seed gives the same answer on any number of workers, unless time or Ctrl-C ends the search.
        seconds : float
            The time limit. Only the last verification runs past it.
        target : float, optional
            Stop at a verified objective this low.
        workers : int, optional
            How many processes may search, this one included. By default, one for each core.
        start : Result, controller or list of them, optional
            Tried first. If one of them fits the structure, the answer is never worse than it.
        options : dict, optional
            The solver's own options, such as {"max_iter": 50}.
        progress : callable, optional
            Called as starts end, with an object that has `stage`, `done`, `total` and `best`.
        checkpoint : path, optional
            A folder for what is finished. After an interruption, the same call goes on from there.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers then run the starts.

        Returns
        -------
        Result
            Check its `status`: a search that found no acceptable controller returns the closest one.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> problem = pg.Problem(pg.Gain(), pg.PeakGain(plant, "w", "z"), pg.Hinf(plant, "w", "u") <= 0.5)
        >>> result = problem.solve(starts=1)
        >>> result.status, round(result.objective, 3)
        ('solved', 0.5)
        """
        settings = Settings.of(
            solver=solver,
            starts=starts,
            seed=seed,
            seconds=seconds,
            target=target,
            workers=workers,
            start=start,
            options=options,
            progress=progress,
            checkpoint=checkpoint,
            scheduler=scheduler,
        )
        if not self._definition.has_structure:
            return self.evaluate(self.structure, values)
        values = as_values(values, self.parameters)
        with run_of(self._definition, Grid.at(values), settings) as run:
            return run.finished(solve(run, "Tuning", self._definition, values, settings))

    def evaluate(self, controller: Any, values: Mapping[Any, float] | None = None) -> Result:
        """The verified result for any controller, whether or not the structure holds it. The limits are ignored.

        A bound that is given by tau needs the best of its goal, which a solve with the default settings finds.

        Parameters
        ----------
        controller : Result, system, dict or None
            A system in any form, or the values of the structure's parameters by name. None stands for u = 0.
            For a model, a dictionary gives each tuned block by name, in any of these forms or as a number.
        values : dict, optional
            A number for each `Parameter`.

        Returns
        -------
        Result
            Its `solver` is None.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> round(pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).evaluate(-3).objective, 6)
        0.25
        """
        values = as_values(values, self.parameters)
        given = None if controller is None else self._definition.controller(controller)
        return evaluate(self._definition, given, values)

    def formulate(
        self, values: Mapping[Any, float] | None = None, *, at: Any = None, radius: float = 0.02
    ) -> Formulation:
        """The NLP in CasADi's symbols, sampled round one controller. It is valid near that controller only.

        Parameters
        ----------
        values : dict, optional
            A number for each `Parameter`.
        at : Result or controller, optional
            It must stabilise every plant. By default it is the result of one start.
        radius : float
            The trust region: about the relative change of the loop that each variable may make.

        Returns
        -------
        Formulation
            Its `problem` and `arguments` go to `casadi.nlpsol` and to the solver that this makes.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> nlp = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).formulate(at=-1)
        >>> sorted(nlp.problem)
        ['f', 'g', 'p', 'x']
        """
        definition, values = self._definition, as_values(values, self.parameters)
        radius = as_number("radius", radius, above=0)
        program = definition.program(values, optima_of(default_references(definition, values), values))
        given = self.solve(values, starts=1) if at is None else as_start(definition, at)
        with np.errstate(all="ignore"):
            point = program.at(start_at(program, given, np.random.default_rng(0), Clock.after(DEFAULT_SECONDS)).x)
            if not point.estimates:
                raise InputError("The NLP is sampled round a stabilising controller, but this one does not stabilise.")
            return formulation_at(point, radius)

    def compare(
        self, solvers: Sequence[str] | None = None, values: Mapping[Any, float] | None = None, **settings: Any
    ) -> Comparison:
        """Run each of several solvers alone, from the same starts.

        Parameters
        ----------
        solvers : list of str, optional
            By default "ipopt-exact", "ipopt-lbfgs", "sqpmethod", "sleqp", "bfgs" and "reweighted".
        values : dict, optional
            A number for each `Parameter`.
        **settings
            The keywords of `solve`, with 4 starts and 1 worker by default. `options` is keyed by the solvers' names.

        Returns
        -------
        Comparison
            Each solver's result. One that cannot run has the status "failed".

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> table = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", ["z", "u"])).compare(["ipopt", "bfgs"], starts=1)
        >>> {name: round(result.objective, 3) for name, result in table.items()}
        {'ipopt': 0.707, 'bfgs': 0.707}
        """
        return compare(self._definition, solvers, as_values(values, self.parameters), **settings)

    def sweep(
        self,
        values: Mapping[Any, Any],
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
        **settings: Any,
    ) -> Front:
        """Solve at every combination of the parameters' values: multistart at a few, and continuation between them.

        Parameters
        ----------
        values : dict
            A list of numbers for each `Parameter`. A single number holds its parameter fixed.
        checkpoint : path, optional
            A folder for the finished points. After an interruption, the same call goes on from there.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers then do the work.
        **settings
            The keywords of `solve`, for each point.

        Returns
        -------
        Front
            A verified result for each point. One that breaks has the status "failed", and the sweep goes on.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> effort = pg.Parameter("effort")
        >>> problem = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z"), pg.Hinf(plant, "w", "u") <= effort)
        >>> problem.sweep({effort: [0.25, 0.5]}, starts=1).objectives.round(3).tolist()
        [0.75, 0.5]
        """
        grid = Grid.of(values, self.parameters)
        checked = Settings.of(checkpoint=checkpoint, scheduler=scheduler, **settings)
        with run_of(self._definition, grid, checked) as run:
            results = sweep(run, self._definition, grid)
            return Front(tuple(map(results.at, grid.in_order())), run.report(), run.notes("sweep"))


def problem_of(definition: Definition) -> Problem:
    """The facade over a definition."""
    structure, minimize, subject_to = definition.structure, definition.minimize, definition.subject_to
    return Problem(structure, minimize, subject_to, stabilize=definition.stabilize, limits=definition.limits)
