"""The worst input of peak 1, and the simulated output as it climbs to the peak gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.linear.responses import held_response
from peakgain.analysis.linear.worst_case import WorstInput, worst_input
from peakgain.analysis.norms import peak_gain
from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace
from peakgain.runs.report.plots.linear import GoalChannel
from peakgain.runs.report.plots.scales import on_samples
from peakgain.runs.report.plots.style import (
    INK,
    RED,
    finished,
    legend,
    literal,
    panels,
)

# The input is long enough to come within this share of the peak gain.
_TAIL = 1e-4
_POINTS = 400
# Each switch of the input costs a matrix exponential, and too many switches or inputs are a blur.
_MOST_STATES = 60
_MOST_INPUTS = 4
_MOST_SWITCHES = 300


class _Case(NamedTuple):
    """A channel on the plant where its peak gain is largest, with that gain and the input that reaches it."""

    channel: GoalChannel
    system: StateSpace
    gain: float
    worst: WorstInput


def _case(channel: GoalChannel) -> _Case | None:
    """None unless the channel is small, of finite order, and has a worst input that switches."""
    systems = [each for each in channel.systems if isinstance(each, StateSpace) and 0 < each.order <= _MOST_STATES]
    if len(systems) < len(channel.systems) or len(channel.inputs) > _MOST_INPUTS:
        return None
    gains = [peak_gain(system).value for system in systems]
    gain, system = max(gains), systems[int(np.argmax(gains))]
    if not 0 < gain < np.inf:
        return None
    worst = worst_input(system, tail=_TAIL)
    return _Case(channel, system, gain, worst) if 1 < len(worst.times) <= _MOST_SWITCHES else None


def worst_cases(channels: Sequence[GoalChannel]) -> Figure | None:
    """A row for each channel, with the worst input on the left and the output that it drives on the right."""
    cases = [case for case in map(_case, channels) if case is not None]
    if not cases:
        return None
    figure, axes = panels(len(cases), 2, height=2.7)
    for (channel, system, gain, worst), left, right in zip(cases, axes[::2], axes[1::2], strict=True):
        times = _times(worst, system.dt)
        inputs = worst.at(times)
        output = held_response(system, times, inputs)[:, worst.output]
        for name, values in zip(channel.inputs, inputs.T, strict=True):
            left.step(times, values, where="post", linewidth=1.1, label=literal(name))
        left.set(title=literal(channel.title), ylabel="worst input", ylim=(-1.15, 1.6), yticks=[-1, 0, 1])
        legend(left, ncols=_MOST_INPUTS, loc="upper left")
        right.plot(times, output, drawstyle="steps-post" if system.dt else "default", linewidth=1.1)
        right.axhline(gain, color=RED, linestyle="--", linewidth=1.2, label=f"peak gain {gain:.5g}")
        right.plot(times[-1], output[-1], "o", color=INK, markersize=4, label=f"reached {output[-1]:.5g}")
        right.set(ylabel=literal(channel.outputs[worst.output]), ylim=(-1.15 * gain, 1.6 * gain), xmargin=0.03)
        legend(right, ncols=2, loc="upper left")
    for ax in axes[-2:]:
        ax.set_xlabel("time (s)")
    return finished(figure)


def _times(worst: WorstInput, dt: float | None) -> Array:
    """The switches, an even grid, and one that closes in on the end, where the fast modes act."""
    end = worst.times[-1]
    even = np.linspace(0, end, _POINTS)
    last_step = max((end - worst.times[-2]) / 20, 1e-6 * end)
    closing_in = end - np.geomspace(last_step, end, _POINTS // 4)
    return on_samples(np.concatenate([worst.times, even, closing_in]).clip(0), dt)
