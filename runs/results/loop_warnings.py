"""Warnings about a closed loop, whoever made its controller: what is wrong with it that no goal would show.

Each warning gives its cause, and then the goal or bound that would cure it. The thresholds lie well outside usual
practice, so that a sound design gets none. A property that the user has bounded is the user's choice, and gets none.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.analysis.norms import hinf_peak
from peakgain.analysis.pole_region import pole_region
from peakgain.analysis.responses import transfer_function
from peakgain.analysis.robust.margins import structured_peak
from peakgain.analysis.robust.sensitivities import (
    connected,
    estimated_poles,
    frequency_grid,
    minus_identity,
    pole_shares,
)
from peakgain.formulations.goals.goal import Goal
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.margins import UNITS, Margins
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.formulations.goals.poles import Poles
from peakgain.formulations.goals.requirement import Assessment
from peakgain.formulations.specification import Case, Specification, weighted_loop
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.calculus import direct_paths
from peakgain.models.delay_system import System
from peakgain.models.interconnect import core_of, direct_of, lines_of
from peakgain.models.statespace import StateSpace
from peakgain.runs.results.failures import Failures
from peakgain.runs.results.loops import FeedbackBlock, bounded
from peakgain.runs.results.wording import number

# A disk margin below this is thin. It stands for ±3.5 dB or ±23 degrees, and for a peak of S of about 2.5 to 3.
THIN_DISK = 0.4
# The relative gap between the bounds that is enough to compare a peak with a threshold.
ROUGH_TOLERANCE = 1e-3
# The loop's bandwidth ends where T last has this share of its peak.
BANDWIDTH_LEVEL = 0.5
# A pole is slow if the bandwidth is this many times its speed, ...
SLOW = 30.0
# ... and creeps if both the bandwidth and every pole of the plant are this many times its speed.
CREEPING = 300.0
# A pole with less damping than this rings: it takes over a dozen cycles to settle.
RINGING = 0.05
# A goal does not see a pole that makes less than this share of its channel's peak, ...
UNSEEN = 0.05
# ... which matters if the pole makes this share of T, G S or K S.
PROMINENT = 0.3
# The frequencies at which those peaks are sought reach this factor beyond the fastest pole.
BEYOND_FASTEST = 10.0
# A rate below this share of the bandwidth may be an integrator's, moved by round-off.
INTEGRATOR_SHARE = 1e-5


class ClosedLoop:
    """The stable loop of a block round one of a specification's plants, with what several warnings need to know.

    `controller` is the whole one, of which a model's `block` is a part.
    """

    def __init__(
        self, specification: Specification, plant: int, controller: StateSpace, block: FeedbackBlock, *, is_tuned: bool
    ) -> None:
        self.specification, self.plant, self.controller, self.is_tuned = specification, plant, controller, is_tuned
        self.block, self.sensitivities, self.cuts = block, block.sensitivities, block.cuts
        # The goals on this plant, and on the views of a model that have signals opened.
        self.goals: dict[Case, Goal] = {
            case: case.goal
            for case in specification.cases
            if case.goal is not None and (case.plant == plant or specification.live_ports[case.plant] is not None)
        }

    @cached_property
    def poles(self) -> ComplexArray:
        poles = estimated_poles(self.sensitivities.at_input, only_trusted=True)
        return poles[poles.real < 0]

    @cached_property
    def frequencies(self) -> Array:
        T = self.sensitivities.at_input
        return frequency_grid(estimated_poles(T), T.dt, BEYOND_FASTEST)

    @cached_property
    def gains(self) -> Array:
        """The spectral radius of T at `frequencies`. It depends neither on units nor on the side of the plant."""
        T = transfer_function(connected(self.cuts[-1].T))(1j * self.frequencies)
        return np.asarray(abs(np.linalg.eigvals(np.nan_to_num(T))).max(axis=1))

    @cached_property
    def bandwidth(self) -> float:
        """In rad/s. It is 0 if nothing is fed back."""
        return self.last_frequency_above(BANDWIDTH_LEVEL)

    def last_frequency_above(self, share: float) -> float:
        """The highest frequency at which T has this share of its peak, or of 1 if its peak is higher.

        A T that never rolls off, as with an ideal PID and a delay, may return to that level without end. Its first band
        then counts.
        """
        is_above = self.gains > share * min(self.gains.max(), 1.0)
        if self.controller.dt is None and direct_paths(self.cuts[-1].T).any():
            has_fallen = np.logical_or.accumulate(is_above) & ~is_above
            is_above &= ~np.logical_or.accumulate(has_fallen)
        return float(self.frequencies[is_above].max(initial=0))

    @cached_property
    def plant_rates(self) -> Array:
        """The speeds of the plant's own poles, but for integrators, and the inverses of its delays."""
        bare = self.specification.bare[self.plant]
        rates = np.append(abs(estimated_poles(core_of(bare))), [1 / line.time for line in lines_of(bare)])
        return np.asarray(rates[rates > INTEGRATOR_SHARE * min(self.bandwidth, rates.max(initial=0))])

    def bounds_poles(self, key: str) -> bool:
        """Whether a goal on the poles has this key, such as "decay"."""
        return any(isinstance(goal, Poles) and key in goal.wanted for goal in self.goals.values())

    @cached_property
    def channels(self) -> dict[Case, System]:
        """The weighted closed loop of each goal that has one."""
        closed = {
            case: weighted_loop(case.weighted, self.specification.seen_by(case.plant, self.controller))
            for case in self.goals
        }
        return {case: each for case, each in closed.items() if not isinstance(each, Norm) and all(each.shape)}


def loop_warnings(loops: Sequence[ClosedLoop], failures: Failures) -> list[str]:
    """At most one warning of each kind. With several plants, it names the first that has the fault."""
    has_plants, found = len({loop.plant for loop in loops}) > 1, list[str]()
    checks = {
        "thin margins": _thin_margin,
        "the delay margin": _no_delay_margin,
        "slow poles": _slow_pole,
        "ringing poles": _ringing_pole,
    }
    for subject, check in checks.items():
        for loop in loops:
            with failures.noted_as(subject):
                if (text := check(loop)) is not None:
                    found.append(f"With plant {loop.plant + 1}, {text[0].lower()}{text[1:]}" if has_plants else text)
                    break
    for loop in (loop for loop in loops if loop.plant == loops[0].plant):
        with failures.noted_as("the controller's stability"):
            found += filter(None, [_unstable_controller(loop)])
    return found


def _thin_margin(loop: ClosedLoop) -> str | None:
    widest = max(cut.T.shape[0] for cut in loop.cuts)
    for cut in (cut for cut in loop.cuts if cut.T.shape[0] > 1 or widest == 1):
        centred = minus_identity(cut.T, 0.5)
        peak, frequency = hinf_peak(centred, tolerance=ROUGH_TOLERANCE)
        if widest > 1 and peak.upper * THIN_DISK > 1:  # μ is smaller and free of units, but costs more
            peak = structured_peak(centred)
        if bounded(peak).lower * THIN_DISK > 1 and not _has_goal_on(loop, cut.T):
            gain, phase = (number(UNITS[unit].of_disk(1 / peak.value), 2) for unit in ("gain_db", "phase_deg"))
            where = f", near {number(frequency, 3)} rad/s" if widest == 1 and math.isfinite(frequency) else ""
            return (
                f"The margins at {cut.name} are thin{where}: the disk margin is {number(1 / peak.value, 2)}, which "
                f"assures only ±{gain} dB or ±{phase} deg. No goal protects them. "
                "Ask for margins, such as gain_db = 6 and phase_deg = 40."
            )
    return None


def _has_goal_on(loop: ClosedLoop, T: System) -> bool:
    """Whether a goal holds a thin margin: one on the margins that shows it too, or one on the peak of S or T itself.

    A goal on the margins that are wide at its own place says nothing of this one. A channel is known by its gains.
    """
    points = 1j * loop.frequencies[1:]
    response = transfer_function(T)(points)
    sizes = abs(response), abs(np.eye(T.shape[0]) - response)
    for case, channel in loop.channels.items():
        goal = loop.goals[case]
        found = goal.exact(channel) if isinstance(goal, Margins) else None
        readings = found.readings if isinstance(found, Assessment) else ()
        if any(each.unit == UNITS["disk"].symbol and each.lower < THIN_DISK for each in readings):
            return True
        is_peak = isinstance(goal, PeakGain) or (isinstance(goal, Hinf) and goal.band == (0, math.inf))
        is_held = loop.is_tuned or loop.specification.maxima[case.place or 0] is not None
        if is_peak and is_held and channel.shape == T.shape:
            own = abs(transfer_function(channel)(points))
            if any(np.allclose(own, size, ROUGH_TOLERANCE, ROUGH_TOLERANCE) for size in sizes):
                return True
    return False


def _no_delay_margin(loop: ClosedLoop) -> str | None:
    """Where an eigenvalue of L(∞) exceeds 1 in size, the poles of any added delay are unstable."""
    T = loop.cuts[-1].T
    if T.dt is not None or not (np.linalg.eigvals(direct_of(T)).real > 0.5).any():
        return None
    return (
        f"The loop's gain at {loop.cuts[-1].name} stays above 1 at all high frequencies, so any delay makes it "
        "unstable. Give the plant the lag of its actuator or sensor, or bound the controller's direct term."
    )


def _slow_pole(loop: ClosedLoop) -> str | None:
    if loop.bounds_poles("decay"):
        return None
    speeds = abs(loop.poles)
    # The H∞ norm and the peak gain do not change with the time scale, so a creeping pole escapes them however large.
    creeps = speeds * CREEPING < min(loop.last_frequency_above(UNSEEN), loop.plant_rates.min(initial=math.inf))
    if creeps.any() and _is_blind_to_time(loop, speeds[creeps].min()):
        poles = loop.poles[creeps]
    else:
        poles = _unseen(loop, loop.poles[speeds * SLOW < loop.bandwidth])
    if not len(poles):
        return None
    pole = poles[poles.real.argmax()]
    return (
        f"The loop has a slow pole that the goals do not see, at {_pole_text(pole)}. Its time constant is "
        f"{number(-1 / pole.real, 3)} s, so a disturbance leaves a long tail. Ask for poles with a least decay, "
        "or add a goal on a load at the plant's input."
    )


def _is_blind_to_time(loop: ClosedLoop, rate: float) -> bool:
    """Whether no goal could tell a pole this slow from a slower one, as an integral or a still slower weight can."""
    has_slow_weight = any(case.factors or (abs(case.weight_poles) < SLOW * rate).any() for case in loop.goals)
    return not has_slow_weight and not any(goal.norm in ("iae", "response") for goal in loop.goals.values())


def _ringing_pole(loop: ClosedLoop) -> str | None:
    key = "decay" if lines_of(loop.sensitivities.at_output) else "damping"  # with delays, only the decay can be asked
    if loop.bounds_poles(key):
        return None
    poles = _unseen(loop, loop.poles[-loop.poles.real < RINGING * abs(loop.poles)])
    if not len(poles):
        return None
    dampings = -poles.real / abs(poles)
    return (
        f"The loop has a ringing pole that the goals do not see, at {_pole_text(poles[dampings.argmin()])}. Its "
        f"damping ratio is {number(dampings.min(), 2)}. Ask for poles with a least {key}, or add a goal on a load at "
        "the plant's input and one on the control."
    )


def _unseen(loop: ClosedLoop, poles: ComplexArray) -> ComplexArray:
    """Those of the poles that show in the loop's sensitivities, and in no goal."""

    def largest_shares(systems: Sequence[System | None]) -> Array:
        shares = [pole_shares(transfer_function(system), poles, loop.frequencies) for system in systems if system]
        return np.asarray(np.max([np.zeros(len(poles)), *shares], axis=0))

    if len(poles):
        poles = poles[largest_shares(list(loop.channels.values())) < UNSEEN]
    return poles[largest_shares(loop.sensitivities) > PROMINENT] if len(poles) else poles


def _unstable_controller(loop: ClosedLoop) -> str | None:
    poles = estimated_poles(loop.block.controller)
    if not (poles.real > 0).any():
        return None
    pole = poles[poles.real.argmax()]
    if -pole_region(loop.block.controller).decay.upper <= INTEGRATOR_SHARE * max(loop.bandwidth, abs(pole)):
        return None
    name = "The controller" if loop.block.name is None else f"The controller {loop.block.name}"
    return (
        f"{name} is itself unstable, with a pole at {_pole_text(pole)}. It diverges whenever the loop is open, "
        "as when the actuator saturates or a sensor fails. Ask for a stable controller, if the plant allows one."
    )


def _pole_text(pole: complex) -> str:
    return f"s = {number(pole.real, 3)}" + (f" ± {number(pole.imag, 3)}j" if pole.imag > 1e-3 * abs(pole) else "")
