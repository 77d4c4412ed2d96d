"""Tune structured controllers against peak-gain and H∞ goals, and prove the non-linear loop stable."""

from peakgain.analysis.lure.certify import certify
from peakgain.analysis.norm import Norm
from peakgain.analysis.norms import h2_norm, hinf_norm, peak_gain
from peakgain.models.assembly import as_plant, tracking_loop
from peakgain.models.errors import PeakgainError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.scalar import DeadZone, Friction, PositivePart, Saturation
from peakgain.models.parameter import Parameter
from peakgain.models.plant import Plant
from peakgain.runs.files.export import save
from peakgain.runs.files.plant import load_plant

__all__ = [
    "DeadZone",
    "Friction",
    "Lure",
    "Norm",
    "Parameter",
    "PeakgainError",
    "Plant",
    "PositivePart",
    "Saturation",
    "as_plant",
    "certify",
    "h2_norm",
    "hinf_norm",
    "load_plant",
    "peak_gain",
    "save",
    "tracking_loop",
]
