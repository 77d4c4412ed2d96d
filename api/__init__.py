"""Tune structured controllers against peak-gain and H∞ goals, and prove the non-linear loop stable."""

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.polyhedral import polyhedral_bound
from peakgain.analysis.norms import h2_norm, hinf_norm, peak_gain, worst_input
from peakgain.analysis.simulation.simulate import simulate
from peakgain.formulations.goals.h2 import H2
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.goals.margins import Margins
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.formulations.goals.poles import Poles
from peakgain.formulations.goals.stable_controller import StableController
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import PeakgainError
from peakgain.models.nonlinear.dynamic import dynamic_loop
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.matrix_sector import MatrixSector, NormBounded
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.scalar import DeadZone, Friction, PositivePart, Saturation
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from peakgain.models.nonlinear.wave import slipstick
from peakgain.models.parameter import Parameter
from peakgain.models.plant import Plant
from peakgain.models.plant.assembly import as_plant, tracking_loop
from peakgain.models.structures.custom import CustomStructure
from peakgain.models.structures.fixed_order import FixedOrder
from peakgain.models.structures.gain import Gain
from peakgain.models.structures.pid import PI, PID
from peakgain.models.transforms.contraction import Contraction
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.models.transforms.polyhedral import Polyhedral
from peakgain.models.transforms.zames_falb import ZamesFalb
from peakgain.runs.design.six_steps import design
from peakgain.runs.files.export import save
from peakgain.runs.files.plant import load_plant
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result
from peakgain.runs.study import load
from peakgain.runs.sweeps.front import Front

__all__ = [
    "H2",
    "PI",
    "PID",
    "Contraction",
    "Controller",
    "CustomStructure",
    "DeadZone",
    "FixedOrder",
    "Friction",
    "Front",
    "Gain",
    "Hinf",
    "Limits",
    "Lure",
    "Margins",
    "MatrixSector",
    "Multiplier",
    "Norm",
    "NormBounded",
    "Parameter",
    "PeakGain",
    "PeakgainError",
    "PiecewiseAffine",
    "Plant",
    "Poles",
    "Polyhedral",
    "PolytopeSaturation",
    "PositivePart",
    "Problem",
    "QuadraticProgram",
    "Result",
    "Saturation",
    "StableController",
    "TakagiSugeno",
    "ZamesFalb",
    "as_plant",
    "certify",
    "design",
    "dynamic_loop",
    "h2_norm",
    "hinf_norm",
    "load",
    "load_plant",
    "peak_gain",
    "polyhedral_bound",
    "save",
    "simulate",
    "slipstick",
    "tracking_loop",
    "worst_input",
]
