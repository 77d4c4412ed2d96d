"""What every way to give a plant provides."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any

from peakgain.models.plant import Plant
from peakgain.runs.files.table import Table


class PlantTable(Table):
    """One way to give a plant. `name` is for goals to refer to, where there are several."""

    name: str | None = None

    @abstractmethod
    def build(self, parameters: Collection[str]) -> Plant:
        """The plant. Its entries may name the `parameters` of [sweep]."""

    def nonlinearity(self) -> Any:
        """The p = φ(q) that comes with a built-in model, or None."""
        return None
