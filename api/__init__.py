"""Tune structured controllers against peak-gain and H∞ goals, and prove the non-linear loop stable."""

from peakgain.models.errors import PeakgainError
from peakgain.models.parameter import Parameter
from peakgain.models.plant import Plant

__all__ = ["Parameter", "PeakgainError", "Plant"]
