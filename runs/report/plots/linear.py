"""The closed loop's singular values and responses, and the course of the search."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.responses import frequency_response, impulse_response, step_response
from peakgain.formulations.goals.corridor import Condition
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import System
from peakgain.models.interconnect import select
from peakgain.runs.report.plots.scales import frequency_grid, on_samples, time_grid, until_settled
from peakgain.runs.report.plots.style import BLUE, GRAY, RED, colour, finished, legend, literal, logarithmic, panels

# There are this many colours.
_MOST_CURVES = 6
_MOST_SINGULAR_VALUES = 3
# A step response that settles so many times later than the impulse response gets a logarithmic time axis.
_STIFFNESS = 20
# A large frequency response is computed in parts of so many numbers, to spare memory.
_ENTRIES_AT_ONCE = 2_000_000


class GoalChannel(NamedTuple):
    """A goal's stable, weighted closed loop on each of its plants.

    `level` bounds its singular values over `band`, and `corridor` its step responses.
    """

    title: str
    systems: Sequence[System]
    inputs: Sequence[str]
    outputs: Sequence[str]
    level: float | None = None
    band: tuple[float, float] = (0.0, np.inf)
    corridor: Sequence[Condition] = ()


def singular_values(channels: Sequence[GoalChannel]) -> Figure:
    """A panel for each channel. The largest singular value is bold, and the next ones are faint."""
    figure, axes = panels(len(channels), height=2.6)
    for channel, ax in zip(channels, axes, strict=True):
        frequencies, top = frequency_grid(channel.systems), channel.level or 0.0
        for k, system in enumerate(channel.systems):
            gains = _largest_singular_values(system, frequencies)
            label = f"plant {k + 1}" if len(channel.systems) > 1 else None
            ax.plot(frequencies, gains[:, 0], color=colour(k), label=label)
            ax.plot(frequencies, gains[:, 1:], color=colour(k), alpha=0.35, linewidth=1)
            top = max(top, gains.max())
        if channel.level is not None:
            span = np.clip(channel.band, frequencies[0], frequencies[-1])
            ax.plot(span, [channel.level] * 2, "--", color=RED, linewidth=1.2, label=f"bound {channel.level:.4g}")
        ax.set(title=literal(channel.title), xscale="log", ylabel="singular values")
        if top > 0:
            least = min(float(np.min(line.get_ydata())) for line in ax.lines)
            ax.set(yscale="log", ylim=(max(least / 1.3, top * 1e-3), top * 1.5))
            logarithmic(ax, "y")
        if len(channel.systems) <= _MOST_CURVES:
            legend(ax)
    axes[-1].set_xlabel("frequency (rad/s)")
    return finished(figure)


def responses(channels: Sequence[GoalChannel]) -> Figure:
    """A row for each channel, with its impulse response on the left and its step response on the right."""
    figure, axes = panels(len(channels), 2, height=2.7)
    for channel, left, right in zip(channels, axes[::2], axes[1::2], strict=True):
        _draw_responses(_strongest(channel), left, right)
    for ax in axes[-2:]:
        ax.set_xlabel("time (s)")
    return finished(figure)


def _draw_responses(channel: GoalChannel, left: Any, right: Any) -> None:
    """The entries with the largest step responses. Colours tell entries apart or, if there is only one, plants."""
    times, dt = time_grid(channel.systems), channel.systems[0].dt
    impulses = np.nan_to_num([impulse_response(system, times) for system in channel.systems])
    steps = np.nan_to_num([step_response(system, times) for system in channel.systems])
    impulse_end = until_settled(impulses, times, dt)
    step_end = max(until_settled(steps, times, dt), impulse_end)

    sizes = np.abs(steps).max(axis=(0, 1))
    is_scalar = sizes.size == 1
    largest = np.sort(np.argsort(-sizes, axis=None, kind="stable")[:_MOST_CURVES])
    for entry, (i, j) in enumerate(zip(*np.unravel_index(largest, sizes.shape), strict=True)):
        label = None if is_scalar else literal(f"{channel.inputs[j]} → {channel.outputs[i]}")
        for k in range(len(channel.systems)):
            look = {"color": colour(k if is_scalar else entry), "linewidth": 1.3}
            look["drawstyle"] = "steps-post" if dt else "default"
            left.plot(times[:impulse_end], impulses[k, :impulse_end, i, j], **look)
            right.plot(times[:step_end], steps[k, :step_end, i, j], label=label, **look)
    left.set(title=literal(channel.title), ylabel="impulse response")
    right.set(ylabel="step response")
    fast, slow = times[impulse_end - 1], times[step_end - 1]
    if slow > _STIFFNESS * fast:
        right.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(fast / 3)), linscale=3)
        right.set_xlim(0, slow)
    legend(right, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)


def corridors(channels: Sequence[GoalChannel]) -> Figure:
    """A panel for each channel, with its step responses, and shaded where they must not go."""
    figure, axes = panels(len(channels), height=2.7)
    for channel, ax in zip(map(_strongest, channels), axes, strict=True):
        corners = [time for each in channel.corridor for time in (each.start, each.end) if time < math.inf]
        times, dt = time_grid(channel.systems), channel.systems[0].dt
        times = on_samples(np.append(times, 1.3 * max(corners, default=0.0)), dt)
        steps = np.nan_to_num([step_response(system, times) for system in channel.systems])
        end = max(times[: until_settled(steps, times, dt)][-1], 1.3 * max(corners, default=0.0))
        shown = slice(np.searchsorted(times, end) + 1)
        for k, i, j in np.ndindex(len(steps), *steps.shape[2:]):
            entry, is_scalar = i * steps.shape[3] + j, steps[0, 0].size == 1
            label = f"plant {k + 1}" if is_scalar else literal(f"{channel.inputs[j]} → {channel.outputs[i]}")
            has_label = 1 < len(steps) <= _MOST_CURVES if is_scalar else k == 0 and steps[0, 0].size <= _MOST_CURVES
            look = {"color": colour(k if is_scalar else entry), "drawstyle": "steps-post" if dt else "default"}
            ax.plot(times[shown], steps[k, shown, i, j], label=label if has_label else None, linewidth=1.3, **look)
        _shade(ax, channel.corridor, steps[:, -1].ravel(), end)
        ax.set(title=literal(channel.title), ylabel="response", xlim=(0, end))
        legend(ax)
    axes[-1].set_xlabel("time (s)")
    return finished(figure)


def _shade(ax: Any, corridor: Sequence[Condition], limits: Array, end: float) -> None:
    """Dash each condition's edges for responses with these limits, and shade what it forbids to all of them."""
    outermost = []
    for condition in corridor:
        edges = np.array([condition.allowed(limit) for limit in limits])
        span = condition.start, min(condition.end, end)
        for edge in np.unique(edges[np.isfinite(edges)]):
            ax.plot(span, [edge, edge], "--", color=RED, linewidth=0.9)
        outermost.append((span, edges[:, 0].min(), edges[:, 1].max()))
    ax.margins(y=0.1)
    bottom, top = ax.get_ylim()
    for span, low, high in outermost:
        for edge, border in ((low, bottom), (high, top)):
            if math.isfinite(edge):
                ax.fill_between(span, edge, border, color=RED, alpha=0.1, linewidth=0)
    ax.set_ylim(bottom, top)


def convergence(history: Sequence[tuple[float, float]], objective: float) -> Figure:
    """The best objective so far against time."""
    figure, (ax,) = panels(height=2.4)
    seconds, values = np.transpose(history)
    ax.step(seconds, values, where="post", color=BLUE, marker="o", markersize=3)
    ax.axhline(objective, color=GRAY, linestyle="--", linewidth=1, label=f"verified: {objective:.6g}")
    ax.set(title="Convergence", xlabel="time (s)", ylabel="best objective")
    if 0 < 20 * values.min() < values.max():
        logarithmic(ax, "y")
    legend(ax)
    return finished(figure)


def _finite_response(system: System, frequencies: Array) -> ComplexArray:
    return np.asarray(np.nan_to_num(frequency_response(system, frequencies)))


def _largest_singular_values(system: System, frequencies: Array) -> Array:
    """A row for each frequency."""
    parts = np.array_split(frequencies, 1 + len(frequencies) * math.prod(system.shape) // _ENTRIES_AT_ONCE)
    values = [np.linalg.svd(_finite_response(system, part), compute_uv=False) for part in parts if len(part)]
    return np.vstack(values)[:, :_MOST_SINGULAR_VALUES]


def _strongest(channel: GoalChannel) -> GoalChannel:
    """The channel cut down to as many inputs and outputs as can be drawn: those with the largest gains."""
    if max(channel.systems[0].shape) <= _MOST_CURVES:
        return channel
    gains = np.abs(_finite_response(channel.systems[0], frequency_grid(channel.systems)[::50])).max(axis=0)
    rows = np.sort(np.argsort(-gains.max(axis=1))[:_MOST_CURVES])
    columns = np.sort(np.argsort(-gains.max(axis=0))[:_MOST_CURVES])
    systems = [select(system, rows, columns) for system in channel.systems]
    return GoalChannel(channel.title, systems, [channel.inputs[j] for j in columns], [channel.outputs[i] for i in rows])
