"""The closed loop's singular values and responses, and the course of the search."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.delay import responses as delayed
from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.linear.responses import frequency_response, impulse_response, step_response
from peakgain.analysis.stability import decay_rate
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.statespace import StateSpace
from peakgain.runs.plots.style import BLUE, GRAY, RED, literal, logarithmic, panels, styled

_FREQUENCIES, _TIMES = 500, 1500
_MOST_CURVES, _MOST_LABELS = 8, 6
# A response has settled once it stays within this share of its largest excursion.
_SETTLED = 0.01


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
        frequencies, top = _frequencies(channel.systems), channel.level or 0.0
        for k, system in enumerate(channel.systems):
            is_rational = isinstance(system, StateSpace)
            values = frequency_response(system, frequencies) if is_rational else system.response(1j * frequencies)
            gains = np.linalg.svd(np.nan_to_num(values), compute_uv=False)[:, :3]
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
        _legend(ax)
    axes[-1].set_xlabel("frequency (rad/s)")
    return figure


@styled()
def responses(channels: Sequence[Channel]) -> Figure:
    figure, axes = panels(len(channels), 2, height=2.7)
    for channel, left, right in zip(channels, axes[::2], axes[1::2], strict=True):
        early, times = (_times(channel.systems, response) for response in (_impulse, _step))
        style = "steps-post" if channel.systems[0].dt else "default"
        for k, system in enumerate(channel.systems):
            impulses, steps = _impulse(system, early), _step(system, times)
            sizes = np.abs(steps).max(axis=0)
            if not k:
                largest = np.sort(np.argsort(-sizes, axis=None, kind="stable")[:_MOST_CURVES])
            for color, (i, j) in enumerate(zip(*np.unravel_index(largest, sizes.shape), strict=True)):
                label = None if k or sizes.size == 1 else literal(f"{channel.inputs[j]} → {channel.outputs[i]}")
                look = {"color": f"C{color if sizes.size > 1 else k}", "drawstyle": style, "linewidth": 1.3}
                left.plot(early, impulses[:, i, j], **look)
                right.plot(times, steps[:, i, j], label=label, **look)
        left.set(title=literal(channel.title), ylabel="impulse response")
        right.set(ylabel="step response")
        _legend(right)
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


def _legend(ax: Any) -> None:
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_CURVES:
        ax.legend(fontsize="small", ncols=1 + (len(ax.lines) > _MOST_LABELS))


def _impulse(system: System, times: Array) -> Array:
    return (
        impulse_response(system, times) if isinstance(system, StateSpace) else delayed.impulse_response(system, times)
    )


def _step(system: System, times: Array) -> Array:
    return step_response(system, times) if isinstance(system, StateSpace) else delayed.step_response(system, times)


def _times(systems: Sequence[System], response: Callable[[System, Array], Array]) -> Array:
    times, dt = np.linspace(0, max(_settling_time(system, response) for system in systems), _TIMES), systems[0].dt
    return np.unique(np.round(times / dt)) * dt if dt else times


def _poles(system: System) -> np.ndarray:
    """The poles that set the time scales, in continuous time."""
    poles = np.append(continuous_poles(core_of(system)), [-3 / line.time for line in lines_of(system)])
    return np.asarray(poles[np.isfinite(poles) & (poles != 0)])


def _frequencies(systems: Sequence[System]) -> Array:
    """A grid over the poles' range, with each resonance on it."""
    poles, dt = np.concatenate([_poles(system) for system in systems]), systems[0].dt
    speeds = np.abs(poles) if len(poles) else np.array([1 / (dt or 1.0)])
    high = np.pi / dt if dt else speeds.max() * 10
    low = min(speeds.min() / 10, high / 1e3)
    near = (poles.imag[:, None] + poles.real[:, None] * np.array([-2, -0.7, 0, 0.7, 2]))[poles.imag > 0].ravel()
    return np.union1d(np.geomspace(low, high, _FREQUENCIES), near[(low < near) & (near < high)])


def _settling_time(system: System, response: Callable[[System, Array], Array]) -> float:
    """When the response has settled. A slow mode that hardly shows does not count."""
    rates = np.abs(_poles(system).real if isinstance(system, StateSpace) else [decay_rate(system)])
    end = 8 / rates.min() if 0 < rates.min(initial=np.inf) < np.inf else 1.0
    end = max(end, (system.dt or 0) * (core_of(system).order + 10), *(3 * line.time for line in lines_of(system)))
    final = None
    for _ in range(6):  # each round looks more closely, by a factor of up to 200
        times = np.linspace(0, end, 200)
        steps = np.nan_to_num(response(system, times)).reshape(len(times), -1)
        final = steps[-1] if final is None else final
        errors = np.abs(steps - final).max(axis=1)
        last = np.flatnonzero(errors > _SETTLED * errors.max()).max(initial=0)
        if last > len(times) / 10 or not errors.any():
            break
        end = times[last + 2]
    return max(min(1.3 * float(times[last]), end) or end, 10 * (system.dt or 0))
