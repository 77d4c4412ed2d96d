"""What an engineer reads first of a loop: its crossover, its margins, the peaks of S and T, and its step response.

A loop with several channels is cut at one channel at a time, with the others closed. That misses changes in several
channels together, so each side of the plant also has figures for all its channels at once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.norms import hinf_norm
from peakgain.analysis.robust.classical import LARGEST_FACTOR, classical_margins
from peakgain.analysis.robust.margins import structured_peak
from peakgain.analysis.robust.sensitivities import Sensitivities, minus_identity, sensitivities
from peakgain.analysis.transient.envelope import Range
from peakgain.analysis.transient.step import step_envelopes
from peakgain.models.conversion.controller import Controller
from peakgain.models.delay_system import System
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.interconnect import direct_of, select
from peakgain.models.plant import CONTROL, MEASUREMENT, Plant
from peakgain.runs.results.failures import Failures

# The relative gap that the analysis aims for. It is ample for the digits that are shown, and quick with delays.
TOLERANCE = 1e-5
# A figure is given only if its bounds agree to this share, or for an overshoot to this share of the final value.
WIDEST_GAP = 2.5e-3
# A side of the plant with more channels than this has only the figures for all of them at once.
MOST_CHANNELS = 8
# A step means something only where the loop follows a reference. It must end above this if the plant names one, ...
LEAST_FINAL_VALUE = 0.1
# ... and otherwise above this.
TRACKING_FINAL_VALUE = 0.9
# The name of that input in `tracking_loop`.
REFERENCE = "r"


@dataclass(frozen=True)
class LoopFigures:
    """The figures of a stable loop, cut at one place. One that has no meaning there, or is not established, is None.

    Attributes
    ----------
    plant : int
        The plant's position in `Problem.plants`, from 0.
    at : str
        The channel at which the loop is cut, such as "y", "u2" or a model's block, with all the others closed.
    channels : int
        How many channels are cut. With more than one, there are only `disk_margin`, `peak_s` and `peak_t`.
    crossovers : tuple of float
        Every frequency in rad/s at which the loop's gain passes through 1.
    gain_range : (low, high)
        The loop stays stable when its gain is multiplied by any factor between these.
    phase_margin_deg : float
        The least shift of phase, lag or lead, that makes it unstable.
    delay_margin : float
        The least further delay in seconds that does.
    disk_margin : float
        The size of the balanced disk, as `Margins` has it.
    peak_s, peak_t : float
        The H∞ norms of the sensitivity and of the complementary sensitivity.
    final_value, rise_time, overshoot, settling_time : float
        Of the step response of T: its limit, the seconds from 10% to 90% of that, the share by which it goes beyond,
        and the seconds until it stays within 2%.
    reason : str
        Which figures are missing because their analysis failed, if any are.
    """

    plant: int
    at: str
    channels: int = 1
    crossovers: tuple[float, ...] | None = None
    gain_range: tuple[float, float] | None = None
    phase_margin_deg: float | None = None
    delay_margin: float | None = None
    disk_margin: float | None = None
    peak_s: float | None = None
    peak_t: float | None = None
    final_value: float | None = None
    rise_time: float | None = None
    overshoot: float | None = None
    settling_time: float | None = None
    reason: str | None = None

    @property
    def gain_margin_db(self) -> float | None:
        """The least change of gain, up or down, that makes the loop unstable."""
        if self.gain_range is None:
            return None
        low, high = self.gain_range
        return 20 * math.log10(min(high, 1 / low if low else math.inf))

    def to_dict(self) -> dict[str, Any]:
        """The figures under the keys of result.json. There null is infinite, so what is None here is left out."""
        return {name: value for name, value in vars(self).items() if value is not None}


class Cut(NamedTuple):
    """A place to cut a loop, with the complementary sensitivity there, and the least end of a step that counts."""

    name: str
    T: System
    least_final_value: float = math.inf


class FeedbackBlock(NamedTuple):
    """A controller in feedback round a plant: the whole of it, or one of a model's tuned blocks with the rest closed.

    `name` is None for a whole controller.
    """

    name: str | None
    controller: Controller
    sensitivities: Sensitivities
    least_final_value: float

    @property
    def cuts(self) -> list[Cut]:
        """The places at which its loop's figures are read. None repeats another, and the last cuts the loop whole."""
        (controls, measurements), loop = self.controller.shape, self.sensitivities
        least = self.least_final_value if controls >= measurements else math.inf
        at_input, at_output = (
            Cut(self._label(CONTROL), loop.at_input),
            Cut(self._label(MEASUREMENT), loop.at_output, least),
        )
        if measurements == 1:
            return [at_output]
        if controls == 1:  # with several measurements, the reference may enter anywhere
            return [at_input]
        if _is_diagonal(self.controller):  # a diagonal K commutes with a change in any channel
            return [*_channels(at_output), at_output]
        return [*_channels(at_input), at_input, *_channels(at_output), at_output]

    def _label(self, side: str) -> str:
        if self.name is None:
            return side
        return self.name if 1 in self.controller.shape else f"{self.name}.{side}"


def blocks_of(plant: Plant, controller: Controller) -> list[FeedbackBlock]:
    """The controller, or each use of a model's tuned structures. Tuned numbers count as part of the plant."""
    bare, tuned = plant.generalized((), ()), tuned_blocks_of([plant])
    whole = sensitivities(bare, controller)
    least = LEAST_FINAL_VALUE if REFERENCE in plant.inputs else TRACKING_FINAL_VALUE
    if tuned is None or tuned.sole is not None:
        return [FeedbackBlock(None if tuned is None else tuned.sole, controller, whole, least)]
    blocks, row, column = [], 0, 0
    for name, own in tuned.split(controller).items():
        if not isinstance(own, Controller):
            continue
        for copy in range(copies := tuned.parts[name].copies):
            controls, measurements = slice(row, row + own.shape[0]), slice(column, column + own.shape[1])
            row, column = controls.stop, measurements.stop
            # A block that takes its setpoint from another is an inner loop, whose step alone nobody will see.
            is_inner = np.delete(direct_of(bare)[measurements], controls, axis=1).any()
            label = name if copies == 1 else f"{name}[{copy}]"
            blocks.append(
                FeedbackBlock(label, own, whole.of_block(controls, measurements), math.inf if is_inner else least)
            )
    return blocks


def _channels(whole: Cut) -> Iterator[Cut]:
    count = whole.T.shape[0]
    for i in range(count if count <= MOST_CHANNELS else 0):
        yield Cut(f"{whole.name}{i + 1}", select(whole.T, slice(i, i + 1), slice(i, i + 1)), whole.least_final_value)


def _is_diagonal(controller: Controller) -> bool:
    """Whether each measurement reaches its own control alone, by the pattern of the matrices."""
    linked, reached = controller.A != 0, controller.B != 0
    for _ in range(controller.order):
        reached = reached | (linked @ reached)
    pattern = ((controller.C != 0) @ reached) | np.any([controller.D, *controller.derivatives], axis=0)
    return len(set(pattern.shape)) == 1 and not (pattern & ~np.eye(len(pattern), dtype=bool)).any()


def figures_at(plant: int, cut: Cut) -> LoopFigures | None:
    """Those of a stable loop. None where nothing is fed back."""
    T, failures = cut.T, Failures()
    figures = LoopFigures(plant, cut.name, channels=T.shape[0])
    with failures.noted_as("any figure"):
        peak = bounded(hinf_norm(T, tolerance=TOLERANCE))
    if failures.subjects:
        return with_failures(figures, failures)
    if peak.value * LARGEST_FACTOR < 1:
        return None
    figures = replace(figures, peak_t=_established(peak))
    with failures.noted_as("the peak of S"):
        figures = replace(figures, peak_s=_established(bounded(hinf_norm(minus_identity(T), tolerance=TOLERANCE))))
    with failures.noted_as("the disk margin"):
        # The upper bound on μ gives the margin that is proved.
        upper = bounded(structured_peak(minus_identity(T, 0.5))).upper
        figures = replace(figures, disk_margin=1 / upper if upper > 0 else None)
    if figures.channels > 1:
        return with_failures(figures, failures)
    with failures.noted_as("the classical margins"):
        crossovers, gains, phase, delay = classical_margins(T)
        figures = replace(figures, crossovers=crossovers, gain_range=gains, phase_margin_deg=phase, delay_margin=delay)
    if math.isfinite(cut.least_final_value):
        with failures.noted_as("the step response"):
            figures = _with_step(figures, cut)
    return with_failures(figures, failures)


def with_failures(figures: LoopFigures, failures: Failures) -> LoopFigures:
    """The figures with the reason why some are missing, if any analysis has failed."""
    return replace(figures, reason=f"the numerical analysis did not give {failures}") if failures.subjects else figures


def bounded(norm: Norm) -> Norm:
    """A norm of a loop that is proved stable. If it has no upper bound, its analysis has failed."""
    if not norm.upper < math.inf:
        raise FloatingPointError("A stable loop's norm has no upper bound.")
    return norm


def _with_step(figures: LoopFigures, cut: Cut) -> LoopFigures:
    if not (envelopes := step_envelopes(cut.T, TOLERANCE)):
        raise FloatingPointError("A stable loop's step response has no envelope.")
    if envelopes[0].final.lower < cut.least_final_value:
        return figures
    (step,) = envelopes
    overshoot = step.overshoot()
    if overshoot is not None and overshoot.lower == 0:  # what is left is the analysis's own error
        overshoot = overshoot._replace(value=0.0)
    return replace(
        figures,
        final_value=_established(step.final),
        rise_time=_established(step.rise_time()),
        overshoot=_established(overshoot, least_size=1.0),
        settling_time=_established(step.settling_time()),
    )


def _established(figure: Norm | Range | None, least_size: float = 0.0) -> float | None:
    """The value, if the bounds on it are close."""
    if figure is None or not figure.upper - figure.lower <= WIDEST_GAP * max(abs(figure.lower), least_size):
        return None
    return float(figure.value)
