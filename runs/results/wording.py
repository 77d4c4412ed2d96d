"""A result in plain words. All of it is read from the result's JSON form, so nothing is said that the file lacks."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from peakgain.analysis.linear.norm import rounded_up

Document = Mapping[str, Any]

_NORMS = {
    "peak-gain": "Peak gain",
    "hinf": "H∞ norm",
    "h2": "H2 norm",
    "poles": "Ratio for the poles",
    "margins": "Ratio for the margins",
    "stable-controller": "Ratio for the controller's poles",
}
_KINDS = {"l2": "L2-stable", "bibo": "BIBO-stable"}
_IF_GIVEN = ", if the given sector is right"
_LONGEST_VALUE = 400  # characters


def number(value: float | None, digits: int = 6) -> str:
    """JSON has null for what is infinite."""
    return "∞" if value is None else f"{value + 0.0:.{digits}g}".replace("inf", "∞")


def at_most(value: float | None, digits: int = 6) -> str:
    """An upper bound, rounded up so that it stays one."""
    return number(value and rounded_up(value, digits), digits)


def at_least(value: float | None, digits: int = 6) -> str:
    return number(value and -rounded_up(-value, digits), digits)


def plain(value: Any, digits: int = 6) -> str:
    """Any JSON value, with short numbers."""
    if isinstance(value, list | tuple):
        parts = [plain(part, digits) for part in value]
        text = parts[0] if len(parts) == 1 else f"[{', '.join(parts)}]"
        return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
    if isinstance(value, bool | None):
        return json.dumps(value)
    return number(value, digits) if isinstance(value, float) else str(value)


def goal_name(goal: Document) -> str:
    """Peak gain from p to q"""
    name = _NORMS.get(goal["norm"], goal["norm"].replace("-", " ").capitalize())
    if not (goal.get("from") and goal.get("to")):
        return str(name)
    return f"{name} from {', '.join(goal['from'])} to {', '.join(goal['to'])}"


def figures_of(point: Document) -> dict[tuple[int, str], tuple[float | None, float | None]]:
    """The value and bound of each goal, by its place and name. Poles and margins give the quantities asked for."""
    figures = {}
    for place, goal in enumerate(point.get("goals") or ()):
        for each in goal.get("readings") or ():
            if (bound := each["max"] if each["min"] is None else each["min"]) is not None:
                name = each["name"].capitalize() + f" ({each['unit']})" * bool(each["unit"])
                figures[place, name] = each["value"], None if goal["max"] is None else bound
        if not goal.get("readings"):
            figures[place, goal_name(goal)] = goal["value"], goal["max"]
    return figures


def parameters_text(point: Document) -> str:
    return ", ".join(f"{name} = {number(value, 5)}" for name, value in (point.get("parameters") or {}).items())


def is_certified(result: Document) -> bool:
    return bool(result.get("certificate")) and result["certificate"]["kind"] != "none"


def _is_given(result: Document) -> bool:
    return is_certified(result) and result["certificate"]["basis"] == "given"


def is_success(result: Document) -> bool:
    """Whether every goal is met and a non-linear loop certified: for a front, at one of its points at least."""
    points = result.get("front") or [result]
    is_lure = any(point.get("certificate") for point in points)
    return all(point["status"] == "solved" for point in points) and (not is_lure or any(map(is_certified, points)))


def was_interrupted(result: Document) -> bool:
    return any(
        (each.get("solver") or {}).get("stopped_by") == "interrupt" for each in [result, *(result.get("front") or ())]
    )


@dataclass(frozen=True)
class Verdict:
    is_good: bool
    headline: str
    details: list[str]


def verdict_of(result: Document) -> Verdict:
    headline, details = _of_front(result["front"]) if result.get("front") else _of_point(result)
    if was_interrupted(result):
        details.append("The run was interrupted, so this is the best that it had found.")
    details += [result.get("reason"), *(result.get("notes") or ())]
    return Verdict(is_success(result), headline, list(dict.fromkeys(filter(None, details))))


def _of_point(result: Document) -> tuple[str, list[Any]]:
    goals, certificate = result.get("goals") or [], result.get("certificate")
    is_tuned = bool((result.get("solver") or {}).get("starts"))
    bounded = [goal for goal in goals if goal.get("max") is not None]
    headline = {
        "solved": "Every goal is met" if goals else "The closed loop is stable",
        "infeasible": "No controller was found that meets the bounds" if is_tuned else "A bound is not met",
        "unstable": "No stabilising controller was found" if is_tuned else "The linear loop is not stable",
        "failed": "The run failed",
    }[result["status"]]
    details: list[Any] = []
    if result.get("objective") is not None and (minimized := [goal for goal in goals if goal not in bounded]):
        what = goal_name(minimized[0]) if len(minimized) == 1 else "The largest of the minimised goals"
        figures = {name: value for (_, name), (value, _) in figures_of({"goals": minimized}).items()}
        shown = figures if len(minimized) == 1 and minimized[0].get("readings") else {what: result["objective"]}
        details += [f"{name}: {number(value)}." for name, value in shown.items()]
    if certificate and result["status"] == "solved":
        proof = f"is proved {_KINDS[certificate['kind']]}" if is_certified(result) else "is not proved stable"
        joint = "and" if is_certified(result) else "but"
        headline = f"{headline}, {joint} the non-linear loop {proof}" if goals else f"The non-linear loop {proof}"
        headline += _IF_GIVEN * _is_given(result)
    if certificate and certificate.get("locally_stable") is False:
        details.append("The steady state itself is not stable.")
    return f"{headline}.", [*details, (certificate or {}).get("reason")]


def _of_front(front: list[Document]) -> tuple[str, list[Any]]:
    solved, count = sum(point["status"] == "solved" for point in front), len(front)
    headline = (
        f"All {count:,} points of the front are solved"
        if solved == count
        else f"{solved:,} of {count:,} points are solved"
    )
    if any(point.get("certificate") for point in front):
        certified = sum(map(is_certified, front))
        headline += f", and {certified:,} certified" if certified else ", but none is certified"
        headline += _IF_GIVEN * any(map(_is_given, front))
    causes: dict[Any, list[Document]] = {}
    for point in front:
        if point["status"] == "failed":
            causes.setdefault(point.get("reason"), []).append(point)
    failures = [
        f"At {parameters_text(first)}{f' and {len(rest):,} more' if rest else ''}: {reason}"
        for reason, (first, *rest) in causes.items()
    ]
    return f"{headline}.", failures[:3]
