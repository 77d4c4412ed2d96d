"""What a run has finished, on disk: ROOT/PROBLEM/STAGE/POINT.json, each file written in one step.

PROBLEM is a digest of the problem and its settings. STAGE is the stage's number and a digest of what the stages before
it found, on which its bounds and its starts depend. So a changed problem gets a folder of its own: it cannot read the
old points, and does not overwrite them.

These names are part of format 1. A new kind of stage must therefore be a labelled one, which leaves the names of the
later stages as they were.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peakgain.models.errors import RunError
from peakgain.runs.engine.grid import Place
from peakgain.runs.files.output import write_file
from peakgain.runs.results.result import FORMAT


def digest(value: Any) -> str:
    """A short name for JSON values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class PointStore:
    """The files of one stage. With no folder, nothing is stored."""

    folder: Path | None

    def read(self, place: Place) -> dict[str, Any] | None:
        """A stored point; None if it is missing or damaged, or was copied from another place."""
        if self.folder is None:
            return None
        path = _path(self.folder, place)
        try:
            stored = json.loads(path.read_bytes())
            is_sound = stored["format"] == FORMAT and stored["checksum"] == _checksum(path, stored["point"])
            return dict(stored["point"]) if is_sound else None
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None

    def write(self, place: Place, point: Mapping[str, Any]) -> None:
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RunError(f"The folder {self.folder} cannot be made: {error.strerror}.") from None
        path = _path(self.folder, place)
        write_file(path, json.dumps({"format": FORMAT, "checksum": _checksum(path, point), "point": point}) + "\n")


class Checkpoint:
    """The stages of one run, in `folder`; or nowhere, if that is None."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.was_resumed = False
        self._findings: list[str] = []

    def store(self, label: str | None = None) -> PointStore:
        """Where the next stage keeps its points. A labelled stage shares its number with the one after it."""
        if self.folder is None:
            return PointStore(None)
        name = f"{len(self._findings) + 1}-{digest(self._findings)[:8]}"
        return PointStore(self.folder / (name if label is None else f"{name}-{digest(label)[:8]}"))

    def end_stage(self, results: Mapping[Place, Mapping[str, Any]]) -> None:
        """Note what a stage has found: the JSON form of each result, as it is stored."""
        found = [[place, each["status"], each["objective"], each["controller"]] for place, each in results.items()]
        self._findings.append(digest(sorted(found, key=lambda row: row[0])))

    def notes(self, run: str, *, was_interrupted: bool) -> tuple[str, ...]:
        """What the user should know of the stored points. `run` names the kind of run, such as "sweep"."""
        if self.folder is None:
            return ()
        root = self.folder.parent
        if was_interrupted:
            return (f"Run the same {run} again to go on from what is stored in {root}.",)
        if self.was_resumed:
            return (f"The {run} went on from the points stored in {root}.",)
        if any(each != self.folder and any(each.glob("*/point*.json")) for each in root.iterdir()):
            return (f"{root} holds points of another problem, or of other settings. They were not used, and are kept.",)
        return ()


def _path(folder: Path, place: Place) -> Path:
    return folder / f"{'-'.join(['point', *map(str, place)])}.json"


def _checksum(path: Path, point: Any) -> str:
    return digest([path.parts[-3:], point])
