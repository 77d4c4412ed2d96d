"""Every test of stability, in the order in which they are tried: those that prove `l2` come first."""

from peakgain.analysis.lure.asymptotic import ASYMPTOTIC_SECTOR
from peakgain.analysis.lure.circle import CIRCLE
from peakgain.analysis.lure.small_gain import Family
from peakgain.analysis.multivariable.circle import MATRIX_CIRCLE
from peakgain.analysis.multivariable.filtered import CONTRACTION, MULTIPLIER
from peakgain.analysis.multivariable.polyhedral import POLYHEDRAL
from peakgain.analysis.multivariable.scalings import SCALED_ASYMPTOTIC_SECTOR, SCALED_CIRCLE

FAMILIES: tuple[Family, ...] = (
    CIRCLE,
    MATRIX_CIRCLE,
    SCALED_CIRCLE,
    MULTIPLIER,
    ASYMPTOTIC_SECTOR,
    SCALED_ASYMPTOTIC_SECTOR,
    POLYHEDRAL,
    CONTRACTION,
)
