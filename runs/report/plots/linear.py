"""The closed loop's singular values and responses, and the course of the search."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.responses import frequency_response, impulse_response, step_response
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import System
from peakgain.models.interconnect import select
from peakgain.runs.report.plots.scales import frequency_grid, time_grid, until_settled
from peakgain.runs.report.plots.style import BLUE, GRAY, RED, literal, logarithmic, panels, styled

_MOST_CURVES, _STIFF = 6, 20
_ENTRIES_AT_ONCE = 2_000_000


class Channel(NamedTuple):
    """A goal's stable, weighted closed loop on each of its plants. `level` is the bound on its singular values."""

    title: str
    systems: Sequence[System]
    inputs: Sequence[str]
    outputs: Sequence[str]
    level: float | None = None
    band: tuple[float, float] = (0.0, np.inf)


@styled()
def singular_values(channels: Sequence[Channel]) -> Figure:
    figure, axes = panels(len(channels), height=2.6)
    for channel, ax in zip(channels, axes, strict=True):
        frequencies, top = frequency_grid(channel.systems), channel.level or 0.0
        for k, system in enumerate(channel.systems):
            parts = np.array_split(frequencies, 1 + len(frequencies) * math.prod(system.shape) // _ENTRIES_AT_ONCE)
            gains = np.vstack(
                [np.linalg.svd(_at(system, part), compute_uv=False)[:, :3] for part in parts if len(part)]
            )
            ax.plot(frequencies, gains[:, 0], color=f"C{k}", label=f"plant {k + 1}" if channel.systems[1:] else None)
            ax.plot(frequencies, gains[:, 1:], color=f"C{k}", alpha=0.35, linewidth=1)
            top = max(top, gains.max())
        if channel.level is not None:
            span = np.clip(channel.band, frequencies[0], frequencies[-1])
            ax.plot(span, [channel.level] * 2, "--", color=RED, linewidth=1.2, label=f"bound {channel.level:.4g}")
        ax.set(title=literal(channel.title), xscale="log", ylabel="singular values")
        if top > 0:
            least = min(float(np.min(line.get_ydata())) for line in ax.lines)
            ax.set(yscale="log", ylim=(max(least / 1.3, top * 1e-3), top * 1.5))
            logarithmic(ax, "y")
        if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_CURVES:
            ax.legend(fontsize="small")
    axes[-1].set_xlabel("frequency (rad/s)")
    return figure


@styled()
def responses(channels: Sequence[Channel]) -> Figure:
    """Where the step response is far slower than the impulse response, its time axis turns logarithmic."""
    figure, axes = panels(len(channels), 2, height=2.7)
    for channel, left, right in zip(map(_strongest, channels), axes[::2], axes[1::2], strict=True):
        times, dt = time_grid(channel.systems), channel.systems[0].dt
        impulses, steps = np.nan_to_num([_responses(system, times) for system in channel.systems]).swapaxes(0, 1)
        sizes = np.abs(steps).max(axis=(0, 1))
        largest = np.sort(np.argsort(-sizes, axis=None, kind="stable")[:_MOST_CURVES])
        early = until_settled(impulses, times, dt)
        late = max(until_settled(steps, times, dt), early)
        for color, (i, j) in enumerate(zip(*np.unravel_index(largest, sizes.shape), strict=True)):
            for k in range(len(channel.systems)):
                look = {"color": f"C{color if sizes.size > 1 else k}", "linewidth": 1.3}
                look["drawstyle"] = "steps-post" if dt else "default"
                label = None if k or sizes.size == 1 else literal(f"{channel.inputs[j]} → {channel.outputs[i]}")
                left.plot(times[:early], impulses[k, :early, i, j], **look)
                right.plot(times[:late], steps[k, :late, i, j], label=label, **look)
        left.set(title=literal(channel.title), ylabel="impulse response")
        right.set(ylabel="step response")
        if times[late - 1] > _STIFF * times[early - 1]:
            right.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(times[early - 1] / 3)), linscale=3)
            right.set_xlim(0, times[late - 1])
        if sizes.size > 1:
            right.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    for ax in axes[-2:]:
        ax.set_xlabel("time (s)")
    return figure


@styled()
def convergence(history: Sequence[tuple[float, float]], objective: float) -> Figure:
    """The best objective so far against time."""
    figure, (ax,) = panels(height=2.4)
    seconds, values = np.transpose(history)
    ax.step(seconds, values, where="post", color=BLUE, marker="o", markersize=3)
    ax.axhline(objective, color=GRAY, linestyle="--", linewidth=1, label=f"verified: {objective:.6g}")
    ax.set(title="Convergence", xlabel="time (s)", ylabel="best objective")
    if 0 < 20 * values.min() < values.max():
        logarithmic(ax, "y")
    ax.legend()
    return figure


def _at(system: System, frequencies: Array) -> ComplexArray:
    return np.asarray(np.nan_to_num(frequency_response(system, frequencies)))


def _strongest(channel: Channel) -> Channel:
    """The channel with no more inputs and outputs than can be drawn."""
    if max(channel.systems[0].shape) <= _MOST_CURVES:
        return channel
    sizes = np.abs(_at(channel.systems[0], frequency_grid(channel.systems)[::50])).max(axis=0)
    rows, columns = (np.sort(np.argsort(-sizes.max(axis=axis))[:_MOST_CURVES]) for axis in (1, 0))
    systems = [select(system, rows, columns) for system in channel.systems]
    return Channel(channel.title, systems, [channel.inputs[j] for j in columns], [channel.outputs[i] for i in rows])


def _responses(system: System, times: Array) -> tuple[Array, Array]:
    return impulse_response(system, times), step_response(system, times)
