"""One solve: its settings, its starts, the search, and the verified result."""

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from peakgain.formulations.nlp.epigraph import nlp_of
from peakgain.formulations.program import Program
from peakgain.models.arrays import as_count, as_number
from peakgain.models.conversion.controller import Controller, as_controller
from peakgain.models.errors import RunError, unknown
from peakgain.runs.results.history import history_of
from peakgain.runs.results.result import Result, SolverReport
from peakgain.runs.results.verdict import judge, with_limits
from peakgain.solvers.clock import Clock, catching_interrupts
from peakgain.solvers.methods import Method, method_named
from peakgain.solvers.multistart import Multistart, Plan
from peakgain.solvers.observer import observer_start
from peakgain.solvers.search import Grade
from peakgain.solvers.standings import Standings
from peakgain.solvers.starts import Start, draw
from peakgain.solvers.workers.processes import worker_count

# Verifying the history may take this share of the search's own time.
HISTORY_SHARE = 0.03


@dataclass(frozen=True)
class Progress:
    """`done` of at most `total` starts have ended, and `best` is the verified objective so far."""

    stage: str
    done: int
    total: int | None
    best: float | None


@dataclass(frozen=True, eq=False)
class Settings:
    """The keywords of `Problem.solve`, checked. A `pure` search runs every start to its end, by the solver alone."""

    method: Method
    starts: int | None
    seed: int
    seconds: float
    target: float | None
    workers: int
    start: tuple[Result | Controller, ...]
    progress: Callable[[Progress], None] | None
    has_options: bool
    is_pure: bool = False

    @classmethod
    def of(
        cls,
        *,
        solver: str = "ipopt",
        starts: int | None = None,
        seed: int = 0,
        seconds: float = 60.0,
        target: float | None = None,
        workers: int | None = None,
        start: Any = None,
        options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
        **others: Any,
    ) -> "Settings":
        for name in others:
            raise unknown("keyword", name, [key for key in inspect.signature(cls.of).parameters if key != "others"])
        given = start if isinstance(start, list) else [] if start is None else [start]
        return cls(
            method_named(solver, options),
            None if starts is None else as_count("starts", starts, least=1),
            as_count("seed", seed, least=0),
            as_number("seconds", seconds, above=0),
            None if target is None else as_number("target", target),
            worker_count(workers),
            tuple(given),
            progress,
            bool(options),
        )


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def tune(program: Program, settings: Settings, stage: str = "Tuning") -> Result:
    begun, method = time.monotonic(), settings.method
    clock = Clock(begun + settings.seconds)

    def report(standings: Standings) -> None:
        if settings.progress is not None and (best := standings.best) is not None:
            objective = best.rank.value if best.rank.grade == Grade.FEASIBLE and program.minimised else None
            settings.progress(Progress(stage, len(standings.outcomes), settings.starts, objective))

    # One BLAS thread is faster on matrices this small, and gives the same digits here as in a worker.
    with catching_interrupts(), thread_pools().limit(limits=1), np.errstate(all="ignore"):
        if settings.has_options and method.backend is not None:
            method.backend.built(nlp_of(program))
        method = replace(method, prepares=method.prepares and not settings.is_pure)
        given = given_starts(program, settings)
        ceiling = settings.starts and max(settings.starts, len(given))
        search = Multistart(
            program, Plan(method, settings.seed, given, ceiling, settings.target, settings.is_pure), clock
        )
        stopped_by = search.run(settings.workers, report)
        best, outcomes = search.standings.best, search.standings.outcomes
        assert best is not None
        controller = program.tunable.controller(best.x)
        verified = best.verified or program.specification.verify(controller)
        result = with_limits(judge(program.specification, controller, verified), program.at(best.x))
        seconds = time.monotonic() - begun
        budget = 0 if stopped_by == "interrupt" else seconds * (1 if settings.is_pure else HISTORY_SHARE)
        history = history_of(program, search.standings, begun, Clock.after(min(budget, 2) - verified.seconds))
    faults = frozenset().union(*(outcome.faults for outcome in outcomes))
    if faults and None not in faults:
        if settings.is_pure:
            raise RunError(min(map(str, faults)))
        result = replace(
            result, notes=(*result.notes, f"{min(map(str, faults))} The descent alone found this controller.")
        )
    iterations = sum(outcome.iterations for outcome in outcomes)
    solver = SolverReport(method.name, stopped_by, search.standings.starts, iterations, seconds, history)
    return replace(result, solver=solver, _candidate=best)


def start_at(program: Program, given: Any, rng: np.random.Generator) -> Start:
    """The start at a result or a controller. A result of the same structure brings the optimiser's state along."""
    tunable, scales = program.tunable, program.scales
    controller = as_controller(given, tunable.shape, tunable.dt)
    own = given._candidate if isinstance(given, Result) else None
    if own is not None and len(own.x) == tunable.size and _is_same(tunable.controller(own.x), controller):
        return Start(own.x, scales.sizes[scales.middle], own.warm, is_near=own.warm is not None)
    return Start(tunable.locate(controller, rng, scales.options[scales.middle]), scales.sizes[scales.middle])


def given_starts(program: Program, settings: Settings) -> list[Start]:
    """Earlier results and controllers, then the structure's starting values; or else, at full order, an observer."""
    rng, values = np.random.default_rng(settings.seed), program.tunable.start
    starts = [start_at(program, given, rng) for given in settings.start]
    if not np.isnan(values).all():
        drawn = draw(program, settings.seed, 0, None)
        starts.append(replace(drawn, x=np.where(np.isnan(values), drawn.x, values)))
    if not starts and not settings.is_pure and (observer := observer_start(program)) is not None:
        starts.append(start_at(program, observer, rng))
    return starts


def _is_same(first: Controller, second: Controller) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in "ABCD")
