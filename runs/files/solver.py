"""The [solver] and [limits] tables."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from peakgain.models.arrays import as_number
from peakgain.models.errors import InputError
from peakgain.runs.files.table import Table
from peakgain.runs.files.values import Count, Number, PositiveCount, Word


def _options(given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError("It must be a table, as in { max_iter = 50 }.")
    for name, value in given.items():
        if not isinstance(value, bool | int | float | str | dict):
            raise InputError(f"The option {name!r} must be a number, text, true or false.")
        if isinstance(value, float):
            as_number(f"The option {name!r}", value)
    return {name: _options(value) if isinstance(value, dict) else value for name, value in given.items()}


class SolverTable(Table):
    name: Word | None = None
    starts: PositiveCount | None = None
    seed: Count | None = None
    seconds: Annotated[Number, AfterValidator(lambda seconds: as_number("It", seconds, above=0))] | None = None
    target: Number | None = None
    workers: PositiveCount | None = None
    options: Annotated[dict[str, Any], PlainValidator(_options)] | None = None

    def settings(self) -> dict[str, Any]:
        """The keywords of `Problem.solve`."""
        return {"solver" if key == "name" else key: value for key, value in self.to_dict().items()}


class LimitsTable(Table):
    gain: Number | None = None
    speed: Number | None = None
    decay: Number | None = None
