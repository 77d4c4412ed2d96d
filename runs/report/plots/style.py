"""One look for every plot.

Matplotlib's settings belong to the whole process, so they are never changed here, not even for a moment. Figures are
made without pyplot, and the look is set on each figure's own parts: by `panels` before it is drawn on, and by
`finished` afterwards.
"""

import io
import threading
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, ScalarFormatter

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)

GRAY = "#8a939e"
INK = "#1f2933"
_GRID = "#e6e9ed"

# In inches, and dots per inch.
_WIDTH = 8.0
_ROW_HEIGHT = 3.0
_RESOLUTION = 130

# Matplotlib ships this font, so it is the same everywhere. Sizes are in points.
_FONT = "DejaVu Sans"
_TITLE_SIZE = 10.5
_TEXT_SIZE = 9.5
SMALL_TEXT = 8.0
# A user's name is cut off after so many characters.
_LONGEST_LABEL = 80

# Matplotlib's parser of tick labels such as 10³ is shared by all figures, and is not safe in threads.
_RENDERING = threading.Lock()


def colour(k: int) -> str:
    """The colour of the k-th curve of a panel."""
    return _COLOURS[k % len(_COLOURS)]


def panels(rows: int = 1, columns: int = 1, *, height: float = _ROW_HEIGHT, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row. `height` is that of a row, and `options` go to `Figure.subplots`."""
    figure = Figure(figsize=(_WIDTH, height * rows + 0.3), facecolor="white", layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for ax in axes:
        ax.set(facecolor="white", axisbelow=True, xmargin=0.01)
        ax.set_prop_cycle(color=_COLOURS)
        ax.grid(True, color=_GRID)
        ax.tick_params(which="both", color=GRAY, labelcolor=INK, labelsize=_TEXT_SIZE)
        ax.spines[:].set_color(GRAY)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finished(figure: Figure) -> Figure:
    """Give the titles, labels and legends their look. Each function that makes a figure ends with this."""
    for ax in figure.axes:
        title = ax.get_title() or ax.get_title("left") or ax.get_title("right")
        for place in ("center", "right"):
            ax.set_title("", loc=place)
        ax.set_title(title, loc="left", fontsize=_TITLE_SIZE, fontweight="bold")
        for axis in (ax.xaxis, ax.yaxis, *([ax.zaxis] if hasattr(ax, "zaxis") else [])):
            axis.label.set_fontsize(_TEXT_SIZE)
            if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
                formatter.set_useOffset(False)
    for box in figure.findobj(Legend):
        box.get_frame().set(facecolor="white", edgecolor="none", alpha=0.85)
    for text in figure.findobj(Text):
        text.set(color=INK, usetex=False)
        _set_fonts(text)
    return figure


def _set_fonts(text: Text) -> None:
    r"""Add an installed font for each character that ours lacks. One that no font has is spelt out, as \u4f4d."""
    families, shown = [_FONT], ""
    for char in text.get_text():
        family = _FONT if char.isascii() else _family_with(char)
        shown += char if family else char.encode("ascii", "backslashreplace").decode()
        if family and family not in families:
            families.append(family)
    text.set(text=shown, fontfamily=families)
    if len(families) > 1:
        text.set_fontweight("normal")  # the other font may have no bold face


@cache
def _family_with(char: str) -> str | None:
    """The first installed font family whose plain face has this character."""
    plain = {font.name for font in font_manager.fontManager.ttflist if (font.style, font.weight) == ("normal", 400)}
    # Matplotlib's "Last Resort" font has a placeholder for every character.
    for family in [_FONT, *sorted(name for name in plain if not name.startswith("Last Resort"))]:
        try:
            face = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        except (OSError, RuntimeError):  # the font's file is gone or damaged
            continue
        if face.get_char_index(ord(char)):
            return family
    return None


def legend(holder: Any, axes: Iterable[Any] | None = None, **options: Any) -> None:
    """Give axes or a figure a legend of the curves in `axes`, by default its own, with each label once."""
    handles: dict[str, Any] = {}
    for ax in axes or [holder]:
        own_handles, labels = ax.get_legend_handles_labels()
        handles |= dict(zip(labels, own_handles, strict=True))
    if handles:
        holder.legend(list(handles.values()), list(handles), fontsize=SMALL_TEXT, **options)


def logarithmic(ax: Any, name: str) -> None:
    """Make the axis "x" or "y" logarithmic, once it has its data. Over a short range it is labelled at 1, 2 and 5."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 3 * low else AutoLocator())
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def remove_unused(axes: Sequence[Any], used: int) -> None:
    """Remove the panels that only fill up the last row."""
    for ax in axes[used:]:
        ax.remove()


def literal(text: str) -> str:
    """A user's text as a label. Matplotlib would start a formula at $, and hide a label that starts with _."""
    label = "".join(char if char.isprintable() else " " for char in text[:_LONGEST_LABEL]).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with _RENDERING:
        figure.savefig(buffer, format="png", dpi=_RESOLUTION, facecolor="white", metadata={"Software": None})
    return buffer.getvalue()
