"""The worst input of peak 1, and the simulated output as it climbs to the peak gain."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.linear.responses import held_response
from peakgain.analysis.linear.worst_case import WorstInput, worst_input
from peakgain.analysis.norms import peak_gain
from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace
from peakgain.runs.report.plots.linear import Channel
from peakgain.runs.report.plots.style import INK, RED, literal, panels, styled

# The input is long enough to come within this share of the peak gain.
_TAIL = 1e-4
_POINTS = 400
# Each switch costs a matrix exponential, and too many are a blur.
_MOST_STATES, _MOST_INPUTS, _MOST_SWITCHES = 60, 4, 300


@styled()
def worst_cases(channels: Sequence[Channel]) -> Figure | None:
    """For each channel that is small and of finite order, on the plant where its peak gain is largest."""
    cases = []
    for channel in channels:
        systems = [each for each in channel.systems if isinstance(each, StateSpace) and 0 < each.order <= _MOST_STATES]
        if len(systems) == len(channel.systems) and len(channel.inputs) <= _MOST_INPUTS:
            gain, system = max(((peak_gain(each).value, each) for each in systems), key=lambda pair: pair[0])
            if 0 < gain < np.inf and 1 < len((worst := worst_input(system, tail=_TAIL)).times) <= _MOST_SWITCHES:
                cases.append((channel, system, gain, worst))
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
        left.legend(fontsize="small", ncols=_MOST_INPUTS, loc="upper left")
        right.plot(times, output, drawstyle="steps-post" if system.dt else "default", linewidth=1.1)
        right.axhline(gain, color=RED, linestyle="--", linewidth=1.2, label=f"peak gain {gain:.5g}")
        right.plot(times[-1], output[-1], "o", color=INK, markersize=4, label=f"reached {output[-1]:.5g}")
        right.set(ylabel=literal(channel.outputs[worst.output]), ylim=(-1.15 * gain, 1.6 * gain), xmargin=0.03)
        right.legend(fontsize="small", ncols=2, loc="upper left")
    for ax in axes[-2:]:
        ax.set_xlabel("time (s)")
    return figure


def _times(worst: WorstInput, dt: float | None) -> Array:
    """The switches, an even grid, and one that closes in on the end, where the fast modes act."""
    end = worst.times[-1]
    grids = (
        np.linspace(0, end, _POINTS),
        end - np.geomspace(max((end - worst.times[-2]) / 20, 1e-6 * end), end, _POINTS // 4),
    )
    times = np.concatenate([worst.times, *grids]).clip(0)
    return np.unique(times if dt is None else np.round(times / dt) * dt)
