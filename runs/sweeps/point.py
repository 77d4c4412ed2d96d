"""What is known of one point while a sweep runs."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from peakgain.runs.results.result import Result
from peakgain.runs.results.stored import restored
from peakgain.solvers.search import Candidate, Grade, Rank, Warm


@dataclass(frozen=True, eq=False)
class Point:
    """The best verified result so far. Controllers go by their stamps.

    `parent` is the one that it was continued from, and `heard` holds those that have been tried here.
    `is_searched` tells whether a multistart here has come to its end.
    """

    result: Result
    parent: str | None = None
    heard: frozenset[str] = frozenset()
    is_searched: bool = False

    @property
    def candidate(self) -> Candidate:
        assert self.result._candidate is not None
        return self.result._candidate

    @property
    def stamp(self) -> str:
        return hashlib.sha256(self.candidate.x.astype("<f8").tobytes()).hexdigest()[:12]

    def to_dict(self) -> dict[str, Any]:
        best, warm = self.candidate, self.candidate.warm
        return {
            "result": self.result.to_dict(),
            "x": best.x.tolist(),
            "rank": [best.rank.grade.name.lower(), float(best.rank.value)],
            "warm": warm
            and {
                "multipliers": {name: values.tolist() for name, values in warm.multipliers.items()},
                "penalty": warm.penalty,
                "calibration": [[term, float(share)] for term, share in warm.calibration.items()],
            },
            "parent": self.parent,
            "heard": sorted(self.heard),
            "is_searched": self.is_searched,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Point":
        warm, (grade, value) = stored["warm"], stored["rank"]
        if warm is not None:
            multipliers = {name: np.array(values) for name, values in warm["multipliers"].items()}
            warm = Warm(multipliers, warm["penalty"], dict(warm["calibration"]))
        best = Candidate(np.array(stored["x"], float), Rank(Grade[grade.upper()], value), warm=warm)
        result = replace(restored(stored["result"]), _candidate=best)
        return cls(result, stored["parent"], frozenset(stored["heard"]), stored["is_searched"])
