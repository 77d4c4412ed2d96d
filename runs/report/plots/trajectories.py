"""Simulations against time, and as phase portraits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.plant import CONTROL
from peakgain.runs.report.plots.style import (
    GRAY,
    INK,
    RED,
    colour,
    finished,
    legend,
    literal,
    panels,
)

_MOST_PANELS = 6
_MOST_CHANNELS = 6
_DASHES = ("-", "--", ":", "-.")
# The panels show q first, then u, then the other signals, and p last.
_PLACES = {Q: 0, CONTROL: 1, P: 3}
_OTHERS = 2


def time_plot(simulations: Sequence[Simulation], switch_on: float = 0.0, *, is_discrete: bool = False) -> Figure:
    """A panel for each signal that is not zero throughout."""
    signals = sorted(simulations[0].signals, key=lambda name: _PLACES.get(name, _OTHERS))
    moving = [name for name in signals if any(each[name].any() for each in simulations)]
    names = moving[:_MOST_PANELS] or signals[:1]
    figure, axes = panels(len(names), height=1.7 if len(names) > 1 else 3.0, sharex=True)
    for ax, name in zip(axes, names, strict=True):
        _draw_signal(ax, simulations, name, "steps-post" if is_discrete else "default")
        if switch_on:
            ax.axvline(switch_on, color=GRAY, linestyle="--", linewidth=1)
    notes = [f"controller on at t = {switch_on:g}"] if switch_on else []
    notes += [f"{each.status} at t = {each.t[-1]:.4g}" for each in simulations if each.status != "finished"][:2]
    axes[0].set_title(f"Simulation: {', '.join(notes)}" if notes else "Simulation")
    axes[-1].set_xlabel("time (s)")
    return finished(figure)


def _draw_signal(ax: Any, simulations: Sequence[Simulation], name: str, drawstyle: str) -> None:
    """Channels differ in colour, and runs in their dashes. With only one channel, runs differ in colour."""
    for run, simulation in enumerate(simulations):
        channels = simulation[name].T[:_MOST_CHANNELS]
        for k, values in enumerate(channels):
            look = {"color": colour(run)}
            if len(channels) > 1:
                look = {"color": colour(k), "linestyle": _DASHES[run % len(_DASHES)]}
                if run == 0:
                    look["label"] = literal(f"{name}{k + 1}")
            ax.plot(simulation.t, values, linewidth=1.1, drawstyle=drawstyle, **look)
    if any(each.diverged for each in simulations):
        # The scale is linear up to the size that the signal has at first, and logarithmic beyond.
        starts = [np.nan_to_num(each[name][: 1 + len(each.t) // 20], posinf=0, neginf=0) for each in simulations]
        size = max(np.abs(start).max() for start in starts) or 1
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(size)), linscale=3)
        ax.yaxis.get_major_locator().set_params(numticks=5)
    legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set_ylabel(literal(name))


def phase_portrait(simulations: Sequence[Simulation], states: int) -> Figure | None:
    """The first three of the plant's states, in pairs. One state, or q if there is none, is set against its rate."""
    if min(len(each.t) for each in simulations) < 2 or not (states or Q in simulations[0].signals):
        return None
    if states >= 2:
        names, paths = ["x1", "x2", "x3"], [each.x for each in simulations]
    else:
        name = "x1" if states else "q1"
        names, paths = [name, f"d{name}/dt"], []
        for each in simulations:
            values = each.x[:, 0] if states else each[Q][:, 0]
            with np.errstate(all="ignore"):
                paths.append(np.c_[values, np.gradient(values, each.t)])
    pairs = [(0, 1), (0, 2), (1, 2)] if states > 2 else [(0, 1)]
    figure, axes = panels(1, len(pairs), height=2.9 if states > 2 else 4.5)
    for ax, (i, j) in zip(axes, pairs, strict=True):
        draw_paths(ax, [path[:, [i, j]] for path in paths])
        ax.set(xlabel=names[i], ylabel=names[j])
    axes[0].set_title("Phase portrait")
    legend(figure, axes[:1], loc="outside upper right", ncols=2)
    return finished(figure)


def draw_paths(ax: Any, paths: Sequence[Array]) -> None:
    """Paths in the plane or in space, a column for each coordinate, with their starts and ends marked."""
    for run, path in enumerate(paths):
        ax.plot(*path.T, color=colour(run), linewidth=0.8)
    for label, row, color, marker in (("start", 0, RED, "o"), ("end", -1, INK, "s")):
        ax.plot(*np.transpose([path[row] for path in paths]), marker, color=color, markersize=4, label=label)
    ax.margins(0.05)
