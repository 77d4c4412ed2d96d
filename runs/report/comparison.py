"""A comparison of solvers as a table and as plots. Solvers are ranked by verified objective, and by time."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from peakgain.runs.results.sections import Section
from peakgain.runs.results.wording import Document, iterations_apart, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A solver has arrived once its objective is within this share of the best that any solver found.
NEAR = 0.01
# More problems than this do not fit in one picture.
_MOST_PANELS = 12

# Each solver's result on one problem, in JSON form.
Results = Mapping[str, Document]


def objectives(results: Results) -> dict[str, float]:
    """Each solver's verified objective: infinite unless it met every bound."""
    return {solver: result["objective"] if _has_objective(result) else math.inf for solver, result in results.items()}


def arrivals(results: Results) -> dict[str, float]:
    """The seconds until each solver came near the best objective: infinite if it never did."""
    level = (1 + NEAR) * min(objectives(results).values())
    return {
        solver: min((seconds for seconds, value in _history(result) if value <= level), default=math.inf)
        for solver, result in results.items()
    }


def _has_objective(result: Document) -> bool:
    return result["status"] == "solved" and result["objective"] is not None


def _history(result: Document) -> list[tuple[float, float]]:
    """(seconds, verified objective) up to the end of the search. It is empty unless every bound was met."""
    if not _has_objective(result):
        return []
    return [*map(tuple, result["solver"]["history"]), (result["solver"]["seconds"], result["objective"])]


def comparison_section(title: str, results: Results) -> Section:
    """A row for each solver, and then the reason of each that has one."""
    times, rows = arrivals(results), []
    for name, result in results.items():
        objective = "" if result["objective"] is None else number(result["objective"], 7)
        row = [name, result["status"], objective]
        if search := result.get("solver"):
            counts = iterations_apart(search)
            row += [f"{count:,}" for count in counts] if counts else ["", ""]
            arrival = f"{times[name]:.2f}" if times[name] < math.inf else ""
            row += [f"{search['seconds']:.2f}", arrival, search["stopped_by"]]
        else:
            row += [""] * 5
        rows.append(row)
    iterations = ("NLP iterations", "Descent iterations")
    columns = ("Solver", "Status", "Objective", *iterations, "Seconds", f"To {NEAR:.0%}", "Ended by")
    reasons = [f"{name}: {result['reason']}" for name, result in results.items() if result.get("reason")]
    return Section(title, columns, rows, points=reasons)


def convergence_plot(problems: Mapping[str, Results]) -> "Figure | None":
    """A panel for each problem that some solver has solved."""
    from peakgain.runs.report.plots.comparison import convergence

    solved = [name for name, results in problems.items() if any(map(_has_objective, results.values()))]
    histories = {
        name: {solver: _history(result) for solver, result in problems[name].items()} for name in solved[:_MOST_PANELS]
    }
    return convergence(histories) if histories else None


def profiles_plot(problems: Mapping[str, Results]) -> "Figure | None":
    """Performance profiles, which need several problems."""
    from peakgain.runs.report.plots.comparison import profiles

    if len(problems) < 2 or not any(_has_objective(each) for own in problems.values() for each in own.values()):
        return None
    return profiles(
        {
            "Objective": [objectives(results) for results in problems.values()],
            f"Time to come within {NEAR:.0%} of the best": [arrivals(results) for results in problems.values()],
        }
    )
