"""Plots of a front, from the JSON form of its points. The parameter with the most values runs along the x-axis."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

from peakgain.analysis.responses import impulse_response
from peakgain.models.delay_system import System
from peakgain.runs.report.plots.scales import time_grid
from peakgain.runs.report.plots.style import BLUE, INK, ORANGE, RED, literal, panels, styled
from peakgain.runs.results.wording import Document, figures_of, parameters_text

_MOST_LINES, _MOST_GOALS, _MOST_MARKERS, _TIMES = 6, 4, 60, 1_500
# The impulse response is shown until well after it has gathered this share of its area.
_SHOWN = 0.98


class _Lines:
    """The points, grouped by the values of the other parameters."""

    def __init__(self, points: Sequence[Document], chosen: Document | None) -> None:
        names = points[0]["parameters"]
        self.name = max(names, key=lambda name: len({point["parameters"][name] for point in points}))
        groups: dict[tuple[tuple[str, float], ...], list[Document]] = {}
        for point in sorted(points, key=self.x):
            groups.setdefault(tuple(item for item in point["parameters"].items() if item[0] != self.name), []).append(
                point
            )
        keys = sorted(groups)
        kept = np.unique(np.linspace(0, len(keys) - 1, _MOST_LINES).round().astype(int))
        self.groups = [(literal(parameters_text({"parameters": dict(keys[i])})), groups[keys[i]]) for i in kept]
        self.chosen = chosen

    def x(self, point: Document) -> float:
        return float(point["parameters"][self.name])

    def series(self, points: Sequence[Document], read: Callable[[Document], Any], status: str = "solved") -> Any:
        """x and y, with a gap where a point has another status or no value."""
        return list(map(self.x, points)), np.array([read(p) if p["status"] == status else None for p in points], float)

    def draw(self, ax: Any, read: Callable[[Document], Any], *, is_labelled: bool = True) -> None:
        for k, (label, points) in enumerate(self.groups):
            look = {"color": f"C{k}", "marker": "o" if len(points) <= _MOST_MARKERS else "", "markersize": 3.5}
            ax.plot(*self.series(points, read), label=label if is_labelled else None, **look)
            x, y = self.series(points, read, "infeasible")
            if np.isfinite(y).any():
                ax.plot(x, y, "x", color=RED, label="a bound is missed")
        if self.chosen is not None:
            look = {"markersize": 11, "markerfacecolor": "none", "color": INK, "label": "recommended"}
            ax.plot(*self.series([self.chosen], read), "o", **look)
        ax.margins(x=0.025)

    def finish(self, axes: Sequence[Any]) -> None:
        axes[-1].set_xlabel(literal(self.name))
        for ax in axes:
            if labelled := dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)):
                ax.legend(labelled.values(), labelled, fontsize="small")


@styled()
def goals(points: Sequence[Document], chosen: Document | None) -> Figure | None:
    """A panel for each goal, with its bound."""
    first = next((point for point in points if point["goals"] and point["status"] != "unstable"), None)
    if first is None:
        return None
    lines, shown = _Lines(points, chosen), list(figures_of(first).items())[:_MOST_GOALS]
    figure, axes = panels(len(shown), height=2.7, sharex=True)
    for i, (ax, (key, (_, bound))) in enumerate(zip(axes, shown, strict=True)):

        def read(part: int, key: tuple[int, str] = key) -> Callable[[Document], Any]:
            return lambda point: figures_of(point).get(key, (None, None))[part]

        lines.draw(ax, read(0))
        for _, group in lines.groups if bound is not None else ():
            bounds = np.array(list(map(read(1), group)), float)
            ax.plot(list(map(lines.x, group)), bounds, "--", color=INK, linewidth=0.8, label="bound")
        ax.set_title(literal(key[1] + ", which is 1/r(c)" * (i == 0 and "sector" in first)))
        low, high = ax.dataLim.intervaly
        if 0 < 50 * low < high:
            ax.set_yscale("log")
        elif 0 <= high - low < 1e-2 * high:  # or round-off would fill the panel
            ax.set_ylim(0.95 * low, 1.05 * high)
    lines.finish(axes)
    return figure


@styled()
def slopes(points: Sequence[Document], chosen: Document | None) -> Figure | None:
    """The edges of the best sectors against the slope at infinity, and M."""
    first = next((point["sector"] for point in points if point.get("sector")), None)
    if first is None:
        return None

    def read(key: str) -> Callable[[Document], Any]:
        return lambda point: (point["sector"] or {}).get(key)

    lines, (figure, axes) = _Lines(points, chosen), panels(2, height=2.9, sharex=True)
    lines.draw(axes[0], read("upper"))
    lines.draw(axes[0], read("lower"), is_labelled=False)
    for k, (_, group) in enumerate(lines.groups):
        x, lower = lines.series(group, read("lower"))
        axes[0].fill_between(x, lower, lines.series(group, read("upper"))[1], color=f"C{k}", alpha=0.08, linewidth=0)
    for slope in set(first["slope_at_infinity"]) - {None}:
        axes[0].axhline(slope, color=INK, linestyle="--", linewidth=1, label="slope at infinity")
    lines.draw(axes[1], read("M"))
    axes[0].set(title="The sector c ± r(c), which must hold the slope at infinity", ylabel="slope")
    axes[1].set(title="φ keeps to the sector for |q| > M", ylabel="M")
    if 0 < 20 * axes[1].dataLim.y0 < axes[1].dataLim.y1:
        axes[1].set_yscale("log")
    lines.finish(axes)
    return figure


@styled()
def impulses(title: str, after: System, before: System, label: str) -> Figure:
    """The largest entry of the impulse response, and its area. An unstable one runs off the scale."""
    times = time_grid([after])
    sizes = np.abs(np.nan_to_num(impulse_response(after, times))).reshape(len(times), -1)
    areas = np.cumsum(sizes * np.gradient(times)[:, None], axis=0)
    entry = areas[-1].argmax()
    end = 1.5 * times[max(np.searchsorted(areas[:, entry], _SHOWN * areas[-1, entry]), 4)]
    times = np.linspace(0, end, _TIMES)
    if after.dt:
        times = np.unique(np.round(times / after.dt)) * after.dt
    with np.errstate(all="ignore"):
        old, new = (impulse_response(system, times).reshape(len(times), -1)[:, entry] for system in (before, after))
    reach = 5 * np.nanmax(np.abs(np.r_[new, old[: 1 + len(times) // 10]]))
    old = np.where(np.cumsum(~(np.abs(old) <= reach)), np.nan, old)
    figure, axes = panels(2, height=2.4, sharex=True)
    for values, color, name in ((old, ORANGE, label), (new, BLUE, "after")):
        look = {"color": color, "label": name, "drawstyle": "steps-post" if after.dt else "default"}
        area = np.cumsum(np.abs(values)) if after.dt else cumulative_trapezoid(np.abs(values), times, initial=0)
        axes[0].plot(times, values, **look)
        axes[1].plot(times, area, **look)
    axes[0].set(title=literal(title), ylabel="h")
    axes[1].set(title="The area under |h|, which counts towards the peak gain", xlabel="time (s)")
    axes[0].legend()
    return figure
