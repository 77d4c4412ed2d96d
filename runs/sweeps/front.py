"""What a sweep returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

import numpy as np

from peakgain.models.arrays import Array, as_json
from peakgain.runs.files.output import write_file
from peakgain.runs.results.result import FORMAT, STATUSES, Result, SolverReport
from peakgain.runs.sweeps.sectors import BestSector, recommendation
from peakgain.runs.sweeps.table import csv_text, rows_of


@dataclass(frozen=True, eq=False, repr=False)
class Front(Sequence[Result]):
    """A verified result for each point, in the order given. With several parameters, the last runs fastest.

    Where the front is one of best asymptotic sectors, `sectors` has that of each point, or None if it has none.
    """

    points: tuple[Result, ...]
    solver: SolverReport
    notes: tuple[str, ...] = ()
    sectors: tuple[BestSector | None, ...] = ()
    steps: tuple[Mapping[str, Any], ...] = ()

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.points[index]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def status(self) -> str:
        """That of the worst point."""
        return max((point.status for point in self), key=STATUSES.index)

    @property
    def objectives(self) -> Array:
        """NaN where a point is not solved."""
        return np.array([each.objective if each.status == "solved" else None for each in self], float)

    @property
    def recommended(self) -> Result | None:
        choice = recommendation(self.points, self.sectors)
        return self[choice["index"]] if choice else None

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table of front.csv, in a form that pandas.DataFrame takes."""
        return rows_of(self.to_dict())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_file(Path(path), csv_text(self.rows))

    def to_dict(self) -> dict[str, Any]:
        """The front as strict JSON."""
        points = [point.to_dict() for point in self]
        for point, sector in zip(points, self.sectors, strict=False):
            point["sector"] = sector and as_json(vars(sector))
        optional = {"notes": self.notes, "steps": self.steps, "recommended": recommendation(self.points, self.sectors)}
        head = {"format": FORMAT, "status": self.status, "solver": vars(self.solver)}
        return {**as_json(head | {key: value for key, value in optional.items() if value}), "front": points}

    def __repr__(self) -> str:
        return f"Front({len(self):,} points, {self.status})"

    __str__, _repr_html_ = Result.__str__, Result._repr_html_
