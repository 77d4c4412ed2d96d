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
    """A sequence of verified results, one for each point of a sweep.

    Attributes
    ----------
    points : tuple of Result
        In the order given. With several parameters, the last runs fastest.
    solver : SolverReport
        The work of the whole sweep, and why it ended.
    notes : tuple of str
        What became of stored points.
    sectors : tuple of BestSector or None
        Each point's best asymptotic sector. Empty unless a centre of the non-linear loop is swept.
    steps : tuple of dict
        The six steps, if the sweep is the last of them.

    Examples
    --------
    >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
    >>> goal = pg.Hinf(plant, "w", "z", weights={"z": pg.Parameter("weight")})
    >>> front = pg.Problem(-1, goal).sweep({"weight": [1, 4]})
    >>> [(point.parameters, round(point.objective, 6)) for point in front]
    [({'weight': 1.0}, 0.5), ({'weight': 4.0}, 2.0)]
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
        """The status of the worst point."""
        return max((point.status for point in self), key=STATUSES.index)

    @property
    def objectives(self) -> Array:
        """Each point's objective, with NaN where it is not solved."""
        return np.array([each.objective if each.status == "solved" else None for each in self], float)

    @property
    def recommended(self) -> Result | None:
        """Of the certified points whose sector holds the slope at infinity, the one to build; None if there is none."""
        choice = recommendation(self.points, self.sectors)
        return self[choice["index"]] if choice else None

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table of front.csv, in a form that pandas.DataFrame takes."""
        return rows_of(self.to_dict(warnings=False, loops=False))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of `rows` to a file.

        Parameters
        ----------
        path : str or path
            A file that is there is replaced.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> goal = pg.Hinf(plant, "w", "z", weights={"z": pg.Parameter("weight")})
        >>> front = pg.Problem(-1, goal).sweep({"weight": [1, 4]})
        >>> front.to_csv("front.csv")
        """
        write_file(Path(path), csv_text(self.rows))

    def to_dict(self, *, warnings: bool = True, loops: bool = True) -> dict[str, Any]:
        """The front in the form of result.json.

        Parameters
        ----------
        warnings, loops : bool
            False leaves out the points' warnings, or the loop figures. Only the recommended point has those here.

        Returns
        -------
        dict
            Strict JSON values, with the points under "front".

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": [[1]], "u": [[1]]}, C={"z": [[1]], "y": [[1]]})
        >>> goal = pg.Hinf(plant, "w", "z", weights={"z": pg.Parameter("weight")})
        >>> front = pg.Problem(-1, goal).sweep({"weight": [1, 4]})
        >>> front.to_dict()["front"][1]["parameters"]
        {'weight': 4.0}
        """
        recommended = self.recommended
        points = [point.to_dict(warnings=warnings, loops=loops and point is recommended) for point in self]
        for point, sector in zip(points, self.sectors, strict=False):
            point["sector"] = sector and as_json(vars(sector))
        optional = {"notes": self.notes, "steps": self.steps, "recommended": recommendation(self.points, self.sectors)}
        head = {"format": FORMAT, "status": self.status, "solver": vars(self.solver)}
        return {**as_json(head | {key: value for key, value in optional.items() if value}), "front": points}

    def __repr__(self) -> str:
        return f"Front({len(self):,} points, {self.status})"

    # Both are worded from `to_dict` alone, for a front as for a result.
    __str__ = Result.__str__
    _repr_html_ = Result._repr_html_
