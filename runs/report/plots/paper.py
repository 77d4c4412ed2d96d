"""The layouts of the paper's figures. Each panel's title is its key in a mapping."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.lure.sectors.graph import Sector
from peakgain.analysis.responses import impulse_response
from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.delay_system import System
from peakgain.models.nonlinear.lure import Lure, Q
from peakgain.runs.report.plots.sectors import draw_sectors
from peakgain.runs.report.plots.style import (
    BLUE,
    GRAY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SMALL_TEXT,
    finished,
    legend,
    panels,
)
from peakgain.runs.report.plots.trajectories import draw_paths
from peakgain.runs.results.result import Result


def friction(loops: Mapping[str, tuple[Lure, Sector | None]]) -> Figure:
    """A panel for each loop's non-linearity, with an asymptotic sector if one is given."""
    figure, axes = panels(1, len(loops), height=3.6)
    for ax, (title, (loop, asymptotic)) in zip(axes, loops.items(), strict=True):
        (channel,) = loop.channels or ()
        draw_sectors(ax, channel.formula, asymptotic)
        ax.set(title=title, xlabel="q, the bit's speed less the nominal", ylabel="φ")
    return finished(figure)


def fronts(points: Sequence[Result], slopes: Mapping[float, float], nominal: float, at_infinity: float) -> Figure:
    """A column for each τ in `slopes`, which holds the slope of r against −c."""
    figure, axes = panels(2, len(slopes), height=3.2, sharex=True, sharey="row")
    for column, (tau, slope) in enumerate(sorted(slopes.items(), reverse=True)):
        own = [point for point in points if point.parameters["tau"] == tau]
        c, gain, hinf = np.array([[p.parameters["center"], *(goal.value for goal in p.goals)] for p in own]).T
        top, bottom = axes[column :: len(slopes)]
        top.plot(c, gain, "o-", color=BLUE, markersize=3.5, label="peak gain 1/r(c)")
        top.plot(c, 1 / gain, color=PURPLE, label="r(c)")
        top.plot(c, -slope * c, "--", color=BLUE, linewidth=1, label=f"−{slope:.2f}·c")
        top.plot(c, hinf, "*-", color=RED, linewidth=1, label="H∞ norm")
        top.axhline(nominal, color=GRAY, linestyle=":", label=f"nominal, {nominal:.2f}")
        top.set(title=f"τ = {tau:g}", ylim=(0, 1.4 * max(hinf.max(), 1 / gain.min())))
        legend(top, ncols=2, loc="upper right")
        bottom.plot(c, c + 1 / gain, "o-", color=RED, markersize=3.5, label="b = c + r(c)")
        bottom.plot(c, c - 1 / gain, "o-", color=BLUE, markersize=3.5, label="a = c − r(c)")
        bottom.axhline(at_infinity, color=INK, linestyle="--", linewidth=1, label="slope at infinity")
        bottom.set(xlabel="centre c", ylabel="" if column else "slope")
        legend(bottom, loc="lower right")
    return finished(figure)


def impulses(responses: Mapping[str, Sequence[System]]) -> Figure:
    """The impulse responses of two loops in each panel: under the nominal controller, and under the tuned one."""
    figure, axes = panels(1, len(responses), height=3.2)
    times = np.linspace(0, 6, 1_201)
    for ax, (title, systems) in zip(axes, responses.items(), strict=True):
        for system, label, color in zip(systems, ("before: nominal design", "after"), (ORANGE, BLUE), strict=True):
            ax.plot(times, impulse_response(system, times)[:, 0, 0], color=color, label=label, linewidth=1.3)
        reach = 1.1 * np.abs(ax.lines[-1].get_ydata()).max()  # an unstable response may run off the scale
        ax.set_ylim(np.clip(ax.get_ylim(), -reach, reach))
        ax.set(title=title, xlabel="time (s)", ylabel="impulse response from p to q")
        legend(ax)
    return finished(figure)


def speeds(
    title: str, runs: Mapping[str, Simulation], free: Mapping[str, Simulation], nominal: float, switch_on: float
) -> Figure:
    """The bit's speed under each disturbance, with the controller (`runs`) and without it (`free`)."""
    figure, axes = panels(len(runs), height=2.1, sharex=True)
    for ax, (name, run) in zip(axes, runs.items(), strict=True):
        ax.plot(free[name].t, nominal + free[name][Q], color=GRAY, linewidth=0.8, label="uncontrolled")
        ax.plot(run.t, nominal + run[Q], color=BLUE, label="controlled")
        ax.plot(run.t, run["w"], color=ORANGE, linewidth=1.1, label="disturbance w")
        ax.axvline(switch_on, color=INK, linestyle="--", linewidth=1, label="controller on")
        ax.set(title=f"{name}: {title}", ylabel="speed of the bit")
    axes[-1].set_xlabel("time (s)")
    legend(figure, axes[:1], loc="outside lower center", ncols=4)
    return finished(figure)


def portraits(runs: Mapping[str, Sequence[Simulation]], columns: int) -> Figure:
    """The first three states, in space."""
    rows = math.ceil(len(runs) / columns)
    frame = {"left": 0.015, "right": 0.94, "bottom": 0.14 / rows, "top": 1 - 0.1 / rows, "wspace": 0.15, "hspace": 0.12}
    figure, axes = panels(rows, columns, height=7.6 / columns + 0.3, subplot_kw={"projection": "3d"}, gridspec_kw=frame)
    figure.set_layout_engine("none")  # it does not see the labels of axes in space
    for ax, (title, simulations) in zip(axes, runs.items(), strict=True):
        draw_paths(ax, [each.x[:, :3] for each in simulations])
        ax.set(title=title, xlabel="x1", ylabel="x2", zlabel="x3")
        ax.set_box_aspect(None, zoom=0.9)
        ax.locator_params(nbins=4)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = 0
        ax.tick_params(labelsize=SMALL_TEXT, pad=0)
    legend(figure, axes[:1], loc="lower center", ncols=2)
    return finished(figure)
