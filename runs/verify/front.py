"""A front: each of its points, their sectors, and the point that it recommends."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from peakgain.models.arrays import as_json
from peakgain.models.errors import InputError, within
from peakgain.runs.files.results import restored
from peakgain.runs.results.result import STATUSES, Result
from peakgain.runs.results.wording import Document, is_certified, parameters_text
from peakgain.runs.study import Study
from peakgain.runs.sweeps.sectors import recommendation
from peakgain.runs.verify.agreement import COPIED, Check, agree, differences_of
from peakgain.runs.verify.point import verify_point
from peakgain.runs.verify.steps import loop_step_differences
from peakgain.runs.verify.tau import tau_differences

# The relative tolerance of the slopes at infinity, and of L and M, which all come from a subdivision of φ's graph.
_GRAPH_AGREEMENT = 1e-5
# M grows without bound as a sector's edge nears the slope at infinity, and so magnifies any difference in the norm.
# Two points whose M are this close are tied.
_TIE = 1e-3


def verify_front(study: Study, document: Document) -> Check:
    """Recompute a front in its JSON form, and list what it has wrong."""
    if not study.contents.grid or any(document.get(key) for key in ("controller", "goals", "certificate", "objective")):
        raise InputError("A front belongs to a problem with a sweep, and holds its controllers in its points alone.")
    differences = list(_missing_points(study, document["front"]))
    points, results, sectors = [], [], []
    for place, stored in enumerate(document["front"], 1):
        with within(f"front[{place}]"):
            fresh, found = verify_point(study, stored)
        result = restored(fresh) if "controller" in fresh else Result("failed")
        sector = study.sector_of(result)
        if sector is not None or "sector" in stored:
            fresh["sector"] = as_json(sector and vars(sector))
        found = found or list(_sector_differences(study, stored, result))
        differences += [f"At {parameters_text(fresh)}: {difference}" for difference in found]
        points.append(fresh)
        results.append(result)
        sectors.append(sector)

    choice = recommendation(results, sectors)
    if not differences:
        differences += _summary_differences(study, document, points)
        differences += tau_differences(study, document)
        differences += _choice_differences(document.get("recommended"), choice, points)
    return Check({"front": points} | ({"recommended": choice} if choice else {}), differences)


def _missing_points(study: Study, front: list[Document]) -> Iterator[str]:
    """A sentence about the first point of the problem's grid that the front lacks."""
    grid = study.contents.grid
    held = {tuple(study.stored_values(point)[name] for name in grid) for point in front}
    missing = next((values for values in itertools.product(*grid.values()) if values not in held), None)
    if missing is not None:
        yield f"The front lacks the point {parameters_text({'parameters': dict(zip(grid, missing, strict=True))})}."


def _sector_differences(study: Study, stored: Document, fresh: Result) -> Iterator[str]:
    """The sector c ± r follows from the stored upper bound on the peak gain, which has already been confirmed."""
    if fresh.goals and stored["goals"][0].get("upper"):
        first, *rest = fresh.goals
        fresh = replace(fresh, goals=(replace(first, upper=stored["goals"][0]["upper"]), *rest))
    sector, claimed = study.sector_of(fresh), stored.get("sector")
    if sector is None or not isinstance(claimed, Mapping):
        yield from differences_of("sector", claimed, as_json(sector and vars(sector)))
        return
    for key, value in as_json(vars(sector)).items():
        if key in ("lower", "upper"):  # an edge may be the small difference of c and r
            yield from differences_of(f"sector.{key}", claimed.get(key), value, COPIED, COPIED * sector.radius)
        else:
            share = COPIED if key in ("center", "radius") else _GRAPH_AGREEMENT
            yield from differences_of(f"sector.{key}", claimed.get(key), value, share)


def _summary_differences(study: Study, document: Document, points: list[dict[str, Any]]) -> Iterator[str]:
    """The front's own status, which is that of its worst point, and its steps, which are for the largest values."""
    worst = max((point["status"] for point in points), key=STATUSES.index)
    if document.get("status", worst) != worst:
        yield f"status is {document['status']}, but its worst point is {worst}."
    steps = document.get("steps")
    if study.loop is None or not isinstance(steps, list) or not steps:
        return
    largest = {name: max(point["parameters"][name] for point in points) for name in study.contents.grid}
    yield from loop_step_differences(study.loop.at(largest), document)
    claims_success = isinstance(steps[-1], Mapping) and steps[-1].get("succeeded")
    if claims_success and not any(point["status"] == "solved" and is_certified(point) for point in points):
        yield f"steps[{len(steps)}] has succeeded, but no point is both solved and certified."


def _choice_differences(stored: Any, fresh: Document | None, points: list[dict[str, Any]]) -> Iterator[str]:
    """The stored recommendation must name the recomputed point, or one that is tied with it."""
    if stored is None and fresh is None:
        return
    index = stored.get("index") if isinstance(stored, Mapping) else None
    if fresh is not None and type(index) is int and 0 <= index < len(points):
        named, best = points[index], points[fresh["index"]]
        is_sound = named["status"] == "solved" and is_certified(named)
        is_tied = agree(_merits(named), _merits(best), _TIE)
        if is_sound and is_tied and stored.get("parameters") == named["parameters"]:
            return
    yield f"The recommended point is recomputed as another: {parameters_text(fresh) if fresh else 'none'}."


def _merits(point: Document) -> list[Any]:
    """What a recommendation goes by: the point's bounds, and the M of its sector."""
    return [[goal["max"] for goal in point["goals"]], (point.get("sector") or {}).get("M")]
