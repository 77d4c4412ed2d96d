"""Whether each max along a front follows from its tau.

A max is (1 + tau) times a nominal value, the best that its goal reaches alone. The search for that value is not
repeated. But points with the same goal share it, and the six steps record it in step 2.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from peakgain.runs.engine.definition import TINY_BOUND
from peakgain.runs.files.results import maxima_of
from peakgain.runs.results.wording import Document, parameters_text
from peakgain.runs.study import Kind, Study
from peakgain.runs.verify.agreement import COPIED, differences_of, is_number


def tau_differences(study: Study, document: Document) -> Iterator[str]:
    """A sentence for each point whose max is not (1 + tau) times the nominal value."""
    points = [(point, study.stored_values(point)) for point in document["front"]]
    for place, bound in enumerate(study.contents.subject_to):
        if bound.tau is None:
            continue
        names = _nominal_parameters(study, place)
        nominals: dict[tuple[float, ...], Any] = {}
        if (recorded := _recorded_nominal(document, place)) is not None:  # a front's steps are for the largest values
            nominals[tuple(max(values[name] for _, values in points) for name in names)] = recorded
        for point, values in points:
            if not is_number(stored := maxima_of(study.file, point)[place]):
                continue
            factor = 1 + bound.at(values)
            shared = nominals.setdefault(tuple(values[name] for name in names), stored / factor)
            nominal = _recorded_nominal(point, place) or shared
            name = f"At {parameters_text(point)}: from its tau, subject_to[{place + 1}].max"
            yield from differences_of(name, stored, factor * nominal, COPIED)


def _nominal_parameters(study: Study, place: int) -> list[str]:
    """The swept parameters for each of whose values the goal of one bound is tuned alone."""
    if study.kind is Kind.TUNE:
        return sorted(study.problem.definition.alone(place).parameters)
    return sorted(study.contents.loop_parameters if study.kind is Kind.SECTOR_FRONT else study.contents.grid)


def _recorded_nominal(stored: Document, place: int) -> float | None:
    """What step 2 says that the goal of one bound reaches alone, if there is such a record."""
    steps = stored.get("steps")
    step = steps[1] if isinstance(steps, list) and len(steps) > 1 else None
    goals = step.get("goals") if isinstance(step, Mapping) else None
    for goal in goals if isinstance(goals, list) else ():
        if isinstance(goal, Mapping) and goal.get("subject_to") == place + 1 and is_number(goal.get("objective")):
            return float(goal["objective"]) or TINY_BOUND
    return None
