"""What the report shows of a front: its table, its recommended point, and its plots."""

from typing import TYPE_CHECKING

from peakgain.models.interconnect import close_loop
from peakgain.models.statespace import static
from peakgain.runs.results.wording import Document, parameters_text, recommended_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from peakgain.runs.study import Study


def goals(study: "Study", result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import front

    return front.goals(result["front"], recommended_point(result)) if result.get("front") else None


def slopes(study: "Study", result: Document) -> "Figure | None":
    from peakgain.runs.report.plots import front

    return front.slopes(result["front"], recommended_point(result)) if result.get("front") else None


def before_and_after(study: "Study", result: Document) -> "Figure | None":
    """At the recommended point, or else the middle one. Before is under the nominal design, or else no controller."""
    from peakgain.runs.report.plots import front

    solved = [point for point in result.get("front") or () if point["status"] == "solved" and point["controller"]]
    if not solved or not solved[0]["goals"] or not solved[0]["goals"][0]["from"]:
        return None
    point = recommended_point(result) or solved[len(solved) // 2]
    problem, values = study.restated(point)
    goal = (*problem.minimize, *(bound.goal for bound in problem.subject_to))[0]
    after, system = study.stored_controller(point), goal.system(goal.plants[0], values)[0]
    nominal = next((study.stored_controller(step) for step in result.get("steps", ()) if "controller" in step), None)
    assert after is not None
    label = "before: the nominal design" if nominal else "before: no controller"
    before = close_loop(system, nominal or static(0 * after.D, after.dt))
    title = f"Impulse response from {', '.join(goal.inputs)} to {', '.join(goal.outputs)}, at {parameters_text(point)}"
    return front.impulses(title, close_loop(system, after), before, label)
