"""Plots of a front, from the JSON form of its points. The parameter with the most values runs along the x-axis."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.responses import impulse_response
from peakgain.models.arrays import Array
from peakgain.models.delay_system import System
from peakgain.runs.report.plots.scales import on_samples, time_grid
from peakgain.runs.report.plots.style import BLUE, INK, ORANGE, RED, colour, finished, legend, literal, panels
from peakgain.runs.results.wording import Document, figures_of, parameters_text

_MOST_CURVES = 6
_MOST_GOALS = 4
# On a curve with more points, markers would run together.
_MOST_MARKERS = 60
_TIMES = 1_500
# The impulse response is shown until well after it has gathered this share of its area.
_AREA_SHOWN = 0.98

# Takes a point's number to be plotted from its JSON form, or None if it has none.
Reader = Callable[[Document], float | None]


class _Curves:
    """The points as curves along one parameter, with a curve for each combination of the other parameters."""

    def __init__(self, points: Sequence[Document], recommended: Document | None) -> None:
        self.recommended = recommended
        self.name = max(points[0]["parameters"], key=lambda name: len({each["parameters"][name] for each in points}))
        groups: dict[tuple[tuple[str, float], ...], list[Document]] = {}
        for point in sorted(points, key=self.x):
            others = tuple((name, value) for name, value in point["parameters"].items() if name != self.name)
            groups.setdefault(others, []).append(point)
        keys = sorted(groups)
        kept = np.unique(np.linspace(0, len(keys) - 1, _MOST_CURVES).round().astype(int))
        self.curves = [(literal(parameters_text({"parameters": dict(keys[i])})), groups[keys[i]]) for i in kept]

    def x(self, point: Document) -> float:
        return float(point["parameters"][self.name])

    def series(self, points: Sequence[Document], read: Reader, status: str = "solved") -> tuple[list[float], Array]:
        """x and y, with a gap where a point has another status or no value."""
        y = [read(point) if point["status"] == status else None for point in points]
        return [self.x(point) for point in points], np.array(y, float)

    def draw(self, ax: Any, read: Reader, *, is_labelled: bool = True) -> None:
        """The solved points as curves, the infeasible ones as crosses, and a ring round the recommended one."""
        for k, (label, points) in enumerate(self.curves):
            look = {"color": colour(k), "marker": "o" if len(points) <= _MOST_MARKERS else "", "markersize": 3.5}
            ax.plot(*self.series(points, read), label=label if is_labelled else None, **look)
            x, y = self.series(points, read, "infeasible")
            if np.isfinite(y).any():
                ax.plot(x, y, "x", color=RED, label="a bound is missed")
        if self.recommended is not None:
            look = {"markersize": 11, "markerfacecolor": "none", "color": INK, "label": "recommended"}
            ax.plot(*self.series([self.recommended], read), "o", **look)
        ax.margins(x=0.025)

    def label(self, axes: Sequence[Any]) -> None:
        axes[-1].set_xlabel(literal(self.name))
        for ax in axes:
            legend(ax)


def goals(points: Sequence[Document], recommended: Document | None) -> Figure | None:
    """A panel for each goal, with its bound."""
    first = next((point for point in points if point["goals"] and point["status"] != "unstable"), None)
    if first is None:
        return None
    curves, keys = _Curves(points, recommended), list(figures_of(first))[:_MOST_GOALS]
    figure, axes = panels(len(keys), height=2.7, sharex=True)
    for ax, key in zip(axes, keys, strict=True):
        curves.draw(ax, partial(_value, key))
        if _bound(key, first) is not None:
            for _, curve in curves.curves:
                bounds = np.array([_bound(key, point) for point in curve], float)
                ax.plot([curves.x(point) for point in curve], bounds, "--", color=INK, linewidth=0.8, label="bound")
        _, name = key
        ax.set_title(literal(f"{name}, which is 1/r(c)" if key == keys[0] and "sector" in first else name))
        low, high = ax.dataLim.intervaly
        if 0 < 50 * low < high:
            ax.set_yscale("log")
        elif 0 <= high - low < 1e-2 * high:  # or round-off would fill the panel
            ax.set_ylim(0.95 * low, 1.05 * high)
    curves.label(axes)
    return finished(figure)


def _value(key: tuple[int, str], point: Document) -> float | None:
    return figures_of(point).get(key, (None, None))[0]


def _bound(key: tuple[int, str], point: Document) -> float | None:
    return figures_of(point).get(key, (None, None))[1]


def slopes(points: Sequence[Document], recommended: Document | None) -> Figure | None:
    """Above, the edges of the best sectors with the slope at infinity. Below, the M beyond which φ keeps to them."""
    first = next((point["sector"] for point in points if point.get("sector")), None)
    if first is None:
        return None

    def of_sector(key: str) -> Reader:
        return lambda point: (point["sector"] or {}).get(key)

    curves = _Curves(points, recommended)
    figure, (top, bottom) = panels(2, height=2.9, sharex=True)
    curves.draw(top, of_sector("upper"))
    curves.draw(top, of_sector("lower"), is_labelled=False)
    for k, (_, curve) in enumerate(curves.curves):
        x, lower = curves.series(curve, of_sector("lower"))
        _, upper = curves.series(curve, of_sector("upper"))
        top.fill_between(x, lower, upper, color=colour(k), alpha=0.08, linewidth=0)
    for slope in set(first["slope_at_infinity"]) - {None}:
        top.axhline(slope, color=INK, linestyle="--", linewidth=1, label="slope at infinity")
    top.set(title="The sector c ± r(c), which must hold the slope at infinity", ylabel="slope")
    curves.draw(bottom, of_sector("M"))
    bottom.set(title="φ keeps to the sector for |q| > M", ylabel="M")
    if 0 < 20 * bottom.dataLim.y0 < bottom.dataLim.y1:
        bottom.set_yscale("log")
    curves.label([top, bottom])
    return finished(figure)


def impulses(title: str, after: System, before: System, label: str) -> Figure:
    """The entry of the impulse response with the largest area, and how that area grows. `label` names `before`."""
    from scipy.integrate import cumulative_trapezoid

    entry, end = _largest_entry(after)
    times = on_samples(np.linspace(0, end, _TIMES), after.dt)
    with np.errstate(all="ignore"):
        old, new = (impulse_response(system, times).reshape(len(times), -1)[:, entry] for system in (before, after))
    # The loop before tuning may be unstable. Its curve ends where it leaves the scale.
    scale = 5 * np.nanmax(np.abs(np.r_[new, old[: 1 + len(times) // 10]]))
    old = np.where(np.logical_and.accumulate(np.abs(old) <= scale), old, np.nan)

    figure, (top, bottom) = panels(2, height=2.4, sharex=True)
    for values, color, name in ((old, ORANGE, label), (new, BLUE, "after")):
        look = {"color": color, "label": name, "drawstyle": "steps-post" if after.dt else "default"}
        area = np.cumsum(np.abs(values)) if after.dt else cumulative_trapezoid(np.abs(values), times, initial=0)
        top.plot(times, values, **look)
        bottom.plot(times, area, **look)
    top.set(title=literal(title), ylabel="h")
    bottom.set(title="The area under |h|, which counts towards the peak gain", xlabel="time (s)")
    legend(top)
    return finished(figure)


def _largest_entry(system: System) -> tuple[int, float]:
    """The flat index of the impulse response's entry with the largest area, and the time up to which to show it."""
    times = time_grid([system])
    sizes = np.abs(np.nan_to_num(impulse_response(system, times))).reshape(len(times), -1)
    areas = np.cumsum(sizes * np.gradient(times)[:, None], axis=0)
    entry = int(areas[-1].argmax())
    gathered = np.searchsorted(areas[:, entry], _AREA_SHOWN * areas[-1, entry])
    return entry, 1.5 * times[max(int(gathered), 4)]
