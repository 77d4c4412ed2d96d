"""The plots of a report: which there are, and what each shows of a stored result.

Each function takes the problem and the result's JSON form, and returns None if the result has nothing to show. A front
is shown at its recommended point. The drawing itself is in `plots`, which is imported only when it is needed.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.formulations.goals.goal import Goal, Sum, parts_of
from peakgain.formulations.goals.loop_shape import WeightedSensitivity
from peakgain.formulations.goals.responses import IAE, corridor_of
from peakgain.formulations.goals.sensitivity import channels_at, place_name
from peakgain.formulations.specification import weighted_loop
from peakgain.models.equations.model import diagram_of
from peakgain.models.equations.views import live_part, live_ports
from peakgain.models.signals import Signals
from peakgain.models.statespace import static
from peakgain.runs.results.wording import Document, goal_name, parameters_text, recommended_point
from peakgain.runs.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from peakgain.runs.report.plots.linear import GoalChannel

# More panels than this make a picture too tall to read.
_MOST_GOALS = 6
# The goals on a response in time. They get a picture of their own, and none of those for the norms.
_TIME_GOALS = ("iae", "response-peak", "response")


def diagram(study: Study, result: Document) -> "Figure | None":
    if study.model is None:
        return None
    from peakgain.runs.report.plots.diagram import picture

    return picture(diagram_of(study.model))


def front_goals(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import front

    return front.goals(result["front"], recommended_point(result)) if result.get("front") else None


def front_sectors(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import front

    return front.slopes(result["front"], recommended_point(result)) if result.get("front") else None


def before_and_after(study: Study, result: Document) -> "Figure | None":
    """At the recommended point, or else the middle one. Before is under the nominal design, or else no controller."""
    from peakgain.runs.report.plots import front

    solved = [point for point in result.get("front") or () if point["status"] == "solved" and point["controller"]]
    if not solved or not solved[0]["goals"] or not solved[0]["goals"][0]["from"]:
        return None
    point = recommended_point(result) or solved[len(solved) // 2]
    problem, values = study.restated(point)
    goal = parts_of((*problem.minimize, *(bound.goal for bound in problem.subject_to))[0])[0]
    weighted = goal.system(goal.plants[0], values)
    tuned = study.stored_controller(point)
    assert tuned is not None
    nominal = next((study.stored_controller(step) for step in result.get("steps", ()) if "controller" in step), None)
    label = "before: the nominal design" if nominal else "before: no controller"
    ports = live_ports(goal.plants[0].at(values))
    before, after = (
        weighted_loop(weighted, live_part(K, ports)) for K in (nominal or static(0 * tuned.D, tuned.dt), tuned)
    )
    if isinstance(before, Norm) or isinstance(after, Norm):
        return None
    title = f"Impulse response from {', '.join(goal.inputs)} to {', '.join(goal.outputs)}, at {parameters_text(point)}"
    return front.impulses(title, after, before, label)


def sectors(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots.sectors import sectors

    return None if study.loop is None else sectors(study.loop, (recommended_point(result) or result).get("certificate"))


def singular_values(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    channels = _channels(study, result)
    return linear.singular_values(channels) if channels else None


def responses(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    channels = _channels(study, result)
    return linear.responses(channels) if channels else None


def time_goals(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    channels = _channels(study, result, _TIME_GOALS)
    return linear.corridors(channels) if channels else None


def worst_cases(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import worst_case

    return worst_case.worst_cases(_channels(study, result, ["peak-gain"]))


def convergence(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import linear

    history = (result.get("solver") or {}).get("history") or ()
    finite = [(seconds, value) for seconds, value in history if value is not None]
    if len(finite) < 2 or result["objective"] is None:
        return None
    return linear.convergence(finite, result["objective"])


def _channels(study: Study, result: Document, norms: Sequence[str] = ()) -> "list[GoalChannel]":
    """The closed loop of each goal that runs between signals. `norms` picks kinds other than the usual ones."""
    from peakgain.runs.report.plots.linear import GoalChannel

    point = recommended_point(result) or result
    if point.get("status") not in ("solved", "infeasible") or not point.get("goals"):
        return []
    problem, values = study.restated(point)
    controller = study.stored_controller(point) or static(np.zeros(study.plant.controller_shape), study.plant.dt)
    goals = [*problem.minimize, *(bound.goal for bound in problem.subject_to)]
    channels = []
    for goal, stored in zip(goals, point["goals"], strict=True):
        for name, part, bound in _parts_shown(goal, stored):
            is_wanted = part.norm in norms if norms else part.norm not in _TIME_GOALS
            if not (part.inputs and is_wanted):
                continue
            kind = Goal if isinstance(part, IAE) else type(part)  # the error is shown, and not its integral
            loops = [
                weighted_loop(kind.system(part, plant, values), live_part(controller, live_ports(plant.at(values))))
                for plant in part.plants
            ]
            systems = [loop for loop in loops if not isinstance(loop, Norm)]
            if len(systems) == len(loops):
                level, band = bound if part.norm == "hinf" else None, getattr(part, "band", (0.0, np.inf))
                channels.append(
                    GoalChannel(name, systems, *_labels(part), level, band, corridor_of(part.at(values), bound))
                )
    return channels[:_MOST_GOALS]


def _parts_shown(goal: Goal, stored: Document) -> Iterator[tuple[str, Goal, float | None]]:
    """Each of the goal's parts with its title and its own bound, which a part of a sum does not have."""
    bound = None if stored.get("max") is None or goal.norm == Sum.norm else stored["max"] / stored.get("scale", 1.0)
    for part in parts_of(goal):
        if isinstance(part, WeightedSensitivity):
            yield f"Loop shape at {place_name(part.inputs[0])}: {part.formula}", part, bound
        else:
            name = goal_name({"norm": part.norm, "from": part.inputs, "to": part.outputs})
            low, high = getattr(part, "band", (0.0, np.inf))
            if (low, high) != (0, np.inf):
                name += f", at {low:g} rad/s" if low == high else f", from {low:g} to {high:g} rad/s"
            yield name, part, bound


def _labels(goal: Goal) -> tuple[list[str], list[str]]:
    """A label for each of the goal's input channels, and for each output channel."""
    plant = goal.plants[0].with_control_output()
    if isinstance(goal, WeightedSensitivity):
        (place,) = goal.inputs
        labels = Signals("input", {place: channels_at(plant, place)}).labels(place)
        return labels, labels
    return plant.inputs.labels(*goal.inputs), plant.outputs.labels(*goal.outputs)


class Plot(NamedTuple):
    """One plot of the report. `name` is that of its PNG file."""

    name: str
    draw: Callable[[Study, Document], "Figure | None"]
    caption: str


PLOTS = (
    Plot("diagram", diagram, "The equations, as they were read. A number in brackets counts a signal's channels."),
    Plot("front", front_goals, "Each goal along the front."),
    Plot("front-sectors", front_sectors, "The best asymptotic sector at each centre."),
    Plot("front-impulse", before_and_after, "The first goal's impulse response, before and after tuning."),
    Plot("sectors", sectors, "The non-linearity, with its true sector and its slopes at infinity."),
    Plot("singular-values", singular_values, "The singular values of each goal's weighted closed loop."),
    Plot(
        "responses",
        responses,
        "The largest impulse and step responses of the same loops. Impulses themselves are not drawn.",
    ),
    Plot("time-goals", time_goals, "The response behind each goal in time. It must stay out of the shaded parts."),
    Plot("worst-case", worst_cases, "The worst input of peak 1 for each peak gain, and its simulated effect."),
    Plot("convergence", convergence, "The best objective that the search had found, against time."),
)
