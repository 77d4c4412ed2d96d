"""The plots of a report. Each is drawn from a stored result, and only where it applies."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from peakgain.runs.report import front, linear, nonlinear
from peakgain.runs.results.wording import Document
from peakgain.runs.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plot(NamedTuple):
    """`name` is that of the PNG file. `draw` returns None for a result that has nothing to show."""

    name: str
    draw: Callable[[Study, Document], "Figure | None"]
    caption: str


PLOTS = (
    Plot("front", front.goals, "Each goal along the front."),
    Plot("front-sectors", front.slopes, "The best asymptotic sector at each centre."),
    Plot("front-impulse", front.before_and_after, "The first goal's impulse response, before and after tuning."),
    Plot("sectors", nonlinear.sectors, "The non-linearity, with its true sector and its slopes at infinity."),
    Plot("singular-values", linear.singular_values, "The singular values of each goal's weighted closed loop."),
    Plot(
        "responses",
        linear.responses,
        "The largest impulse and step responses of the same loops. Impulses themselves are not drawn.",
    ),
    Plot("worst-case", linear.worst_cases, "The worst input of peak 1 for each peak gain, and its simulated effect."),
    Plot("convergence", linear.convergence, "The best objective that the search had found, against time."),
)
