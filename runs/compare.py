"""Several solvers on one formulation, from the same starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from peakgain.models.arrays import as_json
from peakgain.models.errors import InputError, PeakgainError
from peakgain.models.parameter import Values
from peakgain.runs.engine.tuning import Settings, tune
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import FORMAT, Result
from peakgain.solvers.clock import catching_interrupts, is_interrupted
from peakgain.solvers.methods import method_named

SOLVERS = ("ipopt-exact", "ipopt-lbfgs", "sqpmethod", "sleqp", "bfgs", "reweighted")
STARTS = 4


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Result]):
    """Each solver's verified result. One that is missing or broke has the status "failed", and a reason."""

    results: Mapping[str, Result]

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
    problem: Problem,
    solvers: Sequence[str] | None,
    values: Values,
    *,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    starts: int | None = None,
    workers: int | None = 1,
    **keywords: Any,
) -> Comparison:
    """No descent prepares the starts and none is dropped early, so the rows differ by their solvers alone."""
    names = list(SOLVERS) if solvers is None else [solvers] if isinstance(solvers, str) else list(solvers)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError('The solvers to compare must be a list of names, as in ["ipopt", "bfgs"].')
    for name, own in (options or {}).items():
        if name not in names or not isinstance(own, Mapping):
            raise InputError('options must be keyed by the solvers compared, as in {"ipopt": {"max_iter": 50}}.')
    shared = Settings.of(starts=STARTS if starts is None else starts, workers=workers, **keywords)
    results = {}
    with catching_interrupts():
        references = problem._references_at(values, shared)
        program = problem._program(values, references)
        for name in dict.fromkeys(names):
            if is_interrupted():
                results[name] = Result("failed", reason="The comparison was interrupted before this solver's turn.")
                continue
            try:
                method = method_named(name, (options or {}).get(name))
                result = tune(program, replace(shared, method=method, has_options=True, is_pure=True), name)
            except PeakgainError as error:
                result = Result("failed", reason=str(error))
            results[name] = replace(result, parameters=dict(values))
    return Comparison(results)
