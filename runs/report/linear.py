"""What the plots of the linear loop show for a stored result."""

from typing import TYPE_CHECKING

import numpy as np

from peakgain.models.interconnect import close_loop
from peakgain.models.statespace import static
from peakgain.runs.results.wording import Document, goal_name, recommended_point
from peakgain.runs.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from peakgain.runs.report.plots.linear import Channel

_MOST_GOALS = 6


def singular_values(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    return linear.singular_values(channels) if (channels := _channels(study, result)) else None


def responses(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    return linear.responses(channels) if (channels := _channels(study, result)) else None


def worst_cases(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import worst_case

    return worst_case.worst_cases(_channels(study, result, "peak-gain"))


def convergence(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    history = [entry for entry in (result.get("solver") or {}).get("history") or () if entry[1] is not None]
    return linear.convergence(history, result["objective"]) if history[1:] and result["objective"] is not None else None


def _channels(study: Study, result: Document, norm: str | None = None) -> "list[Channel]":
    from peakgain.runs.report.plots.linear import Channel

    result = recommended_point(result) or result
    if result.get("status") not in ("solved", "infeasible") or not result.get("goals"):
        return []
    (problem, values), channels = study.restated(result), []
    controller = study.stored_controller(result) or static(np.zeros(study.plant.controller_shape), study.plant.dt)
    goals = [*problem.minimize, *(bound.goal for bound in problem.subject_to)]
    for goal, found in zip(goals, result["goals"], strict=True):
        if not goal.inputs or norm not in (None, goal.norm):
            continue
        systems = [close_loop(goal.system(plant, values)[0], controller) for plant in goal.plants]
        plant = goal.plants[0].with_control_output()
        inputs, outputs = plant.inputs.labels(*goal.inputs), plant.outputs.labels(*goal.outputs)
        level, band = found.get("max") if goal.norm == "hinf" else None, getattr(goal, "band", (0.0, np.inf))
        channels.append(Channel(goal_name(found), systems, inputs, outputs, level, band))
    return channels[:_MOST_GOALS]
