"""Goals on a time response: its integrated size, its peak, and a corridor that it must stay in.

Each is a measure of the closed loop under an exact weight. The integral of |z| after a step is the peak gain of T/s.
The response to a signal with the transform R is the step response of T·s·R. A peak or a corridor holds at every time
once it holds at the response's turning points and at the corridor's corners, so those are the goal's branches.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from peakgain.analysis.linear.norm import Norm, Unbounded, enclosed, unbounded
from peakgain.analysis.stability import stability
from peakgain.analysis.transient.envelope import Envelope, Range, exactly, first_sample, largest
from peakgain.analysis.transient.step import step_envelopes
from peakgain.formulations.estimates.loop import Branches, Estimate, Loop, StepResponse
from peakgain.formulations.goals.corridor import Band, Condition, Level, Overshoot, TimeRatios
from peakgain.formulations.goals.goal import Goal, Plants
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.formulations.goals.requirement import Assessment, Reading, Requirement
from peakgain.formulations.goals.transcription import TANGENTS
from peakgain.models.arrays import Array, as_number
from peakgain.models.conversion.excitation import IMPULSE, STEP, driven_by, integrated, is_keyword
from peakgain.models.conversion.weights import Weighted
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError
from peakgain.models.parameter import Values, parameters_in, resolve
from peakgain.models.plant import PLACEHOLDER, Plant
from peakgain.models.signals import Names


class IAE(PeakGain):
    """Goal on the integrated absolute error: ∫|z| dt after a unit step, or dt·Σ|z[k]| in discrete time.

    It is infinite unless z tends to exactly 0, which usually takes an integrator in the controller.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    inputs, outputs : str or list of str
        The signal that steps, and the error. With several channels, an output's integrals for a step in each input are
        added, and the worst output counts.
    weights : dict, optional
        A weight for each signal, as for `PeakGain`. A number on the input is the size of the step.

    Examples
    --------
    If the error after a step in the load keeps its sign, its integral is 1/ki:

    >>> goal = pg.IAE(pg.tracking_loop("1/(s + 1)"), "d", "z")
    >>> round(pg.Problem(pg.PI(), goal).evaluate({"kp": 3, "ki": 2}).objective, 6)
    0.5
    """

    norm = "iae"

    def system(self, plant: Plant, values: Values) -> Weighted:
        return integrated(super().system(plant, values), _input_count(self, plant))


def _input_count(goal: Goal, plant: Plant) -> int:
    return sum(plant.inputs[name] for name in goal.inputs)


class _Candidates(NamedTuple):
    """The times at which one response may be furthest from keeping one condition, and the ratios there."""

    step: StepResponse
    times: Array
    ratios: TimeRatios

    def gradients(self, places: np.ndarray) -> Array:
        """The gradients of the ratios at these places."""
        of_values = self.step.gradients(np.append(self.times[places], math.inf))
        on_response, on_limit = (part[places, None, None] for part in self.ratios[1:])
        return np.asarray(on_response * of_values[:-1] + on_limit * of_values[-1])


class ResponseGoal(Goal):
    """The largest ratio of some conditions, over all time and over the response of each output to each input."""

    signal: Any

    def __init__(
        self,
        plant: Plants,
        inputs: Names,
        outputs: Names,
        input: Any = STEP,
        *,
        weights: Mapping[str, Any] | None = None,
    ) -> None:
        self.signal = input
        Goal.__init__(self, plant, inputs, outputs, weights=weights)
        self.system(self.plants[0], dict.fromkeys(self.parameters, PLACEHOLDER))  # so that a fault in it shows now

    @property
    def parameters(self) -> frozenset[str]:
        return super().parameters | parameters_in(self.signal)

    def system(self, plant: Plant, values: Values) -> Weighted:
        return driven_by(super().system(plant, values), resolve(self.signal, values), _input_count(self, plant))

    def worst(self, norms: Sequence[Norm]) -> Norm:
        norm = super().worst(norms)
        is_impulse = is_keyword(self.signal) and self.signal == IMPULSE
        if isinstance(norm, Unbounded) and norm.lower == math.inf and is_impulse and not self.weights:
            return replace(norm, reason="the impulse passes straight to the output. Drive it by a smoother signal.")
        return norm

    @abstractmethod
    def _conditions(self) -> list[Condition]:
        """What is asked of each response."""

    @abstractmethod
    def _assess(self, envelope: Envelope) -> Norm:
        """The verified value for one response."""

    def exact(self, closed: System) -> Norm:
        if not (envelopes := step_envelopes(closed)):
            return unbounded(stability(closed))
        return self.worst([self._assess(envelope) for envelope in envelopes])

    def estimate(self, loop: Loop) -> Estimate:
        worst = max(self._candidates(loop), key=lambda each: each.ratios.values.max())
        place = worst.ratios.values.argmax(axis=0, keepdims=True)
        return Estimate(max(float(worst.ratios.values[place[0]]), 0.0), lambda: worst.gradients(place)[0])

    def branches(self, loop: Loop, least: float) -> Branches:
        candidates = self._candidates(loop)
        ranked = np.sort(np.concatenate([each.ratios.values for each in candidates]))[::-1][:TANGENTS]
        lowest = ranked[max(int(np.count_nonzero(ranked > least)), 1) - 1]
        chosen = [(each, np.flatnonzero(each.ratios.values >= lowest)[:TANGENTS]) for each in candidates]
        values = np.concatenate([each.ratios.values[places] for each, places in chosen])
        gradients = np.concatenate([each.gradients(places) for each, places in chosen if len(places)])
        order = np.argsort(-values)
        return Branches(values[order], gradients[order])

    def _candidates(self, loop: Loop) -> list[_Candidates]:
        found = []
        plant, conditions = self.plants[0].with_control_output(), self._conditions()
        for row, column in np.ndindex(sum(plant.outputs[name] for name in self.outputs), _input_count(self, plant)):
            step = loop.step(row, column)
            for condition in conditions:
                first, last = _first_and_last(condition, loop.dt)
                inside = step.turns[(step.turns > first) & (step.turns < last)]
                times = np.concatenate([[first], inside, [last, math.inf]])
                values = step.values(times)
                found.append(_Candidates(step, times, condition.ratios(values[:-1], values[-1])))
        return found


def _first_and_last(condition: Condition, dt: float | None) -> tuple[float, float]:
    """The ends of a condition's stretch, which in discrete time are its first and its last sample."""
    if dt is None:
        return condition.start, condition.end
    return first_sample(condition.start, dt) * dt, (first_sample(condition.end, dt) - 1) * dt


class ResponsePeak(ResponseGoal):
    """Goal on the largest |z| at any time after a step, an impulse or another signal.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, the worst plant counts.
    inputs, outputs : str or list of str
        The signals that the response runs from and to. "u" may be an output. With several channels, each input is
        driven in turn, and the largest response counts.
    input : str or system, optional
        "step", "impulse", or the signal's transform, such as "1/(s*(2*s + 1))" for a smoothed step.
    weights : dict, optional
        A weight for each signal, as for `PeakGain`.

    Examples
    --------
    A step in the reference kicks the control to kp:

    >>> goal = pg.ResponsePeak(pg.tracking_loop("1/(s + 1)"), "r", "u")
    >>> round(pg.Problem(pg.PI(), goal).evaluate({"kp": 3, "ki": 2}).objective, 6)
    3.0
    """

    norm = "response-peak"

    def _conditions(self) -> list[Condition]:
        return [Band(final=0.0, width=1.0)]

    def _assess(self, envelope: Envelope) -> Norm:
        peak = envelope.deviation(exactly(0.0))
        return enclosed(peak.lower, peak.value, peak.upper)


class Response(ResponseGoal, Requirement):
    """Requirement on a time response, which must hold at every time: on its overshoot, its settling or its levels.

    It stands in `subject_to` as it is. Its value is a ratio that is at most 1 if it is met.

    Parameters
    ----------
    plant : Plant, Model or list of them
        For a list, every plant must meet it.
    inputs, outputs : str or list of str
        The signals that the response runs from and to. "u" may be an output. With several channels, each input is
        driven in turn, and every response must meet it.
    input : str or system, optional
        "step", "impulse", or the signal's transform, such as "1/(s*(2*s + 1))" for a smoothed step.
    final : float, optional
        The value that `overshoot` and `settle` refer to. By default it is the response's own limit.
    overshoot : float, optional
        0.05 means that z goes at most 5% beyond `final`.
    settle : (time, band), optional
        |z − final| ≤ band from this time on. The band is in the units of z.
    lower, upper : float or list of (time, level), optional
        Bounds on z. In a list, each level holds from its time until the next, and the last one for ever.
    weights : dict, optional
        A weight for each signal, as for `PeakGain`.

    Examples
    --------
    This loop's step response is 1 − exp(−2t):

    >>> goal = pg.Response(pg.tracking_loop("1/(s + 1)"), "r", "z", overshoot=0.05, settle=(2, 0.02))
    >>> result = pg.Problem(pg.PI(), subject_to=goal).evaluate({"kp": 2, "ki": 2})
    >>> result.status, round(result.goals[0].readings[1].value, 6)
    ('solved', 0.018316)
    """

    norm = "response"

    def __init__(
        self,
        plant: Plants,
        inputs: Names,
        outputs: Names,
        input: Any = STEP,
        *,
        final: Any = None,
        overshoot: Any = None,
        settle: Any = None,
        lower: Any = None,
        upper: Any = None,
        weights: Mapping[str, Any] | None = None,
    ) -> None:
        asked = {"overshoot": overshoot, "settle": settle, "lower": lower, "upper": upper}
        given = {name: value for name, value in {"final": final, **asked}.items() if value is not None}
        if not given.keys() & asked.keys():
            raise InputError(f"The response goal asks for nothing. Give at least one of: {', '.join(asked)}.")
        if final is not None and overshoot is None and settle is None:
            raise InputError(
                "final is the value that overshoot and settle refer to. Give one of them, or leave it out."
            )
        self.wanted = {name: v if parameters_in(v) else self.checked(name, v) for name, v in given.items()}
        super().__init__(plant, inputs, outputs, input, weights=weights)
        if not parameters_in(self.wanted):
            self._check_together()

    def checked(self, name: str, value: Any) -> Any:
        if name == "settle":
            time, band = _as_pair(value, "settle must be (time, band), such as (4, 0.02)")
            return as_number("The settling time", time, least=0), as_number("The settling band", band, above=0)
        if name in ("lower", "upper"):
            return _as_levels(name, value)
        return as_number(name, value, least=0) if name == "overshoot" else as_number(name, value)

    def at(self, values: Values) -> "Response":
        known = super().at(values)
        known._check_together()
        return known

    def _check_together(self) -> None:
        """Refuse what no response can meet, or can be proved to meet."""
        overshoot, final = self.wanted.get("overshoot"), self.wanted.get("final")
        if overshoot is not None and final == 0:
            raise InputError("overshoot is a share of final, which is 0. Bound the response by lower and upper.")
        if overshoot == 0 and final is None:
            raise InputError(
                "overshoot is 0, but a response comes arbitrarily near to its limit, so round-off would decide. "
                "Allow a little, such as 0.001."
            )
        levels, dt = [each for each in self._conditions() if isinstance(each, Level)], self.plants[0].dt
        for each in levels:
            first, last = _first_and_last(each, dt)
            if first > last:
                raise InputError(f"No sample lies between the times {each.start:g} and {each.end:g}, as dt is {dt:g}.")
        for low in (each for each in levels if each.side < 0):
            for high in (each for each in levels if each.side > 0 and each.level <= low.level):
                if (time := max(low.start, high.start)) < min(low.end, high.end):
                    raise InputError(f"At the time {time:g}, lower is {low.level:g} and upper is only {high.level:g}.")

    def _conditions(self) -> list[Condition]:
        wanted, final, conditions = self.wanted, self.wanted.get("final"), list[Condition]()
        if "overshoot" in wanted:
            conditions.append(Overshoot(final=final, share=wanted["overshoot"]))
        if "settle" in wanted:
            conditions.append(Band(start=wanted["settle"][0], final=final, width=wanted["settle"][1]))
        scale = max((abs(level) for key in ("lower", "upper") for _, level in wanted.get(key, ())), default=0) or 1.0
        for key, side, name in (("lower", -1, "lowest value"), ("upper", 1, "highest value")):
            corners = wanted.get(key, ())
            for k, ((start, level), (end, _)) in enumerate(pairwise([*corners, (math.inf, 0)]), 1):
                own_name = name if len(corners) == 1 else f"{name} in stretch {k}"
                conditions.append(Level(start=start, end=end, name=own_name, level=level, side=side, scale=scale))
        return conditions

    def _assess(self, envelope: Envelope) -> Norm:
        readings, ratios = [], [exactly(0.0)]
        for condition in self._conditions():
            if (found := condition.read(envelope)) is None:
                reason = "overshoot is a share of the response's limit, which may be 0. Use lower and upper, or final."
                return Unbounded(math.inf, 0.0, math.inf, reason)
            readings.append(found[0])
            ratios.append(_agreeing(*found))
        return Assessment(*largest(*ratios), tuple(readings))


def corridor_of(goal: Goal, bound: float | None) -> list[Condition]:
    """What a goal with this bound asks of its responses, for a plot. Its parameters must have their values."""
    if isinstance(goal, ResponsePeak) and bound is not None:
        return [Band(final=0.0, width=bound)]
    return goal._conditions() if isinstance(goal, Response) else []


def _agreeing(reading: Reading, ratio: Range) -> Range:
    """The ratio, with an upper bound of at most 1 exactly if the reading is met. Only the ratio was rounded."""
    upper = min(ratio.upper, 1.0) if reading.met else max(ratio.upper, math.nextafter(1.0, math.inf))
    return Range(min(ratio.value, upper), ratio.lower, upper)


def _as_pair(value: Any, rule: str) -> tuple[Any, Any]:
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{rule}, not {value!r:.60}.")
    return value[0], value[1]


def _as_levels(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    """A number or a list of (time, level), as such a list."""
    if not _is_list(value):
        return ((0.0, as_number(name, value)),)
    rule = f"{name} must be a number or a list of (time, level), such as [(0, 1.2), (5, 1.05)]"
    if not len(value):
        raise InputError(f"{rule}, not an empty list.")
    pairs = [_as_pair(each, rule) for each in value]
    corners = tuple((as_number(f"A time in {name}", t, least=0), as_number(f"A level in {name}", z)) for t, z in pairs)
    for (before, _), (after, _) in pairwise(corners):
        if after <= before:
            raise InputError(f"The times in {name} must increase, but {after:g} follows {before:g}.")
    return corners


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
