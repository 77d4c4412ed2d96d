"""Plants: linear systems with named signals, of which u is the control and y the measurement."""

from peakgain.models.parameter import PLACEHOLDER
from peakgain.models.plant.plant import CONTROL, MEASUREMENT, Plant

__all__ = ["CONTROL", "MEASUREMENT", "PLACEHOLDER", "Plant"]
