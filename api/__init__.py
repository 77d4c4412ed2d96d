"""Tune structured controllers against peak-gain and H∞ goals, and prove the non-linear loop stable."""

from peakgain.analysis.norm import Norm
from peakgain.analysis.norms import h2_norm, hinf_norm, peak_gain
from peakgain.models.errors import PeakgainError
from peakgain.models.parameter import Parameter
from peakgain.models.plant import Plant

__all__ = ["Norm", "Parameter", "PeakgainError", "Plant", "h2_norm", "hinf_norm", "peak_gain"]
