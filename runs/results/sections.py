"""The tables that describe a result, with no layout of their own.

Each function here reads the JSON form of a result or a front and gives one `Section`, or None where that section does
not apply. The terminal, the notebook and the report page all lay out the same sections, so they say the same thing.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from peakgain.analysis.lure.certificate import SignalBound
from peakgain.runs.results.wording import (
    Document,
    at_least,
    at_most,
    counted,
    figures_of,
    goal_name,
    iterations_apart,
    number,
    parameters_text,
    plain,
    reading_name,
    recommended_point,
)

# A cell that holds one of these words is coloured as good ("yes") or bad ("no").
TONES = {"met": "yes", "solved": "yes", "missed": "no", "infeasible": "no", "unstable": "no", "failed": "no"}

# A matrix with more rows or columns is left to result.json.
_LARGEST_MATRIX = 12
# So are the crossovers of a loop that has more than this.
_MOST_CROSSOVERS = 3
# The controller's transfer function, by the names of its parameters.
_FORMULAS = {
    ("kp", "ki"): "K(s) = kp + ki/s",
    ("kp", "ki", "kd", "tf"): "K(s) = kp + ki/s + kd·s/(tf·s + 1)",
}
_ENDINGS = {
    "converged": "it converged",
    "stalled": "it stopped improving",
    "target": "it reached the target",
    "time": "its time ran out",
    "interrupt": "it was interrupted",
}
_CLAIMS = {
    "l2": "Every solution returns to the steady state, and the loop's L2 gain is finite.",
    "bibo": "Bounded disturbances keep the signals bounded. They need not return to the steady state.",
    "none": "Nothing is proved about large signals. That does not show the loop to be unstable.",
}
_LOCAL_VERDICTS = {True: "exponentially stable", False: "not stable", None: "nothing is proved"}
_BASES = {
    "derived": "The bound on the non-linearity was derived for all values of q and all times.",
    "given": "The sector is the user's claim. No counter-example was found, but it is not proved.",
}
_ASSUMPTIONS = (
    "The model is exact: the loop is this plant, this non-linearity and this controller, and nothing else.",
    "The norms behind the test are bounded in floating-point arithmetic.",
)


@dataclass(frozen=True)
class Section:
    """A titled table. In reading order: `title`, `lead`, the table, `matrices`, the list of `points`, and `aside`.

    The terminal is narrow and keeps things short: it leaves out the last `optional_columns` columns, the aside, and
    any points that have a title.
    """

    title: str
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    lead: str = ""
    matrices: Mapping[str, str | list[list[str]]] = field(default_factory=dict)
    points_title: str = ""
    points: Sequence[str] = ()
    aside: str = ""
    optional_columns: int = 0


def sections_of(result: Document, most_rows: int) -> list[Section]:
    """The sections that apply to a result, each cut down to `most_rows` evenly spread rows.

    A front gets its own table, and then the details of its recommended point.
    """
    result = {**(recommended_point(result) or {}), **result}
    sections = [
        _front_section(result),
        _recommended_section(result),
        _goals_section(result),
        _margins_section(result),
        _step_section(result),
        *_controller_sections(result),
        _certificate_section(result),
        _steps_section(result),
        _search_section(result),
    ]
    return [_thinned(section, most_rows) for section in sections if section is not None]


def _thinned(section: Section, most_rows: int) -> Section:
    count = len(section.rows)
    if count <= most_rows:
        return section
    rows = [section.rows[round(i * (count - 1) / (most_rows - 1))] for i in range(most_rows)]
    return replace(section, rows=rows, lead=f"{section.lead} Shown are {most_rows} of {count:,} rows.".strip())


def _front_section(result: Document) -> Section | None:
    front = result.get("front")
    if not front:
        return None
    # A failed point lists no goals and an unstable one no readings, so the columns come from the fullest point.
    fullest = min(front, key=lambda point: (not point.get("goals"), point["status"] == "unstable"))
    goals = figures_of(fullest)
    has_sectors = any(point.get("sector") for point in front)
    has_certificates = any(point.get("certificate") for point in front)

    columns = [*front[0]["parameters"], "Status", *(name for _, name in goals)]
    aside = ""
    if has_sectors:
        columns += ["Sector", "Holds the slope", "M"]
        aside = (
            "The sector is c ± r(c), where 1/r(c) is the peak gain. If it holds the slope at infinity, φ keeps to it "
            "for |q| > M. If it does not, a point may still be certified, by a sector with another centre. "
            "A certificate needs a margin, so its own sector is narrower, and its M larger."
        )
    if has_certificates:
        columns.append("Certificate")

    rows = []
    for point in front:
        figures = figures_of(point)
        row = [number(value, 5) for value in point["parameters"].values()]
        row.append(point["status"])
        row += [number(figures[key][0]) if key in figures else "" for key in goals]
        if has_sectors:
            row += _sector_cells(point.get("sector"))
        if has_certificates:
            row.append((point.get("certificate") or {}).get("kind", ""))
        rows.append(row)
    return Section("Front", columns, rows, aside=aside)


def _sector_cells(sector: Document | None) -> list[str]:
    if not sector:
        return ["", "", ""]
    return [
        f"[{number(sector['lower'], 3)},\N{NO-BREAK SPACE}{number(sector['upper'], 3)}]",
        "yes" if sector["holds_slope"] else "no",
        "" if sector["M"] is None else number(sector["M"], 3),
    ]


def _recommended_section(result: Document) -> Section | None:
    point = recommended_point(result)
    if point is None:
        return None
    where = f"Point {result['recommended']['index'] + 1}, at {parameters_text(point)}."
    return Section("Recommended point", lead=f"{where} {result['recommended']['reason']} Its details follow.")


def _goals_section(result: Document) -> Section | None:
    rows = [row for goal in result.get("goals") or () for row in _goal_rows(goal)]
    if not rows:
        return None
    aside = (
        "Each value comes from analysis of the closed loop, and not from the optimiser. The true value lies in the "
        "range shown, as far as floating-point arithmetic can show it. A bound is met only if the whole range meets it."
    )
    return Section("Goals", ("Goal", "Value", "Bound", "", "Verified range"), rows, aside=aside, optional_columns=1)


def _goal_rows(goal: Document) -> Iterator[tuple[str, ...]]:
    """One row for a norm. Poles and margins have a row for each of their readings, in its own unit."""
    is_minimised, readings = goal.get("max") is None, goal.get("readings")
    for figure in readings or [goal]:
        name = reading_name(goal, figure) if readings else goal_name(goal)
        value = f"{number(figure['value'])} {figure.get('unit', '')}".strip()
        bound, verdict = _bound_text(figure), ""
        if is_minimised and not readings:
            bound = "minimised"
        elif is_minimised and bound:
            bound = f"aim {bound}"
        elif bound:
            verdict = "met" if figure["met"] else "missed"
        yield name, value, bound, verdict, f"{at_least(figure['lower'], 10)} to {at_most(figure['upper'], 10)}"


def _bound_text(figure: Document) -> str:
    """Such as "≤ 1.4" or "≥ 6 dB". It is empty where there is no bound."""
    for key, sign in (("min", "≥"), ("max", "≤")):
        if figure.get(key) is not None:
            return f"{sign} {number(figure[key])} {figure.get('unit', '')}".strip()
    return ""


def _margins_section(result: Document) -> Section | None:
    loops = result.get("loops") or ()
    cells: dict[str, tuple[str, Callable[[Any], str]]] = {
        "Crossover (rad/s)": ("crossovers", _crossovers_text),
        "Gain margin (dB)": ("gain_range", _gain_range_text),
        "Phase margin (deg)": ("phase_margin_deg", _short),
        "Delay margin (s)": ("delay_margin", _short),
        "Disk margin": ("disk_margin", _short),
        "Peak of S": ("peak_s", _short),
        "Peak of T": ("peak_t", _short),
    }
    aside = (
        "The gain, phase and delay margins are each the least change of that kind alone that makes the linear loop "
        "unstable. The disk margin allows for gain and phase together, as a goal on the margins does."
    )
    if any(loop["channels"] > 1 for loop in loops):
        aside += (
            " A single channel is cut with the others closed. Only the disk margin of all channels covers changes in "
            "several at once."
        )
    section = _loops_section("Margins", loops, loops, cells, aside)
    has_plants = len({loop["plant"] for loop in loops}) > 1
    failures = [
        f"At {loop['at']}" + (f" of plant {loop['plant'] + 1}" if has_plants else "") + f", {loop['reason']}."
        for loop in loops
        if loop.get("reason")
    ]
    return section and replace(section, points=failures)


def _step_section(result: Document) -> Section | None:
    loops = result.get("loops") or ()
    cells: dict[str, tuple[str, Callable[[Any], str]]] = {
        "Rise time (s)": ("rise_time", _short),
        "Overshoot (%)": ("overshoot", lambda share: _short(round(100 * share, 2))),
        "Settling time (s)": ("settling_time", _short),
        "Final value": ("final_value", _short),
    }
    aside = "The response of T to a unit step. It rises from 10% to 90% of its final value, and settles within 2%."
    return _loops_section("Step response", loops, [loop for loop in loops if "final_value" in loop], cells, aside)


def _loops_section(
    title: str,
    loops: Sequence[Document],
    shown: Sequence[Document],
    cells: Mapping[str, tuple[str, Callable[[Any], str]]],
    aside: str,
) -> Section | None:
    """A row for each of the loops that is `shown`. `cells` gives each column's key, and how its value is written."""
    if not shown:
        return None
    has_plants = len({loop["plant"] for loop in loops}) > 1
    rows = [
        [
            *([str(loop["plant"] + 1)] if has_plants else []),
            loop["at"] if loop["channels"] == 1 else f"all\N{NO-BREAK SPACE}{loop['at']}",
            *(text(loop[key]) if key in loop else "" for key, text in cells.values()),
        ]
        for loop in shown
    ]
    if has_plants:
        aside += " The plants are numbered in the order in which the goals name them."
    return Section(title, [*(["Plant"] if has_plants else []), "At", *cells], rows, aside=aside)


def _short(value: float | None) -> str:
    """Three digits, but no exponent for a few thousand."""
    return number(value and float(f"{value:.3g}"))


def _crossovers_text(crossovers: Sequence[float]) -> str:
    if len(crossovers) > _MOST_CROSSOVERS:
        return f"{len(crossovers):,} from {_short(crossovers[0])} to {_short(crossovers[-1])}"
    return ", ".join(map(_short, crossovers)) or "none"


def _gain_range_text(factors: Sequence[float | None]) -> str:
    """Such as "+12", or "-6, +12" for a loop that is also unstable at a low gain."""
    low, high = factors
    up = "∞" if high is None else f"{20 * math.log10(high):+.3g}"
    return f"{20 * math.log10(low):.3g}, {up}" if low else up


def _controller_sections(result: Document) -> list[Section]:
    """The controller or, for a model, each of its tuned blocks and then its tuned numbers."""
    blocks = result.get("blocks")
    if not blocks:
        return [_controller_section(result["controller"])] if result.get("controller") else []
    sections = [_controller_section(block, name) for name, block in blocks.items() if isinstance(block, Mapping)]
    numbers = {name: number(block) for name, block in blocks.items() if not isinstance(block, Mapping)}
    return [*sections, Section("Tuned numbers", matrices=numbers)] if numbers else sections


def _controller_section(controller: Document, block: str | None = None) -> Section:
    parameters, order = controller.get("parameters") or {}, len(controller["A"])
    shown = dict(parameters or {name: controller[name] for name in ("ABCD" if order else "D")})
    law = "u = K y"
    for power, matrix in enumerate(() if parameters else controller.get("derivatives") or (), 1):
        law, shown[f"D{power}"] = f"{law} + D{power} y" + "′" * power, matrix
    if controller.get("setpoint"):
        law, shown["y*"] = "u = K (y − y*)", [controller["setpoint"]]
    form = _FORMULAS.get(tuple(parameters)) or (f"K of order {order}" if order else "K = D")
    sampled = f", sampled every {number(controller['dt'])} s" if controller.get("dt") else ""
    matrices = {name: _matrix_cells(value) for name, value in shown.items()}
    if block is not None:
        return Section(f"Block {block}", lead=f"{block}{form.removeprefix('K')}{sampled}.", matrices=matrices)
    return Section("Controller", lead=f"{law}, with {form}{sampled}.", matrices=matrices)


def _matrix_cells(value: Any) -> str | list[list[str]]:
    """Rows of cells, or one piece of text for a single number or for a matrix that is too large to show."""
    matrix = np.atleast_2d(value)
    if max(matrix.shape) > _LARGEST_MATRIX:
        return f"a {len(matrix)}×{matrix.shape[1]} matrix"
    if matrix.size == 1:
        return number(matrix.item())
    return [[number(entry) for entry in row] for row in matrix]


def _certificate_section(result: Document) -> Section | None:
    """What the certificate proves, and what it takes for granted."""
    certificate = result.get("certificate")
    if not certificate:
        return None
    kind, bound = certificate["kind"], certificate.get("bound")
    facts: dict[str, Any] = {"Kind": kind, "Test": certificate.get("test"), "Margin": certificate.get("margin")}
    facts["Near the steady state"] = _LOCAL_VERDICTS[certificate.get("locally_stable")]
    if any(certificate.get("steady_state") or ()):
        facts["Steady state of q"] = certificate["steady_state"]
    if bound:
        facts |= {"Bound on q": str(SignalBound(**bound)), "L": bound.get("L"), "M": bound.get("M")}
    witness = certificate.get("witness") or {}
    facts |= {f"Witness: {name}": value for name, value in witness.items() if not isinstance(value, Mapping)}
    rows = [(name, plain(value)) for name, value in facts.items() if value is not None]
    section = Section("Certificate", rows=rows, lead=_CLAIMS[kind])
    if kind == "none":
        return section
    aside = "The margin is 1 less the test's small-gain product."
    if bound:
        aside += " In the bound, |·| is the largest entry, x(0) the initial state and |w| the peak of the disturbances."
    assumptions = (_BASES[certificate["basis"]], *_ASSUMPTIONS)
    return replace(section, points_title="What it rests on", points=assumptions, aside=aside)


def _steps_section(result: Document) -> Section | None:
    rows = [
        (str(step.get("step", place)), plain(step.get("name", "")), plain(step.get("summary", "")))
        for place, step in enumerate(result.get("steps") or (), 1)
    ]
    return Section("The six steps", ("", "Step", "What it found"), rows) if rows else None


def _search_section(result: Document) -> Section | None:
    solver = result.get("solver")
    if not solver or not solver.get("starts"):
        return None
    lead = f"The search with {solver['name']} ran {counted(solver['starts'], 'start')} in {solver['seconds']:.1f} s"
    if solver["stopped_by"] in _ENDINGS:
        lead += f", until {_ENDINGS[solver['stopped_by']]}"
    aside = "The search is local: a better controller of this structure may exist."
    return Section("Search", lead=f"{lead}. {_work_text(solver)}", aside=aside)


def _work_text(solver: Document) -> str:
    """The iterations of the NLP solver and those of the descent that prepares for it, each under its own name."""
    counts = iterations_apart(solver)
    if counts is None:
        return f"It took {counted(solver['iterations'], 'iteration')}, of the NLP and of the descent together."
    nlp, descent = counts
    work = f"It took {counted(nlp, 'NLP iteration')} and {counted(descent, 'descent iteration')}"
    if solver.get("evaluations"):
        work += f", with {counted(solver['evaluations'], 'evaluation')} of the goals"
    return f"{work}."
