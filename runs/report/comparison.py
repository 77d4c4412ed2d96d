"""A comparison of solvers as a table, and the figures that its performance profiles rank."""

import math
from collections.abc import Mapping

from peakgain.runs.results.sections import Section
from peakgain.runs.results.wording import Document, number

# A solver has arrived once its objective is within this share of the best that any solver found.
NEAR = 0.01

# Each solver's result on one problem, in JSON form.
Results = Mapping[str, Document]


def objectives(results: Results) -> dict[str, float]:
    """Each solver's verified objective: infinite unless it met every bound."""
    return {
        solver: result["objective"] if result["status"] == "solved" and result["objective"] is not None else math.inf
        for solver, result in results.items()
    }


def arrivals(results: Results) -> dict[str, float]:
    """The seconds until each solver came near the best: infinite if it never did."""
    found = objectives(results)
    level = (1 + NEAR) * min(found.values())
    return {
        solver: min(when for when, value in course(results[solver]) if value <= level)
        if objective <= level < math.inf
        else math.inf
        for solver, objective in found.items()
    }


def course(result: Document) -> list[tuple[float, float]]:
    """(seconds, verified objective) up to the end of a search that met every bound."""
    if result["status"] != "solved" or result["objective"] is None:
        return []
    return [*map(tuple, result["solver"]["history"]), (result["solver"]["seconds"], result["objective"])]


def comparison_section(title: str, results: Results) -> Section:
    times, rows, points = arrivals(results), [], []
    for name, result in results.items():
        search = result.get("solver")
        effort = (f"{search['iterations']:,}", f"{search['seconds']:.2f}", search["stopped_by"]) if search else [""] * 3
        objective = "" if result["objective"] is None else number(result["objective"], 7)
        arrival = f"{times[name]:.2f}" if times[name] < math.inf else ""
        rows.append((name, result["status"], objective, *effort[:2], arrival, effort[2]))
        points += [f"{name}: {result['reason']}"] if result.get("reason") else []
    columns = ("Solver", "Status", "Objective", "Iterations", "Seconds", f"To {NEAR:.0%}", "Ended by")
    return Section(title, columns, rows, points=points)
