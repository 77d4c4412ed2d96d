"""Several solvers on one formulation, from the same starts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from peakgain.models.arrays import as_json
from peakgain.models.errors import InputError, PeakgainError
from peakgain.models.parameter import Values
from peakgain.runs.engine.definition import Definition
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.settings import Settings
from peakgain.runs.engine.tuning import run_of, solve, tune_references
from peakgain.runs.results.result import FORMAT, Result
from peakgain.solvers.methods import method_named
from peakgain.solvers.workers.pool import ClusterError

# What is compared by default, and from how many starts.
SOLVERS = ("ipopt-exact", "ipopt-lbfgs", "sqpmethod", "sleqp", "bfgs", "reweighted")
STARTS = 4


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Result]):
    """A mapping from each solver's name to its verified result. Printed, it is a table.

    Attributes
    ----------
    results : dict
        A solver that is missing or cannot run has the status "failed", and a reason.
    was_interrupted : bool
        Whether Ctrl-C ended the comparison.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
    >>> table = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", ["z", "u"])).compare(["bfgs"], starts=1)
    >>> round(table["bfgs"].objective, 3)
    0.707
    """

    results: Mapping[str, Result]
    was_interrupted: bool = False

    def __getitem__(self, solver: str) -> Result:
        return self.results[solver]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table, in a form that pandas.DataFrame takes."""
        return [
            {
                "solver": name,
                "status": result.status,
                "objective": result.objective,
                "feasible": result.status == "solved",
                **{key: getattr(result.solver, key, None) for key in ("iterations", "seconds", "stopped_by")},
                "reason": result.reason,
            }
            for name, result in self.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON values.

        Returns
        -------
        dict
            The `rows` under "table", and each solver's result under "results".

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> table = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", ["z", "u"])).compare(["bfgs"], starts=1)
        >>> table.to_dict()["table"][0]["status"]
        'solved'
        """
        results = {name: result.to_dict() for name, result in self.items()}
        return {"format": FORMAT, "table": as_json(self.rows), "results": results}

    def __str__(self) -> str:
        lines = [f"{'solver':<14}{'status':<12}{'objective':>14}{'iterations':>12}{'seconds':>9}"]
        for row in self.rows:
            line = f"{row['solver']:<14}{row['status']:<12}"
            if row["iterations"] is None:
                lines.append(line + row["reason"])
            else:
                objective = "" if row["objective"] is None else f"{row['objective']:.7g}"
                lines.append(f"{line}{objective:>14}{row['iterations']:>12}{row['seconds']:>9.2f}")
        return "\n".join(lines)


def compare(
    definition: Definition,
    solvers: Sequence[str] | None,
    values: Values,
    *,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    starts: int | None = None,
    workers: int | None = 1,
    **keywords: Any,
) -> Comparison:
    """No descent prepares the starts and none is dropped early, so the rows differ by their solvers alone."""
    names, options = _checked_names(solvers), {} if options is None else options
    if not isinstance(options, Mapping) or not all(
        key in names and isinstance(options[key], Mapping) for key in options
    ):
        raise InputError('options must be keyed by the solvers compared, as in {"ipopt": {"max_iter": 50}}.')
    settings = Settings.of(starts=STARTS if starts is None else starts, workers=workers, **keywords)
    _ = definition.tunable  # a problem with nothing to tune is an error, and no row of failures
    grid = Grid.at(values)
    results = dict.fromkeys(
        names, Result("failed", reason="The comparison was interrupted before this solver had ended.")
    )
    with run_of(definition, grid, settings, "compare") as run, run.until_interrupted():
        references = tune_references(run, definition, grid, settings)
        for name in names:
            if run.is_interrupted:
                break
            own = options.get(name, {})
            try:
                alone = replace(settings, method=method_named(name, own), is_independent=True)
                label = f"{name} {sorted(own.items())}"
                results[name] = solve(run, name, definition, values, alone, references=references, label=label)
            except ClusterError:
                raise
            except PeakgainError as error:
                results[name] = Result("failed", reason=str(error))
    table = {name: replace(result, parameters=dict(values)) for name, result in results.items()}
    return Comparison(table, run.is_interrupted)


def _checked_names(solvers: Any) -> list[str]:
    """The solvers' names, each once."""
    if solvers is None:
        return list(SOLVERS)
    names = list(solvers) if isinstance(solvers, Iterable) and not isinstance(solvers, str) else [solvers]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError('The solvers to compare must be a list of names, as in ["ipopt", "bfgs"].')
    return list(dict.fromkeys(names))
