"""What the report shows of a front: its table, its recommended point, and its plots."""

from typing import TYPE_CHECKING

from peakgain.models.interconnect import close_loop
from peakgain.models.statespace import static
from peakgain.runs.results.sections import Section
from peakgain.runs.results.wording import Document, figures_of, number, parameters_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from peakgain.runs.study import Study


def recommended_point(result: Document) -> Document | None:
    return result["front"][result["recommended"]["index"]] if result.get("recommended") else None


def front_section(result: Document) -> Section | None:
    if not (front := result.get("front")):
        return None
    goals = figures_of(min(front, key=lambda point: (not point.get("goals"), point["status"] == "unstable")))
    has_sectors, is_lure = (any(point.get(key) for point in front) for key in ("sector", "certificate"))
    columns = [*front[0]["parameters"], "Status", *(name for _, name in goals)]
    columns += ["Sector", "Holds the slope", "M"] * has_sectors + ["Certificate"] * is_lure
    rows = [
        [
            *(number(value, 5) for value in point["parameters"].values()),
            point["status"],
            *(number(figures[key][0]) if key in figures else "" for key in goals),
            *_sector_cells(point.get("sector")) * has_sectors,
            *[(point.get("certificate") or {}).get("kind", "")] * is_lure,
        ]
        for point, figures in zip(front, map(figures_of, front), strict=True)
    ]
    aside = (
        "The sector is c ± r(c), where 1/r(c) is the peak gain. If it holds the slope at infinity, φ keeps to it for "
        "|q| > M. If it does not, a point may still be certified, by a sector with another centre. "
        "A certificate needs a margin, so its own sector is narrower, and its M larger."
    )
    return Section("Front", columns, rows, aside=aside * has_sectors)


def _sector_cells(sector: Document | None) -> list[str]:
    if not sector:
        return ["", "", ""]
    M = "" if sector["M"] is None else number(sector["M"], 3)
    return [
        f"[{number(sector['lower'], 3)},\N{NO-BREAK SPACE}{number(sector['upper'], 3)}]",
        "yes" if sector["holds_slope"] else "no",
        M,
    ]


def recommended_section(result: Document) -> Section | None:
    if (point := recommended_point(result)) is None:
        return None
    where = f"Point {result['recommended']['index'] + 1}, at {parameters_text(point)}."
    return Section("Recommended point", lead=f"{where} {result['recommended']['reason']} Its details follow.")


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
