"""The tables of the goals that hold their own bounds: pole regions, margins and a stable controller."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

from peakgain.formulations.goals.goal import Bound
from peakgain.formulations.goals.margins import Margins
from peakgain.formulations.goals.poles import Poles
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.goals.stable_controller import StableController
from peakgain.models.errors import InputError
from peakgain.models.plant import Plant
from peakgain.runs.files.goals import GoalTable
from peakgain.runs.files.values import SweptNumber, Word, deferred


class RequirementTable(GoalTable):
    @abstractmethod
    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Requirement: ...

    def bound(self, plants: Sequence[Plant], parameters: Collection[str]) -> Bound:
        if self.max is not None or self.tau is not None:
            raise InputError(f"The {self.norm} goal has no max or tau. Its bounds are: {', '.join(self._own_keys())}.")
        return self.goal(plants, parameters).bound

    def wanted(self, parameters: Collection[str]) -> dict[str, Any]:
        return {key: deferred(getattr(self, key), parameters) for key in self._own_keys()}

    def _own_keys(self) -> list[str]:
        return [key for key in self.known_keys() if key not in (*GoalTable.known_keys(), "at")]


class PolesTable(RequirementTable):
    decay: SweptNumber | None = None
    damping: SweptNumber | None = None
    speed: SweptNumber | None = None

    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Requirement:
        return Poles(plants, **self.wanted(parameters))


class MarginsTable(RequirementTable):
    gain_db: SweptNumber | None = None
    phase_deg: SweptNumber | None = None
    disk: SweptNumber | None = None
    at: Word = "input"

    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Requirement:
        return Margins(plants, at=self.at, **self.wanted(parameters))


class StableControllerTable(RequirementTable):
    decay: SweptNumber = 0.0

    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Requirement:
        return StableController(plants, **self.wanted(parameters))
