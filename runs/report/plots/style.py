"""One look for every plot. Figures are made without pyplot, so no window opens and no global setting changes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
GRAY, INK = "#8a939e", "#1f2933"

_WIDTH, _ROW_HEIGHT = 8.0, 3.0  # inches
_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
    "axes.edgecolor": GRAY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.01,
    "font.size": 9.5,
    "grid.color": "#e6e9ed",
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.6,
    "savefig.dpi": 130,
    "text.color": INK,
    "text.usetex": False,
    "xtick.color": GRAY,
    "ytick.color": GRAY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the package's style. Decorate each function that makes a figure with `@styled()`."""
    with mpl.rc_context(_SETTINGS):
        yield


def panels(rows: int = 1, columns: int = 1, *, height: float = _ROW_HEIGHT, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row. `height` is that of a row, and `options` go to `Figure.subplots`."""
    figure = Figure(figsize=(_WIDTH, height * rows + 0.3), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def logarithmic(ax: Any, name: str) -> None:
    """Make the axis "x" or "y" logarithmic, once it has its data. Over a short range it is labelled at 1, 2 and 5."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 3 * low else AutoLocator())
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def literal(text: str) -> str:
    """A user's text as a label, in which $ starts no formula."""
    return text[:80].replace("$", r"\$")


@styled()
def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
