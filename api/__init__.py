"""Tune structured controllers against peak-gain and H∞ goals, and prove the non-linear loop stable.

Each public name is imported when it is first used, so that a program or a command loads only what it needs.
"""

import importlib as _importlib
import threading as _threading

# Type checkers and editors take this name for true, and so read the plain imports. A test keeps the two lists alike.
TYPE_CHECKING = False

if TYPE_CHECKING:
    from peakgain.analysis.linear.norm import Norm as Norm
    from peakgain.analysis.lure.criteria.certify import certify as certify
    from peakgain.analysis.lure.criteria.polyhedral import polyhedral_bound as polyhedral_bound
    from peakgain.analysis.norms import h2_norm as h2_norm
    from peakgain.analysis.norms import hinf_norm as hinf_norm
    from peakgain.analysis.norms import peak_gain as peak_gain
    from peakgain.analysis.norms import worst_input as worst_input
    from peakgain.analysis.simulation.simulate import simulate as simulate
    from peakgain.formulations.goals.formula import Formula as Formula
    from peakgain.formulations.goals.h2 import H2 as H2
    from peakgain.formulations.goals.hinf import Hinf as Hinf
    from peakgain.formulations.goals.limits import Limits as Limits
    from peakgain.formulations.goals.loop_shape import LoopShape as LoopShape
    from peakgain.formulations.goals.margins import Margins as Margins
    from peakgain.formulations.goals.peak_gain import PeakGain as PeakGain
    from peakgain.formulations.goals.poles import Poles as Poles
    from peakgain.formulations.goals.responses import IAE as IAE
    from peakgain.formulations.goals.responses import Response as Response
    from peakgain.formulations.goals.responses import ResponsePeak as ResponsePeak
    from peakgain.formulations.goals.stable_controller import StableController as StableController
    from peakgain.models.conversion.controller import Controller as Controller
    from peakgain.models.equations.model import Model as Model
    from peakgain.models.equations.tunable import Tunable as Tunable
    from peakgain.models.errors import PeakgainError as PeakgainError
    from peakgain.models.nonlinear.dynamic import dynamic_loop as dynamic_loop
    from peakgain.models.nonlinear.lure import Lure as Lure
    from peakgain.models.nonlinear.matrix_sector import MatrixSector as MatrixSector
    from peakgain.models.nonlinear.matrix_sector import NormBounded as NormBounded
    from peakgain.models.nonlinear.piecewise import PiecewiseAffine as PiecewiseAffine
    from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation as PolytopeSaturation
    from peakgain.models.nonlinear.qp import QuadraticProgram as QuadraticProgram
    from peakgain.models.nonlinear.scalar import DeadZone as DeadZone
    from peakgain.models.nonlinear.scalar import Friction as Friction
    from peakgain.models.nonlinear.scalar import PositivePart as PositivePart
    from peakgain.models.nonlinear.scalar import Saturation as Saturation
    from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno as TakagiSugeno
    from peakgain.models.nonlinear.wave import slipstick as slipstick
    from peakgain.models.parameter import Parameter as Parameter
    from peakgain.models.plant import Plant as Plant
    from peakgain.models.plant.assembly import as_plant as as_plant
    from peakgain.models.plant.assembly import tracking_loop as tracking_loop
    from peakgain.models.structures.custom import CustomStructure as CustomStructure
    from peakgain.models.structures.fixed_order import FixedOrder as FixedOrder
    from peakgain.models.structures.gain import Gain as Gain
    from peakgain.models.structures.pid import PI as PI
    from peakgain.models.structures.pid import PID as PID
    from peakgain.models.transforms.contraction import Contraction as Contraction
    from peakgain.models.transforms.multiplier import Multiplier as Multiplier
    from peakgain.models.transforms.polyhedral import Polyhedral as Polyhedral
    from peakgain.models.transforms.zames_falb import ZamesFalb as ZamesFalb
    from peakgain.runs.design.six_steps import design as design
    from peakgain.runs.files.export import save as save
    from peakgain.runs.files.plant import load_plant as load_plant
    from peakgain.runs.problem import Problem as Problem
    from peakgain.runs.results.result import Result as Result
    from peakgain.runs.study import load as load
    from peakgain.runs.sweeps.front import Front as Front
else:
    _NAMES_BY_MODULE = {
        "analysis.linear.norm": ["Norm"],
        "analysis.lure.criteria.certify": ["certify"],
        "analysis.lure.criteria.polyhedral": ["polyhedral_bound"],
        "analysis.norms": ["h2_norm", "hinf_norm", "peak_gain", "worst_input"],
        "analysis.simulation.simulate": ["simulate"],
        "formulations.goals.formula": ["Formula"],
        "formulations.goals.h2": ["H2"],
        "formulations.goals.loop_shape": ["LoopShape"],
        "formulations.goals.hinf": ["Hinf"],
        "formulations.goals.limits": ["Limits"],
        "formulations.goals.margins": ["Margins"],
        "formulations.goals.peak_gain": ["PeakGain"],
        "formulations.goals.poles": ["Poles"],
        "formulations.goals.responses": ["IAE", "Response", "ResponsePeak"],
        "formulations.goals.stable_controller": ["StableController"],
        "models.conversion.controller": ["Controller"],
        "models.equations.model": ["Model"],
        "models.equations.tunable": ["Tunable"],
        "models.errors": ["PeakgainError"],
        "models.nonlinear.dynamic": ["dynamic_loop"],
        "models.nonlinear.lure": ["Lure"],
        "models.nonlinear.matrix_sector": ["MatrixSector", "NormBounded"],
        "models.nonlinear.piecewise": ["PiecewiseAffine"],
        "models.nonlinear.polytope_saturation": ["PolytopeSaturation"],
        "models.nonlinear.qp": ["QuadraticProgram"],
        "models.nonlinear.scalar": ["DeadZone", "Friction", "PositivePart", "Saturation"],
        "models.nonlinear.takagi_sugeno": ["TakagiSugeno"],
        "models.nonlinear.wave": ["slipstick"],
        "models.parameter": ["Parameter"],
        "models.plant": ["Plant"],
        "models.plant.assembly": ["as_plant", "tracking_loop"],
        "models.structures.custom": ["CustomStructure"],
        "models.structures.fixed_order": ["FixedOrder"],
        "models.structures.gain": ["Gain"],
        "models.structures.pid": ["PI", "PID"],
        "models.transforms.contraction": ["Contraction"],
        "models.transforms.multiplier": ["Multiplier"],
        "models.transforms.polyhedral": ["Polyhedral"],
        "models.transforms.zames_falb": ["ZamesFalb"],
        "runs.design.six_steps": ["design"],
        "runs.files.export": ["save"],
        "runs.files.plant": ["load_plant"],
        "runs.problem": ["Problem"],
        "runs.results.result": ["Result"],
        "runs.study": ["load"],
        "runs.sweeps.front": ["Front"],
    }
    _MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
    __all__ = sorted(_MODULES)

    # Two threads that import NumPy or SciPy at once can each be handed a module that the other has only half run.
    _IMPORTING = _threading.RLock()

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'peakgain' has no attribute {name!r}")
        with _IMPORTING:
            value = getattr(_importlib.import_module(f"peakgain.{_MODULES[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
