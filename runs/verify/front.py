"""A front: each of its points, their sectors, and the point that it recommends."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from peakgain.models.arrays import as_json
from peakgain.models.errors import InputError, within
from peakgain.runs.files.results import restored
from peakgain.runs.results.result import Result
from peakgain.runs.results.wording import Document, is_certified, parameters_text
from peakgain.runs.study import Study
from peakgain.runs.sweeps.sectors import recommendation
from peakgain.runs.verify.agreement import Check, agree, mismatches
from peakgain.runs.verify.point import verify_point

# M grows without bound as a sector's edge nears the slope at infinity, and so magnifies a difference in the norm.
SECTOR_AGREEMENT = 1e-3


def verify_front(study: Study, document: Document) -> Check:
    if not study.contents.grid or any(document.get(key) for key in ("controller", "goals", "certificate", "objective")):
        raise InputError("A front belongs to a problem with a sweep, and holds its controllers in its points alone.")
    points, differences = [], list(_front_differences(study, document))
    results, sectors = [], []
    for place, point in enumerate(document["front"], 1):
        with within(f"front[{place}]"):
            check = verify_point(study, point)
        results.append(restored(check.result) if "controller" in check.result else Result("failed"))
        sectors.append(sector := study.sector_of(results[-1]))
        figures = as_json(sector and vars(sector))
        points.append(check.result | ({"sector": figures} if "sector" in point or sector else {}))
        found = check.differences or mismatches("sector", point.get("sector"), figures, SECTOR_AGREEMENT, 1e-9)
        differences += [f"At {parameters_text(point)}: {difference}" for difference in found]
    choice = recommendation(results, sectors)
    if not differences:
        differences += _choice_differences(document.get("recommended"), choice, points)
    return Check({"front": points} | ({"recommended": choice} if choice else {}), differences)


def _choice_differences(stored: Any, fresh: Document | None, points: list[dict[str, Any]]) -> Iterator[str]:
    """A point that is tied with the recommended one to round-off will do."""
    if stored is None and fresh is None:
        return
    index = stored.get("index") if isinstance(stored, Mapping) else None
    if fresh is not None and type(index) is int and 0 <= index < len(points):
        named, best = (
            [(p.get("sector") or {}).get("M"), [g["max"] for g in p["goals"]]]
            for p in (points[index], points[fresh["index"]])
        )
        is_sound = points[index]["status"] == "solved" and is_certified(points[index])
        if (
            is_sound
            and agree(named, best, SECTOR_AGREEMENT)
            and stored.get("parameters") == points[index]["parameters"]
        ):
            return
    yield f"The recommended point is recomputed as another: {parameters_text(fresh) if fresh else 'none'}."


def _front_differences(study: Study, document: Document) -> Iterator[str]:
    grid, front = study.contents.grid, document["front"]
    if document.get("status") == "solved" and any(point["status"] != "solved" for point in front):
        yield "status is solved, but not every point is."
    held = {tuple(study.stored_values(point)[name] for name in grid) for point in front}
    missing = [values for values in itertools.product(*grid.values()) if values not in held]
    if missing:
        yield f"The front lacks the point {parameters_text({'parameters': dict(zip(grid, missing[0], strict=True))})}."
