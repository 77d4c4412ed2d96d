"""The report: one HTML page that needs no other file, since its pictures are embedded in it."""

import base64
from collections.abc import Sequence
from importlib.metadata import version
from typing import NamedTuple

from peakgain.runs.files.output import json_text
from peakgain.runs.results.html import templates
from peakgain.runs.results.sections import sections_of
from peakgain.runs.results.wording import Document, verdict_of

# A longer problem, in characters, or a longer table is left to result.json and front.csv.
_LONGEST_PROBLEM = 50_000
_MOST_ROWS = 500


class Picture(NamedTuple):
    """A plot as a PNG image, which is also written to NAME.png."""

    name: str
    caption: str
    png: bytes

    @property
    def base64(self) -> str:
        return base64.b64encode(self.png).decode()


def page(result: Document, title: str, pictures: Sequence[Picture]) -> str:
    """The HTML of the report on a result or a front, given as result.json holds it."""
    problem = json_text(result.get("problem") or {})
    template = templates("peakgain.runs.report").get_template("page.html")
    return template.render(
        title=title,
        verdict=verdict_of(result),
        sections=sections_of(result, _MOST_ROWS),
        pictures=pictures,
        problem=problem if len(problem) <= _LONGEST_PROBLEM else None,
        version=version("peakgain"),
    ).strip()
