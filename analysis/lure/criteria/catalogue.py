"""Every test of stability, in the order in which they are tried: those that prove `l2` come first."""

from peakgain.analysis.lure.criteria.asymptotic import ASYMPTOTIC_SECTOR
from peakgain.analysis.lure.criteria.circle import CIRCLE
from peakgain.analysis.lure.criteria.coupled_circle import MATRIX_CIRCLE
from peakgain.analysis.lure.criteria.filtered import CONTRACTION, MULTIPLIER
from peakgain.analysis.lure.criteria.polyhedral import POLYHEDRAL
from peakgain.analysis.lure.criteria.scalings import SCALED_ASYMPTOTIC_SECTOR, SCALED_CIRCLE
from peakgain.analysis.lure.small_gain import Criterion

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
