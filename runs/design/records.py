"""What each of the six steps found, as `Result.steps` holds it.

A step's record has its number, its name, a summary in words, and its figures as JSON values.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peakgain.analysis.lure.criteria.asymptotic import slopes_at_infinity
from peakgain.analysis.lure.equilibria.linearisation import Linearisation
from peakgain.models.nonlinear.lure import Lure
from peakgain.runs.design.rounds import Round, Rounds
from peakgain.runs.results.result import Result
from peakgain.runs.sweeps.sectors import BestSector

StepRecord = dict[str, Any]

NAMES = ("Steady state", "Nominal design", "True sector", "H∞/H∞ program", "Asymptotic sector", "Peak-gain/H∞ program")
# A summary lists so many channels' numbers at most.
_MOST_NUMBERS = 6


def step(number: int, summary: str, **figures: Any) -> StepRecord:
    """The record of step `number`, from 1."""
    return {"step": number, "name": NAMES[number - 1], "summary": summary, **figures}


def steady_state_step(found: Linearisation) -> StepRecord:
    """Step 1."""
    rest, slope = found.rest, found.slope
    if found.moves:
        where = "The steady state moves with the tuned blocks."
    elif rest is None:
        where = "No steady state was found for u = 0, so the loop is linearised at q = 0."
    else:
        where = f"The steady state has q = {_numbers(rest.q)}." if rest.q.any() else "The steady state is the origin."
    if slope is None and found.moves:
        how = "So does the slope of φ, and no linearised loop is asked to be stable."
    elif slope is None:
        how = "φ has no slope there, so no linearised loop is asked to be stable."
    elif not found.is_smooth:
        how = "φ has no single slope there, so the middle of its slopes is folded into the plant."
    elif slope.any():
        shown = np.diag(slope) if np.array_equal(slope, np.diag(np.diag(slope))) else slope.ravel()
        how = f"The slope of φ there, {_numbers(shown)}, is folded into the plant."
    else:
        how = "The slope of φ there is 0."
    figures = {} if rest is None else {"x": rest.x, "q": rest.q, "y": rest.y}
    return step(1, f"{where} {how}", **figures, slope=slope)


def nominal_step(nominal: Mapping[int, Result], *, with_controller: bool = False) -> StepRecord:
    """Step 2. A front keeps the nominal controller, against which its report plots the final one."""
    if not nominal:
        return step(2, "Skipped: there is no performance goal.", skipped=True)
    sentences, figures = [], []
    for place, result in nominal.items():
        goal = result.goals[0]
        name = f"the {goal.norm} goal from {', '.join(goal.inputs)} to {', '.join(goal.outputs)}"
        is_solved = result.status == "solved"
        sentences.append(f"Alone, {name} reaches {goal.value:.6g}." if is_solved else f"For {name}: {result.reason}")
        figures.append({"subject_to": place + 1, "status": result.status, "objective": result.objective})
    record = step(2, " ".join(sentences), objective=figures[0]["objective"], goals=figures)
    if with_controller:
        record["controller"] = next(iter(nominal.values())).to_dict(warnings=False, loops=False)["controller"]
    return record


def sector_steps(number: int, found: Rounds, returned: Round | None) -> list[StepRecord]:
    """Steps 3 and 4, or 5 and 6. The one whose controller is returned holds its `program`."""
    if (best := found.best) is None:
        reason = " ".join(dict.fromkeys(found.reasons)) or "No test of this kind applies to φ."
        return [step(number, reason), step(number + 1, "Skipped: there is no sector.", skipped=True, succeeded=False)]
    first = found.rounds[0]
    shown = returned if returned is not None and returned in found.rounds else best
    figures: StepRecord = {"succeeded": found.succeeds, "objective": shown.result.objective, "product": shown.product}
    if shown is returned:
        figures["program"] = {"test": shown.criterion.name, "attempt": shown.attempt, **shown.program.found}
    rounds = [
        {
            "test": each.criterion.name,
            "status": each.result.status,
            "objective": each.result.objective,
            "product": each.product,
        }
        for each in found.rounds
    ]
    return [
        step(number, _sector_summary(first), **first.program.found),
        step(number + 1, _tuning_summary(shown, first), **figures, rounds=rounds),
    ]


def slopes_step(loop: Lure, centers: Sequence[float]) -> StepRecord:
    """Step 5, where the centre is swept."""
    tried = f"The centre takes {len(centers):,} values from {centers[0]:.4g} to {centers[-1]:.4g}."
    if loop.channels is None:
        return step(5, f"φ does not act channel by channel, so it has no slope at infinity. {tried}")
    slopes = [each.to_list() for each in slopes_at_infinity(loop)]
    least, most = f"{np.min(slopes):.5g}", f"{np.max(slopes):.5g}"
    limit = f"tends to {least}" if least == most else f"keeps within [{least}, {most}]"
    return step(5, f"For large |q|, φ/q {limit}. {tried}", sector=slopes)


def front_step(points: Sequence[Result], sectors: Sequence[BestSector | None]) -> StepRecord:
    """Step 6, where the centre is swept. `sectors` is empty if φ does not act channel by channel."""
    solved = [point for point in points if point.status == "solved"]
    pairs = zip(points, sectors, strict=False)
    holding = sum(point.status == "solved" and sector is not None and sector.holds_slope for point, sector in pairs)
    certified = sum(bool(point.certificate) for point in solved)
    summary = (
        f"{'Succeeds' if certified else 'Fails'}. Of {len(points):,} points, {len(solved):,} meet the bounds. "
        f"The sector c ± r(c) holds the slope at infinity at {holding:,} of them, and {certified:,} are certified."
    )
    return step(6, summary, succeeded=bool(certified))


def skipped_steps(first: int, reason: str) -> list[StepRecord]:
    """The steps from `first` to the last."""
    return [step(number, f"Skipped: {reason}", skipped=True) for number in range(first, len(NAMES) + 1)]


def _sector_summary(first: Round) -> str:
    """What step 3 or 5 knows of φ."""
    found = first.program.found
    basis = "proved" if found.get("basis") == "derived" else "as given, and not proved"
    if "sector" not in found:
        return f"φ keeps to the bound of the {first.criterion.name} test, {basis}."
    pairs = [f"[{lower:.4g}, {upper:.4g}]" for lower, upper in found["sector"]]
    claim = "φ keeps to" if first.criterion.kind == "l2" else "As |q| grows, φ/q tends into"
    return f"{claim} {_listed(pairs)}, {basis}. The centre is {_numbers(found['center'])}."


def _tuning_summary(shown: Round, first: Round) -> str:
    """How step 4 or 6 ended. The test is named if it is not that of the step's first round."""
    result, radius, certificate = shown.result, shown.program.radius, shown.result.certificate
    if result.status == "unstable":
        failure = "Fails: no controller was found that stabilises both the linearised and the centred plant."
        return f"{failure} {result.reason}"
    opening = "The" if shown.criterion is first.criterion else f"Under the {shown.criterion.name} test, the"
    norm = "H∞ norm" if shown.criterion.kind == "l2" else "peak gain"
    need = f"must be below {1 / radius:.6g}" if radius > 1e-9 else "need only be finite"
    figures = f"{opening} {norm} reaches {result.goals[0].value:.6g}, and {need}."
    if result.status != "solved":
        return f"Fails. {figures} {result.reason}"
    if shown.succeeds and certificate is not None:
        if shown.product >= 1:
            figures += f" That is not enough, but the {certificate.test} test holds for this controller."
        return f"Succeeds. {figures} The loop is certified {certificate.kind}."
    if shown.product < 1 and certificate is not None and certificate.reason:
        return f"Fails. {figures} {certificate.reason}"
    return f"Fails. {figures}"


def _numbers(values: Any) -> str:
    """One number as it is, or several in brackets."""
    texts = [f"{value:.4g}" for value in values]
    return texts[0] if len(texts) == 1 else f"({_listed(texts)})"


def _listed(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= _MOST_NUMBERS else [*texts[:_MOST_NUMBERS], "..."])
