"""Every test of stability, in the order in which they are tried: those that prove `l2` come first."""

from peakgain.analysis.lure.asymptotic import ASYMPTOTIC_SECTOR
from peakgain.analysis.lure.circle import CIRCLE
from peakgain.analysis.lure.small_gain import Family

FAMILIES: tuple[Family, ...] = (CIRCLE, ASYMPTOTIC_SECTOR)
