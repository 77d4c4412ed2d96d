"""Simulations against time, and as phase portraits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.arrays import Array
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.plant import CONTROL
from peakgain.runs.report.plots.style import BLUE, GRAY, INK, RED, literal, panels, styled

_MOST_PANELS, _MOST_CHANNELS = 6, 6
_LINES = ("-", "--", ":", "-.")


@styled()
def time_plot(simulations: Sequence[Simulation], switch_on: float = 0.0, *, is_discrete: bool = False) -> Figure:
    """A panel for each signal that is not zero throughout. Channels differ in colour, and runs in their dashes."""
    every = sorted(simulations[0].signals, key=lambda name: {Q: 0, CONTROL: 1, P: 3}.get(name, 2))
    names = [name for name in every if any(each[name].any() for each in simulations)][:_MOST_PANELS] or every[:1]
    figure, axes = panels(len(names), height=1.7 if names[1:] else 3.0, sharex=True)
    for ax, name in zip(axes, names, strict=True):
        for run, simulation in enumerate(simulations):
            channels = simulation[name].T[:_MOST_CHANNELS]
            for k, values in enumerate(channels):
                ax.plot(
                    simulation.t,
                    values,
                    color=f"C{k if len(channels) > 1 else run}",
                    linestyle=_LINES[run % len(_LINES)] if len(channels) > 1 else "-",
                    linewidth=1.1,
                    drawstyle="steps-post" if is_discrete else "default",
                    label=literal(f"{name}{k + 1}") if len(channels) > 1 and not run else None,
                )
        if switch_on:
            ax.axvline(switch_on, color=GRAY, linestyle="--", linewidth=1)
        if any(each.diverged for each in simulations):
            early = [np.nan_to_num(each[name][: 1 + len(each.t) // 20], posinf=0, neginf=0) for each in simulations]
            ax.set_yscale(
                "symlog", linthresh=10 ** np.ceil(np.log10(max(np.abs(e).max() for e in early) or 1)), linscale=3
            )
            ax.yaxis.get_major_locator().set_params(numticks=5)
        if ax.get_legend_handles_labels()[1]:
            ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
        ax.set_ylabel(literal(name))
    ends = [f"{each.status} at t = {each.t[-1]:.4g}" for each in simulations if each.status != "finished"]
    notes = [f"controller on at t = {switch_on:g}"] * bool(switch_on) + ends[:2]
    axes[0].set_title("Simulation" + (f": {', '.join(notes)}" if notes else ""))
    axes[-1].set_xlabel("time (s)")
    return figure


@styled()
def phase_portrait(simulations: Sequence[Simulation], states: int) -> Figure | None:
    """The first three of the plant's states, in pairs. One state, or q if there is none, is set against its rate."""
    pairs = [(0, 1), (0, 2), (1, 2)] if states > 2 else [(0, 1)]
    if min(len(each.t) for each in simulations) < 2 or not (states or Q in simulations[0].signals):
        return None
    names, paths = [f"x{k + 1}" for k in range(3)], [each.x for each in simulations]
    if states < 2:
        names = [name := "x1" if states else "q1", f"d{name}/dt"]
        values = [each.x[:, 0] if states else each[Q][:, 0] for each in simulations]
        with np.errstate(all="ignore"):
            paths = [np.c_[v, np.gradient(v, each.t)] for v, each in zip(values, simulations, strict=True)]
    figure, axes = panels(1, len(pairs), height=2.9 if pairs[1:] else 4.5)
    for ax, (i, j) in zip(axes, pairs, strict=True):
        draw_paths(ax, [path[:, [i, j]] for path in paths])
        ax.set(xlabel=names[i], ylabel=names[j])
    axes[0].set_title("Phase portrait")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, fontsize="small")
    return figure


def draw_paths(ax: Any, paths: Sequence[Array]) -> None:
    """Paths in the plane or in space, a column for each coordinate, with their starts and ends marked."""
    for run, path in enumerate(paths):
        ax.plot(*path.T, color=f"C{run}" if paths[1:] else BLUE, linewidth=0.8)
    for label, row, look in (("start", 0, {"color": RED}), ("end", -1, {"color": INK, "marker": "s"})):
        ax.plot(*np.transpose([path[row] for path in paths]), **{"marker": "o", **look}, ls="", ms=4, label=label)
    ax.margins(0.05)
