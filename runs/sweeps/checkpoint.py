"""The stored points of a sweep: FOLDER/PROBLEM/STAGE/POINT.json, each written in one step.

PROBLEM is a digest of the problem and its settings, and STAGE holds one of what earlier stages found. So a changed
problem gets a folder of its own: it cannot read the old points, and does not overwrite them.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peakgain.models.errors import RunError
from peakgain.runs.files.output import write_file
from peakgain.runs.results.result import FORMAT
from peakgain.runs.sweeps.grid import Place


def digest(value: Any) -> str:
    """Of JSON values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Shelf:
    """One stage's points. With no folder, nothing is stored."""

    folder: Path | None

    def read(self, place: Place) -> dict[str, Any] | None:
        """None if the point is missing or damaged, or is another's. It is then computed again."""
        if self.folder is None:
            return None
        try:
            stored = json.loads(self._path(place).read_bytes())
            is_sound = stored["format"] == FORMAT and stored["checksum"] == self._checksum(place, stored["point"])
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        return dict(stored["point"]) if is_sound else None

    def write(self, place: Place, point: Mapping[str, Any]) -> None:
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RunError(f"The folder {self.folder} cannot be made: {error.strerror}.") from None
        stored = {"format": FORMAT, "checksum": self._checksum(place, point), "point": point}
        write_file(self._path(place), json.dumps(stored) + "\n")

    def _path(self, place: Place) -> Path:
        assert self.folder is not None
        return self.folder / f"{'-'.join(['point', *map(str, place)])}.json"

    def _checksum(self, place: Place, point: Any) -> str:
        return digest([self._path(place).parts[-3:], point])
