"""A result in plain words: its numbers, the names of its goals, and its verdict.

All of it is read from the result's JSON form, so nothing is said that result.json lacks. In that form, null stands
for what is infinite.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from peakgain.analysis.linear.norm import rounded_up

# The JSON form of a result, of a front, or of a part of either.
Document = Mapping[str, Any]

_NORMS = {
    "peak-gain": "Peak gain",
    "hinf": "H∞ norm",
    "h2": "H2 norm",
    "iae": "IAE",
    "response-peak": "Peak of the response",
    "response": "Response",
    "poles": "Ratio for the poles",
    "margins": "Ratio for the margins",
    "stable-controller": "Ratio for the controller's poles",
}
_KINDS = {"l2": "L2-stable", "bibo": "BIBO-stable"}
_IF_GIVEN = ", if the given sector is right"
# A list is cut off after so many characters.
_LONGEST_VALUE = 400
# The verdict on a front names so many causes of failed points.
_MOST_CAUSES = 3


def number(value: float | None, digits: int = 6) -> str:
    """A number in so many significant digits. None is infinite."""
    if value is None:
        return "∞"
    return f"{value + 0.0:.{digits}g}".replace("inf", "∞")  # adding 0.0 turns −0.0 into 0.0


def at_most(value: float | None, digits: int = 6) -> str:
    """An upper bound, rounded up so that it stays one."""
    return number(None if value is None else rounded_up(value, digits), digits)


def at_least(value: float | None, digits: int = 6) -> str:
    """A lower bound, rounded down so that it stays one."""
    return number(None if value is None else -rounded_up(-value, digits), digits)


def counted(count: int, noun: str) -> str:
    """Such as "1 start" or "1,200 starts"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def plain(value: Any, digits: int = 6) -> str:
    """Any JSON value as short text. A list of one entry is shown as that entry."""
    if isinstance(value, list | tuple):
        parts = [plain(part, digits) for part in value]
        text = parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"
        return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
    if isinstance(value, bool | None):
        return json.dumps(value)
    return number(value, digits) if isinstance(value, float) else str(value)


def goal_name(goal: Document) -> str:
    """Such as "Peak gain from p to q"."""
    name: str = _NORMS.get(goal["norm"], goal["norm"].replace("-", " ").capitalize())
    name += f" at {goal['from'][0]}" if goal["norm"] == "loop-shape" and goal.get("from") else _channel_text(goal)
    return f"{name}, times {number(goal['scale'])}" if "scale" in goal else name


def reading_name(goal: Document, reading: Document) -> str:
    """Such as "Damping ratio" or "Overshoot from r to z"."""
    name: str = reading["name"]
    return name[:1].upper() + name[1:] + _channel_text(goal)


def _channel_text(goal: Document) -> str:
    if not (goal.get("from") and goal.get("to")):
        return ""
    return f" from {', '.join(goal['from'])} to {', '.join(goal['to'])}"


def figures_of(point: Document) -> dict[tuple[int, str], tuple[float | None, float | None]]:
    """The (value, bound) of each goal, keyed by the goal's (place, name). A minimised goal has None for its bound.

    A goal on poles or margins gives the quantities that it limits, such as the damping, in place of its ratio.
    """
    figures = {}
    for place, goal in enumerate(point.get("goals") or ()):
        if not goal.get("readings"):
            figures[place, goal_name(goal)] = goal["value"], goal["max"]
        for reading in goal.get("readings") or ():
            bound = reading["max"] if reading["min"] is None else reading["min"]
            if bound is not None:
                unit = f" ({reading['unit']})" if reading["unit"] else ""
                name = reading_name(goal, reading) + unit
                figures[place, name] = reading["value"], None if goal["max"] is None else bound
    return figures


def parameters_text(point: Document) -> str:
    """Such as "center = -2.79, tau = 0.1"."""
    return ", ".join(f"{name} = {number(value, 5)}" for name, value in (point.get("parameters") or {}).items())


def recommended_point(result: Document) -> Document | None:
    """The point that a front recommends. It is None for a front that recommends none, and for a single result."""
    return result["front"][result["recommended"]["index"]] if result.get("recommended") else None


def is_certified(result: Document) -> bool:
    return bool(result.get("certificate")) and result["certificate"]["kind"] != "none"


def _rests_on_given_sector(result: Document) -> bool:
    return is_certified(result) and result["certificate"]["basis"] == "given"


def is_success(result: Document) -> bool:
    """Whether every goal is met and any non-linear loop is certified. A front needs only one certified point."""
    points = result.get("front") or [result]
    if any(point["status"] != "solved" for point in points):
        return False
    is_nonlinear = any(point.get("certificate") for point in points)
    return not is_nonlinear or any(map(is_certified, points))


def was_interrupted(result: Document) -> bool:
    """Whether Ctrl-C ended the search, or that of any point of a front."""
    return _was_stopped_by("interrupt", result)


def _was_stopped_by(cause: str, result: Document) -> bool:
    parts = [result, *(result.get("front") or ())]
    return any((part.get("solver") or {}).get("stopped_by") == cause for part in parts)


def iterations_apart(solver: Document) -> tuple[int, int] | None:
    """A search's NLP iterations and its descent iterations. None if only their total is stored."""
    nlp, descent = solver.get("nlp_iterations"), solver.get("descent_iterations")
    return None if nlp is None or descent is None else (nlp, descent)


@dataclass(frozen=True)
class Verdict:
    """What a summary opens with: one sentence, the sentences that explain it, and any warnings."""

    is_good: bool
    headline: str
    details: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        return "\nWarning: ".join([" ".join([self.headline, *self.details]), *self.warnings])


def verdict_of(result: Document) -> Verdict:
    """The verdict on a result or a front."""
    details: list[str | None]
    if result.get("front"):
        headline, details = _front_headline(result["front"]), [*_failures(result["front"])]
    else:
        certificate = result.get("certificate") or {}
        headline, details = _point_headline(result), [*_objective_sentences(result)]
        if certificate.get("locally_stable") is False:
            details.append("The steady state itself is not stable.")
        details.append(certificate.get("reason"))
    if was_interrupted(result):
        details.append("The run was interrupted, so this is the best that it had found.")
    elif _was_stopped_by("time", result):
        details.append("The time limit ended the search, so more seconds may find a better controller.")
    details += [result.get("reason"), *(result.get("notes") or ())]
    return Verdict(is_success(result), f"{headline}.", list(dict.fromkeys(filter(None, details))), _warnings(result))


def _warnings(result: Document) -> list[str]:
    """A result's own. A front shows those of one point, the recommended one if it has any, and counts the others."""
    warned = [point for point in result.get("front") or () if point.get("warnings")]
    if not warned:
        return list(result.get("warnings") or ())
    recommended = recommended_point(result)
    shown = recommended if recommended and recommended.get("warnings") else warned[0]
    warnings = [f"At {parameters_text(shown)}: {warning}" for warning in shown["warnings"]]
    if len(warned) > 1:
        warnings.append(f"In all, {len(warned):,} of the {len(result['front']):,} points have warnings.")
    return warnings


def _point_headline(result: Document) -> str:
    has_goals, certificate = bool(result.get("goals")), result.get("certificate")
    is_tuned = bool((result.get("solver") or {}).get("starts"))
    linear = {
        "solved": "Every goal is met" if has_goals else "The closed loop is stable",
        "infeasible": "No controller was found that meets the bounds" if is_tuned else "A bound is not met",
        "unstable": "No stabilising controller was found" if is_tuned else "The linear loop is not proved stable",
        "failed": "The run failed",
    }[result["status"]]
    if not certificate or result["status"] != "solved":
        return linear
    if is_certified(result):
        joint, proof = "and", f"is proved {_KINDS[certificate['kind']]}"
    else:
        joint, proof = "but", "is not proved stable"
    if _rests_on_given_sector(result):
        proof += _IF_GIVEN
    return f"{linear}, {joint} the non-linear loop {proof}" if has_goals else f"The non-linear loop {proof}"


def _objective_sentences(result: Document) -> list[str]:
    minimised = [goal for goal in result.get("goals") or () if goal.get("max") is None]
    if result.get("objective") is None or not minimised:
        return []
    if len(minimised) > 1:
        return [f"The largest of the minimised goals: {number(result['objective'])}."]
    if not minimised[0].get("readings"):
        return [f"{goal_name(minimised[0])}: {number(result['objective'])}."]
    return [f"{name}: {number(value)}." for (_, name), (value, _) in figures_of({"goals": minimised}).items()]


def _front_headline(front: list[Document]) -> str:
    solved = sum(point["status"] == "solved" for point in front)
    if solved == len(front):
        headline = f"All {solved:,} points of the front are solved"
    else:
        headline = f"{solved:,} of {len(front):,} points are solved"
    if any(point.get("certificate") for point in front):
        certified = sum(map(is_certified, front))
        headline += f", and {certified:,} certified" if certified else ", but none is certified"
    if any(map(_rests_on_given_sector, front)):
        headline += _IF_GIVEN
    return headline


def _failures(front: list[Document]) -> list[str]:
    """A sentence for each cause of failed points, which names the first of those points."""
    points_by_cause: dict[str | None, list[Document]] = {}
    for point in front:
        if point["status"] == "failed":
            points_by_cause.setdefault(point.get("reason"), []).append(point)
    sentences = []
    for cause, (first, *rest) in points_by_cause.items():
        others = f" and {len(rest):,} more" if rest else ""
        sentences.append(f"At {parameters_text(first)}{others}: {cause}")
    return sentences[:_MOST_CAUSES]
