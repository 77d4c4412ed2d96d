"""The tuning target of a stored design, built again so that its goal can be verified."""

from collections.abc import Mapping
from typing import Any

from peakgain.analysis.lure.criteria.catalogue import criterion_named
from peakgain.analysis.lure.criteria.channels import centred, channels_of
from peakgain.analysis.lure.criteria.scalings import rescaled_ports
from peakgain.analysis.lure.criteria.witness import stored
from peakgain.analysis.lure.small_gain import Criterion, TuningTarget, Unproved
from peakgain.models.arrays import as_count
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure


def stored_program(loop: Lure, record: Mapping[str, Any]) -> tuple[Criterion, TuningTarget]:
    """The criterion and the target of a step's record, which holds the `test`, the `attempt` and what was `found`.

    A channel-by-channel target may follow from an earlier controller, so it is built from its own figures.
    """
    criterion = criterion_named(record.get("test"))
    try:
        if criterion is not None and "weights" in record:
            center, weights = (stored(record, key, len(channels_of(loop))) for key in ("center", "weights"))
            plant = centred(loop, center, weights)
            if "scaling" in record:
                plant = rescaled_ports(plant, stored(record, "scaling", len(center)))
            return criterion, TuningTarget(plant, found=record)
        if criterion and (
            program := criterion.program(loop, as_count("attempt", record.get("attempt"), least=0), None)
        ):
            return criterion, program
    except Unproved as error:
        raise InputError(f"steps: The stored program does not fit the loop. {error}") from None
    raise InputError("steps: The stored program is none of this loop's.")
