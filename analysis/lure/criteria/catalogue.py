"""The list of stability criteria.

To add one, write a module here that defines a `Criterion`, and list it below. `certify`, `verify` and the six steps of
a design all go through this list, and need no other change.
"""

from typing import Any

from peakgain.analysis.lure.criteria.asymptotic import ASYMPTOTIC_SECTOR
from peakgain.analysis.lure.criteria.circle import CIRCLE
from peakgain.analysis.lure.criteria.coupled_circle import MATRIX_CIRCLE
from peakgain.analysis.lure.criteria.filtered import CONTRACTION, MULTIPLIER
from peakgain.analysis.lure.criteria.polyhedral import POLYHEDRAL
from peakgain.analysis.lure.criteria.scalings import SCALED_ASYMPTOTIC_SECTOR, SCALED_CIRCLE
from peakgain.analysis.lure.small_gain import Criterion

# In the order in which they are tried: the stronger verdict first, and within each the cheaper criterion.
CRITERIA: tuple[Criterion, ...] = (
    CIRCLE,
    MATRIX_CIRCLE,
    SCALED_CIRCLE,
    MULTIPLIER,
    ASYMPTOTIC_SECTOR,
    SCALED_ASYMPTOTIC_SECTOR,
    POLYHEDRAL,
    CONTRACTION,
)


def criterion_named(name: Any) -> Criterion | None:
    """The criterion that a stored result calls by this name, if there is one."""
    return next((criterion for criterion in CRITERIA if criterion.name == name), None)
