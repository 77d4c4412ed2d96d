"""model = "slipstick": the drill string's wave equation, with its friction law."""

from collections.abc import Collection
from typing import Any

from peakgain.models.nonlinear.wave import FRICTION, PARAMETERS, slipstick
from peakgain.models.plant import Plant
from peakgain.runs.files.plant import PlantTable
from peakgain.runs.files.values import Number, SweptNumber, Word, deferred


class SlipstickTable(PlantTable):
    """Each number replaces the scenario's."""

    model: Word
    scenario: Word = "blue"
    q: SweptNumber | None = None
    alpha: SweptNumber | None = None
    damping: SweptNumber | None = None
    speed: Number | None = None
    viscous: Number | None = None
    coulomb: Number | None = None
    stribeck: Number | None = None
    decay: Number | None = None
    smoothing: Number | None = None

    def build(self, parameters: Collection[str]) -> Plant:
        given = {name: deferred(value, parameters) for name, value in self._numbers(PARAMETERS).items()}
        return slipstick(self.scenario, **given).plant

    def nonlinearity(self) -> Any:
        return slipstick(self.scenario, **self._numbers(FRICTION)).nonlinearity

    def _numbers(self, names: Collection[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}
