"""The report's picture of the non-linearity."""

from typing import TYPE_CHECKING

from peakgain.runs.results.wording import Document, recommended_point
from peakgain.runs.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sectors(study: Study, result: Document) -> "Figure | None":
    from peakgain.runs.report.plots.sectors import sectors

    return None if study.loop is None else sectors(study.loop, (recommended_point(result) or result).get("certificate"))
