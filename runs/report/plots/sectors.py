"""A non-linearity with its true and asymptotic sectors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from peakgain.analysis.lure.sectors.graph import Sector, graph_of
from peakgain.models.arrays import Array
from peakgain.models.expression import Expression
from peakgain.models.nonlinear.formulas import SCALAR, TIME, evaluate
from peakgain.models.nonlinear.lure import Lure
from peakgain.runs.report.plots.style import (
    BLUE,
    GRAY,
    INK,
    ORANGE,
    finished,
    legend,
    panels,
    remove_unused,
)

_MOST_PANELS = 6
_COLUMNS = 3
# An odd count, so that q = 0 is among the points.
_POINTS = 2_001
# A non-linearity that depends on time is drawn at these times.
_TIMES = (0.0, 0.4, 1.0, 1.7, 3.0, 4.6, 10.0, 100.0)
# The picture reaches to where φ/q has come this close to its slope at infinity, as a share of its largest distance.
_SETTLED = 0.12


def sectors(loop: Lure, certificate: Mapping[str, Any] | None = None) -> Figure | None:
    """A panel for each channel that is not constant, with the asymptotic sector of a certificate that has one."""
    drawn = [(i, each) for i, each in enumerate(loop.channels or ()) if SCALAR in each.formula.variables][:_MOST_PANELS]
    if not drawn:
        return None
    certificate = certificate or {}
    witness, steady_state = certificate.get("witness") or {}, certificate.get("steady_state")
    is_asymptotic = str(certificate.get("test")).endswith("asymptotic-sector")
    columns = min(len(drawn), _COLUMNS)
    figure, axes = panels(math.ceil(len(drawn) / columns), columns, height=3.8)
    for ax, (index, channel) in zip(axes, drawn, strict=False):
        asymptotic = None
        if is_asymptotic:
            center, radius = witness["center"][index], witness["radius"][index]
            asymptotic = Sector(center - radius, center + radius)
        draw_sectors(ax, channel.formula, asymptotic, steady_state[channel.reads] if steady_state else 0.0)
        ax.set(title=f"φ{index + 1}" if loop.nonlinearity.shape[0] > 1 else "φ", xlabel=f"q{channel.reads + 1}")
    remove_unused(axes, len(drawn))
    return finished(figure)


def draw_sectors(ax: Any, formula: Expression, asymptotic: Sector | None = None, about: float = 0.0) -> None:
    """The graph of φ, its true sector about q = `about`, and an asymptotic sector or else the slopes at infinity."""
    graph = graph_of(formula)
    reach = max(_reach(formula), 1.5 * abs(about))
    M = math.inf if asymptotic is None else graph.excess(asymptotic.center, asymptotic.radius)[0]
    if 4 * reach > M:  # an M further out would squeeze the shape of φ into a corner
        reach = max(reach, 1.25 * M)
    q = np.linspace(-reach, reach, _POINTS)
    curves = np.array([_values(formula, q, t) for t in (_TIMES if TIME in formula.variables else (0.0,))])

    if (true := graph_of(formula, about).sector).bounded:
        level = _values(formula, np.array([about]), 0.0)
        edges = (level + slope * (q - about) for slope in (true.lower, true.upper))
        ax.fill_between(q, *edges, color=BLUE, alpha=0.14, linewidth=0, label=f"true sector {_brief(true)}")
    if asymptotic is not None:
        edges = (slope * q for slope in (asymptotic.lower, asymptotic.upper))
        ax.fill_between(q, *edges, color=ORANGE, alpha=0.4, linewidth=0, label=f"asymptotic {_brief(asymptotic)}")
    for side, slopes in zip((q[q <= 0], q[q >= 0]), graph.slopes_at_infinity, strict=True):
        if slopes.bounded:
            for slope in {round(slope, 12) for slope in slopes.to_list()}:
                ax.plot(side, slope * side, "--", color=GRAY, linewidth=1, label="slope at infinity")
    if 0 < M < reach:
        for edge in (-M, M):
            ax.axvline(edge, color=ORANGE, linestyle=":", linewidth=1.2, label=f"|q| = M = {M:.3g}")
    ax.plot(q, curves.T, color=INK, linewidth=1.7 if len(curves) == 1 else 0.8)

    finite = curves[np.isfinite(curves)]
    if len(finite) and (height := np.quantile(np.abs(finite), 0.98)):
        ax.set_ylim(-1.6 * height, 1.6 * height)
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.18))


def _values(formula: Expression, q: Array, t: float) -> Array:
    """φ(t, q), with NaN where it is too large to draw."""
    values = np.broadcast_to(evaluate(formula, {SCALAR: q, TIME: np.float64(t)}), q.shape)
    return np.where(np.abs(values) < 1e200, values, np.nan)


def _reach(formula: Expression) -> float:
    """The |q| up to which to draw φ: beyond it, φ/q is near its slope at infinity."""
    distances, reach = np.geomspace(1e-9, 1e9, 1_000), 0.0
    for sign, slopes in zip((-1, 1), graph_of(formula).slopes_at_infinity, strict=True):
        if slopes.bounded:
            values = _values(formula, np.r_[0, sign * distances], 0.0)
            ratios = (values[1:] - values[0]) / (sign * distances)
            excess = np.nan_to_num(np.maximum(ratios - slopes.upper, slopes.lower - ratios))
            reach = max(reach, distances.max(where=excess > max(_SETTLED * excess.max(), 1e-6), initial=0))
    # A jump, a straight line and a φ with no slope at infinity have no scale of their own.
    return reach if 1e3 * distances[0] < reach < distances[-1] else 3.0


def _brief(sector: Sector) -> str:
    return "[{:.3g}, {:.3g}]".format(*sector.to_list())
