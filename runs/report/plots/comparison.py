"""Solvers side by side: their convergence on each problem, and their performance profiles over several."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from peakgain.runs.report.plots.style import (
    colour,
    finished,
    legend,
    literal,
    logarithmic,
    panels,
    remove_unused,
)

_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")
# Objectives nearer to the best than this share of it are drawn at this level.
_FLOOR = 1e-6

# (seconds, objective) along a search, for each solver.
Histories = Mapping[str, Sequence[tuple[float, float]]]


def convergence(problems: Mapping[str, Histories]) -> Figure:
    """How far each solver is above the best objective that any of them found."""
    columns, height = (2, 2.6) if len(problems) > 1 else (1, 3.6)
    figure, axes = panels(math.ceil(len(problems) / columns), columns, height=height)
    for (name, histories), ax in zip(problems.items(), axes, strict=False):
        best = min(value for history in histories.values() for _, value in history)
        for k, (solver, history) in enumerate(histories.items()):
            seconds, values = np.reshape(history, (-1, 2)).T
            excess = np.maximum((values - best) / (best or 1), _FLOOR)
            ax.step(seconds, excess, where="post", label=literal(solver), markersize=4, **_look(k))
        ax.set(xlabel="time (s)", ylabel="relative excess over best", xmargin=0.03)
        logarithmic(ax, "x")
        logarithmic(ax, "y")
        ax.set_title(literal(f"{name:.28}: best {best:.6g}"))
    remove_unused(axes, len(problems))
    _legend(figure, axes[0])
    return finished(figure)


def profiles(measures: Mapping[str, Sequence[Mapping[str, float]]]) -> Figure:
    """Dolan and Moré's profiles. Each measure has every solver's cost on each problem, infinite where it failed."""
    figure, axes = panels(1, len(measures), height=3.6)
    for (name, costs), ax in zip(measures.items(), axes, strict=True):
        ratios = performance_ratios(costs)
        largest = max(ratio for own in ratios.values() for ratio in [1, *own])
        end = 1 + max(1.15 * (largest - 1), 0.01)  # a little beyond the last step
        for k, (solver, own) in enumerate(ratios.items()):
            shares = np.array([*range(len(own) + 1), len(own)]) / len(costs)
            marked = list(range(1, len(own) + 1))
            ax.step([1, *own, end], shares, where="post", label=literal(solver), markevery=marked, **_look(k))
        ax.set(title=name, xlabel="ratio to the best solver's", ylabel="share of the problems", ylim=(-0.03, 1.05))
        ax.set_xmargin(0.03)
        logarithmic(ax, "x")
    _legend(figure, axes[0])
    return finished(figure)


def performance_ratios(costs: Sequence[Mapping[str, float]]) -> dict[str, list[float]]:
    """Each solver's finite costs over the least on the same problem, in ascending order."""
    ratios: dict[str, list[float]] = {solver: [] for problem in costs for solver in problem}
    for problem in costs:
        least = min(problem.values())
        for solver, cost in problem.items():
            if cost == least == 0:
                ratios[solver].append(1.0)
            elif cost < math.inf and least > 0:
                ratios[solver].append(cost / least)
    return {solver: sorted(own) for solver, own in ratios.items()}


def _look(k: int) -> dict[str, Any]:
    return {"color": colour(k), "marker": _MARKERS[k % len(_MARKERS)], "linestyle": _DASHES[k % len(_DASHES)]}


def _legend(figure: Figure, ax: Any) -> None:
    legend(figure, [ax], loc="outside lower center", ncols=6)
